// The rows of the rack table. Of a large rack only those near the screen exist, which keeps thousands of cells fluid.

import { COLUMNS } from "./columns.js";
import { byId, html, show } from "../common/dom.js";
import { state } from "../common/gateway.js";
import { isFinished } from "../common/outlook.js";

const DRAWN_WHOLE_UP_TO = 100;
const SPARE_ROWS = 12;

const body = byId("cells").tBodies[0];
let listed = [];
/** The rows that exist, by their cell's path. */
let rows = new Map();

export function showRows(cells) {
  listed = cells;
  byId("cells").ariaRowCount = cells.length + 1;
  drawWindow({ refresh: true });
}

export function focusRow(path) {
  if (byId("rack").hidden) return;
  drawWindow({ refresh: false });
  rows.get(path)?.querySelector("a").focus({ preventScroll: true });
}

function drawWindow({ refresh }) {
  const rowHeight = parseFloat(getComputedStyle(body).getPropertyValue("--row-height"));
  body.style.height = `${listed.length * rowHeight}px`;
  const [first, end] = listed.length > DRAWN_WHOLE_UP_TO ? nearScreen(rowHeight) : [0, listed.length];
  body.style.paddingTop = `${first * rowHeight}px`;
  const rowOf = (cell, index) => {
    const row = rows.get(cell.path) ?? html("tr");
    if (refresh || !row.firstChild) drawRow(row, cell, first + index);
    return [cell.path, row];
  };
  rows = new Map(listed.slice(first, end).map(rowOf));
  arrange([...rows.values()]);
}

function nearScreen(rowHeight) {
  const above = Math.min(listed.length, Math.max(0, Math.floor(-body.getBoundingClientRect().top / rowHeight)));
  return [Math.max(0, above - SPARE_ROWS), above + Math.ceil(innerHeight / rowHeight) + SPARE_ROWS];
}

function drawRow(row, cell, position) {
  row.ariaRowIndex = position + 2;
  row.classList.toggle("finished", isFinished(cell));
  show(row, ...COLUMNS.map(({ id, content }) => html("td", { class: id }, ...content(cell, state.now))));
}

/** Moves only the rows that are out of place. */
function arrange(wanted) {
  const focused = document.activeElement;
  for (const row of [...body.rows]) if (!wanted.includes(row)) row.remove();
  let next = body.firstChild;
  for (const row of wanted) {
    if (row === next) next = next.nextSibling;
    else body.insertBefore(row, next);
  }
  if (focused !== document.activeElement) focused.focus({ preventScroll: true });
}

for (const type of ["scroll", "resize"]) {
  addEventListener(type, () => byId("rack").hidden || drawWindow({ refresh: false }));
}

body.addEventListener("click", ({ target }) => {
  if (!target.closest("a, label") && getSelection().isCollapsed) target.closest("tr")?.querySelector("a").click();
});

byId("rack").addEventListener("keydown", (event) => {
  const row = event.target.closest("tbody tr");
  const fromSearch = event.target === byId("search") ? body.firstChild : null;
  const next = { ArrowDown: row?.nextSibling ?? fromSearch, ArrowUp: row?.previousSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("a").focus();
});
