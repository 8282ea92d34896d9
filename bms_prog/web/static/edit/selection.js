// The ticked rows of a list, and the bar of actions on them. Only rows that are listed count.

import { html, onDo, show } from "../common/dom.js";
import { count } from "../common/format.js";
import { redraw } from "../common/gateway.js";
import { doButton } from "../common/parts.js";
import { ACTIONS_FOR, actionButtons, actionHandlers } from "./actions.js";

export class Selection {
  #ids = new Set();
  #listed = [];
  /** The row ticked last, from which Shift ticks a range. */
  #anchor = null;
  #bar;

  constructor(list, bar) {
    this.#bar = bar;
    list.addEventListener("click", ({ target, shiftKey }) => {
      if (target.matches(".pick input")) this.#tick(Number(target.value), target.checked, shiftKey);
    });
    const choose = (tests) => {
      this.#ids = new Set(tests.map(({ test_id }) => test_id));
      redraw();
    };
    const handlers = actionHandlers(
      () => this.#chosen(),
      () => choose([]),
    );
    onDo(bar, { ...handlers, all: () => choose(this.#listed), none: () => choose([]) });
  }

  boxOf({ test_id, cell }) {
    const checked = this.#ids.has(test_id) ? "" : null;
    const box = html("input", { type: "checkbox", value: test_id, checked, "aria-label": `Select ${cell}` });
    return html("label", { class: "pick edits" }, box);
  }

  show(listed) {
    this.#listed = listed;
    const chosen = this.#chosen();
    const shared = (ACTIONS_FOR[chosen[0]?.state] ?? []).filter(
      (name) =>
        (name !== "exclude" || chosen.length === 1) && chosen.every(({ state }) => ACTIONS_FOR[state].includes(name)),
    );
    const restarts = chosen.length > 0 && chosen.every(({ restarted }) => restarted) ? ["continue"] : [];
    this.#bar.classList.toggle("active", chosen.length > 0);
    this.#bar.hidden = listed.length === 0;
    show(
      this.#bar,
      chosen.length > 0 ? html("b", {}, `${count(chosen.length)} selected`) : null,
      ...actionButtons([...shared, ...restarts]),
      chosen.length < listed.length ? doButton("all", `Select all ${count(listed.length)}`, { class: "link" }) : null,
      chosen.length > 0 ? doButton("none", "Select none", { class: "link" }) : null,
    );
  }

  #chosen() {
    return this.#listed.filter(({ test_id }) => this.#ids.has(test_id));
  }

  #tick(id, isTicked, isRange) {
    const ids = this.#listed.map(({ test_id }) => test_id);
    const from = isRange && ids.includes(this.#anchor) ? this.#anchor : id;
    const [first, last] = [ids.indexOf(from), ids.indexOf(id)].sort((a, b) => a - b);
    for (const each of ids.slice(first, last + 1)) this.#ids[isTicked ? "add" : "delete"](each);
    this.#anchor = id;
    redraw();
  }
}
