// Requests to the server. Paths are relative, so the console works under a proxy's prefix.

const TIMEOUT_MS = 30_000;

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status; // undefined if the server did not answer
  }
}

export function url(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return `v1/${path}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
}

export async function request(address, { method = "GET", token, body } = {}) {
  const headers = {};
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(address, { method, headers, signal, cache: "no-cache", body: JSON.stringify(body) })
    .catch(() => { throw new ApiError("The server does not answer."); });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const cause = problem.detail ?? `the server answered ${response.status}.`;
  // A sentence gets its capital; a field name, such as height_m, stays as it is.
  throw new ApiError(cause.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase()), response.status);
}

export const send = async (address, options) => (await request(address, options)).json();
export const get = (path, query) => send(url(path, query));

export async function getAll(path, query = {}) {
  const found = [];
  for (let offset = 0; offset !== null; ) {
    const page = await get(path, { ...query, offset, limit: 1000 });
    found.push(...page[path]);
    offset = page.next_offset;
  }
  return found;
}

/** A `get` that asks again only when its arguments or their `version` change. */
export function remembered() {
  let key, answer;
  return async (version, path, query) => {
    const wanted = JSON.stringify([version, path, query]);
    if (wanted !== key) [answer, key] = [await get(path, query), wanted];
    return answer;
  };
}
