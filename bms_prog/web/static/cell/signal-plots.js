// What else the cycles measured, along life: a small plot for each signal that the cell has.

import { axisAround } from "../charts/drawing.js";
import { count, figure } from "../common/format.js";
import { KINDS, isPlain, kindLayers, ofKind, onePerCheckUp } from "./kinds.js";

/** More dots than this add nothing to a small plot. */
const MOST_AGEING_DOTS = 1500;
/** The share at each end that the axis leaves out: one interrupted charge gives an efficiency of 300%. */
const TRIM = 0.02;

/** `read` gives NaN or an infinity for a cycle that lacks what it needs. */
export const SIGNALS = [
  { title: "Coulombic efficiency", unit: "%", read: (at) => (100 * at.capacity_ah) / at.charge_ah },
  { title: "Energy efficiency", unit: "%", read: (at) => (100 * at.discharge_wh) / at.charge_wh },
  { title: "Mean discharge voltage", unit: "V", read: (at) => at.discharge_wh / at.capacity_ah },
  { title: "Resistance", unit: "mΩ", read: (at) => 1000 * at.resistance_ohm },
  { title: "Time at constant voltage", unit: "min", read: (at) => at.cv_s / 60 },
  { title: "Highest temperature", unit: "°C", read: (at) => at.max_temperature_c },
];

/** Null if no cycle has the signal. */
export function signalPlot({ title, unit, read }, history) {
  const known = history.filter((at) => at.flag !== "excluded" && Number.isFinite(read(at)));
  if (known.length === 0) return null;
  const step = Math.ceil(known.length / MOST_AGEING_DOTS);
  const points = known.filter((at, index) => at.cycle_kind !== "ageing" || index % step === 0);
  const x = { title: "Cycle", low: history[0].cycle, high: Math.max(history[0].cycle + 5, history.at(-1).cycle) };
  const plain = isPlain(history);
  const layers = kindLayers(points, (at) => [at.cycle, read(at)], { labelled: !plain });
  const stops = points.map((at) => ({ x: at.cycle, y: read(at), at }));
  const describe = ({ y, at }) => [
    `Cycle ${count(at.cycle)}`,
    `${figure(y)} ${unit}`,
    !plain && KINDS[at.cycle_kind].one,
  ];
  return { x, y: { ...axisAround(unit, usualValues(points, read)), name: title }, layers, stops, describe };
}

/** Check-ups are few and may all lie at one end, so they are not trimmed with the ageing cycles. */
function usualValues(points, read) {
  const ageing = Float64Array.from(points.filter(ofKind("ageing")).map(read)).sort();
  const skipped = Math.round(TRIM * ageing.length);
  const checkUps = onePerCheckUp(points.filter(ofKind("checkup")), read).map(read);
  const usual = [...ageing.subarray(skipped, ageing.length - skipped), ...checkUps];
  return usual.length > 0 ? usual : points.map(read);
}
