// Every station's health, and one station's day.

import { get, remembered } from "./api.js";
import { badge, button, byId, offer, showTable } from "./dom.js";
import { ago, count, dayBefore, fixed, minute, position } from "./format.js";
import { stationHealth } from "./health.js";
import { drawCurves, drawSky } from "./tracks.js";

const STEP_S = 600;
const getSeries = remembered();
const select = byId("station");

export function setUp(refresh) {
  select.onchange = refresh;
}

export async function render(state) {
  const { stations, model, at } = state;
  const sending = stations.find((station) => station.last_observation);
  offer(select, stations.map((station) => station.station), sending?.station);
  byId("station-detail").hidden = !stations.length;
  showHealth(state, (await get("console/residuals", { model: model.model, at })).stations);
  if (stations.length) await showDay(stations.find((each) => each.station === select.value), state);
}

function choose(name) {
  select.value = name;
  select.dispatchEvent(new Event("change"));
  select.focus();
}

function showHealth({ stations, model, at, at_s }, residuals) {
  const fitted = new Map(residuals.map((entry) => [entry.station, entry]));
  const rows = stations.map((station) => ({ ...station, ...fitted.get(station.station) }));
  showTable("station-table", rows, [
    ["Station", (row) => button(row.station, () => choose(row.station), `Plot ${row.station}`)],
    [at ? "State then" : "State now", (row) => badge(stationHealth(row, at_s))],
    ["Last data", (row) => (at ? minute(row.last_observation) : ago(row.last_observation, at_s))],
    [`Rays in ${model.model}`, (row) => (row.excluded ? "Excluded" : count(row.count)), "number"],
    ["Residual RMS (TECU)", (row) => fixed(row.rms_tecu), "number"],
    ["Median (TECU)", (row) => fixed(row.median_tecu), "number"],
    ["Position", position],
    ["Description", (row) => row.description, "prose"],
  ], "No station is registered. Add one under Admin.");
}

async function showDay(station, { at_s }) {
  const span = dayBefore(Math.ceil(at_s / 60) * 60);
  const query = { ...span, view: "series", step_s: STEP_S };
  const { series } = await getSeries(station.last_observation, `stations/${station.station}/tec`, query);
  const about = [position(station), `${fixed(station.height_m, 0)} m`, station.description];
  byId("station-about").textContent = about.filter(Boolean).join(" · ");
  byId("station-note").textContent = series.some((track) => track.raw)
    ? "Dotted curves are raw: their code biases are not yet known, so their level is arbitrary." : "";
  await Promise.all([drawCurves(series, span, STEP_S), drawSky(series)]);
}
