// Asks before a change, and says afterwards what the gateway did.

import { button, byId, html } from "../common/dom.js";

const TOAST_MS = 7000;

let toastTimer = null;

export function toast(message) {
  byId("toast").replaceChildren(message);
  byId("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

/** `act` gets the form's values and gives a message. What it throws is shown in the form, which stays as it is. */
export function onSubmit(form, act) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [problem, submit] = [form.querySelector(".problem"), form.querySelector("[type=submit]")];
    [problem.hidden, submit.disabled] = [true, true];
    try {
      const message = await act(Object.fromEntries(new FormData(form)));
      if (message) toast(message);
      form.closest("dialog")?.close();
    } catch (error) {
      problem.replaceChildren(error.message);
      problem.hidden = false;
      if (!form.isConnected) toast(error.message);
    }
    submit.disabled = false;
  });
}

export const problemLine = () => html("p", { class: "problem", role: "alert", hidden: "" });

export function ask({ title, text, fields = [], confirm, act }) {
  const dialog = html("dialog", { "aria-label": title });
  const form = html(
    "form",
    {},
    html("h2", {}, title),
    html("p", { class: "muted" }, ...[text].flat()),
    ...fields,
    problemLine(),
    html(
      "div",
      { class: "buttons" },
      button("Cancel", () => dialog.close()),
      html("button", { type: "submit", class: "primary" }, confirm),
    ),
  );
  onSubmit(form, act);
  dialog.addEventListener("close", () => dialog.remove());
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
}

byId("toast").addEventListener("click", () => (byId("toast").hidden = true));
