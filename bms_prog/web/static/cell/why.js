// Why a forecast is what it is: the finished cells that it leans on, and the signals that moved it.

import { byId, html, show, svg } from "../common/dom.js";
import { capitalised, count, plural, roundPercent } from "../common/format.js";
import { cellLink, muted } from "../common/parts.js";

/** Any other is shown by its own name. */
const SIGNAL_NAMES = {
  mean_voltage: "Mean discharge voltage",
  discharge_curve: "Change of the discharge curve",
  cv_time: "Time at constant voltage",
  max_temperature: "Highest temperature",
  c_rate: "Discharge rate",
  charge_c_rate: "Charge rate",
};

const share = (value) => `${(100 * value).toFixed(1)}%`;
const row = (name, bar, text) =>
  html("li", {}, html("span", { class: "clip" }, name), svg("svg", { "aria-hidden": "true" }, ...bar), text);

export function showWhy({ status, explanation, rul, cell_type }) {
  byId("why").hidden = status === "end_of_life" || rul.p05 === null;
  const { similar, signals } = explanation ?? { similar: [], signals: [] };
  show(
    byId("why-basis"),
    basisText(rul, cell_type) +
      (similar.length > 0 && signals.length === 0 ? " No signal other than capacity moved it." : ""),
  );
  byId("similar").parentElement.hidden = similar.length === 0;
  byId("signals").parentElement.hidden = signals.length === 0;
  const heaviest = Math.max(...similar.map(({ weight }) => weight));
  show(byId("similar"), ...similar.map((cell) => similarRow(cell, heaviest)));
  const widest = Math.max(0.1, ...signals.map(({ life_factor }) => Math.abs(Math.log(life_factor))));
  show(byId("signals"), ...signals.map((signal) => signalRow(signal, widest)));
}

function basisText({ basis, fleet_cells }, type) {
  if (basis === "fleet")
    return `It rests on this cell's own history and on ${plural(fleet_cells, "other cell")} of the type “${type}”.`;
  const lack = type === null ? "it has no type" : `no cell of the type “${type}” has got further yet`;
  return `It rests on this cell's own history alone, as ${lack}. Past tests of its type, added under Files, would sharpen it.`;
}

function similarRow({ rig, cell, life, weight }, heaviest) {
  const name = cell === null ? muted("Tested elsewhere") : cellLink({ rig, cell });
  const bar = svg("rect", { width: share(weight / (heaviest || 1)), height: "100%", rx: 3 });
  return row(name, [bar], html("span", {}, html("b", {}, count(life)), " cycles", muted(` · ${roundPercent(weight)}`)));
}

function signalRow({ signal, life_factor }, widest) {
  const reach = Math.log(life_factor) / widest / 2;
  const kind = reach < 0 ? "shorter" : "longer";
  const bar = svg("rect", {
    class: kind,
    x: share(0.5 + Math.min(0, reach)),
    width: share(Math.abs(reach)),
    height: "100%",
  });
  const change = Math.abs(life_factor - 1);
  const text = change < 0.005 ? muted("no change") : html("span", {}, html("b", {}, roundPercent(change)), ` ${kind}`);
  const name = SIGNAL_NAMES[signal] ?? capitalised(signal.replaceAll("_", " "));
  return row(name, [bar, svg("line", { x1: "50%", x2: "50%", y1: -3, y2: 15 })], text);
}
