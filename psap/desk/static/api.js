// Asks the server. A failure's message is its cause, in an operator's words.
import { announce, desk } from "./state.js";

const PATIENCE_MS = 8000;

export async function api(path, body, headers = {}) {
  const request = { signal: AbortSignal.timeout(PATIENCE_MS) };
  if (body) {
    request.method = "POST";
    request.body = JSON.stringify(body);
    request.headers = { "Content-Type": "application/json", ...headers };
  }
  let response;
  try {
    response = await fetch(`api/${path}`, request);
  } catch (error) {
    throw new Error(error.name === "TimeoutError" ? "the server does not answer" : "there is no connection to the server");
  }
  if (response.status === 401 && !desk.signedOut) {
    desk.signedOut = true;
    announce("signed out");
  }
  const content = await response.json().catch(() => null);
  if (response.ok && content) return content;
  const error = new Error(content?.error ?? `the server's answer (${response.status}) cannot be read`);
  error.status = response.status;
  throw error;
}

export function callPath(id) {
  return `calls/${encodeURIComponent(id)}`;
}

// Keeps one part of the page fresh. Each part has its own, so that a slow list never holds up an alert.
export class Follower {
  problem = "";
  freshAt = Date.now();
  tookMs = 0;
  #running = null;
  #again = false;

  constructor(load, draw) {
    this.load = load;
    this.draw = draw;
  }

  // One load at a time. News that comes meanwhile earns one more.
  refresh() {
    if (!desk.settings) return Promise.resolve();
    this.#again = true;
    this.#running ??= this.#run();
    return this.#running;
  }

  async #run() {
    try {
      while (this.#again) {
        this.#again = false;
        await this.#loadOnce();
        this.draw();
      }
    } finally {
      this.#running = null;
    }
  }

  async #loadOnce() {
    const askedAt = Date.now();
    try {
      await this.load();
      this.problem = "";
      this.freshAt = askedAt;
    } catch (error) {
      this.problem = error.message;
    }
    this.tookMs = Date.now() - askedAt;
  }
}
