// The view of files: those that were just dropped and how to keep them, then past imports and the cell sheet.

import { byId, show } from "../common/dom.js";
import { fileSize, plural } from "../common/format.js";
import { redraw, state } from "../common/gateway.js";
import { askToUnlock } from "../edit/actions.js";
import { onSubmit } from "../edit/dialog.js";
import { suggestNames, traitFields, traitsIn } from "../edit/fields.js";
import { mayEdit } from "../edit/token.js";
import { showImports } from "./imports.js";
import { showSheet, takeSheet } from "./sheet.js";
import { Upload } from "./upload.js";

let uploads = [];
/** Files go one at a time, as the gateway reads them. */
let queue = Promise.resolve();

const ready = () => uploads.filter((upload) => upload.isReady && !upload.isGone);
const total = (items, read) => items.reduce((sum, item) => sum + read(item), 0);

export function showFiles() {
  uploads = uploads.filter(({ isGone }) => !isGone);
  show(byId("upload-limit"), fileSize(state.uploadLimit));
  byId("uploads").hidden = uploads.length === 0;
  byId("keep").hidden = ready().length === 0;
  byId("keep-fields").disabled = uploads.some(({ isBusy }) => isBusy);
  show(
    byId("keep-submit"),
    `Keep ${plural(
      total(ready(), ({ preview }) => preview.cells.length),
      "cell",
    )}`,
  );
  showImports();
  showSheet();
}

function take(files) {
  if (files.length === 0) return;
  if (!mayEdit()) return askToUnlock();
  location.hash = "files";
  suggestNames();
  for (const file of files) {
    const upload = new Upload(file);
    uploads.push(upload);
    byId("uploads").append(upload.element);
    queue = queue.then(() => upload.send(uploads.length === 1));
  }
  redraw();
}

onSubmit(byId("keep"), async (values) => {
  const kept = [];
  for (const upload of ready()) kept.push(await upload.keep({ as: values.as, traits: traitsIn(values) }));
  byId("keep").reset();
  const cycles = total(kept, (each) => each.cycles);
  if (cycles === 0) return "All of it was stored already.";
  if (values.as === "running" && uploads.every(({ isGone }) => isGone)) location.hash = "";
  const where = values.as === "running" ? "on the rack" : "as history";
  return `Kept ${plural(cycles, "cycle")} of ${plural(
    total(kept, (each) => each.tests),
    "cell",
  )} ${where}.`;
});

byId("keep-traits").append(traitFields());
byId("choose-files").addEventListener("change", ({ target }) => {
  take([...target.files]);
  target.value = "";
});

// Files may be dropped anywhere on the page. Those dropped on the cell sheet's card replace the sheet.
const hasFiles = (event) => event.dataTransfer?.types.includes("Files");
const isOnSheet = ({ target }) => target.closest?.("#sheet");

addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.dataset.dropping = isOnSheet(event) ? "sheet" : "cells";
});
addEventListener("dragleave", ({ relatedTarget }) => relatedTarget || delete document.body.dataset.dropping);
addEventListener("drop", (event) => {
  delete document.body.dataset.dropping;
  if (!hasFiles(event)) return;
  event.preventDefault();
  const files = [...event.dataTransfer.files];
  if (isOnSheet(event) && mayEdit()) takeSheet(files[0]);
  else take(files);
});
