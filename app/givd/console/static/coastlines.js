// The shores near a region, as one broken line.

import { send } from "./api.js";

/** The same meridian, within half a turn of a centre, so that a map may span 180°. */
export const near = (longitude_deg, centre_deg) =>
  longitude_deg - 360 * Math.round((longitude_deg - centre_deg) / 360);

export async function loadCoastlines([south, north], [west, east]) {
  const { step_deg, lines } = await send("console/coastlines.json");
  const [x, y] = [[], []];
  const margin_deg = 5;
  const within = (value, low, high) => low - margin_deg < value && value < high + margin_deg;
  const add = (longitude, latitude) => {
    if (longitude === null && x.at(-1) === null) return;
    x.push(longitude);
    y.push(latitude);
  };
  for (const line of lines) {
    for (let i = 0, across = 0, up = 0; i < line.length; i += 2) {
      const longitude = near((across += line[i]) * step_deg, (west + east) / 2);
      const latitude = (up += line[i + 1]) * step_deg;
      if (within(longitude, west, east) && within(latitude, south, north)) add(longitude, latitude);
      else add(null, null);
    }
    add(null, null);
  }
  return { x, y };
}
