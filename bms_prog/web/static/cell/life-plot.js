// The end-of-life cycle as it was predicted after each measurement. A good forecast stays level while its band narrows.

import { extent } from "../charts/drawing.js";
import { UNKNOWN, count, interval } from "../common/format.js";

/** Null for a cell that never had a forecast. */
export function lifePlot({ history, status, eol_cycle, spec, cycle: now }) {
  const ended = status === "end_of_life" ? eol_cycle : null;
  const forecasts = history.filter(({ cycle }) => ended === null || cycle <= ended).map(predictedEnd);
  const x = { title: "Cycle at which the forecast was made", low: Math.min(history[0]?.cycle ?? 0, ended ?? now) };
  x.high = Math.max(x.low + 5, ended ?? now);
  const y = endAxis(forecasts, ended ?? now);
  // An unbounded band runs off the top.
  const outline = (run) => [
    ...run.map(({ cycle, p05 }) => [cycle, p05]),
    ...run.map(({ cycle, p95 }) => [cycle, Math.min(p95 ?? Infinity, 2 * y.high)]).reverse(),
  ];
  const medians = runs(forecasts, "median").map((run) => run.map(({ cycle, median }) => [cycle, median]));
  const level = (cycle) => [x.low, x.high].map((at) => [at, cycle]);
  const layers = [
    { kind: "band", label: "90% interval", areas: runs(forecasts, "p05").map(outline) },
    { kind: "threshold", label: "Actual end", lines: ended === null ? [] : [level(ended)] },
    { kind: "spec-line", label: "Spec", lines: spec === null || spec.cycles > y.high ? [] : [level(spec.cycles)] },
    { kind: "prediction", label: "Median", lines: medians },
  ];
  const known = forecasts.filter(({ median, p05 }) => median !== null || p05 !== null);
  if (known.length === 0) return null;
  return { x, y, layers, stops: known.map((at) => ({ x: at.cycle, y: at.median ?? at.p05, at })), describe };
}

function predictedEnd({ cycle, rul }) {
  const end = (left) => (left === null ? null : cycle + left);
  return { cycle, median: end(rul.median), p05: end(rul.p05), p95: end(rul.p95) };
}

/** Unbroken stretches in which the value is known, so that no line bridges a time with no forecast. */
function runs(forecasts, name) {
  const found = [[]];
  for (const forecast of forecasts) {
    if (forecast[name] !== null) found.at(-1).push(forecast);
    else if (found.at(-1).length > 0) found.push([]);
  }
  return found;
}

/** The first forecasts can be far out, and would flatten all the later ones. */
function endAxis(forecasts, lastCycle) {
  const latest = forecasts.findLast(({ median }) => median !== null)?.median ?? lastCycle;
  const [, highest] = extent([latest, ...forecasts.map(({ median, p05, p95 }) => p95 ?? 2 * (median ?? p05 ?? 0))]);
  return { title: "Predicted end of life (cycle)", low: 0, high: Math.max(5, Math.min(1.05 * highest, 2.5 * latest)) };
}

function describe({ at }) {
  const median = at.median === null ? UNKNOWN : `cycle ${count(at.median)}`;
  return [`After cycle ${count(at.cycle)}`, `End of life: ${median}`, interval(at) && `90%: ${interval(at)}`];
}
