// Times and numbers as people read them. All times are UTC.

export const DAY_S = 86_400;

export const seconds = (time) => Date.parse(time) / 1000;
export const iso = (time_s) => new Date(time_s * 1000).toISOString();
export const minute = (time) => time?.slice(0, 16).replace("T", " ");
export const fixed = (value, digits = 2) => value?.toFixed(digits).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
export const count = (value) => value?.toLocaleString("en");
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const dayBefore = (time_s) => ({ start: iso(time_s - DAY_S), end: iso(time_s) });

export function duration(span_s) {
  if (span_s < 60) return `${Math.max(0, Math.round(span_s))} s`;
  if (span_s < 7200) return `${Math.round(span_s / 60)} min`;
  return span_s < 2 * DAY_S ? `${Math.round(span_s / 3600)} h` : `${Math.round(span_s / DAY_S)} days`;
}

export const ago = (time, now_s) => (time ? `${duration(now_s - seconds(time))} ago` : "Never");

export function position({ latitude_deg, longitude_deg }) {
  const part = (value, sides) => `${+Math.abs(value).toFixed(2)}°${sides[+(value < 0)]}`;
  return `${part(latitude_deg, "NS")} ${part(((longitude_deg + 540) % 360) - 180, "EW")}`;
}
