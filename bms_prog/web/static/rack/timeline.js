// When each channel comes free: a row for each, on one calendar.

import { concernsOf } from "../common/concerns.js";
import { byId, html, show, svg } from "../common/dom.js";
import { DAY, HOUR, YEAR, count, date, dayAndMonth, duration, naturalOrder } from "../common/format.js";
import { state } from "../common/gateway.js";
import { canStop, hasForecast, isCycling, isFree, timeToFree, verdictOf } from "../common/outlook.js";
import { about, cellLink, lifeText, muted, small, verdictBadge } from "../common/parts.js";
import { matches } from "../common/search.js";
import { calendarTicks } from "./calendar.js";

const MOST_ROWS = 300;
const MOST_CHIPS = 100;
const TICK_SPACING = 90;

export function showTimeline() {
  const { now } = state;
  const cells = [...state.cells.values()].filter(matches(byId("timeline-search").value));
  cells.sort((a, b) => naturalOrder(a.path, b.path));
  const waiting = cells.filter((cell) => !isFree(cell) && !canStop(cell));
  const timed = waiting.map((cell) => ({ cell, left: timeToFree(cell, now) }));
  const undated = timed.filter(({ left }) => left === null).map(({ cell }) => cell);
  const verdict = (cell) => (verdictOf(cell) === null ? null : verdictBadge(verdictOf(cell)));
  showChips("free-now", cells.filter(isFree), verdict);
  showChips("can-stop", cells.filter(canStop), verdict);
  showChips("undated", undated, (cell) => muted(whyUndated(cell, now)));
  showDated(
    timed.filter(({ left }) => left !== null).sort((a, b) => a.left.median - b.left.median),
    now,
  );
  byId("timeline-empty").hidden = cells.length > 0;
}

function whyUndated(cell, now) {
  if (isCycling(cell) && hasForecast(cell)) return "no timestamps";
  const concern = concernsOf(cell, now).find(({ barsDate }) => barsDate);
  return (concern?.label ?? lifeText(cell)).toLowerCase();
}

const rest = (all, shown) =>
  all > shown ? html("li", { class: "rest muted" }, `and ${count(all - shown)} more`) : null;

function showChips(id, cells, remark) {
  const list = byId(id);
  list.parentElement.hidden = cells.length === 0;
  show(list.parentElement.querySelector("h2 b"), count(cells.length));
  const chip = (cell) => html("li", {}, cellLink(cell), remark(cell));
  show(list, ...cells.slice(0, MOST_CHIPS).map(chip), rest(cells.length, MOST_CHIPS));
}

function showDated(rows, now) {
  byId("dated").parentElement.hidden = rows.length === 0;
  if (rows.length === 0) return;
  show(byId("dated").parentElement.querySelector("h2 b"), count(rows.length));
  const shown = rows.slice(0, MOST_ROWS);
  const span = spanOf(shown.map(({ left }) => left));
  const at = (seconds) => `${((100 * Math.min(seconds, span)) / span).toFixed(1)}%`;
  const ticks = calendarTicks(now, span, byId("calendar").getBoundingClientRect().width / TICK_SPACING);
  show(byId("calendar"), ...ticks.map(({ seconds, label }) => svg("text", { x: at(seconds), y: 12 }, label)));
  const row = ({ cell, left }) =>
    html(
      "li",
      {},
      html("span", { class: "name" }, cellLink(cell), small(about(cell))),
      bar(left, ticks, at, span),
      html("span", { class: "when" }, ...when(cell, left, now)),
    );
  show(byId("dated"), ...shown.map(row), rest(rows.length, MOST_ROWS));
}

/** Wide enough for every median, but not for a far upper bound that would squeeze the others. */
function spanOf(lefts) {
  const latest = Math.max(...lefts.map(({ p95 }) => p95 ?? Infinity));
  return Math.max(6 * HOUR, 1.03 * Math.min(latest, 1.5 * lefts.at(-1).median));
}

function bar({ median, p05, p95, bySpec }, ticks, at, span) {
  const rule = ({ seconds }) => svg("line", { x1: at(seconds), x2: at(seconds), y2: "100%" });
  const level = (kind, from, to) => svg("line", { class: kind, x1: at(from), x2: at(to), y1: "50%", y2: "50%" });
  const sign = (seconds, shape) => svg("svg", { x: at(seconds), y: "50%" }, shape);
  return svg(
    "svg",
    { class: "life-bar", "aria-hidden": "true" },
    svg("g", { class: "track" }, ...ticks.map(rule)),
    level("busy", 0, p05),
    level("range", p05, p95 ?? span),
    p95 === null || p95 > span ? sign(span, svg("path", { d: "M1-5l7 5-7 5z" })) : null,
    sign(median, bySpec ? svg("path", { d: "M0-6l6 6-6 6-6-6z" }) : svg("circle", { r: 4.5 })),
  );
}

function when(cell, { median, p05, p95, bySpec }, now) {
  const isSoon = (p95 ?? Infinity) < 2 * DAY;
  const bound = (seconds) => (isSoon ? duration(seconds) : (seconds < YEAR / 2 ? dayAndMonth : date)(now + seconds));
  const range = p95 === null ? `${bound(p05)} or later` : `${bound(p05)} to ${bound(p95)}`;
  const remark = !bySpec ? range : p05 < median ? `at its spec; from ${bound(p05)} if it fails` : "at its spec";
  const likely = isSoon ? `in ${duration(median)}` : date(now + median);
  return [html("b", {}, (cell.timestamp === null ? "≈ " : "") + likely), small(remark)];
}

byId("timeline-search").addEventListener("input", showTimeline);
