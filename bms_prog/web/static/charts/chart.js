// A chart with axes, a legend, and values under the pointer or the arrow keys.
//
// A plot is {x, y, layers, stops, describe}. An axis is {title, low, high}, and x has whole ticks unless it states its
// `finest`. A layer is {kind, label, lines | areas | dots} of [x, y] points, and perhaps a `colour`. `stops` are the
// points that can be read, in the order that the keys go through them, and `describe(stop)` gives their text. The
// pointer reads the stop nearest in x, or in both directions if the plot `overlays` several curves.

import { html, show, svg } from "../common/dom.js";
import { axes, extent, isEmpty, legendItem, scaleOf, shape } from "./drawing.js";

const MARGIN = { left: 66, right: 16, top: 10, bottom: 42 };

export class Chart {
  #plot = null;
  #scale = null;
  /** The {x, y} that is being read, if any. It outlasts an update of the plot. */
  #reading = null;
  #picture = svg("svg", { role: "img", tabindex: 0 });
  #cursor = svg("g", { class: "cursor" });
  #tip = html("div", { class: "tip", role: "status", hidden: "" });
  #legend = html("ul", { class: "legend" });

  constructor(container) {
    container.append(this.#legend, html("div", { class: "frame" }, this.#picture, this.#tip));
    new ResizeObserver(() => this.#draw()).observe(this.#picture);
    const point = ({ clientX, clientY }) => {
      const { left, top } = this.#picture.getBoundingClientRect();
      this.#read(this.#scale?.at(clientX - left, clientY - top));
    };
    this.#picture.addEventListener("pointermove", point);
    this.#picture.addEventListener("pointerdown", point);
    this.#picture.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && this.#read(null));
    this.#picture.addEventListener("blur", () => this.#read(null));
    this.#picture.addEventListener("keydown", (event) => this.#step(event));
  }

  /** Without a plot, the chart and the card or figure around it are hidden. */
  show(plot) {
    this.#plot = plot;
    this.#picture.closest("figure, .card").hidden = plot === null;
    if (plot === null) return;
    this.#picture.ariaLabel = `${plot.y.name ?? plot.y.title} against ${plot.x.title}. The arrow keys read its values.`;
    show(this.#legend, ...plot.layers.filter((layer) => layer.label && !isEmpty(layer)).map(legendItem));
    this.#draw();
  }

  #draw() {
    const { width, height } = this.#picture.getBoundingClientRect();
    if (this.#plot === null || width === 0) return;
    const box = { x: MARGIN.left, y: MARGIN.top };
    box.width = width - MARGIN.left - MARGIN.right;
    box.height = height - MARGIN.top - MARGIN.bottom;
    this.#scale = scaleOf(this.#plot, box);
    const shapes = this.#plot.layers.map((layer) => shape(layer, this.#scale));
    const clipped = svg("svg", { ...box, viewBox: `${box.x} ${box.y} ${box.width} ${box.height}` }, ...shapes);
    this.#picture.replaceChildren(axes(this.#plot, this.#scale), clipped, this.#cursor);
    this.#read(this.#reading);
  }

  #nearest(point) {
    const { stops, overlays } = this.#plot;
    if (stops.includes(point)) return stops.indexOf(point);
    const { x, y } = this.#scale;
    const away = (stop) => Math.hypot(x(stop.x) - x(point.x), overlays ? y(stop.y) - y(point.y) : 0);
    const distances = stops.map(away);
    return distances.indexOf(extent(distances)[0]);
  }

  #step(event) {
    const { stops } = this.#plot;
    const index = this.#reading === null ? 0 : this.#nearest(this.#reading);
    const stride = event.shiftKey ? 10 : 1;
    const next = { ArrowLeft: index - stride, ArrowRight: index + stride, Home: 0, End: stops.length }[event.key];
    if (next === undefined || stops.length === 0) return;
    event.preventDefault();
    this.#read(stops[Math.max(0, Math.min(stops.length - 1, next))]);
  }

  #read(point = null) {
    this.#reading = point;
    const stop = point === null ? null : this.#plot.stops[this.#nearest(point)];
    this.#tip.hidden = !stop;
    if (!stop) return this.#cursor.replaceChildren();
    const { box } = this.#scale;
    const [cx, cy] = [this.#scale.x(stop.x), this.#scale.yInside(stop.y)];
    const rule = svg("line", { x1: cx, x2: cx, y1: box.y, y2: box.y + box.height });
    this.#cursor.replaceChildren(rule, svg("circle", { cx, cy, r: 4.5 }));
    const [title, ...lines] = this.#plot.describe(stop).filter(Boolean);
    show(this.#tip, html("b", {}, title), ...lines.map((line) => html("div", {}, line)));
    const left = cx > box.x + box.width / 2 ? cx - 12 - this.#tip.offsetWidth : cx + 12;
    this.#tip.style.left = `${Math.max(0, left)}px`;
    this.#tip.style.top = `${cy > box.y + box.height / 2 ? cy - 20 - this.#tip.offsetHeight : cy + 20}px`;
  }
}
