// The delay and its bound on one line of sight, clicked or typed.

import { ApiError, get } from "./api.js";
import { byId, element, note, onSubmit, show } from "./dom.js";
import { duration, fixed, minute, position } from "./format.js";

const REFUSALS = {
  not_monitored: ["Not monitored", "This ray is too far from the network's data."],
  do_not_use: ["Do not use", "The ionosphere on this ray is too disturbed to bound."],
};

const form = byId("place");
let ray = null;

export const chosen = () => (ray ? [ray] : []);

export function setUp(refresh) {
  onSubmit(form, () => {
    ray = typed();
    refresh();
  });
}

const typed = () => Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, Number(text)]));

/** `values` are in the order of the form's fields. */
export function restore(values) {
  form.querySelectorAll("input").forEach((field, i) => (field.value = values?.[i] ?? field.defaultValue));
  ray = form.checkValidity() ? typed() : null;
  if (!ray) show(byId("place-answer"), note("Click the map, or type a place."));
}

export function choose(latitude_deg, longitude_deg) {
  form.elements.latitude_deg.value = latitude_deg.toFixed(2);
  form.elements.longitude_deg.value = longitude_deg.toFixed(2);
  form.requestSubmit();
}

export async function render({ model, frequency, at }) {
  if (!ray) return;
  const where = position(ray);
  const [reading, detail] = await get("delay", { ...ray, model: model.model, frequency, at })
    .then((answer) => REFUSALS[answer.status] ?? [
      `${fixed(answer.delay_m)} m ± ${fixed(answer.bound_m)} m`,
      `${frequency} delay and its 99.9 % bound at ${where}, ${minute(answer.time)}. ` +
        `Slant TEC is ${fixed(answer.stec_tecu, 1)} TECU.` +
        (answer.data_age_s == null ? "" : ` The newest data are ${duration(answer.data_age_s)} old.`),
    ], (error) => {
      if (error instanceof ApiError) return ["No answer", error.message];
      throw error;
    });
  show(byId("place-answer"), element("p", { className: "reading" }, reading), note(detail));
}
