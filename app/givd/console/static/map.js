// The map: TEC, delay or bound, under the grid's status, the stations and their pierce points.

import * as address from "./address.js";
import { get } from "./api.js";
import { loadCoastlines, near } from "./coastlines.js";
import { byId, facts, note, show } from "./dom.js";
import { ago, fixed, minute, position, seconds, words } from "./format.js";
import { isReporting, stationHealth } from "./health.js";
import * as place from "./place.js";
import { INK, axis, caption, colourBar, draw, plain } from "./plots.js";

const QUANTITIES = {
  vtec_tecu: { unit: "TECU", colorscale: "Viridis", share: 1 },
  delay_m: { unit: "m", colorscale: "Viridis", share: 1 },
  bound_m: { unit: "m", colorscale: "Cividis", share: 0.5 }, // of the scale chosen for TEC
};
const NAMED_STATIONS = { wide: 60, narrow: 30 }; // more names than these would hide the map
const outlined = (symbol, size, color, edge = INK) =>
  ({ symbol, size, color, line: { color: edge, width: 1 } });
const GRID_MARKERS = {
  ok: outlined("square", 6, "#fff"),
  not_monitored: { symbol: "line-ew-open", size: 6, color: INK },
  do_not_use: outlined("x", 12, "#d55e00", "#fff"),
};

let coastlines, shown;

export function setUp(refresh) {
  for (const id of ["quantity", "scale", "layer-grid", "layer-stations", "layer-pierce"]) {
    byId(id).onchange = () => {
      address.write();
      if (shown) drawMap();
    };
  }
  byId("map-plot").addEventListener("click", onClick);
  place.setUp(refresh);
}

export async function render(state) {
  const { overview, model, frequency, at, at_s, now_s } = state;
  const [{ grid, map }, pierce, shores] = await Promise.all([
    get("console/map", { model: model.model, frequency, at }),
    get("console/pierce-points", { at }),
    coastlines ?? loadCoastlines(overview.latitude_range_deg, overview.longitude_range_deg),
    place.render(state),
  ]);
  [coastlines, shown] = [shores, { ...state, grid, map, pierce }];
  const reporting = state.stations.filter((station) => isReporting(station, at_s));
  const failure = state.failed.findLast((slot) => seconds(slot.at) <= at_s && at_s < seconds(slot.at) + model.interval_s);
  const why = failure ? [note(`The fit of ${minute(failure.at)} failed: ${failure.reason}`)] : [];
  show(byId("map-facts"), !grid ? note(`No ${model.model} fit is valid at this time.`) : facts({
    Fit: `${grid.model}, no. ${grid.fit_id}`,
    Issued: at ? minute(grid.issued_at) : ago(grid.issued_at, now_s),
    "Valid until": minute(grid.valid_until),
    "Usable grid points": `${withStatus("ok").length} of ${grid.points.length}`,
    "Stations reporting": `${reporting.length} of ${state.stations.length}`,
    "Pierce points": pierce.station.length,
    "Active alerts": state.alerts.length,
  }), ...why);
  await drawMap();
}

const withStatus = (status) => shown.grid?.points.filter((point) => point.status === status) ?? [];
const middle = ([low, high]) => (low + high) / 2;
const across = (longitude_deg) => near(longitude_deg, middle(shown.overview.longitude_range_deg));

function onClick({ clientX, clientY }) {
  const frame = byId("map-plot").querySelector(".nsewdrag")?.getBoundingClientRect();
  if (!frame) return;
  const [right, up] = [(clientX - frame.left) / frame.width, (frame.bottom - clientY) / frame.height];
  if (Math.min(right, up) < 0 || Math.max(right, up) > 1) return;
  const { xaxis, yaxis } = byId("map-plot").layout;
  const along = ([low, high], share) => low + share * (high - low);
  place.choose(along(yaxis.range, up), near(along(xaxis.range, right), 0));
}

const isNarrow = () => byId("map-plot").parentElement.clientWidth < 560;

const markers = (name, points, marker, describe) => ({
  name, marker: { ...marker, size: marker.size * (isNarrow() ? 0.7 : 1) }, mode: "markers", hoverinfo: "text",
  x: points.map((point) => across(point.longitude_deg)),
  y: points.map((point) => point.latitude_deg),
  text: points.map((point) => plain(describe(point))),
});

function field() {
  const quantity = byId("quantity").value;
  const { unit, colorscale, share } = QUANTITIES[quantity];
  const title = unit === "m" ? `m at ${shown.frequency}` : unit;
  // The scale never follows the data, so that a colour means the same at every time.
  const top = (tecu) => +(tecu * share * (unit === "m" ? shown.map.metres_per_tecu : 1)).toPrecision(2);
  for (const option of byId("scale").options) option.text = `0 to ${top(option.value)} ${unit}`;
  const zmax = top(byId("scale").value);
  byId("off-scale").hidden = !shown.map[quantity].flat().some((value) => value > zmax);
  const beneath = { orientation: "h", y: -0.08, yanchor: "top", thickness: 10 };
  return {
    type: "heatmap", colorscale, zmin: 0, zmax, zsmooth: "best", hoverongaps: false,
    x: shown.map.longitude_deg.map(across), y: shown.map.latitude_deg, z: shown.map[quantity],
    colorbar: colourBar(title, isNarrow() ? beneath : { len: 0.8 }),
    hovertemplate: `%{z:.2f} ${title}<extra></extra>`,
  };
}

