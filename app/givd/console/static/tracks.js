// One station's satellite tracks, against time and across its sky.

import { seconds } from "./format.js";
import { COLOURS, GRID_LINE, axis, colourBar, draw, plain, timeAxis } from "./plots.js";

const SYSTEMS = { G: "GPS", I: "NavIC", E: "Galileo", R: "GLONASS", C: "BeiDou", J: "QZSS", S: "SBAS" };
const NO_DATA = "No observations in these 24 hours";

/** A track's values, with a null between passes so that no line joins them. */
function inPasses(track, values, step_s) {
  const startsPass = (i) => i && seconds(track.time[i]) - seconds(track.time[i - 1]) > 2.5 * step_s;
  return values.flatMap((value, i) => (startsPass(i) ? [null, value] : [value]));
}

export function drawCurves(series, { start, end }, step_s) {
  const traces = series.map((track, i) => {
    const system = track.satellite[0];
    return {
      x: inPasses(track, track.time, step_s), y: inPasses(track, track.vtec_tecu, step_s),
      mode: track.time.length > 1 ? "lines" : "markers",
      name: SYSTEMS[system], legendgroup: system,
      showlegend: series.findIndex((other) => other.satellite[0] === system) === i,
      line: { color: COLOURS[Object.keys(SYSTEMS).indexOf(system)], width: 1.4, dash: track.raw ? "dot" : "solid" },
      hovertemplate: `${plain(track.satellite)} at %{x|%H:%M}: %{y:.1f} TECU<extra></extra>`,
    };
  });
  const first = series.map((track) => track.time[0]).sort()[0];
  return draw("curves-plot", traces, {
    xaxis: timeAxis([first ?? start, end]), yaxis: axis("TECU", { rangemode: "tozero" }), showlegend: true,
  }, NO_DATA);
}

export function drawSky(series) {
  const all = (name) => series.flatMap((track) => track[name]);
  const trace = {
    type: "scatterpolar", mode: "markers", r: all("elevation_deg"), theta: all("azimuth_deg"),
    text: series.flatMap((track) => track.time.map((time) => plain(`${track.satellite} at ${time.slice(11, 16)}`))),
    marker: { size: 5, color: all("vtec_tecu"), colorscale: "Viridis", colorbar: colourBar("TECU", { len: 0.8, x: 1.08 }) },
    hovertemplate: "%{text}<br>Elevation %{r:.0f}°, %{marker.color:.1f} TECU<extra></extra>",
  };
  return draw("sky-plot", series.length ? [trace] : [], {
    margin: { l: 24, r: 12, t: 24, b: 24 },
    polar: {
      radialaxis: { range: [90, 0], tickvals: [60, 30], ticksuffix: "°", gridcolor: GRID_LINE, showline: false, ticks: "", angle: 90, tickangle: 90 },
      angularaxis: {
        rotation: 90, direction: "clockwise", gridcolor: GRID_LINE,
        tickvals: [0, 90, 180, 270], ticktext: ["N", "E", "S", "W"],
      },
    },
  }, NO_DATA);
}
