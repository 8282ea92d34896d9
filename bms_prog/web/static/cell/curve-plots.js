// Discharge curves along life, and their slope dQ/dV. The colour runs from blue for the first to red for the last.

import { axisAround } from "../charts/drawing.js";
import { capacityUnit, count, figure } from "../common/format.js";

/** A slope over less than this share of the voltage range would show mostly the voltmeter's rounding. */
const LEAST_VOLTAGE_STEP = 1 / 120;

const colourAt = (share) => `oklch(${0.56 + 0.16 * Math.sin(Math.PI * share)} 0.16 ${258 - 230 * share})`;

/** Both null for a cell without curves. */
export function curvePlots({ discharge_curves: curves, nominal_ah, capacity_ah }) {
  if (curves.length === 0) return { discharge: null, slope: null };
  const unit = capacityUnit(nominal_ah ?? capacity_ah);
  const pointsOf = ({ curve_v, curve_ah }) => curve_v.map((volts, index) => [curve_ah[index] * unit.perAh, volts]);
  const [charge, voltage] = [
    { name: "Discharged", unit: unit.name },
    { name: "Voltage", unit: "V" },
  ];
  return {
    discharge: overlay(curves, pointsOf, charge, voltage),
    slope: overlay(curves, (curve) => slopes(pointsOf(curve)), voltage, { name: "−dQ/dV", unit: `${unit.name}/V` }),
  };
}

function slopes(points) {
  const least = LEAST_VOLTAGE_STEP * (points[0][1] - points.at(-1)[1]);
  const found = [];
  let [fromCharge, fromVolts] = points[0];
  for (const [charge, volts] of points) {
    if (fromVolts - volts < least) continue;
    found.push([(fromVolts + volts) / 2, (charge - fromCharge) / (fromVolts - volts)]);
    [fromCharge, fromVolts] = [charge, volts];
  }
  return found;
}

function overlay(curves, pointsOf, along, across) {
  const last = curves.length - 1;
  const layers = curves.map((curve, index) => ({
    kind: "curve",
    colour: colourAt(index / (last || 1)),
    label: [0, Math.round(last / 2), last].includes(index) ? `Cycle ${count(curve.cycle)}` : null,
    lines: [pointsOf(curve)],
  }));
  const stops = layers.flatMap(({ lines }, index) => lines[0].map(([x, y]) => ({ x, y, cycle: curves[index].cycle })));
  const axis = ({ name, unit }, side) =>
    axisAround(
      `${name} (${unit})`,
      stops.map((stop) => stop[side]),
      0,
      0.03,
    );
  const describe = ({ x, y, cycle }) => [
    `Cycle ${count(cycle)}`,
    `${figure(y)} ${across.unit} at ${figure(x)} ${along.unit}`,
  ];
  return { x: { ...axis(along, "x"), finest: 0 }, y: axis(across, "y"), layers, stops, describe, overlays: true };
}
