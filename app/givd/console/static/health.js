// When a fit or a station counts as stale. Each verdict is [text, tone].

import { seconds } from "./format.js";

const SILENT_S = 900;
const MISSED_SLOTS = 2;

export function fitHealth(model, now_s) {
  if (!model.fit_id) return model.scheduled ? ["No fit yet", "warn"] : ["Not scheduled"];
  if (now_s >= seconds(model.valid_until)) return ["Expired", "bad"];
  const isLate = now_s - seconds(model.issued_at) > MISSED_SLOTS * model.interval_s;
  return isLate ? ["Stale", "warn"] : ["Current", "good"];
}

export function stationHealth(station, now_s) {
  if (!station.enabled) return ["Disabled"];
  if (station.quarantined) return ["Quarantined", "bad"];
  if (!station.last_observation) return ["No data", "warn"];
  const isSilent = now_s - seconds(station.last_observation) > SILENT_S;
  return isSilent ? ["Silent", "warn"] : ["Reporting", "good"];
}

export const isReporting = (station, now_s) => stationHealth(station, now_s)[1] === "good";
