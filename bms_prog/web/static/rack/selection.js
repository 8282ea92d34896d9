import { byId } from "../common/dom.js";
import { Selection } from "../edit/selection.js";

export const selection = new Selection(byId("cells"), byId("cells-chosen"));
