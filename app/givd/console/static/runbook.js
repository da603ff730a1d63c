// The operator's records: the sources' health, withdrawals, exclusions and the audit log.

import { get } from "./api.js";
import { badge, button, byId, note, offer, onSubmit, showTable } from "./dom.js";
import { ago, minute, seconds, words } from "./format.js";

const PAGE = 50;
const UNREPORTED_S = 600;
const TONES = { ok: "good", waiting: "warn", failing: "bad" };
const TABLES = ["source-table", "withdrawal-table", "exclusion-table", "audit-table"];
const ANY_STATION = "Every station";

let ask, attempt, tell;
let auditOffset = 0;

/** Takes the admin section's means to call the server and to report. */
export function setUp(means) {
  ({ ask, attempt, tell } = means);
  onSubmit(byId("withdraw"), attempt(withdraw));
  onSubmit(byId("exclude"), attempt(exclude));
  byId("audit-newer").onclick = attempt(() => (auditOffset = Math.max(0, auditOffset - PAGE)));
  byId("audit-older").onclick = attempt(() => (auditOffset += PAGE));
}

export function clear() {
  auditOffset = 0;
  for (const id of TABLES) byId(id).replaceChildren();
}

async function withdraw({ fit, reason }) {
  const { model, fit_id, issued_at } = await ask("POST", `fits/${Number(fit)}/withdraw`, { reason });
  byId("withdraw").reset();
  tell("good", `Fit ${fit_id}, the ${model} of ${minute(issued_at)}, is withdrawn.`);
}

async function exclude({ station, satellite, start, end, reason }) {
  await ask("POST", "exclusions", {
    station: station === ANY_STATION ? null : station, satellite: satellite.toUpperCase() || null,
    start: start ? `${start}Z` : null, end: end ? `${end}Z` : null, reason,
  });
  byId("exclude").reset();
  tell("good", "New fits leave these rows out. Published fits stay until they are refitted.");
}

const undo = (text, subject, method, path, done) => button(text, attempt(async () => {
  await ask(method, path);
  tell("good", done);
}), `${text}: ${subject}`);

/** A collector that has stopped leaves its last report behind, which may well say "ok". */
const sourceHealth = ({ state, reported_at }, now_s) => (now_s - seconds(reported_at) > UNREPORTED_S
  ? ["Not reported", "bad"] : [state === "ok" ? "OK" : words(state), TONES[state]]);

const details = ({ detail }) => Object.entries(detail).filter(([, value]) => value !== null)
  .map(([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`).join("; ");

export async function render({ stations, now_s }) {
  offer(byId("exclude").elements.station, [ANY_STATION, ...stations.map((each) => each.station)]);
  const [{ sources }, { fits }, excluded, audit] = await Promise.all([
    ask("GET", "sources"), get("console/withdrawals"),
    ask("GET", "exclusions?limit=1000"), ask("GET", `audit?limit=${PAGE}&offset=${auditOffset}`),
  ]);
  showTable("source-table", sources, [
    ["Source", (source) => source.name],
    ["State", (source) => badge(sourceHealth(source, now_s))],
    ["Newest data", (source) => source.newest_data_at && ago(source.newest_data_at, now_s)],
    ["Reported", (source) => ago(source.reported_at, now_s)],
    ["Detail", (source) => source.detail || null, "prose"],
    ["Address", (source) => source.address, "prose"],
  ], "No collector has reported. Start one with givd serve --network FILE.");
  showTable("withdrawal-table", fits, [
    ["Fit", (fit) => `${fit.model}, no. ${fit.fit_id}`],
    ["Action", ({ fit_id }) => undo("Reinstate", `fit ${fit_id}`, "POST", `fits/${fit_id}/reinstate`, `Fit ${fit_id} is reinstated.`)],
    ["Issued", (fit) => minute(fit.issued_at)],
    ["Withdrawn", (fit) => minute(fit.withdrawn_at)],
    ["Reason", (fit) => fit.withdrawal_reason, "prose"],
  ], "No fit is withdrawn.");
  showTable("exclusion-table", excluded.exclusions, [
    ["Station", (each) => each.station ?? "All"],
    ["Satellite", (each) => each.satellite ?? "All"],
    ["Action", ({ id }) => undo("Remove", `exclusion ${id}`, "DELETE", `exclusions/${id}`, "New fits use these rows again.")],
    ["From", (each) => minute(each.start)],
    ["Until", (each) => minute(each.end)],
    ["Reason", (each) => each.reason, "prose"],
  ], "Nothing is excluded.");
  if (excluded.next_offset) byId("exclusion-table").append(note("Only the newest 1,000 are listed."));
  showTable("audit-table", audit.entries, [
    ["Time", (entry) => minute(entry.time)],
    ["Action", (entry) => entry.action],
    ["Subject", (entry) => entry.subject],
    ["From", (entry) => entry.client],
    ["Detail", details, "prose"],
  ], "Nothing has been changed.");
  byId("audit-newer").hidden = !auditOffset;
  byId("audit-older").hidden = !audit.next_offset;
}
