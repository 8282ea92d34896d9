// Reasons to look at a cell, the most pressing first. One that `barsDate` leaves no telling when its test ends.
// `mend` names the actions that may settle one.

import { DAY, capacityUnit, count, duration, plural } from "./format.js";
import { isFinished, isStopped, lastCycled } from "./outlook.js";

export const RECENT_S = 7 * DAY;

const hasBadInput = (cell, now) => cell.last_rejected !== null && now - cell.last_rejected < RECENT_S;
const doubts = (doubt) => (cell) => cell.doubts.includes(doubt);
const capacity = (ah) => capacityUnit(ah).text(ah);

export const CONCERNS = [
  {
    label: "Restarted",
    tone: "bad",
    barsDate: true,
    applies: (cell) => cell.restarted,
    explain: () => "Its cycle counter restarted. The forecast waits until you say whether this is a new cell.",
    mend: ["new-test", "continue", "dismiss"],
  },
  {
    label: "Dead",
    tone: "bad",
    barsDate: true,
    applies: doubts("dead"),
    explain: () => "It gives nothing: dead, or disconnected.",
    mend: ["retire"],
  },
  {
    label: "Wrong rating",
    tone: "bad",
    barsDate: true,
    applies: doubts("rating_wrong"),
    explain: (cell) => `It gives ${capacity(cell.capacity_ah)}, which does not fit the rating that it was given.`,
    mend: ["set"],
  },
  {
    label: "Rejected",
    tone: "bad",
    applies: (cell, now) => cell.rejected > 0 && hasBadInput(cell, now),
    explain: (cell) => `${plural(cell.rejected, "input")} could not be used.`,
  },
  {
    label: "Conflict",
    tone: "bad",
    applies: (cell, now) => cell.kept_aside > 0 && !cell.restarted && hasBadInput(cell, now),
    explain: (cell) => `${plural(cell.kept_aside, "measurement")} kept aside.`,
  },
  {
    label: "Stopped",
    tone: "warn",
    barsDate: true,
    applies: isStopped,
    explain: (cell, now) => `No cycle for ${duration(now - lastCycled(cell))}.`,
    mend: ["retire"],
  },
  {
    label: "Late start",
    tone: "warn",
    barsDate: true,
    applies: doubts("late_start"),
    explain: () => "Its record starts late in life and has no rating, so how far it has faded is not known.",
    mend: ["set"],
  },
  {
    label: "Unclear schedule",
    tone: "warn",
    barsDate: true,
    applies: doubts("schedule_unclear"),
    explain: () =>
      "It is not yet clear which cycles show its full capacity, so there is no number to act on. " +
      "More cycles will settle it, or you can set which cycles decide its life.",
    mend: ["set"],
  },
  {
    label: "Hint",
    tone: "warn",
    applies: (cell) => cell.hints.length > 0 && !doubts("no_type")(cell),
    explain: (cell) => cell.hints.join(" "),
    mend: ["set"],
  },
  {
    label: "Outlier",
    tone: "warn",
    applies: (cell) => cell.flag === "outlier" && !isFinished(cell) && !doubts("dead")(cell),
    explain: ({ cycle, cycle_kind }) =>
      `Cycle ${count(cycle)} ${cycle_kind === "other" ? "was a rate test, a pulse or a fragment, and is left out" : "was screened out"}.`,
  },
  {
    label: "Knee",
    tone: "knee",
    applies: (cell) => cell.knee_cycle !== null && !isFinished(cell),
    explain: (cell) => `Fading faster since cycle ${count(cell.knee_cycle)}.`,
  },
  // A whole rack often shares these two, so `ofMany` says them once for all.
  {
    label: "No type",
    tone: "info",
    applies: doubts("no_type"),
    explain: (cell) => cell.hints.join(" "),
    ofMany: (cells) => `No type is set for ${plural(cells, "cell")}. A cell learns only from others of its type.`,
    mend: ["set"],
  },
  {
    label: "Rating guessed",
    tone: "info",
    applies: doubts("rating_guessed"),
    explain: () => "Its rating is guessed from its first cycles, and its state of health rests on that.",
    ofMany: (cells) => `The rating of ${plural(cells, "cell")} is guessed from the first cycles.`,
    mend: ["set"],
  },
];

export const concernsOf = (cell, now) => CONCERNS.filter((concern) => concern.applies(cell, now));
