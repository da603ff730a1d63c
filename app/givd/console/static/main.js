// Shows the section named in the address, and keeps it up to date.

import * as address from "./address.js";
import * as admin from "./admin.js";
import * as alerts from "./alerts.js";
import { ApiError, get, getAll } from "./api.js";
import { showProblem, showState } from "./banners.js";
import * as biases from "./biases.js";
import { byId, offer } from "./dom.js";
import * as downloads from "./downloads.js";
import { follow } from "./events.js";
import * as fits from "./fits.js";
import { iso, seconds } from "./format.js";
import * as map from "./map.js";
import * as stations from "./stations.js";
import * as timeline from "./timeline.js";

const REFRESH_MS = 30_000;
const SECTIONS = { map, stations, biases, fits, alerts, downloads, admin };
const TIMELESS = ["biases", "admin"];

let updated_s, isBusy, isWanted, shownFits;

const sectionName = () => Object.keys(SECTIONS).find((name) => location.hash === `#${name}`) ?? "map";

/** What every section draws from. `at` is null while live. */
async function readState(section) {
  const overview = await get("console/overview");
  const now_s = seconds(overview.now);
  timeline.tick(now_s); // first, as an address may name a time still to come
  const chosen_s = TIMELESS.includes(section) ? null : timeline.chosenTime();
  const at = chosen_s === null ? null : iso(chosen_s);
  const [{ stations }, alerts] = await Promise.all([get("console/stations", { at }), getAll("alerts", { at })]);
  const mapped = overview.models.filter((each) => each.has_grid && (each.scheduled || each.fit_id));
  offer(byId("model"), mapped.map((each) => each.model), overview.default_model);
  return {
    overview, stations, alerts, now_s, at, at_s: chosen_s ?? now_s,
    model: mapped.find((each) => each.model === byId("model").value),
    frequency: byId("frequency").value,
  };
}

async function update() {
  try {
    const name = sectionName();
    const state = await readState(name);
    showState(state, name);
    const failed = TIMELESS.includes(name) ? [] : await timeline.mark(state);
    await SECTIONS[name].render({ ...state, failed });
    address.write();
    timeline.playOn(state.at_s);
    updated_s = state.now_s;
    shownFits = state.overview.models.map((each) => each.fit_id);
    showProblem(null);
  } catch (error) {
    timeline.pause();
    showProblem(error, updated_s);
    if (!(error instanceof ApiError)) reportError(error);
  }
}

/** One update at a time, so that a slow answer never overwrites a later one. */
async function refresh() {
  address.write();
  isWanted = true;
  if (isBusy) return;
  document.body.ariaBusy = isBusy = true;
  while (isWanted) {
    isWanted = false;
    await update();
  }
  document.body.ariaBusy = isBusy = false;
}

function navigate() {
  const chosen = sectionName();
  for (const name of Object.keys(SECTIONS)) {
    byId(`view-${name}`).hidden = name !== chosen;
    document.querySelector(`nav a[href="#${name}"]`).ariaCurrent = name === chosen ? "page" : null;
  }
  byId("controls").hidden = TIMELESS.includes(chosen);
  if (byId("controls").hidden) timeline.pause();
  refresh();
}

const refreshIfSeen = () => document.hidden || refresh();
let width = innerWidth;

for (const part of [timeline, ...Object.values(SECTIONS)]) part.setUp?.(refresh);
byId("model").onchange = byId("frequency").onchange = refresh;
// A section's link carries the address along, so that must be up to date first.
document.addEventListener("click", address.write, { capture: true });
addEventListener("popstate", () => {
  address.read();
  navigate();
});
addEventListener("resize", () => {
  // A phone's height changes at every scroll, as its address bar slides.
  if (width !== innerWidth) refresh();
  width = innerWidth;
});
document.addEventListener("visibilitychange", refreshIfSeen);
follow((id) => !shownFits || shownFits.includes(id), refreshIfSeen);
setInterval(refreshIfSeen, REFRESH_MS);
address.read();
navigate();
