// One dropped file, from its upload until it is kept or discarded. It draws itself, only when it changes.

import { button, html } from "../common/dom.js";
import { fileSize } from "../common/format.js";
import { redraw, state } from "../common/gateway.js";
import { badge, muted } from "../common/parts.js";
import { onSubmit, problemLine } from "../edit/dialog.js";
import { send } from "../edit/token.js";
import { findings, optionFields, optionsIn, summary } from "./preview.js";
import { takeSheet } from "./sheet.js";

export class Upload {
  element = html("li", { class: "upload" });
  preview = null;
  isBusy = true;
  isGone = false;
  #file;

  constructor(file) {
    this.#file = file;
    this.#showLine(muted("Waiting…"));
  }

  get isReady() {
    return this.preview?.problem === null;
  }

  /** `isAlone` opens the findings. Of many files only those that need a look are open. */
  async send(isAlone) {
    if (this.isGone) return;
    try {
      if (this.#file.size > state.uploadLimit) {
        throw new Error(`It has ${fileSize(this.#file.size)}, and an upload may have ${fileSize(state.uploadLimit)}.`);
      }
      const path = `api/uploads?${new URLSearchParams({ name: this.#file.name })}`;
      const onProgress = (share) =>
        this.#showLine(html("progress", share < 1 ? { value: share } : {}), muted(share < 1 ? "Sending…" : "Reading…"));
      this.#showPreview(await send("POST", path, this.#file, onProgress), isAlone);
      if (this.isGone) this.discard();
    } catch (error) {
      this.#showLine(badge("bad", "Not sent"), html("span", { class: "problem" }, error.message));
    }
    this.isBusy = false;
    redraw();
  }

  /** Gives the import. */
  async keep(how) {
    const kept = await send("POST", `api/uploads/${this.preview.id}/keep`, how);
    this.#leave();
    return kept;
  }

  discard() {
    // The gateway drops it by itself in time, if this fails.
    if (this.preview) send("DELETE", `api/uploads/${this.preview.id}`).catch(() => {});
    this.#leave();
  }

  #leave() {
    this.isGone = true;
    this.element.remove();
    redraw();
  }

  #line(...parts) {
    const discard = button("Discard", () => this.discard(), "link");
    return html("div", { class: "line" }, html("b", {}, this.#file.name), ...parts, discard);
  }

  #showLine(...parts) {
    this.element.replaceChildren(this.#line(...parts));
  }

  #showPreview(preview, isOpen) {
    this.preview = preview;
    const { problem, notice_count } = preview;
    const opened = (is) => ({ open: is ? "" : null });
    const parts = [
      this.#line(...(problem === null ? summary(preview) : [badge("bad", "Not understood"), this.#asSheetButton()])),
      problem === null ? null : html("p", { class: "problem" }, problem),
      preview.accounts.length + notice_count === 0
        ? null
        : html(
            "details",
            opened(isOpen || notice_count > 0),
            html("summary", {}, "What was understood"),
            ...findings(preview),
          ),
      html("details", {}, html("summary", {}, "Read it differently"), this.#optionsForm()),
    ];
    this.element.replaceChildren(...parts.filter(Boolean));
    redraw();
  }

  /** A table without cycles may well be one. */
  #asSheetButton() {
    if (state.status.sheet?.is_watched) return null;
    return button("It is a cell sheet…", () => takeSheet(this.#file, () => this.discard()), "link");
  }

  #optionsForm() {
    const submit = html("div", { class: "buttons" }, html("button", { type: "submit" }, "Read again"));
    const form = html("form", {}, optionFields(this.preview.options), problemLine(), submit);
    onSubmit(form, async (values) => {
      this.isBusy = true;
      redraw();
      try {
        this.#showPreview(await send("POST", `api/uploads/${this.preview.id}/read`, optionsIn(values)), true);
      } finally {
        this.isBusy = false;
        redraw();
      }
    });
    return form;
  }
}
