// Each model's state, and one model's fits with their residuals and its failed slots.

import { remembered } from "./api.js";
import { badge, byId, offer, showTable } from "./dom.js";
import { ago, count, duration, fixed, iso, minute } from "./format.js";
import { fitHealth } from "./health.js";
import { axis, draw, timeAxis } from "./plots.js";
import { sliderEnd, spanName } from "./timeline.js";

const CURVES = [["RMS", "rms_tecu", "circle"], ["95th percentile", "p95_tecu", "diamond"], ["Mean", "mean_tecu", "square"]];
const [getFits, getSlots] = [remembered(), remembered()];
const select = byId("fit-model");

export function setUp(refresh) {
  select.onchange = refresh;
}

export async function render({ overview, model, now_s, at }) {
  showTable("model-table", overview.models, [
    ["Model", (each) => each.model],
    ["State", (each) => badge(fitHealth(each, now_s))],
    ["Newest fit", (each) => ago(each.issued_at, now_s)],
    ["Newest data", (each) => each.newest_data_at && ago(each.newest_data_at, now_s)],
    ["Valid until", (each) => minute(each.valid_until)],
    ["Fitted every", (each) => duration(each.interval_s)],
  ]);
  offer(select, overview.models.map((each) => each.model), model.model);
  // A refit of an earlier slot leaves the newest fit as it was, so time counts as well.
  const version = [overview.models.map((each) => each.fit_id), minute(overview.now)];
  const [{ fits }, { failed }] = await Promise.all([
    getFits(version, "console/fits", { model: select.value, at }),
    getSlots(version, "console/timeline", { model: select.value, at: iso(sliderEnd()) }),
  ]);
  byId("failed-title").textContent = `Failed slots of ${select.value}: ${spanName().toLowerCase()}`;
  showTable("failed-table", failed.toReversed(), [
    ["Slot", (slot) => minute(slot.at)],
    ["Outcome", (slot) => badge(slot.too_few_data ? ["Too few data", "warn"] : ["Failed", "bad"])],
    ["Reason", (slot) => slot.reason, "prose"],
  ], "None.");
  showTable("fit-table", fits, [
    ["Issued", (fit) => minute(fit.issued_at)],
    ["Fit", (fit) => fit.fit_id, "number"],
    ["Revision", (fit) => fit.revision, "number"],
    ["Withdrawn", (fit) => fit.withdrawal_reason],
    ["Stations", (fit) => fit.stations.length, "number"],
    ["Rays", (fit) => count(fit.residuals.count), "number"],
    ["Outliers", (fit) => count(fit.residuals.outliers), "number"],
    ["RMS (TECU)", (fit) => fixed(fit.residuals.rms_tecu), "number"],
    ["Took (s)", (fit) => fixed(fit.duration_s), "number"],
    ["Excluded", (fit) => fit.residuals.stations.filter((s) => s.excluded).map((s) => s.station).join(", ") || null],
  ], "");
  const standing = fits.filter((fit) => !fit.withdrawn_at)
    .filter((fit, i, kept) => fit.issued_at !== kept[i - 1]?.issued_at);
  const x = standing.map((fit) => fit.issued_at);
  const traces = CURVES.map(([name, key, symbol]) => ({
    name, x, y: standing.map((fit) => fit.residuals[key]), mode: "lines+markers", marker: { symbol, size: 6 },
  }));
  await draw("fit-plot", fits.length ? traces : [], {
    xaxis: timeAxis(x), yaxis: axis("TECU", { rangemode: "tozero", hoverformat: ".2f" }),
  }, at ? "This model has no fits up to this time." : "This model has no fits yet.");
}
