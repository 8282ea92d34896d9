// What the gateway understood of one file, and the ways to have it read differently.

import { extent } from "../charts/drawing.js";
import { html, svg } from "../common/dom.js";
import { UNKNOWN, capacityUnit, capitalised, count, date, figure, plural } from "../common/format.js";
import { state } from "../common/gateway.js";
import { badge, muted, small, table } from "../common/parts.js";
import { cellPath } from "../common/routes.js";
import { field, input, select } from "../edit/fields.js";

const MOST_CELLS = 200;
const TITLES = ["Cell", "Cycles", "Capacity", "Fade", "Last cycle on"];

export function disagreements({ accounts }) {
  return accounts.flatMap(({ witnesses }) => witnesses).filter(({ agrees }) => !agrees);
}

export function summary(preview) {
  const { cells, cycles, accounts, notice_count } = preview;
  const agreeing = accounts.flatMap(({ witnesses }) => witnesses).length - disagreements(preview).length;
  return [
    muted(
      [...new Set(accounts.map(({ format }) => format)), plural(cells.length, "cell"), plural(cycles, "cycle")].join(
        " · ",
      ),
    ),
    agreeing > 0 ? badge("good", `${plural(agreeing, "check")} passed`) : null,
    notice_count > 0 ? badge("warn", plural(notice_count, "warning")) : null,
  ];
}

export function findings({ cells, accounts, notices, notice_count }) {
  const unlisted = (all, shown) => (all > shown ? small(`and ${count(all - shown)} more`) : null);
  const notice = ({ cell, message }) =>
    html("li", {}, cells.length > 1 && cell ? `${cell}: ${message}` : capitalised(message));
  return [
    notices.length > 0 ? html("ul", { class: "warnings" }, ...notices.map(notice)) : null,
    unlisted(notice_count, notices.length),
    cells.length > 0 ? html("div", { class: "scrolls" }, table(TITLES, cells.slice(0, MOST_CELLS).map(cellRow))) : null,
    unlisted(cells.length, MOST_CELLS),
    ...accounts.map(accountList),
  ];
}

function cellRow(cell) {
  const [[, firstAh]] = cell.fade;
  const unit = capacityUnit(firstAh);
  const stated = traitWords({ ...cell.listed, ...cell.traits });
  const remarks = [cell.rig, ...stated, state.cells.has(cellPath(cell)) && "a cell of this name is on the rack"];
  return [
    [cell.cell, small(remarks.filter(Boolean).join(" · "))],
    [count(cell.cycles), small(`${count(cell.first_cycle)} to ${count(cell.last_cycle)}`)],
    `${figure(firstAh * unit.perAh)} → ${unit.text(cell.last_ah)}`,
    fadeLine(cell.fade),
    cell.last_timestamp === null ? muted(UNKNOWN) : date(cell.last_timestamp),
  ];
}

/** What the file and the cell sheet say of a cell. */
function traitWords({ cell_type, group, nominal_ah, spec_cycles }) {
  const rating = nominal_ah && `rated ${capacityUnit(nominal_ah).text(nominal_ah)}`;
  return [cell_type ?? "no type", group, rating, spec_cycles && `spec ${count(spec_cycles)}`];
}

/** The scale spans a fifth of the capacity at least, so that a flat cell looks flat. */
function fadeLine(fade) {
  const [first, last] = extent(fade.map(([cycle]) => cycle));
  const [least, high] = extent(fade.map(([, ah]) => ah));
  const span = Math.max(high - least, 0.2 * high) || 1;
  const points = fade.map(
    ([cycle, ah]) => `${(100 * (cycle - first)) / (last - first || 1)},${(100 * (high - ah)) / span}`,
  );
  const frame = { class: "sparkline", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" };
  return svg("svg", frame, svg("polyline", { points: points.join(" ") }));
}

function accountList({ format, kind, container, columns, findings, witnesses }) {
  const column = ({ role, header, unit }) =>
    html(
      "li",
      {},
      header.startsWith(role) ? "" : `${role.replaceAll("_", " ")}: `,
      html("code", {}, header),
      unit && ` (${unit})`,
    );
  const witness = ({ name, agrees, detail }) =>
    html(
      "li",
      { class: agrees ? "agrees" : "disagrees" },
      html("b", {}, `${agrees ? "✓" : "✗"} ${capitalised(name)}`),
      `: ${detail}`,
    );
  const lines = [
    ["Format", `${format}, ${kind} (${container})`],
    ["Columns", html("ul", { class: "inline" }, ...columns.map(column))],
    ...Object.entries(findings).map(([question, answer]) => [capitalised(question), capitalised(answer)]),
    ...(witnesses.length > 0 ? [["Checks", html("ul", {}, ...witnesses.map(witness))]] : []),
  ];
  return html(
    "dl",
    { class: "account" },
    ...lines.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]),
  );
}

export function optionFields(options) {
  const text = (name, placeholder, value = options[name]) => input(name, { value, placeholder });
  const choice = (name, choices) => select(name, [["", "Recognise"], ...Object.entries(choices)], options[name] ?? "");
  const columns = Object.entries(options.columns).map((pair) => pair.join("="));
  return html(
    "div",
    { class: "fields" },
    field("Cell's name, if the file states none", text("cell", "the file's name")),
    field("Rig", text("rig", "local")),
    field("Cycle numbers", choice("numbering", { vendor: "The file's own", discharge: "Count discharges" })),
    field("A positive current", choice("current_sign", { charge: "Charges", discharge: "Discharges" })),
    field("Decimal mark", choice("decimal", { point: "Point", comma: "Comma" })),
    field("Dates", choice("date_order", { "day-first": "Day first", "month-first": "Month first" })),
    field("Sheet of a workbook", text("sheet", "all with data")),
    field("Text encoding", text("encoding", "recognised")),
    field("Columns", text("columns", "capacity_mah=Q; cycle=N", columns.join("; "))),
  );
}

export function optionsIn({ columns, ...others }) {
  const pairs = columns
    .split(";")
    .filter((pair) => pair.trim())
    .map((pair) => pair.match(/^\s*([^=]*?)\s*=\s*(.*?)\s*$/));
  if (pairs.includes(null)) throw new Error("Name columns as in: capacity_mah=Q; cycle=N");
  const given = Object.entries(others)
    .map(([name, value]) => [name, value.trim()])
    .filter(([, value]) => value);
  return { ...Object.fromEntries(given), columns: Object.fromEntries(pairs.map((pair) => pair.slice(1))) };
}
