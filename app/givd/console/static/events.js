// Hears of new and withdrawn fits as they happen. The page polls too, so it can do without.

import { url } from "./api.js";

const SETTLE_MS = 300; // a slot's fits come in a burst

export function follow(isShown, onChange) {
  let source, timer;

  function changed() {
    clearTimeout(timer);
    timer = setTimeout(onChange, SETTLE_MS);
  }

  function connect() {
    source?.close();
    // A browser has few connections to a server, so a hidden tab gives its own up.
    if (document.hidden) return;
    source = new EventSource(url("events"));
    source.addEventListener("fit", (event) => isShown(JSON.parse(event.data).fit_id) || changed());
    source.addEventListener("withdrawn", changed);
  }

  document.addEventListener("visibilitychange", connect);
  connect();
}
