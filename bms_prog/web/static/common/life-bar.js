// A median and its interval as a bar. The scale is logarithmic and the same everywhere, so that any two compare.

import { svg } from "./dom.js";

const TICKS = ["1", "10", "100", "1k", "10k"];
const DECADES = TICKS.length - 1;
const MOST = 10 ** DECADES;

const across = (decades) => `${((100 * decades) / DECADES).toFixed(1)}%`;
const at = (cycles) => across(Math.log10(Math.max(1, Math.min(MOST, cycles))));
const line = (kind, x1, x2) => svg("line", { class: kind, x1, x2, y1: "50%", y2: "50%" });
const frame = (...children) => svg("svg", { class: "life-bar", "aria-hidden": "true" }, ...children);

/** An arrow marks an interval that is unbounded, or runs past the scale. */
export function lifeBar({ median, p05, p95 }) {
  const ticks = TICKS.map((_, decade) => svg("line", { x1: across(decade), x2: across(decade), y1: 3, y2: 11 }));
  const bar = frame(svg("g", { class: "track" }, line(null, 0, "100%"), ...ticks));
  if (p05 === null) return bar;
  bar.append(line("range", at(p05), at(p95 ?? MOST)));
  if (p95 === null || p95 > MOST) bar.append(svg("svg", { x: "100%", y: "50%" }, svg("path", { d: "M1-5l7 5-7 5z" })));
  if (median !== null && median <= MOST) bar.append(svg("circle", { cx: at(median), cy: "50%", r: 3.5 }));
  return bar;
}

export const lifeScale = () => frame(...TICKS.map((text, decade) => svg("text", { x: across(decade), y: 11 }, text)));
