// Three cards above the rack: the nearest ends, the cells that need a look, and a count of channels by when they come free.

import { CONCERNS, RECENT_S, concernsOf } from "../common/concerns.js";
import { byId, html, show, svg } from "../common/dom.js";
import { DAY, count, interval, plural, timeLeft, unixTime } from "../common/format.js";
import { state } from "../common/gateway.js";
import { canStop, hasForecast, isCycling, isFree, timeToEnd, timeToFree } from "../common/outlook.js";
import { badge, cellLink, muted } from "../common/parts.js";
import { cellPath } from "../common/routes.js";

const LINES = 5;
const REJECTED = CONCERNS.find(({ label }) => label === "Rejected");
const HORIZONS = [
  ["Within 24 hours", DAY],
  ["In 1 to 7 days", 7 * DAY],
  ["In 1 to 4 weeks", 28 * DAY],
  ["Later", Infinity],
];

const remark = (text) => html("li", { class: "remark muted" }, text);

export function showGlance() {
  const { events, now } = state;
  const cells = [...state.cells.values()];
  show(byId("soonest"), ...soonest(cells, now));
  show(byId("suspects"), ...suspects(cells, events, now));
  show(byId("coming-free"), ...comingFree(cells, now));
}

function soonest(cells, now) {
  const cycling = cells.filter((cell) => hasForecast(cell) && isCycling(cell));
  const known = cycling.map((cell) => ({ cell, left: timeToEnd(cell, now) }));
  if (known.length === 0) return [remark("No cell that is cycling has a forecast.")];
  const allDated = known.every(({ left }) => left !== null);
  known.sort((a, b) => (allDated ? a.left - b.left : a.cell.rul.median - b.cell.rul.median));
  return known.slice(0, LINES).map(({ cell, left }) => {
    const life = html("span", {}, html("b", {}, plural(cell.rul.median, "cycle")), muted(` ${interval(cell.rul)}`));
    return html("li", {}, cellLink(cell), life, html("span", { class: "end" }, left === null ? "" : timeLeft(left)));
  });
}

function suspects(cells, events, now) {
  const firsts = cells.map((cell) => ({ cell, concern: concernsOf(cell, now)[0] }));
  const found = firsts.filter(({ concern }) => concern && !concern.ofMany);
  found.sort((a, b) => CONCERNS.indexOf(a.concern) - CONCERNS.indexOf(b.concern));
  const strays = rejectedStrays(events, now);
  const total = strays.length + found.length;
  if (total === 0) return [remark("No stopped cell, knee or rejected input.")];
  const lines = [
    ...strays.map(({ rig, cell, message }) => suspect(html("span", { class: "clip" }, cell ?? rig), REJECTED, message)),
    ...found.slice(0, LINES).map(({ cell, concern }) => suspect(cellLink(cell), concern, concern.explain(cell, now))),
  ];
  return total > LINES ? [...lines.slice(0, LINES - 1), remark(`and ${count(total - LINES + 1)} more`)] : lines;
}

function suspect(name, { tone, label }, cause) {
  return html("li", {}, name, badge(tone, label), html("span", { class: "muted clip", title: cause }, cause));
}

/** The latest rejection of each sender that has no row to show it on, such as a cell that never sent a usable cycle. */
function rejectedStrays(events, now) {
  const recent = events.filter(({ kind, time }) => kind === "rejected" && now - unixTime(time) < RECENT_S);
  const strays = recent.filter((event) => event.cell === null || !state.cells.has(cellPath(event)));
  return [...new Map(strays.reverse().map((event) => [cellPath(event), event])).values()];
}

function horizonOf(cell, now) {
  if (isFree(cell)) return "Free now";
  if (canStop(cell)) return "Can stop now";
  const left = timeToFree(cell, now)?.median ?? null;
  return left === null ? "No date" : HORIZONS.find(([, limit]) => left <= limit)[0];
}

function comingFree(cells, now) {
  const horizons = cells.map((cell) => horizonOf(cell, now));
  const group = (label, kind) => [label, horizons.filter((horizon) => horizon === label).length, kind];
  const unlessEmpty = (found) => (found[1] > 0 ? [found] : []);
  const groups = [
    group("Free now", "done"),
    ...unlessEmpty(group("Can stop now", "done")),
    ...HORIZONS.map(([label]) => group(label, "")),
    ...unlessEmpty(group("No date", "undated")),
  ];
  const most = Math.max(...groups.map(([, cells]) => cells));
  return groups.map(([label, cells, kind]) => {
    const bar = svg("rect", { class: kind, width: `${((100 * cells) / most).toFixed(1)}%`, height: "100%", rx: 3 });
    return html(
      "li",
      {},
      html("span", {}, label),
      svg("svg", { "aria-hidden": "true" }, bar),
      html("b", {}, count(cells)),
    );
  });
}
