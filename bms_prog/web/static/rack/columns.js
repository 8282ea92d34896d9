// The columns of the rack table: what each shows, and the key that it sorts by. A null key sorts last.

import { extent } from "../charts/drawing.js";
import { CONCERNS, concernsOf } from "../common/concerns.js";
import { html, svg } from "../common/dom.js";
import { UNKNOWN, ago, basis, count, interval, percent, plural } from "../common/format.js";
import { lifeBar, lifeScale } from "../common/life-bar.js";
import { hasForecast, isFinished, isStopped, lastCycled, timeToEnd } from "../common/outlook.js";
import { about, badges, cellLink, endText, lifeText, muted, small, specText } from "../common/parts.js";
import { selection } from "./selection.js";

const FLAGS_SHOWN = 2;

export const COLUMNS = [
  {
    id: "name",
    title: "Cell",
    key: (cell) => `${cell.rig} ${cell.cell}`,
    content: (cell) => [selection.boxOf(cell), cellLink(cell), small(about(cell))],
  },
  {
    id: "flags",
    title: "Flags",
    key: (cell, now) => (concernsOf(cell, now).length > 0 ? CONCERNS.indexOf(concernsOf(cell, now)[0]) : null),
    content: flags,
  },
  {
    id: "health",
    title: "State of health",
    key: (cell) => cell.soh,
    content: (cell) => [html("span", {}, percent(cell.soh), small(`cycle ${count(cell.cycle)}`)), sparkline(cell)],
  },
  {
    id: "life",
    title: "Cycles left",
    scale: lifeScale(),
    key: (cell) => (isFinished(cell) ? null : hasForecast(cell) ? cell.rul.median : Infinity),
    content: life,
  },
  {
    id: "spec",
    title: "Spec",
    key: (cell) => cell.spec?.probability ?? null,
    content: ({ spec }) => (spec === null ? [] : [specText(spec), small(plural(spec.cycles, "cycle"))]),
  },
  {
    id: "end",
    title: "Expected end",
    key: timeToEnd,
    content: (cell, now) => {
      const [day, remark] = endText(cell, now);
      return [day, small(remark)];
    },
  },
  {
    id: "basis",
    title: "Basis",
    key: (cell) => (cell.status === "ok" ? cell.rul.fleet_cells : null),
    content: (cell) => [cell.status === "ok" ? basis(cell.rul) : UNKNOWN],
  },
  {
    id: "seen",
    title: "Last seen",
    key: lastCycled,
    content: (cell, now) => [html("span", { class: isStopped(cell) ? "overdue" : null }, ago(now - lastCycled(cell)))],
  },
];

function flags(cell, now) {
  const all = badges(cell, now);
  if (all.length <= FLAGS_SHOWN) return all;
  const more = muted(`+${all.length - FLAGS_SHOWN}`);
  more.title = all
    .slice(FLAGS_SHOWN)
    .map((badge) => badge.textContent)
    .join(", ");
  const shown = all.slice(0, FLAGS_SHOWN);
  const shortest = shown.reduce((a, b) => (b.textContent.length <= a.textContent.length ? b : a));
  return shown.map((badge) => (badge === shortest ? html("span", {}, badge, more) : badge));
}

function life(cell) {
  if (isFinished(cell)) {
    return [html("span", {}, "0", small(cell.eol_cycle === null ? "" : `ended at cycle ${count(cell.eol_cycle)}`))];
  }
  const median = html(hasForecast(cell) ? "b" : "span", {}, lifeText(cell));
  return [html("span", {}, median, small(interval(cell.rul) && `90%: ${interval(cell.rul)}`)), lifeBar(cell.rul)];
}

/** The scale always holds the threshold, so that a flat cell looks flat. */
function sparkline({ sparkline: capacities, sparkline_cycles: cycles, eol_ah }) {
  if (capacities.length < 2 || eol_ah === null) return null;
  const [low, high] = extent([eol_ah, ...capacities]);
  const x = (cycle) => ((100 * (cycle - cycles[0])) / (cycles.at(-1) - cycles[0])).toFixed(1);
  const y = (ah) => ((100 * (high - ah)) / (high - low || 1)).toFixed(1);
  return svg(
    "svg",
    { class: "sparkline", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("line", { x2: 100, y1: y(eol_ah), y2: y(eol_ah) }),
    svg("polyline", { points: capacities.map((ah, index) => `${x(cycles[index])},${y(ah)}`).join(" ") }),
  );
}
