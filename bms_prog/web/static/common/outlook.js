// What the page concludes about a cell: whether it cycles, when it ends, and when its channel comes free.

import { MINUTE, unixTime } from "./format.js";

export const isFinished = (cell) => cell.status === "end_of_life";
/** A life given while warming up rests on too few cycles to plan by. */
export const hasForecast = (cell) => cell.status === "ok" && cell.rul.median !== null;
export const isOnRack = (cell) => cell.state === "live";
export const isStopped = (cell) => cell.activity === "stopped";
export const verdictOf = (cell) => cell.spec?.verdict ?? null;
export const isFree = (cell) => cell.activity === "free";
export const isCycling = (cell) => cell.activity === "busy" && !isFinished(cell) && !cell.restarted;
export const canStop = (cell) => isCycling(cell) && verdictOf(cell) !== null;
export const lastCycled = (cell) => cell.stopped_at ?? cell.last_seen;

/** Without timestamps the pace of arrival serves, unless it is too fast to be that of real cycling. */
export function secondsPerCycle({ eol_date, timestamp, rul, cycle_s }) {
  if (timestamp === null) return cycle_s >= MINUTE ? cycle_s : null;
  return eol_date !== null && rul.median > 0 ? (unixTime(eol_date) - unixTime(timestamp)) / rul.median : cycle_s;
}

/** Seconds until the cell has run so many more cycles. Counted from its last one, whatever the cycler's clock says. */
export function timeFor(cell, cycles, now) {
  const pace = secondsPerCycle(cell);
  if (cycles === null || pace === null || !isCycling(cell)) return null;
  return Math.max(0, cycles * pace - Math.max(0, now - cell.last_seen));
}

export const timeToEnd = (cell, now) => (hasForecast(cell) ? timeFor(cell, cell.rul.median, now) : null);

/**
 * Seconds until the channel is free, as {median, p05, p95, bySpec}, or null if there is no telling. A test ends with
 * its cell's life or on reaching its spec, whichever comes first.
 */
export function timeToFree(cell, now) {
  if (cell.status !== "ok") return null;
  const toSpec = cell.spec === null ? null : Math.max(0, cell.spec.cycles - cell.cycle);
  const within = (cycles) => timeFor(cell, toSpec === null ? cycles : Math.min(cycles ?? toSpec, toSpec), now);
  const [median, p05, p95] = [cell.rul.median, cell.rul.p05 ?? 0, cell.rul.p95].map(within);
  return median === null
    ? null
    : { median, p05, p95, bySpec: toSpec !== null && toSpec <= (cell.rul.median ?? toSpec) };
}
