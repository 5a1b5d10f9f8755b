// The read and update tokens, and the dialog that asks for them.

import { byId } from "./dom.js";

/**
 * What a request does. `control` lists or cancels requests, which needs the server's strongest token.
 * @typedef {"read" | "update" | "control"} Access
 * @typedef {"read" | "update"} TokenName
 */

/** @type {Record<Access, TokenName[]>} */
const GRANTED_BY = { read: ["read", "update"], update: ["update"], control: ["update", "read"] };

const dialog = byId("tokens", HTMLDialogElement);
const reason = byId("tokens-reason", HTMLElement);
const inputs = { read: byId("read-token", HTMLInputElement), update: byId("update-token", HTMLInputElement) };

/** @type {Promise<boolean> | undefined} */
let answer;

/** @param {TokenName} name */
const stored = (name) => sessionStorage.getItem(`${name}-token`) ?? "";

/**
 * The tokens to try for `access`, in order. An empty one stands for sending none.
 * @param {Access} access
 */
export function tokensFor(access) {
  // A header cannot hold other characters, and no server's token does.
  const given = GRANTED_BY[access].map(stored).filter((token) => /^[!-~]+$/.test(token));
  return given.length > 0 ? given : [""];
}

/**
 * Why a request that needs this token was refused.
 * @param {TokenName} name
 */
export function refusal(name) {
  const wants = `The server wants its ${name} token`;
  if (stored(name)) return `${wants}, and refused this one.`;
  return name === "read" && stored("update") ? `${wants}, and refused the update token.` : `${wants}.`;
}

/**
 * Opens the token dialog, and resolves to whether the user saved it. Callers share a dialog that is already open.
 * @param {TokenName} [missing] The token that the server has asked for.
 */
export function askForTokens(missing) {
  if (answer) return answer;
  inputs.read.value = stored("read");
  inputs.update.value = stored("update");
  reason.textContent = missing ? refusal(missing) : "";
  reason.hidden = !missing;
  dialog.returnValue = "";
  dialog.showModal();
  inputs[missing ?? "read"].select();
  answer = new Promise((resolve) => {
    dialog.onclose = () => {
      const isSaved = dialog.returnValue === "save";
      for (const [name, input] of isSaved ? Object.entries(inputs) : []) {
        sessionStorage.setItem(`${name}-token`, input.value.trim());
      }
      answer = undefined;
      resolve(isSaved);
    };
  });
  return answer;
}
