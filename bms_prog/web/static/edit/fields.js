// The fields of forms, and among them those that describe a cell.

import { byId, html } from "../common/dom.js";
import { naturalOrder } from "../common/format.js";
import { getJson } from "../common/gateway.js";

export const input = (name, attributes = {}) => html("input", { name, autocomplete: "off", ...attributes });
export const field = (label, ...controls) =>
  html("label", { class: "field" }, html("span", {}, label), html("span", { class: "controls" }, ...controls));
export const tick = (name, label) => html("label", { class: "tick" }, input(name, { type: "checkbox" }), label);

/** `choices` are [value, label]. */
export function select(name, choices, chosen = "", label = null) {
  const option = ([value, text]) => html("option", { value, selected: value === chosen ? "" : null }, text);
  return html("select", { name, "aria-label": label }, ...choices.map(option));
}

/** Each is empty, and shows in grey what the cells have now. */
export function traitFields(cells = []) {
  const present = (read) => {
    const values = new Set(cells.map(read));
    return values.size > 1 ? "various" : ([...values][0] ?? null);
  };
  const rounded = (value) => (Number.isFinite(value) ? Number(value.toPrecision(4)) : null);
  const name = (trait) => input(trait, { list: `known-${trait}`, placeholder: present((cell) => cell[trait]) });
  const number = (trait, step, read) => input(trait, { type: "number", min: 0, step, placeholder: present(read) });
  const share = ({ eol_ah, nominal_ah }) => (eol_ah === null ? null : rounded((100 * eol_ah) / nominal_ah));
  const units = Object.entries({ percent: "%", ah: "Ah" });
  const unstated = cells.length > 0 ? { "": "As it is", auto: "Recognise" } : { "": "Recognise" };
  const bases = Object.entries({ ...unstated, ageing: "Ageing cycles", checkup: "Check-ups" });
  return html(
    "div",
    { class: "fields" },
    field("Type", name("cell_type")),
    field("Group", name("group")),
    field(
      "Rating (Ah)",
      number("nominal_ah", "any", (cell) => rounded(cell.nominal_ah)),
    ),
    field(
      "End of life, in % of rating or Ah",
      number("eol", "any", share),
      select("eol_unit", units, "percent", "Unit of the threshold"),
    ),
    field(
      "Spec (cycles to outlast)",
      number("spec_cycles", 1, (cell) => cell.spec?.cycles ?? null),
    ),
    field("Life is decided by", select("life_basis", bases)),
  );
}

/** What was filled in, under the names of a measurement's fields. */
export function traitsIn({ cell_type, group, nominal_ah, eol, eol_unit, spec_cycles, life_basis }) {
  const number = (text, per = 1) => text && Number(text) / per;
  const threshold = eol_unit === "ah" ? { eol_ah: number(eol) } : { eol_fraction: number(eol, 100) };
  const names = { cell_type: cell_type.trim(), group: group.trim(), life_basis };
  const all = { ...names, nominal_ah: number(nominal_ah), ...threshold, spec_cycles: number(spec_cycles) };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== ""));
}

/** A name that is offered is not misspelt. Imported tests have names too, so all are asked for. */
export async function suggestNames() {
  const tests = await getJson("page/tests").catch(() => []);
  for (const trait of ["cell_type", "group"]) {
    const names = [...new Set(tests.map((test) => test[trait]))].filter(Boolean).sort(naturalOrder);
    byId(`known-${trait}`).replaceChildren(...names.map((value) => html("option", { value })));
  }
}
