// Capacity by kind of cycle, the threshold, the forecast with its band, and finished cells of the type behind them.

import { axisAround, extent } from "../charts/drawing.js";
import { capacityUnit, count, interval, moment, plural, unixTime } from "../common/format.js";
import { KINDS, isPlain, isTrusted, kindLayers, ofKind, onePerCheckUp } from "./kinds.js";

const MARKS = { outlier: "Outlier", regeneration: "Regeneration", step: "Step", excluded: "Excluded" };
const FEW_POINTS = 60;

/**
 * The main plot follows the series that decides the cell's life. Partial cycles far below it would flatten that, so
 * they get a second plot on the same cycles, which is otherwise null.
 */
export function capacityPlots(detail) {
  const { history, life_basis } = detail;
  const unit = capacityUnit(detail.nominal_ah ?? detail.capacity_ah);
  const deciding = history.filter(ofKind(life_basis)).filter(isTrusted);
  const [x, y] = [cycleAxis(detail), capacityAxis(deciding.length > 0 ? deciding : history, detail, unit)];
  const isBelow = ({ capacity_ah }) => capacity_ah * unit.perAh < y.low;
  const ageing = life_basis === "checkup" ? history.filter(ofKind("ageing")) : [];
  if (ageing.filter(isBelow).length <= ageing.length / 2) {
    return { main: mainPlot(detail, history, deciding, { x, y, unit }), partial: null };
  }
  const isPartial = (point) => point.cycle_kind === "ageing" || (point.cycle_kind === "other" && isBelow(point));
  const full = history.filter((point) => !isPartial(point));
  const main = mainPlot(detail, full, deciding, { x, y, unit });
  return { main, partial: partialPlot(history.filter(isPartial), x, unit) };
}

function partialPlot(points, x, unit) {
  const stops = points.map((at) => ({ x: at.cycle, y: at.capacity_ah * unit.perAh, at }));
  const usual = stops.filter(({ at }) => at.cycle_kind === "ageing").map((stop) => stop.y);
  const y = axisAround(unit.name, usual, 0.01);
  // A fixed depth makes them nearly equal, and an axis that hugged them would show only their rounding.
  Object.assign(y, { low: Math.min(y.low, 0.95 * y.high), high: 1.02 * y.high });
  const layers = kindLayers(points, ({ cycle, capacity_ah }) => [cycle, capacity_ah * unit.perAh], { labelled: true });
  return { x, y, layers, stops, describe: ({ at }) => describePoint(at, unit, false) };
}

function mainPlot(detail, history, deciding, { x, y, unit }) {
  const { eol_ah, knee_cycle, spec, life_basis } = detail;
  const pointOf = (cycle, ah) => [cycle, ah * unit.perAh];
  const placeOf = ({ cycle, capacity_ah }) => pointOf(cycle, capacity_ah);
  const upright = (cycle) => (cycle === null || cycle > x.high ? [] : [[y.low, y.high].map((at) => [cycle, at])]);
  const plain = isPlain(detail.history);
  const others = history.filter((point) => point.cycle_kind !== life_basis && point.flag !== "excluded");
  const levels = forecastLevels(detail, life_basis === "checkup" ? deciding.at(-1)?.cycle : undefined);
  // An unbounded edge of the band runs off the chart.
  const edge = (name) => levels.map((level) => pointOf(level[name] ?? 2 * x.high, level.capacity_ah));
  const dated = levels.filter((level) => level.median !== null);
  const fleet = detail.fleet.map(({ cycles, capacity_ah }) => cycles.map((cycle, i) => pointOf(cycle, capacity_ah[i])));
  const traced = life_basis === "checkup" ? onePerCheckUp(deciding, (point) => point.capacity_ah) : deciding;
  const hasDots = deciding.length < FEW_POINTS || life_basis === "checkup";
  const layers = [
    { kind: "fleet", label: `Finished cells of its type (${fleet.length})`, lines: fleet },
    { kind: "band", label: "90% band", areas: [[...edge("p05"), ...edge("p95").reverse()]] },
    {
      kind: "threshold",
      label: `End of life, ${unit.text(eol_ah)}`,
      lines: eol_ah === null ? [] : [[pointOf(x.low, eol_ah), pointOf(x.high, eol_ah)]],
    },
    { kind: "spec-line", label: `Spec, ${plural(spec?.cycles ?? 0, "cycle")}`, lines: upright(spec?.cycles ?? null) },
    { kind: "knee-line", label: "Knee", lines: upright(knee_cycle) },
    ...kindLayers(others, placeOf, { labelled: true }),
    { kind: "forecast", label: "Forecast", lines: [dated.map((level) => pointOf(level.median, level.capacity_ah))] },
    {
      kind: `measured ${life_basis}`,
      label: plain ? "Measured" : KINDS[life_basis].many,
      lines: [traced.map(placeOf)],
    },
    { kind: `measured-dot ${life_basis}`, dots: hasDots ? deciding.map(placeOf) : [] },
    ...Object.entries(MARKS).map(([flag, label]) => {
      const isMarked = (point) => point.flag === flag && (flag === "excluded" || point.cycle_kind === life_basis);
      return { kind: `mark ${flag}`, label, dots: history.filter(isMarked).map(placeOf) };
    }),
  ];
  const ahead = dated.filter(({ median }) => median > detail.cycle && median <= x.high);
  const stops = [...history, ...ahead].map((at) => ({ x: at.cycle ?? at.median, y: at.capacity_ah * unit.perAh, at }));
  return {
    x,
    y,
    layers,
    stops,
    describe: ({ at }) => ("cycle" in at ? describePoint : describeLevel)(at, unit, plain),
  };
}

