// Every product, for the model, frequency and instant on show.

import { request, url } from "./api.js";
import { byId, element, note, show } from "./dom.js";
import { iso } from "./format.js";

const BROADCASTS = { navic: "NavIC messages 5 and 11", sbas: "SBAS messages 18 and 26", ssr: "SSR VTEC", ashf: "ASHF frame" };
const EXTENSIONS = { bytes: "bin" };

/** Fetched and then saved, so that a refusal is read here and not saved as the file. */
async function save(event, status) {
  event.preventDefault();
  const { href, download } = event.currentTarget;
  Object.assign(status, { className: "note", textContent: "Preparing…" });
  try {
    const response = await request(href);
    const named = response.headers.get("Content-Disposition")?.match(/filename="(.+)"/)?.[1];
    const file = URL.createObjectURL(await response.blob());
    element("a", { href: file, download: named ?? download }).click();
    setTimeout(() => URL.revokeObjectURL(file), 60_000);
    status.textContent = "";
  } catch (error) {
    Object.assign(status, { className: "notice bad", textContent: error.message });
  }
}

const statuses = {}; // by card, so that a message outlives an update

/** Each product is [label, path, query, formats]; a product with one form has no formats. */
function card(title, about, products) {
  const status = (statuses[title] ??= element("p", { className: "note", role: "status" }));
  const item = ([label, path, query, formats = [null]]) => element("li", {}, label,
    ...formats.toReversed().map((format) => element("a", {
      href: url(path, { ...query, format }),
      download: `${path.replace("/", "-")}.${EXTENSIONS[format] ?? format ?? "json"}`,
      ariaLabel: `${label}: ${format ?? "download"}`,
      onclick: (event) => save(event, status),
    }, format ?? "download")));
  return element("div", { className: "card" }, element("h2", {}, title), note(about),
    element("ul", { className: "links" }, ...products.map(item)), status);
}

export function render({ overview, model: { model }, frequency, at, at_s }) {
  const day = iso(at_s).slice(0, 10);
  const evaluable = overview.models.filter((each) => each.has_coefficients && each.fit_id);
  show(byId("view-downloads"),
    card("Corrections", "From the fits in force at the time above.", [
      [`Grid of ${model} at ${frequency}`, "grid", { model, frequency, at }, ["csv", "json", "geojson"]],
      ["Code biases", "biases", { at, model: overview.bias_model }],
      ...evaluable.map((each) => [`Coefficients of ${each.model}`, `coefficients/${each.model}`, { at }]),
    ]),
    card("Broadcast frames", "One cycle, as hex in JSON or as bytes.",
      Object.entries(BROADCASTS).map(([name, label]) => [label, `broadcast/${name}`, { at }, ["json", "bytes"]])),
    card("Daily files", `For ${day}, made while you wait.`, [
      [`IONEX maps of ${model}`, "products/ionex", { start: day, model }],
      ["Bias-SINEX", "products/bias-sinex", { start: day, model: overview.bias_model }],
      ["Klobuchar, as RINEX", "products/rinex-nav", { start: day }],
      ["SBAS log, EMS", "products/sbas-ems", { start: day, model }],
      ["SBAS log, RTKLIB", "products/sbas-sbs", { start: day, model }],
    ]));
}
