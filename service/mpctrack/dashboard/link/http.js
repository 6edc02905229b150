// Requests to the daemon. The token travels in a header and nowhere else.

const TOKEN_KEY = "mpctrack-token";
export const PATIENCE_MS = 6000;

/** The daemon answered, and said no. */
export class Refusal extends Error {
  constructor({ code, message, field }) {
    super(message);
    Object.assign(this, { code, field });
  }
}

/** No answer came, or it was cut short, or it was a proxy's. */
export class NoAnswer extends Error {}

let token = "";
try {
  token = sessionStorage.getItem(TOKEN_KEY) ?? "";
} catch {
  // Storage is blocked, so the token lasts until a reload.
}

export const hasToken = () => token !== "";

export function setToken(text) {
  // A header holds bytes, and the daemon compares UTF-8.
  token = String.fromCharCode(...new TextEncoder().encode(text.trim()));
  try {
    sessionStorage.setItem(TOKEN_KEY, token);
  } catch {
    // As above.
  }
}

export const loopPath = (name) => `v1/loops/${encodeURIComponent(name)}`;

export const answered = (promise) =>
  promise.catch((cause) => {
    throw new NoAnswer("the daemon did not answer", { cause });
  });

export async function request(path, options = {}) {
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await answered(fetch(path, { ...options, headers, cache: "no-store" }));
  if (response.ok) return response;
  const body = await answered(response.json());
  throw body?.error?.code ? new Refusal(body.error) : new NoAnswer(`status ${response.status}`);
}

export async function get(path, stop = new AbortController().signal, patience = PATIENCE_MS) {
  const signal = AbortSignal.any([stop, AbortSignal.timeout(patience)]);
  const body = await answered((await request(path, { signal })).json());
  stop.throwIfAborted();
  return body;
}

/** With a `tag`, the daemon refuses unless that is still the config. */
export async function send(method, path, body, { type = "application/json", tag } = {}) {
  const response = await request(path, {
    method,
    body: body instanceof Blob ? body : JSON.stringify(body),
    headers: {
      "Content-Type": type,
      "X-User": "dashboard",
      ...(tag && { "If-Match": `"${tag}"` }),
    },
    signal: AbortSignal.timeout(180_000), // a large controller takes a while to build
  });
  return answered(response.json());
}