/**
 * The forecast as falling capacities, each with the cycle at which it is reached. It starts from the capacity that was
 * measured at the cycle `since`. Of the levels that one check-up will show together, only the lowest is kept.
 */
function forecastLevels({ curve, status, cycle }, since = cycle) {
  if (curve === null || status === "end_of_life") return [];
  const level = (capacity_ah, i) => ({ capacity_ah, median: curve.median[i], p05: curve.p05[i], p95: curve.p95[i] });
  const [start, ...levels] = curve.capacity_ah.map(level).filter(({ p05 }) => p05 !== null);
  const isDistinct = ({ median }, i) => median === null || median !== levels[i + 1]?.median;
  return [{ ...start, median: since, p05: since, p95: since }, ...levels.filter(isDistinct)];
}

/** Wide enough for the forecast, but not for a far upper bound that would squeeze the measurements. */
function cycleAxis({ cycle, rul, history, spec }) {
  const likely = cycle + (rul.median ?? rul.p05 ?? 0);
  const farthest = Math.min(rul.p95 === null ? Infinity : cycle + rul.p95, 1.6 * likely);
  const latest = spec !== null && spec.cycles < 2 * likely ? Math.max(farthest, spec.cycles) : farthest;
  const first = history[0]?.cycle ?? 0;
  const low = first > cycle / 2 ? Math.max(0, first - 1) : 0;
  return { title: "Cycle", low, high: low + Math.max(5, 1.04 * (latest - low)) };
}

/** Holds the cell and its threshold, and the finished cells as far as that does not flatten it. */
function capacityAxis(points, { eol_ah, fleet, history }, unit) {
  const capacities = [...points, ...history.filter(ofKind("checkup")).filter(isTrusted)].map((at) => at.capacity_ah);
  const [low, top] = extent([...capacities, eol_ah ?? capacities[0] ?? 0]);
  const [, fleetTop] = extent([top, ...fleet.flatMap((cell) => cell.capacity_ah)]);
  const high = Math.min(fleetTop, top + 0.4 * (top - low));
  const margin = 0.07 * (high - low || high || 1);
  const title = `Discharge capacity (${unit.name})`;
  return { title, low: Math.max(0, low - margin) * unit.perAh, high: (high + margin) * unit.perAh };
}

function describePoint({ cycle, capacity_ah, flag, timestamp, cycle_kind }, unit, isPlain) {
  const [kind, time] = [!isPlain && KINDS[cycle_kind].one, timestamp && moment(unixTime(timestamp))];
  return [
    `Cycle ${count(cycle)}`,
    unit.text(capacity_ah),
    kind,
    (cycle_kind !== "other" || flag === "excluded") && MARKS[flag],
    time,
  ];
}

function describeLevel(level, unit) {
  return [`Forecast: ${unit.text(level.capacity_ah)}`, `at cycle ${count(level.median)}`, `90%: ${interval(level)}`];
}
