// What the reader must know in every section: simulated, stale, empty or unreachable.

import { badge, byId } from "./dom.js";
import { ago, iso, minute, seconds } from "./format.js";
import { fitHealth } from "./health.js";
import { goTo } from "./timeline.js";

function showHealth(verdict) {
  const { className, textContent } = badge(verdict);
  if (byId("health").textContent === textContent) return; // or a screen reader would repeat it
  Object.assign(byId("health"), { className, textContent });
}

export function showState({ overview, model, stations, alerts, now_s, at }, section) {
  const [state, tone] = fitHealth(model, now_s);
  byId("simulated").hidden = !overview.simulated;
  document.title = `givd console${overview.simulated ? " (simulated data)" : ""}`;
  showHealth(at ? [`Past: ${minute(at)}`, "warn"] : [state === "Current" ? "Live" : state, tone]);
  Object.assign(byId("alert-count"), { textContent: alerts.length, hidden: !alerts.length });

  byId("stale").hidden = Boolean(at) || !["Stale", "Expired"].includes(state);
  byId("stale-text").textContent = state === "Expired"
    ? `No ${model.model} corrections are being served: the last fit expired ${ago(model.valid_until, now_s)}.`
    : `The newest ${model.model} fit was issued ${ago(model.issued_at, now_s)}. Check the stations and the worker.`;
  byId("show-last").hidden = state !== "Expired" || byId("controls").hidden;
  byId("show-last").onclick = () => goTo(seconds(model.issued_at), true);

  const sending = stations.filter((station) => station.last_observation).length;
  byId("empty").hidden = section !== "map" || Boolean(at) || overview.models.some((each) => each.fit_id);
  byId("empty-text").textContent = stations.length
    ? `Stations registered: ${stations.length}. Stations that have sent data: ${sending}. No fit has been made.`
    : "The server is running, but no station is registered.";
}

export function showProblem(error, updated_s) {
  const age = updated_s ? ` What is shown is from ${minute(iso(updated_s))} UTC.` : "";
  byId("problem").hidden = !error;
  byId("problem").textContent = error ? `Could not update. ${error.message}${age}` : "";
  document.body.classList.toggle("offline", Boolean(error));
  if (error) showHealth(["Not updating", "bad"]);
}
