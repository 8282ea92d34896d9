// One test, on the rack or not: what to know and do about it, its figures, charts, models and events.

import { Chart } from "../charts/chart.js";
import { concernsOf } from "../common/concerns.js";
import { byId, html, onDo, show } from "../common/dom.js";
import { showEvents } from "../common/events.js";
import { capitalised, unixTime } from "../common/format.js";
import { Fetched, state } from "../common/gateway.js";
import { isFinished, isOnRack } from "../common/outlook.js";
import { about, badge } from "../common/parts.js";
import { ACTIONS_FOR, actionButtons, actionHandlers } from "../edit/actions.js";
import { capacityPlots } from "./capacity-plot.js";
import { curvePlots } from "./curve-plots.js";
import { figures } from "./figures.js";
import { lifePlot } from "./life-plot.js";
import { showModels } from "./models.js";
import { SIGNALS, signalPlot } from "./signal-plots.js";
import { showWhy } from "./why.js";

const NO_EVENTS = [];

const chartIn = (id) => new Chart(byId(`${id}-chart`));
const [capacityChart, partialChart, lifeChart] = ["capacity", "partial", "life"].map(chartIn);
const [dischargeChart, slopeChart] = ["discharge", "slope"].map(chartIn);
const signalCharts = SIGNALS.map(({ title }) => {
  const frame = html("div", { class: "chart low" });
  byId("signal-charts").append(html("figure", {}, html("figcaption", {}, title), frame));
  return new Chart(frame);
});

const fetched = new Fetched();
let test = null;
let drawn = null;

/** A test on the rack has a row, which is fresher than its detail and tells when that must be fetched again. */
export function showCell({ path, parameters }) {
  const id = Number(parameters.get("id"));
  const row = path ? state.cells.get(path) : [...state.cells.values()].find(({ test_id }) => test_id === id);
  const detail = fetched.get(path ? `page/tests/${path}` : `api/tests/${id}`, row ?? state.cursor);
  test = row ?? (detail ? asRow(detail) : null);
  showTitle(test, detail === null ? "No such cell" : (fetched.problem ?? "Loading…"));
  byId("cell-body").hidden = !test || !detail;
  showEvents(detail?.events ?? NO_EVENTS, { withCell: false });
  if (!test || !detail) return;
  show(byId("figures"), ...figures(test, state.now));
  if (detail !== drawn) showDetail((drawn = detail));
}

function asRow(detail) {
  const stopped_at = detail.stopped_at && unixTime(detail.stopped_at);
  return { ...detail, last_seen: unixTime(detail.last_seen), stopped_at, last_rejected: null };
}

function showTitle(test, otherwise) {
  const name = test?.cell ?? otherwise;
  document.title = `${name} · bms-prog`;
  show(byId("cell-name"), name);
  show(byId("cell-about"), test ? about(test) : "");
  const states = test ? [isFinished(test) && "Finished", !isOnRack(test) && capitalised(test.state)] : [];
  show(byId("cell-badges"), ...states.filter(Boolean).map((label) => badge("done", label)));
  const csv =
    test && html("a", { class: "button", download: "", href: `api/tests/${test.test_id}/csv` }, "Download CSV");
  show(byId("cell-actions"), ...actionButtons(ACTIONS_FOR[test?.state] ?? []), csv);
  const concerns = test ? concernsOf(test, state.now) : [];
  byId("cell-advice").hidden = concerns.length === 0;
  show(byId("cell-advice"), ...concerns.map((concern) => advice(concern, test)));
}

function advice({ tone, label, explain, mend = [] }, test) {
  const buttons = html("span", { class: "buttons" }, ...actionButtons(test.state === "removed" ? [] : mend));
  return html("li", {}, badge(tone, label), html("span", {}, explain(test, state.now)), buttons);
}

function showDetail(detail) {
  const { main, partial } = capacityPlots(detail);
  capacityChart.show(main);
  partialChart.show(partial);
  lifeChart.show(lifePlot(detail));
  const signals = SIGNALS.map((signal) => signalPlot(signal, detail.history));
  byId("signal-charts").parentElement.hidden = signals.every((plot) => plot === null);
  signals.forEach((plot, index) => signalCharts[index].show(plot));
  const { discharge, slope } = curvePlots(detail);
  byId("curves").hidden = discharge === null;
  dischargeChart.show(discharge);
  slopeChart.show(slope);
  showWhy(detail);
  showModels(detail);
}

/** A new test has nothing to show until its first cycle, unless a restarted counter has sent some. */
function afterAction(name, [changed]) {
  if (name === "new-test" && !changed.restarted) location.hash = "";
}

onDo(
  byId("cell"),
  actionHandlers(() => [test], afterAction),
);
