// The figures at the top of a cell's view.

import { html } from "../common/dom.js";
import { UNKNOWN, ago, basis, capacityUnit, chance, count, interval, percent, plural } from "../common/format.js";
import { isFinished, isOnRack, lastCycled } from "../common/outlook.js";
import { endText, lifeText, small, verdictBadge } from "../common/parts.js";

const figure = (title, value, remark) => html("div", {}, html("dt", {}, title), html("dd", {}, value, small(remark)));

export function figures(cell, now) {
  const unit = capacityUnit(cell.nominal_ah ?? cell.capacity_ah);
  const range = interval(cell.rul) && `90%: ${interval(cell.rul)}`;
  const endCycle = cell.eol_cycle === null || cell.status === "warming_up" ? UNKNOWN : `cycle ${count(cell.eol_cycle)}`;
  const series = cell.life_basis === "checkup" ? ", by check-ups" : "";
  const guessed = cell.doubts.includes("rating_guessed") ? ", guessed" : "";
  const source = cell.rul.basis === "fleet" ? "cells of its type" : "no other cell informs it";
  return [
    figure("Cycles left", lifeText(cell), isFinished(cell) ? "end of life confirmed" : range),
    cell.spec === null ? null : specFigure(cell),
    figure(isFinished(cell) ? "Ended" : "Expected end", ...endText(cell, now)),
    figure("End of life", endCycle, cell.eol_ah === null ? "" : `at ${unit.text(cell.eol_ah)}${series}`),
    figure(
      "State of health",
      percent(cell.soh),
      cell.nominal_ah === null ? "" : `of ${unit.text(cell.nominal_ah)}${guessed}`,
    ),
    cell.status === "ok" ? figure("Basis", basis(cell.rul), source) : null,
    isOnRack(cell)
      ? figure("Last seen", ago(now - lastCycled(cell)), `cycle ${count(cell.cycle)}`)
      : figure("Last cycle", count(cell.cycle), ""),
  ];
}

function specFigure(cell) {
  const { cycles, probability, verdict } = cell.spec;
  const title = `Spec: ${plural(cycles, "cycle")}`;
  if (verdict === null)
    return figure(title, chance(probability), probability === null ? "too early to say" : "to pass; no verdict");
  const isMeasured = isFinished(cell) || (cell.cycle >= cycles && probability === 1);
  return figure(title, verdictBadge(verdict), isMeasured ? "as measured" : `${chance(probability)} to pass; can stop`);
}
