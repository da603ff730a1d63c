// The code biases of receivers and satellites, fit by fit.

import { remembered } from "./api.js";
import { button, byId, offer, showTable } from "./dom.js";
import { fixed, minute, words } from "./format.js";
import { axis, draw, plain, timeAxis } from "./plots.js";

const NO_BIASES = "No biases have been estimated yet.";
const getHistory = remembered();
const select = byId("bias-owner");
let series = [];

const owner = (bias) => `${words(bias.owner)} ${bias.name}`;
const signals = (bias) => bias.signals + (bias.kind === "residual" ? " (residual)" : "");

export function setUp() {
  select.onchange = drawHistory;
}

export async function render({ overview }) {
  const { fit_id } = overview.models.find((each) => each.model === overview.bias_model);
  ({ series } = await getHistory([fit_id, minute(overview.now)], "console/bias-history"));
  offer(select, [...new Set(series.map(owner))]);
  select.hidden = !series.length;
  const change = ({ values }) => (values.length > 1 ? values.at(-1).dcb_ns - values.at(-2).dcb_ns : null);
  showTable("bias-table", series, [
    ["Of", (bias) => button(owner(bias), () => choose(bias), `Plot ${owner(bias)}`)],
    ["Signals", signals],
    ["Bias (ns)", (bias) => fixed(bias.values.at(-1).dcb_ns), "number"],
    ["Sigma (ns)", (bias) => fixed(bias.values.at(-1).sigma_ns), "number"],
    ["Last change (ns)", (bias) => fixed(change(bias)), "number"],
    ["Issued", (bias) => minute(bias.values.at(-1).time)],
  ], NO_BIASES);
  await drawHistory();
}

function choose(bias) {
  select.value = owner(bias);
  select.focus();
  drawHistory();
}

function drawHistory() {
  const traces = series.filter((bias) => owner(bias) === select.value).map((bias) => ({
    name: plain(signals(bias)), mode: "lines+markers",
    x: bias.values.map((value) => value.time), y: bias.values.map((value) => value.dcb_ns),
    error_y: { array: bias.values.map((value) => value.sigma_ns), thickness: 1, width: 3 },
  }));
  const times = traces.flatMap((trace) => trace.x);
  return draw("bias-plot", traces, { xaxis: timeAxis(times), yaxis: axis("ns"), showlegend: true }, NO_BIASES);
}
