// The tabs, the state of the gateway with its broker and sources, and the choice of light or dark.

import { byId, html, show } from "./dom.js";
import { capitalised, count, moment, plural } from "./format.js";
import { state } from "./gateway.js";
import { recall, remember } from "./storage.js";

export function showHeader(tab) {
  for (const link of byId("tabs").children) link.ariaCurrent = link.dataset.tab === tab ? "page" : null;
  const { status, lost, note } = state;
  document.body.classList.toggle("lost", lost);
  const alarms = lost
    ? [lostText()]
    : (status?.problems ?? []).map((problem) => `The gateway needs attention: ${problem}`);
  byId("alarm").hidden = alarms.length === 0;
  show(byId("alarm"), ...alarms.map((alarm) => html("p", {}, alarm)));
  if (status === null) return;
  show(byId("gateway-id"), status.id);
  show(byId("note"), note);
  byId("note").hidden = !note;
  show(byId("links"), brokerLink(status), ...status.sources.map(sourceLink), rejectedLink(status.counters));
  showStart(status.starting);
  byId("sheet-alarm").hidden = !status.sheet?.problem;
  show(byId("sheet-problem"), status.sheet?.problem ?? "");
}

function showStart(starting) {
  byId("starting").hidden = !starting;
  if (!starting) return;
  const { step, done, total } = starting;
  show(byId("starting-step"), capitalised(step) + (total ? `: ${count(done)} of ${count(total)}` : "…"));
  show(byId("starting-bar"), html("progress", total ? { value: done, max: total } : {}));
}

function lostText() {
  const since = state.status ? ` What you see is from ${moment(state.now)}.` : "";
  return `Lost the gateway.${since} Trying again…`;
}

function link(name, connected, title, cause = "") {
  const known = connected ? ["up", "connected"] : ["down", cause ? `not connected: ${cause}` : "not connected"];
  const [tone, words] = state.lost ? ["", "unknown"] : known;
  return html("li", { class: tone, title }, html("b", {}, name), ` ${words}`);
}

function brokerLink({ broker, broker_connected, broker_embedded }) {
  return link("Broker", broker_connected, broker_embedded ? `${broker} (embedded)` : broker);
}

function sourceLink({ name, connected, detail, records, skipped }) {
  return link(name, connected, `${plural(records, "record")}, ${skipped} skipped. ${detail}`, detail);
}

/** Rejected input may name no cell, so the rack alone would not show it. */
function rejectedLink({ rejected }) {
  if (rejected === 0) return null;
  const title = "Since the gateway started. The events give the causes.";
  return html(
    "li",
    { class: "caution", title },
    html("button", { type: "button" }, `${plural(rejected, "input")} rejected`),
  );
}

const theme = document.documentElement.dataset;
const preferred = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

byId("theme").addEventListener("click", () => {
  theme.theme = (theme.theme ?? preferred()) === "dark" ? "light" : "dark";
  remember("theme", theme.theme);
});

if (recall("theme")) theme.theme = recall("theme");
