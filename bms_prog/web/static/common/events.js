// The list of events, of the whole gateway or of one cell.

import { byId, html, show } from "./dom.js";
import { count, moment, unixTime } from "./format.js";
import { state } from "./gateway.js";
import { badge, cellLink, muted } from "./parts.js";
import { cellPath } from "./routes.js";

const TONES = {
  rejected: "bad",
  conflict: "bad",
  restart: "bad",
  fault: "bad",
  rig_conflict: "bad",
  source_lost: "bad",
  dead: "bad",
  stopped: "warn",
  witness: "warn",
  warning: "warn",
  revived: "warn",
  outlier: "warn",
  gap: "warn",
  knee: "knee",
  regeneration: "good",
  end_of_life: "done",
};

let shown = null;

export function showEvents(events, { withCell }) {
  if (events === shown) return;
  shown = events;
  byId("log").hidden = events.length === 0;
  show(byId("events"), ...events.map((event) => item(event, withCell)));
}

function item(event, withCell) {
  const hasSubject = event.cycle !== null || (withCell && Boolean(event.cell ?? event.rig));
  const cycle = event.cycle === null ? "" : ` cycle ${count(event.cycle)}`;
  return html(
    "li",
    {},
    html("time", { class: "muted", datetime: event.time }, moment(unixTime(event.time))),
    badge(TONES[event.kind] ?? "info", event.kind.replaceAll("_", " ")),
    hasSubject ? html("span", { class: "clip" }, withCell ? subject(event) : null, muted(cycle)) : null,
    html("span", { class: "message" }, event.message),
  );
}

function subject(event) {
  if (event.cell === null) return event.rig;
  return state.cells.has(cellPath(event)) ? cellLink(event) : event.cell;
}
