// Small pieces that several views show.

import { concernsOf } from "./concerns.js";
import { html } from "./dom.js";
import { UNKNOWN, capitalised, chance, count, date, duration, timeLeft, unixTime } from "./format.js";
import { hasForecast, isFinished, secondsPerCycle, timeToEnd } from "./outlook.js";
import { cellPath, testAddress } from "./routes.js";

export const cellLink = (cell) =>
  html("a", { href: `#${cellPath(cell)}`, title: `${cell.rig} / ${cell.cell}` }, cell.cell);
export const testLink = (id, name) => (id === null ? name : html("a", { href: testAddress(id) }, name));
export const badge = (tone, label, title = null) => html("span", { class: `badge ${tone}`, title }, label);
export const muted = (text) => html("span", { class: "muted" }, text);
export const small = (text) => html("small", {}, text);
/** For `onDo`. */
export const doButton = (name, label, attributes = {}) =>
  html("button", { type: "button", "data-do": name, ...attributes }, label);
export const about = (cell) => [cell.rig, cell.cell_type, cell.group].filter(Boolean).join(" · ");

export function badges(cell, now) {
  const concerns = concernsOf(cell, now).map(({ tone, label, explain }) => badge(tone, label, explain(cell, now)));
  return isFinished(cell) ? [badge("done", "Finished"), ...concerns] : concerns;
}

export const verdictBadge = (verdict) => badge(`solid ${verdict === "pass" ? "good" : "bad"}`, capitalised(verdict));

/** The verdict, or until there is one the chance of passing. */
export function specText({ verdict, probability }) {
  if (verdict !== null) return verdictBadge(verdict);
  return probability === null ? muted("Too early") : `${chance(probability)} to pass`;
}

/** The median, or the reason that there is none. */
export function lifeText(cell) {
  if (cell.rul.median === null) return cell.rul.p05 === null ? "No forecast" : "No end in sight";
  return cell.status === "warming_up" ? "Warming up" : count(cell.rul.median);
}

/** The date of the end, and a remark on it. A cell that does not cycle has no date ahead of it. */
export function endText(cell, now) {
  if (isFinished(cell)) return cell.eol_date === null ? [UNKNOWN, ""] : [date(unixTime(cell.eol_date)), "reached"];
  const left = timeToEnd(cell, now);
  if (left !== null) return [(cell.timestamp === null ? "≈ " : "") + date(now + left), timeLeft(left)];
  const pace = secondsPerCycle(cell);
  if (hasForecast(cell) && pace !== null) {
    const word = cell.restarted ? "On hold" : "Stopped";
    return [word, `${duration(cell.rul.median * pace)} short`];
  }
  return [UNKNOWN, cell.timestamp === null ? "no timestamps" : ""];
}

/** A plain table. A row's first value is its heading. */
export function table(titles, rows) {
  const heading = (title) => html("th", { scope: "col" }, title);
  const value = (content, column) =>
    html(column ? "td" : "th", column ? { "data-title": titles[column] } : { scope: "row" }, ...[content].flat());
  return html(
    "table",
    { class: "plain" },
    html("thead", {}, html("tr", {}, ...titles.map(heading))),
    html("tbody", {}, ...rows.map((row) => html("tr", {}, ...row.map(value)))),
  );
}

/** What stands in for an answer that has not come. */
export const waiting = ({ problem }) => html("p", { class: problem ? "problem" : "muted" }, problem ?? "Loading…");
