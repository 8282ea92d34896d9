// The still parts of a chart: its scale, axes, shapes and legend.

import { html, svg } from "../common/dom.js";

const TICK_SPACING = { x: 90, y: 38 };

/** The least and the greatest, for lists too long to spread into Math.min. */
export function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

/** An axis around the values, with a `spare` share on each side. `trim` leaves that share of them out at each end. */
export function axisAround(title, values, trim = 0, spare = 0.1) {
  const sorted = Float64Array.from(values).sort();
  const skipped = Math.floor(trim * sorted.length);
  const [low, high] = [sorted[skipped], sorted.at(-1 - skipped)];
  const margin = spare * (high - low > 1e-6 * Math.abs(high) ? high - low : Math.abs(high) / 10 || 1);
  return { title, low: low >= 0 ? Math.max(0, low - margin) : low - margin, high: high + margin };
}

export function scaleOf({ x, y }, box) {
  const yOf = (value) => box.y + box.height * (1 - (value - y.low) / (y.high - y.low));
  return {
    box,
    x: (value) => box.x + (box.width * (value - x.low)) / (x.high - x.low),
    y: yOf,
    yInside: (value) => Math.max(box.y + 4, Math.min(box.y + box.height - 4, yOf(value))),
    at: (left, top) => ({
      x: x.low + ((left - box.x) / box.width) * (x.high - x.low),
      y: y.high - ((top - box.y) / box.height) * (y.high - y.low),
    }),
  };
}

function ticks({ low, high }, wanted, finest = 0) {
  const rough = Math.max(finest, (high - low) / Math.max(2, wanted));
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.8);
  const first = Math.ceil(low / step);
  const decimals = Math.min(20, Math.max(0, -Math.floor(Math.log10(step))));
  const { format } = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
  return values.map((value) => [value, format(value)]);
}

export function axes(plot, scale) {
  const { x, y, width, height } = scale.box;
  const bottom = y + height;
  const across = ticks(plot.y, height / TICK_SPACING.y).flatMap(([value, text]) => [
    svg("line", { x1: x, x2: x + width, y1: scale.y(value), y2: scale.y(value) }),
    svg("text", { class: "y", x: x - 8, y: scale.y(value) }, text),
  ]);
  const along = ticks(plot.x, width / TICK_SPACING.x, plot.x.finest ?? 1).flatMap(([value, text]) => [
    svg("line", { class: "base", x1: scale.x(value), x2: scale.x(value), y1: bottom, y2: bottom + 4 }),
    svg("text", { x: scale.x(value), y: bottom + 18 }, text),
  ]);
  return svg(
    "g",
    { class: "axes" },
    ...across,
    ...along,
    svg("line", { class: "base", x1: x, x2: x + width, y1: bottom, y2: bottom }),
    svg("text", { x: x + width / 2, y: bottom + 37 }, plot.x.title),
    svg("text", { transform: `translate(11 ${y + height / 2}) rotate(-90)` }, plot.y.title),
  );
}

export const isEmpty = ({ lines, areas, dots }) => (dots ?? (lines ?? areas).flat()).length === 0;

export function shape({ kind, colour = null, lines, areas, dots }, scale) {
  const pixel = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  // A dot is a line of no length with round ends. One beyond the axis sits on its edge rather than vanish.
  const dot = ([x, y]) => `M${pixel(scale.x(x), scale.yInside(y))}h0`;
  const line = (points) => points.map(([x, y], index) => (index ? "L" : "M") + pixel(scale.x(x), scale.y(y))).join("");
  return svg("path", { class: kind, stroke: colour, d: (dots ? dots.map(dot) : (lines ?? areas).map(line)).join("") });
}

export function legendItem({ kind, colour = null, label, lines, areas }) {
  const stroke = lines ? "M1 6h18" : "M10 6h0";
  const sample = svg("path", { class: kind, stroke: colour, d: areas ? "M1 1h18v10h-18z" : stroke });
  return html(
    "li",
    {},
    svg("svg", { width: 20, height: 12, "aria-hidden": "true" }, sample),
    html("span", { class: "clip" }, label),
  );
}
