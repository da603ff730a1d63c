// Keeps the time and the view in the page's address, so that a link or a reload shows the same.

import { byId } from "./dom.js";
import { iso, seconds } from "./format.js";
import * as place from "./place.js";
import * as timeline from "./timeline.js";

const LISTS = ["model", "frequency", "quantity", "scale", "station", "bias-owner", "fit-model"];
const LAYERS = ["grid", "stations", "pierce"];
const EARLIEST_S = seconds("1981-01-01T00:00Z");

const usual = (list) => list.querySelector("[selected]")?.value;

/** Sets the controls from the address. A value that cannot be read is left out. */
export function read() {
  const query = new URLSearchParams(location.search);
  for (const list of LISTS.map(byId)) {
    const wanted = query.get(list.id);
    if (!list.length) list.dataset.wanted = wanted ?? ""; // until `offer` fills it
    else if ([...list.options].some((option) => option.value === wanted)) list.value = wanted;
    else list.value = usual(list) ?? list.value;
  }
  const hidden = query.get("hide")?.split(",") ?? [];
  for (const name of LAYERS) byId(`layer-${name}`).checked = !hidden.includes(name);
  place.restore(query.get("place")?.split(","));
  // A browser would read a time with no zone as local, and a typed + arrives as a space.
  const at = (query.get("at") ?? "").replace(/^(.{10}) /, "$1T").replace(" ", "+");
  const at_s = /^\d{4}-\d\d-\d\d/.test(at) ? seconds(/T[\d:.]+$/.test(at) ? `${at}Z` : at) : NaN;
  timeline.restore(at_s >= EARLIEST_S ? at_s : null);
}

export function write() {
  const at_s = timeline.chosenTime();
  const choice = (list) => (list.value === usual(list) ? null : list.value || list.dataset.wanted);
  const given = Object.entries({
    at: at_s && iso(at_s).replace(/(:00)?\.000Z/, "Z"),
    ...Object.fromEntries(LISTS.map((id) => [id, choice(byId(id))])),
    hide: LAYERS.filter((name) => !byId(`layer-${name}`).checked).join(),
    place: place.chosen().flatMap(Object.values).join(),
  }).filter(([, value]) => value);
  const query = `${new URLSearchParams(given)}`.replace(/%3A|%2C/g, decodeURIComponent);
  const search = query && `?${query}`;
  if (search !== location.search) history.replaceState(null, "", location.pathname + search + location.hash);
}
