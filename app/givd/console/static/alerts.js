// Irregularities, depletions, quarantines and faults of biases: active, and lately ended.

import { get } from "./api.js";
import { badge, byId, note, showTable } from "./dom.js";
import { dayBefore, fixed, minute, position, seconds, words } from "./format.js";

const LISTED = 500;

function where(alert) {
  if (alert.station) return [alert.station, alert.satellite].filter(Boolean).join(" to ");
  if (alert.kind === "stale_biases") return "Whole network";
  return alert.latitude_deg == null ? null : position(alert);
}

const COLUMNS = [
  ["Kind", (alert) => badge([words(alert.kind), alert.action === "do_not_use" ? "bad" : "warn"])],
  ["Where", where],
  ["Start", (alert) => minute(alert.start)],
  ["End", (alert) => minute(alert.end)],
  ["Depth (TECU)", (alert) => fixed(alert.depth_tecu, 1), "number"],
  ["Action", (alert) => alert.action && words(alert.action)],
  ["Message", (alert) => alert.message, "prose"],
];

export async function render({ alerts, at, at_s }) {
  const day = await get("alerts", { ...dayBefore(at_s), at, limit: LISTED });
  const ended = day.alerts.filter((alert) => alert.end && seconds(alert.end) <= at_s);
  const whileActive = COLUMNS.filter(([heading]) => heading !== "End");
  showTable("active-alerts", alerts, whileActive, "None. That means a calm sky only while a fit is valid.");
  showTable("ended-alerts", ended, COLUMNS, "None.");
  if (day.next_offset) byId("ended-alerts").append(note(`Only the newest ${LISTED} alerts were read.`));
}
