// Shows the view that the address names, and redraws it whenever the gateway answers.

import { showCell } from "./cell/cell.js";
import { byId, onDo } from "./common/dom.js";
import { showEvents } from "./common/events.js";
import { follow, state } from "./common/gateway.js";
import { showHeader } from "./common/header.js";
import { openPlace } from "./common/routes.js";
import { askToUnlock } from "./edit/actions.js";
import { toast } from "./edit/dialog.js";
import { lock, unlock } from "./edit/token.js";
import { showFiles } from "./files/files.js";
import { showGroups } from "./groups/groups.js";
import { showRack } from "./rack/rack.js";
import { focusRow } from "./rack/rows.js";
import { showTimeline } from "./rack/timeline.js";
import { showWelcome } from "./rack/welcome.js";
import { showTests } from "./stored/tests.js";

/** By the id of their element. */
const VIEWS = {
  welcome: () => showWelcome(state.status),
  rack: showRack,
  timeline: showTimeline,
  groups: showGroups,
  tests: showTests,
  files: showFiles,
  cell: showCell,
};
const NO_EVENTS = [];

/** The list from which a cell was opened, and how far that was scrolled. */
let list = { address: "", view: "rack", scroll: 0 };
let drawnAddress = location.hash;

function viewOf(place) {
  if (place.view === "cell" || place.view === "test") return "cell";
  if (place.view !== "rack" && Object.hasOwn(VIEWS, place.view)) return place.view;
  return state.cells.size > 0 ? "rack" : "welcome";
}

const isOnCell = () => viewOf(openPlace()) === "cell";

/** The gateway's answer can come before the news of a new address, so any drawing may be the one that moves. */
function draw() {
  const [cameFrom, listView] = [drawnAddress, list.view];
  if (!byId(listView).hidden) list.scroll = scrollY;
  drawnAddress = location.hash;
  showView();
  if (list.view !== listView) list.scroll = 0;
  if (drawnAddress === cameFrom) return;
  scrollTo(0, isOnCell() ? 0 : list.scroll);
  if (isOnCell()) byId("cell-name").focus({ preventScroll: true });
  else focusRow(cameFrom.slice(1));
}

function showView() {
  const place = openPlace();
  const view = viewOf(place);
  if (view !== "cell") list = { ...list, address: location.hash, view: view === "welcome" ? "rack" : view };
  showHeader(list.view);
  if (state.status === null) return;
  for (const id of Object.keys(VIEWS)) byId(id).hidden = id !== view;
  byId("back").href = list.address || "#";
  if (view !== "cell") {
    document.title = `${state.status.id} · bms-prog`;
    showEvents(list.view === "rack" ? state.events : NO_EVENTS, { withCell: true });
  }
  VIEWS[view](place);
}

/** The token leaves the address at once, so that no bookmark or shared link holds it. */
function unlockFromLink() {
  if (!location.hash.startsWith("#edit=")) return;
  const link = location.hash;
  history.replaceState(null, "", "#");
  unlock(link).then(
    () => toast("Editing is unlocked in this browser."),
    (error) => toast(error.message),
  );
}

addEventListener("hashchange", () => {
  unlockFromLink();
  draw();
});

addEventListener("keydown", (event) => {
  if (event.target.closest("dialog, input:not([type=checkbox]), select")) return;
  if (event.key === "Escape" && isOnCell()) location.hash = list.address;
  const search = document.querySelector("main > :not([hidden]) [type=search]");
  if (event.key === "/" && search) {
    event.preventDefault();
    search.focus();
  }
});

// The header's count of rejected input leads to the gateway's events.
byId("links").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  if (location.hash) history.pushState(null, "", "#");
  draw();
  byId("events").focus();
});

onDo(document.body, { unlock: askToUnlock, lock });

history.scrollRestoration = "manual";
unlockFromLink();
follow(draw);
