// Signing in, refits and station management. The admin token lives only in this module's memory.

import { send, url } from "./api.js";
import { badge, button, byId, element, offer, onSubmit, showTable } from "./dom.js";
import { position, words } from "./format.js";
import { stationHealth } from "./health.js";
import * as runbook from "./runbook.js";

const POLL_MS = 700;
const STATION_FIELDS = ["station", "latitude_deg", "longitude_deg", "height_m", "description"];

let token = null;
let refresh;
let registered = [];

const ask = (method, path, body) => send(url(`admin/${path}`), { method, token, body });

function tell(tone, ...content) {
  Object.assign(byId("admin-message"), { className: `notice ${tone}`, hidden: !content.length });
  byId("admin-message").replaceChildren(...content);
}

const tellToken = (answer) =>
  tell("good", `The token of ${answer.station}, shown only this once: `, element("code", {}, answer.token));

/** Runs an action, shows the server's reason if it is refused, and updates the page. */
const attempt = (action) => async (...values) => {
  try {
    await action(...values);
  } catch (error) {
    if (error.status === 401) setToken(null);
    tell("bad", error.status === 401 ? "That is not this server's admin token." : error.message);
  }
  refresh();
};

function setToken(value) {
  token = value;
  byId("sign-in").reset();
  byId("sign-in").hidden = Boolean(token);
  byId("operator").hidden = !token;
  runbook.clear();
  tell("");
  byId(token ? "refit" : "sign-in").querySelector("select, input").focus();
}

async function signIn(fields) {
  await send(url("console/operator"), { token: fields.token.trim() });
  setToken(fields.token.trim());
}

async function refit({ model, at }) {
  let job = await ask("POST", "refits", { model, at: at ? `${at}Z` : null });
  const say = (text) => (byId("refit-state").textContent = `Refit of ${model}: ${text}`);
  while (["queued", "running"].includes(job.state)) {
    say(job.state === "queued" ? "waiting for a worker…" : "running…");
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    if (!token) return say("queued before you signed out.");
    job = await ask("GET", `refits/${job.id}`);
  }
  say(job.state === "succeeded" ? `succeeded, as fit ${job.fit_id}.` : `failed. ${job.error}`);
}

async function saveStation({ station, description, ...numbers }) {
  const name = station.toUpperCase();
  const site = Object.fromEntries(Object.entries(numbers).map(([key, text]) => [key, Number(text)]));
  const known = registered.find((each) => each.station === name);
  const moves = known && Object.keys(site).some((key) => site[key] !== known[key]);
  if (moves && !confirm(`${name} is registered at ${position(known)}. Change its position?`)) return;
  const answer = await ask("PUT", `stations/${name}`, { ...site, description });
  byId("register").reset();
  if (answer.token) tellToken(answer);
  else tell("good", `${name} is saved.`);
}

function edit(station) {
  const { elements } = byId("register");
  for (const name of STATION_FIELDS) elements[name].value = station[name];
  elements.description.focus();
}

async function rotate({ station }) {
  if (!confirm(`${station} cannot send data until it is given the new token. Go on?`)) return;
  tellToken(await ask("POST", `stations/${station}/rotate`));
}

function actions(station) {
  const toggle = station.enabled ? "disable" : "enable";
  const offered = {
    Edit: () => edit(station),
    [words(toggle)]: attempt(() => ask("POST", `stations/${station.station}/${toggle}`)),
    "New token": attempt(() => rotate(station)),
  };
  return element("span", {}, ...Object.entries(offered).map(
    ([text, action]) => button(text, action, `${text}: ${station.station}`)));
}

export function setUp(onChange) {
  refresh = onChange;
  onSubmit(byId("sign-in"), attempt(signIn));
  onSubmit(byId("refit"), attempt(refit));
  onSubmit(byId("register"), attempt(saveStation));
  byId("sign-out").onclick = () => setToken(null);
  runbook.setUp({ ask, attempt, tell });
}

export async function render(state) {
  const { overview, model, stations, now_s } = state;
  registered = stations;
  offer(byId("refit").elements.model, overview.models.map((each) => each.model), model.model);
  showTable("admin-table", stations, [
    ["Station", (station) => station.station],
    ["State", (station) => badge(stationHealth(station, now_s))],
    ["Actions", actions],
    ["Position", position],
    ["Description", (station) => station.description, "prose"],
  ], "No station is registered.");
  if (!token) return;
  await runbook.render(state).catch((error) => {
    if (error.status !== 401) throw error;
    setToken(null);
    tell("bad", "The server no longer takes that token.");
  });
  if (!token) runbook.clear(); // signed out while the answers were on their way
}
