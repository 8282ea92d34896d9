// The edit token in this browser, and the requests that carry it.

import { pollNow, redraw, urlOf } from "../common/gateway.js";
import { recall, remember } from "../common/storage.js";

const isWrongToken = ({ status }) => status === 401 || status === 403;

let token = recall("edit-token");

export const mayEdit = () => token !== null;

function hold(value) {
  token = value;
  remember("edit-token", value);
  document.body.classList.toggle("editing", mayEdit());
  redraw();
}

export const lock = () => hold(null);

/** Takes the token or the whole link, and throws if the gateway does not know it. */
export async function unlock(text) {
  const offered = text.includes("#edit=") ? decodeURIComponent(text.split("#edit=")[1].trim()) : text.trim();
  await request("POST", "page/unlock", null, offered).catch((error) => {
    throw isWrongToken(error) ? new Error("That is not this gateway's edit token.") : error;
  });
  hold(offered);
}

/** Sends a file as it is and anything else as JSON. Throws the gateway's own words when it refuses. */
export async function send(method, path, body = null, onProgress = null) {
  try {
    return await request(method, path, body, token ?? "", onProgress);
  } catch (error) {
    if (!isWrongToken(error)) throw error;
    lock();
    throw new Error("The gateway no longer takes this browser's edit token. Unlock editing again.");
  } finally {
    pollNow();
  }
}

/** Not by fetch, which cannot tell how far an upload has come. */
function request(method, path, body, bearer, onProgress = null) {
  return new Promise((resolve, reject) => {
    const exchange = new XMLHttpRequest();
    exchange.open(method, urlOf(path));
    exchange.setRequestHeader("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(bearer))}`);
    if (onProgress) exchange.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    exchange.onerror = () => reject(new Error("The gateway did not answer."));
    exchange.onload = () => {
      const { status, responseText } = exchange;
      if (status < 300) resolve(JSON.parse(responseText));
      else reject(Object.assign(new Error(responseText.trim()), { status }));
    };
    exchange.send(body === null || body instanceof Blob ? body : JSON.stringify(body));
  });
}

document.body.classList.toggle("editing", mayEdit());
