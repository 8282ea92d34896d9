// The files that were kept, each of which can be removed and restored.

import { byId, html, onDo, show } from "../common/dom.js";
import { count, moment, plural, unixTime } from "../common/format.js";
import { Fetched } from "../common/gateway.js";
import { badge, doButton, table } from "../common/parts.js";
import { addressOf } from "../common/routes.js";
import { ask } from "../edit/dialog.js";
import { send } from "../edit/token.js";

const TITLES = ["File", "Kept", "As", "Cells", "Cycles", ""];

const fetched = new Fetched();
let imports = [];

export function showImports() {
  imports = fetched.get("api/imports") ?? [];
  byId("imports").parentElement.hidden = imports.length === 0;
  show(byId("imports"), table(TITLES, imports.map(row)));
}

function row({ id, source, time, running, tests, cycles, removed }) {
  const href = addressOf("tests", removed ? { import: id, state: "removed" } : { import: id });
  const attributes = { class: "edits", "data-id": id };
  return [
    html("a", { href }, source),
    moment(unixTime(time)),
    removed ? badge("done", "Removed") : running ? "Running cells" : "History",
    count(tests),
    count(cycles),
    removed ? doButton("restore", "Restore…", attributes) : doButton("remove", "Remove…", attributes),
  ];
}

function change(id, action, verb, outcome) {
  const { source, cycles } = imports.find((each) => each.id === Number(id));
  const act = async () => (await send("POST", `api/imports/${id}/${action}`)).message;
  ask({
    title: `${verb} ${source}`,
    text: `What it brought, ${plural(cycles, "cycle")}, ${outcome}`,
    confirm: verb,
    act,
  });
}

onDo(byId("imports"), {
  remove: ({ id }) =>
    change(id, "remove", "Remove", "will count in no forecast, group or report. You can restore it here."),
  restore: ({ id }) => change(id, "restore", "Restore", "will count again."),
});
