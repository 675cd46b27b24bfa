// Requests to the daemon, and the token that they carry.

const TOKEN_KEY = "photonctl.token";
const TIMEOUT_MS = 20_000;
const CLOCKS_DIFFER_MS = 5000;

/** The daemon answered, and said no. Any other failure of `request` means that it did not answer. */
export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// A browser may forbid storage. The token then lasts until the page is left.
function inStorage(name, use) {
  try {
    return use(window[name]);
  } catch {
    return null;
  }
}

const stored = (name) => inStorage(name, (storage) => storage.getItem(TOKEN_KEY));
let token = stored("sessionStorage") ?? stored("localStorage");
let daemonAheadMs = 0;

export const hasToken = () => token !== null;

/** By the daemon's clock, since a lab PC that is offline may be wrong by hours. */
export const nowMs = () => Date.now() + daemonAheadMs;

export function keepToken(value, remember) {
  token = value;
  inStorage(remember ? "localStorage" : "sessionStorage", (storage) => storage.setItem(TOKEN_KEY, value));
}

export function forgetToken() {
  for (const name of ["sessionStorage", "localStorage"]) inStorage(name, (storage) => storage.removeItem(TOKEN_KEY));
  token = null;
}

/** `json` is sent as JSON, and `file` as it is. */
export async function request(method, path, { json, file, headers = {}, timeoutMs = TIMEOUT_MS } = {}) {
  const waiting = new AbortController();
  const timer = setTimeout(() => waiting.abort(), timeoutMs);
  try {
    const response = await fetch(`api/v1/${path}`, {
      method,
      headers: {
        ...headers,
        Authorization: `Bearer ${token}`,
        "Content-Type": file ? "application/octet-stream" : "application/json",
      },
      body: file ?? JSON.stringify(json),
      cache: "no-store",
      signal: waiting.signal,
    });
    if (!response.ok) {
      const problem = await response.json().catch(() => null);
      throw new Refusal(response.status, problem?.detail ?? `HTTP status ${response.status}`);
    }
    const aheadMs = Date.parse(response.headers.get("Date")) - Date.now();
    daemonAheadMs = Math.abs(aheadMs) > CLOCKS_DIFFER_MS ? aheadMs : 0;
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

export const reasonOf = (failure) => (failure instanceof Refusal ? failure.message : "the daemon did not answer");
