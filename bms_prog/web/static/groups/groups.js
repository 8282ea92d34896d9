// Groups of cells against each other and against their spec. The address holds the choices, so a view can be shared.

import { Chart } from "../charts/chart.js";
import { byId, html, show } from "../common/dom.js";
import { UNKNOWN, capitalised, chance, count, interval, naturalOrder, plural } from "../common/format.js";
import { Fetched } from "../common/gateway.js";
import { muted, small, table, testLink, verdictBadge, waiting } from "../common/parts.js";
import { addressOf, openPlace } from "../common/routes.js";
import { fadePlot, survivalPlot } from "./plots.js";

const TONES = 6;
const MOST_MEMBERS = 200;

const [fadeChart, survivalChart] = [new Chart(byId("fade-chart")), new Chart(byId("survival-chart"))];
const [all, pair] = [new Fetched(), new Fetched()];
let drawn = {};

export function showGroups({ parameters }) {
  const query = new URLSearchParams([...parameters].filter(([name]) => name === "by" || name === "spec_cycles"));
  const comparison = all.get(`api/groups?${query}`);
  byId("groups-report").href = `report?${query}`;
  byId("groups-download").href = `report?${new URLSearchParams([...query, ["download", 1]])}`;
  byId("groups-body").hidden = !comparison?.groups.length;
  const empty = html("p", { class: "muted" }, "There are no cells to compare yet.");
  show(byId("groups-state"), !comparison ? waiting(all) : comparison.groups.length === 0 ? empty : null);
  if (!comparison?.groups.length) return;
  const names = chosenPair(comparison.groups, parameters);
  showDifference(comparison, names, query);
  const address = location.hash;
  if (comparison === drawn.comparison && address === drawn.address) return;
  drawn = { comparison, address };
  showChoices(comparison, names, parameters);
  showComparison(comparison, names);
}

/** The two largest unless the user chose: a pair that does not change as the forecasts move. */
function chosenPair(groups, parameters) {
  const bySize = groups.toSorted((a, b) => b.cells.length - a.cells.length || naturalOrder(a.name, b.name));
  const names = bySize.map(({ name }) => name);
  const chosen = (side, among) => (among.includes(parameters.get(side)) ? parameters.get(side) : among[0]);
  const a = chosen("a", names);
  return [
    a,
    chosen(
      "b",
      names.filter((name) => name !== a),
    ),
  ];
}

function showChoices({ by, groups }, [a, b], parameters) {
  const names = groups.map(({ name }) => name).sort();
  const { elements } = byId("groups-choices");
  show(elements.a, ...names.map((name) => html("option", { value: name }, name)));
  show(elements.b, ...names.filter((name) => name !== a).map((name) => html("option", { value: name }, name)));
  [elements.a.value, elements.b.value, elements.by.value] = [a, b, by];
  if (document.activeElement !== elements.spec_cycles) elements.spec_cycles.value = parameters.get("spec_cycles") ?? "";
  byId("groups-pair").hidden = names.length < 3;
}

/** Of many groups not every pair is compared unasked. */
function showDifference({ by, differences }, [a, b], query) {
  byId("difference").hidden = b === undefined;
  if (b === undefined) return;
  const isOfPair = ({ longer, shorter }) => [a, b].includes(longer) && [a, b].includes(shorter);
  const narrowed = new URLSearchParams([["by", by], ...query, ["group", a], ["group", b]]);
  const difference = differences.find(isOfPair) ?? pair.get(`api/groups?${narrowed}`)?.differences[0];
  show(byId("difference"), difference ? html("p", {}, difference.summary) : waiting(pair));
}

function showComparison({ groups, notes }, pairNames) {
  const coloured = groups.length > TONES ? pairNames : groups.map(({ name }) => name).sort();
  const toneOf = ({ name }) => `tone-${coloured.includes(name) ? coloured.indexOf(name) : "none"}`;
  const named = (group) => html("span", { class: `swatch ${toneOf(group)}` }, group.name);
  const withSpec = groups.some(({ spec }) => spec !== null);
  const titles = ["Group", "Cells", "Median life", "B10 life", ...(withSpec ? ["Will meet the spec", "Verdicts"] : [])];
  const row = (group) => [
    named(group),
    tally(group),
    life(group.median_life),
    life(group.b10_life),
    ...(withSpec ? specValues(group.spec) : []),
  ];
  show(byId("groups-table"), table(titles, groups.map(row)));
  const remarks = [...notes, ...groups.flatMap(({ name, notes }) => notes.map((note) => `${name}: ${note}`))];
  show(byId("groups-notes"), ...remarks.map((remark) => html("li", {}, remark)));
  fadeChart.show(fadePlot(groups, toneOf));
  survivalChart.show(survivalPlot(groups, toneOf));
  const opened = new Set([...byId("members").querySelectorAll("[open]")].map(({ dataset }) => dataset.name));
  show(byId("members"), ...groups.map((group) => members(group, named(group), opened.has(group.name))));
}

function tally({ finished, running, stopped, cells }) {
  const parts = Object.entries({ finished, running, stopped }).filter(([, number]) => number > 0);
  return [
    html("b", {}, count(cells.length)),
    small(parts.map(([word, number]) => `${count(number)} ${word}`).join(", ")),
  ];
}

function life({ value, low, high }) {
  if (value === null) return low === null ? muted("Not known yet") : `over ${count(low)}`;
  return [html("b", {}, count(value)), small(low === high ? "" : `90%: ${interval({ p05: low, p95: high })}`)];
}

function specValues(spec) {
  if (spec === null) return [UNKNOWN, UNKNOWN];
  const { cycles, share, passed, failed, undecided } = spec;
  const range = share.low === null ? "" : `90%: ${chance(share.low)} to ${chance(share.high)}`;
  const value = share.value === null ? [muted("Not known yet")] : [html("b", {}, chance(share.value))];
  return [
    [...value, muted(` at ${plural(cycles, "cycle")}`), small(range)],
    [`${count(passed)} pass, ${count(failed)} fail`, small(`${count(undecided)} open`)],
  ];
}

function members({ name, cells, spec }, title, isOpen) {
  const titles = ["Cell", "State", "Last cycle", "Life", ...(spec === null ? [] : ["Verdict"])];
  const row = (cell) => [
    testLink(cell.test_id, cell.cell),
    capitalised(cell.state),
    count(cell.cycle),
    life(cell.life),
    ...(spec === null ? [] : [cell.verdict === null ? muted("Open") : verdictBadge(cell.verdict)]),
  ];
  return html(
    "details",
    { "data-name": name, open: isOpen ? "" : null },
    html("summary", {}, title, muted(` ${plural(cells.length, "cell")}`)),
    table(titles, cells.slice(0, MOST_MEMBERS).map(row)),
    cells.length > MOST_MEMBERS ? small("The others are under Tests.") : null,
  );
}

byId("groups-choices").addEventListener("submit", (event) => event.preventDefault());
byId("groups-choices").addEventListener("change", ({ target }) => {
  if (!target.reportValidity()) return;
  const { parameters } = openPlace();
  if (target.value === "") parameters.delete(target.name);
  else parameters.set(target.name, target.value);
  location.replace(addressOf("groups", parameters));
});
