// The cell sheet in force, and putting another in its place.

import { byId, html, show } from "../common/dom.js";
import { count, moment, plural, unixTime } from "../common/format.js";
import { Fetched, state } from "../common/gateway.js";
import { small, table } from "../common/parts.js";
import { ask } from "../edit/dialog.js";
import { send } from "../edit/token.js";

const MOST_ROWS = 500;

const fetched = new Fetched();
let drawn;

export function showSheet() {
  const status = state.status.sheet;
  const sheet = fetched.get("api/sheet", JSON.stringify(status));
  byId("sheet-choice").hidden = status?.is_watched ?? false;
  if (sheet === undefined || sheet === drawn) return;
  drawn = sheet;
  show(byId("sheet-about"), sheet === null ? "There is none yet." : about(sheet));
  show(byId("sheet-rows"), ...(sheet?.rows.length ? rowsOf(sheet.rows) : []));
}

function about({ name, rows, read_at, is_watched }) {
  const inForce =
    read_at === null
      ? "could not be read"
      : `with ${plural(rows.length, "row")} is in force since ${moment(unixTime(read_at))}`;
  return `${name} ${inForce}.${is_watched ? " To change it, save that file: the gateway reads it again by itself." : ""}`;
}

function rowsOf(rows) {
  const isStated = (name) => name !== "row" && rows.some((row) => (row[name] ?? null) !== null);
  const names = [...new Set(["cell", ...rows.flatMap(Object.keys)])].filter(isStated);
  const values = (row) => [...names, "row"].map((name) => String(row[name] ?? ""));
  const unlisted = rows.length > MOST_ROWS ? small(`and ${count(rows.length - MOST_ROWS)} more`) : null;
  return [html("div", { class: "scrolls" }, table([...names, "row"], rows.slice(0, MOST_ROWS).map(values))), unlisted];
}

export function takeSheet(file, onTaken = () => {}) {
  const replaces = state.status.sheet ? ` It replaces ${state.status.sheet.name}.` : "";
  ask({
    title: `Use ${file.name} as the cell sheet`,
    text: `The forecasts of the cells that it names are worked out again.${replaces}`,
    confirm: "Use this sheet",
    act: async () => {
      const { message } = await send("PUT", `api/sheet?${new URLSearchParams({ name: file.name })}`, file);
      onTaken();
      return message;
    },
  });
}

byId("choose-sheet").addEventListener("change", ({ target }) => {
  if (target.files.length > 0) takeSheet(target.files[0]);
  target.value = "";
});
