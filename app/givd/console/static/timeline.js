// The instant on show: live, chosen, or playing through a day; and where that day has data.

import { remembered } from "./api.js";
import { byId, element } from "./dom.js";
import { DAY_S, duration, iso, minute, seconds } from "./format.js";

const STEP_S = 300;
const SETTLE_MS = 150;
const FRAME_MS = 700;
const [slider, field, days] = [byId("slider"), byId("instant"), byId("days")];
const getMarks = remembered();

let now_s = Date.now() / 1000;
let chosen_s = null; // null while live
let end_s = null; // of the slider; null while that is the present
let interval_s = STEP_S; // between the fits of the model on show
let fitted_s = [];
let isPlaying = false;
let changed, timer, frame;

export const chosenTime = () => chosen_s;

export function setUp(onChange) {
  changed = onChange;
  slider.oninput = () => {
    pause();
    const isLive = end_s === null && slider.valueAsNumber === 0;
    choose(isLive ? null : sliderEnd() + slider.valueAsNumber * STEP_S);
  };
  field.onchange = () => field.value && field.validity.valid && goTo(seconds(`${field.value}Z`));
  days.onchange = () => days.value && goTo(seconds(days.value), true);
  byId("earlier").onclick = () => goTo((Math.ceil((chosen_s ?? now_s) / interval_s) - 1) * interval_s);
  byId("later").onclick = () => goTo((Math.floor((chosen_s ?? now_s) / interval_s) + 1) * interval_s, true);
  byId("play").onclick = () => (isPlaying ? pause() : play());
  byId("live").onclick = () => goTo(now_s);
}

/** `endsDay` shows a midnight with the day before it. */
export function goTo(time_s, endsDay = false) {
  pause();
  placeSlider(time_s, endsDay);
  choose(time_s < now_s ? time_s : null);
}

function placeSlider(time_s, endsDay) {
  const day = endsDay ? Math.ceil(time_s / DAY_S) : Math.floor(time_s / DAY_S) + 1;
  end_s = time_s === null || now_s - time_s < DAY_S ? null : day * DAY_S;
}

export function restore(time_s) {
  if (time_s === chosen_s) return;
  pause();
  chosen_s = time_s;
  placeSlider(time_s);
}

/** Takes the server's clock, which the browser's may be far from. */
export function tick(time_s) {
  const wasSet = Math.abs(time_s - now_s) > STEP_S;
  now_s = time_s;
  if (chosen_s >= now_s) restore(null);
  if (wasSet || chosen_s < sliderEnd() - DAY_S) placeSlider(chosen_s);
  display();
}

export const sliderEnd = () => end_s ?? Math.ceil(now_s / STEP_S) * STEP_S;
const nextFit = () => fitted_s.find((time_s) => time_s > (chosen_s ?? now_s));

function play() {
  byId("play").textContent = "Pause";
  isPlaying = true;
  choose(nextFit() ?? fitted_s[0]);
}

export function pause() {
  byId("play").textContent = "Play";
  isPlaying = false;
  clearTimeout(frame);
}

/** Called once a time is drawn, so that a slow server slows the play and loses no frame. */
export function playOn(drawn_s) {
  if (!isPlaying || drawn_s !== chosen_s) return;
  clearTimeout(frame);
  const next_s = nextFit();
  if (next_s) frame = setTimeout(() => choose(next_s), FRAME_MS);
  else pause();
}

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
  byId("slider-label").textContent = spanName();
  byId("live").ariaPressed = chosen_s === null;
}

export const spanName = () => (end_s ? iso(end_s - DAY_S).slice(0, 10) : "Last 24 hours");

/** Marks the slider with the data, and with a model's fits and failed slots, which it returns. */
export async function mark({ overview, model }) {
  const last_s = sliderEnd();
  const version = [overview.models.map((each) => each.fit_id), minute(overview.now)];
  const marks = await getMarks(version, "console/timeline", { model: model.model, at: iso(last_s) });
  [interval_s, fitted_s] = [model.interval_s, marks.fitted.map(seconds)];
  const share = (span_s) => `${(100 * span_s) / DAY_S}%`;
  const bar = (className, start_s, span_s, title) => {
    const node = element("i", { className, title });
    const before_s = Math.max(start_s - last_s + DAY_S, 0);
    Object.assign(node.style, { left: share(before_s), width: share(Math.min(span_s, last_s - start_s)) });
    return node;
  };
  byId("coverage").replaceChildren(
    ...marks.observed.map((time) => bar("observed", seconds(time) - STEP_S, STEP_S, `Data to ${minute(time)}`)),
    ...marks.fitted.map((time) => bar("fitted", seconds(time), STEP_S, `Fit at ${minute(time)}`)),
    ...marks.failed.map(({ at, reason }) => bar("failed", seconds(at), STEP_S, `${minute(at)}: ${reason}`)));
  byId("coverage").ariaLabel = `${duration(marks.observed.length * STEP_S)} of data, ` +
    `${marks.fitted.length} fits and ${marks.failed.length} failed slots`;
  byId("play").disabled = !fitted_s.length;
  if (document.activeElement !== days) {
    days.replaceChildren(new Option(marks.days.length ? "Choose" : "None", ""),
      ...marks.days.map(({ day, last }) => new Option(day, last, false, day === spanName())));
  }
  return marks.failed;
}