function gridLayer() {
  const describe = (point) => `${position(point)}: ` + (point.status === "ok"
    ? `GIVD ${fixed(point.givd_m)} m, GIVE ${fixed(point.give_m)} m` : words(point.status));
  return Object.entries(GRID_MARKERS).map(([status, marker]) =>
    markers(status === "ok" ? "Usable point" : words(status), withStatus(status), marker, describe));
}

function stationLayer() {
  const { stations, at_s } = shown;
  const describe = (station) => `${station.station}: ${stationHealth(station, at_s)[0]}`;
  const those = (wanted) => stations.filter((station) => isReporting(station, at_s) === wanted);
  return [
    markers("Station", those(true), outlined("triangle-up", 11, "#fff"), describe),
    markers("Station out", those(false), outlined("triangle-down", 11, "#e69f00"), describe),
  ];
}

function stationNames() {
  if (shown.stations.length > NAMED_STATIONS[isNarrow() ? "narrow" : "wide"]) return [];
  return shown.stations.map(({ station, latitude_deg, longitude_deg }) => ({
    text: plain(station), x: across(longitude_deg), y: latitude_deg, showarrow: false, yanchor: "bottom", yshift: 5,
    font: { size: isNarrow() ? 8 : 10, color: INK }, bgcolor: "rgba(255, 255, 255, 0.7)", borderpad: 0,
  }));
}

function pierceLayer() {
  const { station, satellite, latitude_deg, longitude_deg } = shown.pierce;
  const points = station.map((name, i) => ({
    name: `${name} to ${satellite[i]}`, latitude_deg: latitude_deg[i], longitude_deg: longitude_deg[i],
  }));
  const marker = { size: 4, color: INK, opacity: 0.7, line: { color: "#fff", width: 0.6 } };
  const depleted = shown.alerts.filter((alert) => alert.kind === "depletion")
    .map((alert) => `${alert.station} to ${alert.satellite}`);
  const those = (wanted) => points.filter((point) => depleted.includes(point.name) === wanted);
  return [
    markers("Pierce point", those(false), marker, (point) => point.name),
    markers("Depletion", those(true), outlined("diamond", 7, "#d55e00", "#fff"), (point) => point.name),
  ];
}

function drawMap() {
  const { latitude_range_deg, longitude_range_deg } = shown.overview;
  const shore = (color, width) =>
    ({ ...coastlines, mode: "lines", line: { color, width }, hoverinfo: "skip", showlegend: false });
  const layer = (name, traces) => (byId(`layer-${name}`).checked ? traces() : []);
  byId("off-scale").hidden = true;
  const traces = [
    ...(shown.map ? [field()] : []),
    shore("#ffffff70", 2.4), shore(INK, 0.9),
    ...layer("pierce", pierceLayer), ...layer("grid", gridLayer), ...layer("stations", stationLayer),
    markers("Your place", place.chosen(), outlined("star", 16, "#cc79a7", "#fff"), position),
  ];
  const degrees = ([low, high], more) => axis("", {
    range: [low - 0.5, high + 0.5], constrain: "domain", showgrid: false, ticksuffix: "°", ...more,
  });
  const [west, east] = longitude_range_deg;
  const step = east - west > 90 ? 30 : east - west > 30 ? 10 : 5;
  const tickvals = Array.from({ length: 540 / step }, (_, i) => i * step - 180);
  const scaleratio = 1 / Math.cos((middle(latitude_range_deg) * Math.PI) / 180);
  // No wider than the region needs, so that the colour bar stays beside the map.
  const aspect = (east - west) / (latitude_range_deg[1] - latitude_range_deg[0]) / scaleratio;
  byId("map-plot").style.maxWidth = `${Math.max(560, byId("map-plot").clientHeight * aspect + 70)}px`;
  return draw("map-plot", traces, {
    xaxis: degrees(longitude_range_deg, { tickvals, ticktext: tickvals.map((x) => `${near(x, 0)}°`) }),
    yaxis: degrees(latitude_range_deg, { scaleanchor: "x", scaleratio }),
    margin: { l: 30, r: 4, t: 34, b: 24 },
    legend: { orientation: "h", x: 0.5, xanchor: "center", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    plot_bgcolor: "#e4e8ec", showlegend: true, hoverdistance: 6,
    annotations: [...layer("stations", stationNames), ...(shown.map ? [] : caption("No fit is valid at this time"))],
  });
}
