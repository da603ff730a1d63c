// The look that all plots share. Colours are Okabe and Ito's, and scales Viridis or Cividis.

import { byId } from "./dom.js";
import { iso, seconds } from "./format.js";

const PADDING_S = 600;

export const INK = "#1b2733";
export const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000"];
export const GRID_LINE = "#e6eaee";

/** Plotly reads tags in labels, so names from the server pass through this. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

export const axis = (title, more) => ({
  title: { text: title, standoff: 8 }, gridcolor: GRID_LINE, zeroline: false, automargin: true,
  fixedrange: true, ...more,
});

/** Left alone, Plotly would spread a single instant over milliseconds. */
export function timeAxis(times) {
  const all_s = times.length ? times.map(seconds) : [0];
  const range = [Math.min(...all_s) - PADDING_S, Math.max(...all_s) + PADDING_S].map(iso);
  return axis("UTC", { type: "date", range });
}

export const colourBar = (title, more) => ({
  title: { text: title }, thickness: 12, outlinewidth: 0, ...more,
});

export const caption = (text) => [{
  text, xref: "x domain", yref: "y domain", x: 0.5, y: 0.5, showarrow: false,
  bgcolor: "#fff", borderpad: 8, font: { size: 14 },
}];

export function draw(id, traces, layout, ifEmpty = "No data") {
  const blank = { xaxis: { visible: false }, yaxis: { visible: false }, annotations: caption(ifEmpty) };
  return Plotly.react(byId(id), traces, {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 48, r: 12, t: 28, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    colorway: COLOURS,
    dragmode: false, // so that a finger scrolls the page
    hovermode: "closest",
    uirevision: id,
    width: byId(id).clientWidth || undefined,
    height: byId(id).clientHeight || undefined,
    ...(traces.length ? layout : blank),
  }, { displayModeBar: false, showTips: false });
}
