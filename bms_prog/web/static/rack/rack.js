// The rack: what calls for a decision, three cards at a glance, and the table of cells.

import { CONCERNS } from "../common/concerns.js";
import { byId, html, onDo, show } from "../common/dom.js";
import { count, plural } from "../common/format.js";
import { state } from "../common/gateway.js";
import { canStop, verdictOf } from "../common/outlook.js";
import { badge, doButton } from "../common/parts.js";
import { begin } from "../edit/actions.js";
import { showGlance } from "./glance.js";
import { showOnly, showTable } from "./table.js";

const SHARED_CONCERNS = CONCERNS.filter(({ ofMany }) => ofMany);

const having = (label) => [...state.cells.values()].filter(CONCERNS.find((each) => each.label === label).applies);

export function showRack() {
  const lines = [verdictsLine(), ...SHARED_CONCERNS.map(concernLine)].filter(Boolean);
  byId("calls").hidden = lines.length === 0;
  show(byId("calls"), ...lines);
  showGlance();
  showTable();
}

function line(tone, label, text, ...buttons) {
  const showing = doButton("show", "Show", { class: "link", "data-label": label });
  return html(
    "li",
    {},
    badge(tone, label),
    html("span", {}, text),
    html("span", { class: "buttons" }, showing, ...buttons),
  );
}

function verdictsLine() {
  const decided = [...state.cells.values()].filter(canStop);
  if (decided.length === 0) return null;
  const passing = decided.filter((cell) => verdictOf(cell) === "pass").length;
  const tallies = [
    passing && `${count(passing)} pass`,
    decided.length - passing && `${count(decided.length - passing)} fail`,
  ];
  const tally = tallies.filter(Boolean).join(", ");
  return line("good", "Can stop", `The verdict is in for ${plural(decided.length, "running test")}: ${tally}.`);
}

function concernLine({ tone, label, ofMany }) {
  const cells = having(label).length;
  if (cells === 0) return null;
  return line(tone, label, ofMany(cells), doButton("set", "Set…", { class: "link edits", "data-label": label }));
}

onDo(byId("calls"), { show: ({ label }) => showOnly(label), set: ({ label }) => begin("set", having(label)) });
