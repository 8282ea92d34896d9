// Every stored test, to be found and opened: on the rack, retired, imported or removed.

import { byId, html, onDo, show } from "../common/dom.js";
import { UNKNOWN, capitalised, count, interval, naturalOrder, percent } from "../common/format.js";
import { Fetched, redraw } from "../common/gateway.js";
import { hasForecast, isFinished } from "../common/outlook.js";
import { doButton, muted, small, specText, table, testLink, waiting } from "../common/parts.js";
import { addressOf, openPlace } from "../common/routes.js";
import { matches } from "../common/search.js";
import { Selection } from "../edit/selection.js";

const STATES = { "": "All", live: "On the rack", retired: "Retired", imported: "Imported", removed: "Removed" };
const TITLES = ["Cell", "State", "Type", "Group", "State of health", "Life in cycles", "Spec"];
const PAGE = 100;

const fetched = new Fetched();
const selection = new Selection(byId("tests-table"), byId("tests-chosen"));
let most = PAGE;

/** Removed tests are listed only when they are asked for. */
const isIn = (state) => (test) => (state ? test.state === state : test.state !== "removed");

export function showTests({ parameters }) {
  const tests = fetched.get("page/tests");
  if (!tests) return show(byId("tests-table"), waiting(fetched));
  const [state, source] = [parameters.get("state") ?? "", parameters.get("import")];
  const isFromSource = ({ import_id }) => source === null || import_id === Number(source);
  const found = tests.filter(matches(byId("tests-search").value)).filter(isFromSource);
  const listed = found.filter(isIn(state)).sort((a, b) => naturalOrder(a.rig, b.rig) || naturalOrder(a.cell, b.cell));
  const everything = source === null ? null : html("a", { href: "#tests" }, "Only one file's tests. Show all");
  show(byId("tests-filters"), ...Object.keys(STATES).map((each) => filter(each, found, each === state)), everything);
  selection.show(listed);
  const none = html("p", { class: "muted" }, tests.length > 0 ? "No test matches." : "No test is stored yet.");
  const more = listed.length > most ? doButton("more", `Show more of the ${count(listed.length)}`) : null;
  show(byId("tests-table"), listed.length > 0 ? table(TITLES, listed.slice(0, most).map(row)) : none, more);
}

function filter(state, tests, isChosen) {
  const button = doButton("state", `${STATES[state]} `, { "data-state": state, "aria-pressed": isChosen });
  button.append(html("b", {}, count(tests.filter(isIn(state)).length)));
  return button;
}

function row(test) {
  return [
    [selection.boxOf(test), testLink(test.test_id, test.cell), small(test.rig)],
    [test.state === "live" ? STATES.live : capitalised(test.state), small(test.teaches ? "" : "does not teach")],
    test.cell_type ?? muted(UNKNOWN),
    test.group ?? muted(UNKNOWN),
    [percent(test.soh), small(`cycle ${count(test.cycle)}`)],
    life(test),
    test.spec === null ? muted(UNKNOWN) : [specText(test.spec), small(`${count(test.spec.cycles)} cycles`)],
  ];
}

function life(test) {
  if (isFinished(test)) return [html("b", {}, count(test.eol_cycle)), small("measured")];
  if (!hasForecast(test)) return muted("Not known");
  const [p05, p95] = [test.rul.p05, test.rul.p95].map((left) => (left === null ? null : test.cycle + left));
  return [count(test.cycle + test.rul.median), small(`forecast, ${interval({ p05, p95 })}`)];
}

onDo(byId("tests"), {
  state: ({ state }) => location.replace(addressOf("tests", { ...Object.fromEntries(openPlace().parameters), state })),
  more: () => {
    most += 5 * PAGE;
    redraw();
  },
});
byId("tests-search").addEventListener("input", redraw);
