// What can be done to one test or to many. Each action asks first.

import { html } from "../common/dom.js";
import { plural } from "../common/format.js";
import { doButton } from "../common/parts.js";
import { ask } from "./dialog.js";
import { field, input, suggestNames, tick, traitFields, traitsIn } from "./fields.js";
import { send, unlock } from "./token.js";

const MOST_CYCLES = 10_000;

/** By the name of their route. `body` turns the form's values into the request. */
const ACTIONS = {
  set: {
    label: "Set…",
    title: (who) => `Set ${who}`,
    text: "This wins over the cell sheet and the measurements, for the whole test. An empty field stays as it is.",
    fields: (tests) => [traitFields(tests), tick("clear", "Forget what was set here before")],
    confirm: "Set",
    body: (values) => ({ ...traitsIn(values), clear: "clear" in values }),
  },
  "new-test": {
    label: "New test…",
    title: (who) => `New test on ${who}`,
    text: "A new cell is on the channel. The old test ends and is kept. What a restarted counter has sent starts the new one.",
    fields: (tests) =>
      tests.length > 1
        ? []
        : [field("Its first cycle, if the counter ran on", input("from_cycle", { type: "number", min: 0 }))],
    confirm: "Start a new test",
    body: ({ from_cycle }) => (from_cycle ? { from_cycle: Number(from_cycle) } : {}),
  },
  continue: {
    label: "Continue…",
    title: (who) => `Continue ${who}`,
    text: "The same cell goes on. It is on the rack again, and a restarted counter's cycles are numbered on from the stored ones.",
    confirm: "Continue the test",
  },
  dismiss: {
    label: "No restart…",
    title: (who) => `The counter of ${who} did not restart`,
    text: "Cycles that contradict the record stay aside, and the others join it.",
    confirm: "Dismiss the restart",
  },
  exclude: {
    label: "Exclude cycles…",
    title: (who) => `Exclude cycles of ${who}`,
    text: "The forecast leaves them out. They stay stored.",
    fields: () => [
      field("Cycles", input("cycles", { required: "", placeholder: "97, 120-125" })),
      tick("undo", "Use these cycles again instead"),
    ],
    confirm: "Apply",
    body: (values) => ({ cycles: cyclesIn(values.cycles), undo: "undo" in values }),
  },
  retire: {
    label: "Retire…",
    title: (who) => `Retire ${who}`,
    text: "A retired test leaves the rack. Its record is kept under Tests, where you can continue it.",
    fields: () => [tick("faulty", "It was faulty: other cells must not learn from it")],
    confirm: "Retire",
    body: (values) => ({ teaches: !("faulty" in values) }),
  },
  remove: {
    label: "Remove…",
    title: (who) => `Remove ${who}`,
    text: "A removed test teaches no other cell, and counts in no group or report. You can restore it under Tests.",
    confirm: "Remove",
  },
  restore: {
    label: "Restore…",
    title: (who) => `Restore ${who}`,
    text: "A restored test counts again, as it did before it was removed.",
    confirm: "Restore",
  },
};

export const actionButtons = (names) => names.map((name) => doButton(name, ACTIONS[name].label, { class: "edits" }));

/** By a test's state. */
export const ACTIONS_FOR = {
  live: ["set", "exclude", "new-test", "retire"],
  retired: ["set", "exclude", "continue", "remove"],
  imported: ["set", "exclude", "continue", "remove"],
  removed: ["restore"],
};

/** For `onDo`. `chosen` gives the tests to act on, and `onDone` hears what was done to which. */
export function actionHandlers(chosen, onDone = () => {}) {
  return Object.fromEntries(Object.keys(ACTIONS).map((name) => [name, () => begin(name, chosen(), onDone)]));
}

export function begin(name, tests, onDone = () => {}) {
  const { title, text, fields = () => [], confirm, body = () => ({}) } = ACTIONS[name];
  const act = async (values) => {
    const request = { tests: tests.map(({ test_id }) => test_id), ...body(values) };
    const { message } = await send("POST", `api/tests/${name}`, request);
    onDone(name, tests);
    return tests.length === 1 ? message : `Done for ${plural(tests.length, "cell")}.`;
  };
  suggestNames();
  const who = tests.length === 1 ? tests[0].cell : plural(tests.length, "cell");
  ask({ title: title(who), text, fields: fields(tests), confirm, act });
}

function cyclesIn(text) {
  const parts = text.replace(/\s*(-|–|to)\s*/g, "-").split(/[\s,;]+/);
  return parts.filter(Boolean).flatMap((part) => {
    const [, first, last = first] = part.match(/^(\d+)(?:-(\d+))?$/) ?? [];
    const length = last - first + 1;
    if (!(length > 0)) throw new Error(`“${part}” is neither a cycle nor a range such as 120-125.`);
    if (length > MOST_CYCLES) throw new Error(`A range may hold ${plural(MOST_CYCLES, "cycle")} at most.`);
    return Array.from({ length }, (_, index) => Number(first) + index);
  });
}

export function askToUnlock() {
  ask({
    title: "Unlock editing",
    text: [
      "Paste the link that the gateway printed when it started, or the edit token. Unless it was given one, it keeps its token in the file ",
      html("code", {}, "edit-token"),
      " beside its store. This browser then stays unlocked.",
    ],
    fields: [field("Link or token", input("token", { type: "password", required: "" }))],
    confirm: "Unlock",
    act: ({ token }) => unlock(token).then(() => "Editing is unlocked in this browser."),
  });
}
