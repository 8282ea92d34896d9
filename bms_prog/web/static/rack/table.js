// The rack table: which cells it lists, and in what order.

import { CONCERNS } from "../common/concerns.js";
import { byId, html, show } from "../common/dom.js";
import { count, naturalOrder } from "../common/format.js";
import { state } from "../common/gateway.js";
import { canStop, isFinished } from "../common/outlook.js";
import { matches } from "../common/search.js";
import { COLUMNS } from "./columns.js";
import { showRows } from "./rows.js";
import { selection } from "./selection.js";

const FILTERS = [
  { label: "All", applies: () => true },
  { label: "Running", applies: (cell) => !isFinished(cell) },
  { label: "Finished", applies: isFinished },
  { label: "Can stop", tone: "good", applies: canStop },
  ...CONCERNS,
];
const [NAME] = COLUMNS;

const choice = { column: COLUMNS.find(({ id }) => id === "life"), direction: 1, filter: FILTERS[0] };

export function showTable() {
  const cells = [...state.cells.values()];
  const found = cells.filter(matches(byId("search").value));
  const listed = sorted(found.filter((cell) => choice.filter.applies(cell, state.now)));
  showChoice(found);
  byId("cells").classList.toggle(
    "with-spec",
    cells.some(({ spec }) => spec !== null),
  );
  selection.show(listed);
  showRows(listed);
  byId("no-match").hidden = listed.length > 0;
}

function sorted(cells) {
  const keyed = cells.map((cell) => ({ cell, key: choice.column.key(cell, state.now), name: NAME.key(cell) }));
  keyed.sort((a, b) => compare(a.key, b.key) || naturalOrder(a.name, b.name));
  return keyed.map(({ cell }) => cell);
}

function compare(a, b) {
  if (a === b) return 0;
  if (a === null || b === null) return a === null ? 1 : -1;
  return choice.direction * (typeof a === "string" ? naturalOrder(a, b) : a - b);
}

export function showOnly(label) {
  byId("search").value = "";
  choose({ filter: FILTERS.find((filter) => filter.label === label) });
  byId("filters").scrollIntoView({ block: "nearest" });
}

function choose(change) {
  Object.assign(choice, change);
  showTable();
}

const filterButtons = FILTERS.map((filter) => {
  const button = html("button", { type: "button", class: filter.tone ?? null });
  button.addEventListener("click", () => choose({ filter }));
  return button;
});

const headings = COLUMNS.map((column) => {
  const button = html("button", { type: "button" }, column.title);
  button.addEventListener("click", () =>
    choose({ column, direction: column === choice.column ? -choice.direction : 1 }),
  );
  return html("th", { scope: "col", class: column.id }, button, column.scale ?? null);
});

function showChoice(cells) {
  FILTERS.forEach((filter, index) => {
    const button = filterButtons[index];
    const number = cells.filter((cell) => filter.applies(cell, state.now)).length;
    show(button, `${filter.label} `, html("b", {}, count(number)));
    button.ariaPressed = filter === choice.filter;
    button.hidden = number === 0 && "tone" in filter && filter !== choice.filter;
  });
  const direction = choice.direction > 0 ? "ascending" : "descending";
  COLUMNS.forEach((column, index) => (headings[index].ariaSort = column === choice.column ? direction : null));
  byId("sort").selectedIndex = COLUMNS.indexOf(choice.column);
}

byId("filters").append(...filterButtons);
byId("cells").tHead.rows[0].append(...headings);
byId("sort").append(...COLUMNS.map(({ title }) => html("option", {}, `Sort: ${title}`)));
byId("sort").addEventListener("change", ({ target }) =>
  choose({ column: COLUMNS[target.selectedIndex], direction: 1 }),
);
byId("search").addEventListener("input", showTable);
