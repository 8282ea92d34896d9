// The page's copy of the gateway's state, kept fresh by polling for changes.

import { cellPath } from "./routes.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 8000;
const LONG_TIMEOUT_MS = 120_000;
/** A long answer that keeps changing may take only this small a share of the gateway's time. */
const MOST_BUSY = 0.2;

export const state = {
  /** Rows by their path. A row is replaced, never changed. */
  cells: new Map(),
  events: [],
  status: null,
  note: "",
  /** In bytes. */
  uploadLimit: 0,
  /** Changes whenever anything in the store has. */
  cursor: "",
  /** The gateway's clock at its last answer: the viewer's own may be wrong. */
  now: 0,
  lost: false,
};

let draw = () => {};
let wake = () => {};

/** Apart from the caller, so that a fault in drawing cannot end its work. */
export const redraw = () => queueMicrotask(draw);
export const pollNow = () => wake();
/** Not relative to the document, whose address may hold credentials that fetch refuses. */
export const urlOf = (path) => new URL(path, location.origin + location.pathname);

/** Gives null when there is no such thing, and throws when the gateway does not answer. */
export async function getJson(path, timeout = LONG_TIMEOUT_MS) {
  const response = await fetch(urlOf(path), { signal: AbortSignal.timeout(timeout) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export async function follow(onChange) {
  draw = onChange;
  for (;;) {
    const answer = await getJson(`page/rack?since=${state.cursor}`, TIMEOUT_MS).catch(() => null);
    state.lost = answer === null;
    if (answer) apply(answer);
    redraw();
    // A hidden tab gets no animation frames, and so asks nothing of the gateway.
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(() => requestAnimationFrame(resolve), POLL_MS);
    });
  }
}

function apply({ whole, rows, events, status, note, now, cursor, upload_limit }) {
  if (whole) state.cells.clear();
  for (const row of rows) {
    const path = cellPath(row);
    state.cells.set(path, { ...row, path });
  }
  Object.assign(state, { status, note, now, cursor, uploadLimit: upload_limit, events: events ?? state.events });
}

/** The answer of a route, fetched only while a view shows it, and again only once `version` has changed. */
export class Fetched {
  #path = null;
  #version = null;
  #answer = undefined;
  #isLoading = false;
  #restUntil = 0;
  /** Why the last try failed, if it did. */
  problem = null;

  /** Undefined until the first answer, and null when there is no such thing. */
  get(path, version = state.cursor) {
    if (path !== this.#path) {
      [this.#path, this.#version, this.#answer, this.#restUntil, this.problem] = [path, null, undefined, 0, null];
    }
    if (version !== this.#version && !this.#isLoading && performance.now() >= this.#restUntil) this.#load(version);
    return this.#answer;
  }

  async #load(version) {
    const [path, began] = [this.#path, performance.now()];
    this.#isLoading = true;
    try {
      const answer = await getJson(path);
      if (path === this.#path) [this.#version, this.#answer, this.problem] = [version, answer, null];
    } catch (error) {
      if (path === this.#path) this.problem = error.message;
    }
    this.#isLoading = false;
    const rest = Math.max((performance.now() - began) / MOST_BUSY, this.problem === null ? 0 : POLL_MS);
    if (path === this.#path) this.#restUntil = began + rest;
    redraw();
  }
}
