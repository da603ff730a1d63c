// The instant on show: live, or one chosen with the slider or the date field.

import { byId } from "./dom.js";
import { DAY_S, iso, minute, seconds } from "./format.js";

const STEP_S = 300;
const SETTLE_MS = 150;
const [slider, field] = [byId("slider"), byId("instant")];

let now_s = Date.now() / 1000;
let chosen_s = null; // null while live
let end_s = null; // of the slider; null while that is the present
let changed, timer;

export const chosenTime = () => chosen_s;

export function setUp(onChange) {
  changed = onChange;
  slider.oninput = () => {
    const isLive = end_s === null && slider.valueAsNumber === 0;
    choose(isLive ? null : sliderEnd() + slider.valueAsNumber * STEP_S);
  };
  field.onchange = () => field.value && field.validity.valid && goTo(seconds(`${field.value}Z`));
  byId("live").onclick = () => choose(null);
}

export function goTo(time_s) {
  end_s = now_s - time_s < DAY_S ? null : Math.ceil(time_s / DAY_S) * DAY_S;
  choose(time_s < now_s ? time_s : null);
}

export function tick(time_s) {
  now_s = time_s;
  display();
}

const sliderEnd = () => end_s ?? Math.ceil(now_s / STEP_S) * STEP_S;

function choose(time_s) {
  chosen_s = time_s;
  if (time_s === null) end_s = null;
  display();
  clearTimeout(timer);
  timer = setTimeout(changed, SETTLE_MS);
}

function display() {
  const shown = iso(chosen_s ?? now_s);
  if (document.activeElement !== field) field.value = shown.slice(0, 16);
  slider.value = chosen_s === null ? 0 : Math.round((chosen_s - sliderEnd()) / STEP_S);
  slider.ariaValueText = chosen_s === null ? "Live" : `${minute(shown)} UTC`;
  byId("slider-label").textContent = end_s ? iso(end_s - DAY_S).slice(0, 10) : "Last 24 hours";
  byId("live").ariaPressed = chosen_s === null;
}
