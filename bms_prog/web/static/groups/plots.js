// The groups' fade curves over each other, and the share of each group that is still alive.

import { axisAround, extent } from "../charts/drawing.js";
import { count, percent, roundPercent } from "../common/format.js";

const MOST_THRESHOLDS = 3;

/** `toneOf(group)` gives its class. One without a colour of its own is drawn under the others. */
function byTone(groups, toneOf) {
  return groups.toSorted((a, b) => Number(toneOf(a) !== "tone-none") - Number(toneOf(b) !== "tone-none"));
}

function specLayer(groups, y) {
  const specs = new Set(groups.filter(({ spec }) => spec !== null).map(({ spec }) => spec.cycles));
  return {
    kind: "spec-line",
    label: "Spec",
    lines: [...specs].map((cycle) => [y.low, y.high].map((at) => [cycle, at])),
  };
}

function cycleAxis(cycles, groups) {
  const [, latest] = extent([5, ...cycles]);
  const specs = groups.map(({ spec }) => spec?.cycles ?? 0).filter((cycle) => cycle < 2 * latest);
  return { title: "Cycle", low: 0, high: 1.03 * Math.max(latest, ...specs) };
}

/** In percent. Many different ones, as guessed ratings give, would only clutter the plot. */
function thresholdsOf(groups) {
  const shares = groups.flatMap(({ cells }) => cells.map(({ eol_soh }) => eol_soh)).filter(Boolean);
  const distinct = new Set(shares.map((share) => Math.round(1000 * share) / 10));
  return distinct.size <= MOST_THRESHOLDS ? [...distinct] : [];
}

export function fadePlot(groups, toneOf) {
  const curveOf = ({ cycles, soh }) => cycles.map((cycle, index) => [cycle, 100 * soh[index]]);
  const stops = groups.flatMap((group) =>
    group.cells.flatMap((cell) => curveOf(cell).map(([x, y]) => ({ x, y, cell, group }))),
  );
  if (stops.length === 0) return null;
  const x = cycleAxis(
    stops.map((stop) => stop.x),
    groups,
  );
  const ends = thresholdsOf(groups);
  const threshold = {
    kind: "threshold",
    label: "End of life",
    lines: ends.map((end) => [x.low, x.high].map((at) => [at, end])),
  };
  const y = axisAround(
    "State of health (%)",
    stops.map((stop) => stop.y),
    0.001,
    0.05,
  );
  y.low = Math.min(y.low, ...ends.map((end) => end - 1));
  const layers = byTone(groups, toneOf).flatMap((group) => {
    const [tone, curves] = [toneOf(group), group.cells.map(curveOf)];
    const heads = curves.filter((curve, index) => curve.length > 0 && group.cells[index].state === "running");
    return [
      { kind: `fade ${tone}`, label: tone === "tone-none" ? null : group.name, lines: curves },
      { kind: `head ${tone}`, dots: heads.map((curve) => curve.at(-1)) },
    ];
  });
  const describe = ({ x, y, cell, group }) => [cell.cell, group.name, `${percent(y / 100)} at cycle ${count(x)}`];
  return { x, y, layers: [...layers, threshold, specLayer(groups, y)], stops, describe, overlays: true };
}

export function survivalPlot(groups, toneOf) {
  const known = groups.filter((group) => group.survival !== null && toneOf(group) !== "tone-none");
  if (known.length === 0) return null;
  const trace = ({ survival }, name) => survival.cycles.map((cycle, index) => [cycle, 100 * survival[name][index]]);
  const stops = known.flatMap((group) => trace(group, "share").map(([x, y], index) => ({ x, y, group, index })));
  const x = cycleAxis(
    stops.filter(({ y }) => y > 2).map((stop) => stop.x),
    known,
  );
  const y = { title: "Still alive (%)", low: 0, high: 102 };
  const band = (group) => [...trace(group, "low"), ...trace(group, "high").reverse()];
  const layers = [
    ...known.map((group) => ({ kind: `band ${toneOf(group)}`, areas: [band(group)] })),
    specLayer(known, y),
    ...known.map((group) => ({
      kind: `survival ${toneOf(group)}`,
      label: group.name,
      lines: [[[0, 100], ...trace(group, "share")]],
    })),
  ];
  const describe = ({ x, y, group: { name, survival }, index }) => [
    name,
    `${roundPercent(y / 100)} alive at cycle ${count(x)}`,
    `90%: ${roundPercent(survival.low[index])} to ${roundPercent(survival.high[index])}`,
  ];
  return { x, y, layers, stops: stops.filter((stop) => stop.x <= x.high), describe, overlays: true };
}
