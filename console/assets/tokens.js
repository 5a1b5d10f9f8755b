// The read and update tokens, and the dialog that asks for them.

import { byId } from "./dom.js";

/** @typedef {"read" | "update"} Access */

const dialog = byId("tokens", HTMLDialogElement);
const reason = byId("tokens-reason", HTMLElement);
const inputs = { read: byId("read-token", HTMLInputElement), update: byId("update-token", HTMLInputElement) };

/** @param {Access} access */
const stored = (access) => sessionStorage.getItem(`${access}-token`) ?? "";

/**
 * The token to send for `access`. The update token also grants reading.
 * @param {Access} access
 */
export const token = (access) => stored(access) || stored("update");

/**
 * Opens the token dialog, and resolves to whether the user saved it.
 * @param {Access} [missing] The token that the server has asked for.
 * @returns {Promise<boolean>}
 */
export function askForTokens(missing) {
  if (dialog.open) return Promise.resolve(false);
  inputs.read.value = stored("read");
  inputs.update.value = stored("update");
  const refusal = missing && stored(missing) ? ", and refused this one" : "";
  reason.textContent = `The server wants its ${missing} token${refusal}.`;
  reason.hidden = !missing;
  dialog.returnValue = "";
  dialog.showModal();
  inputs[missing ?? "read"].select();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      const isSaved = dialog.returnValue === "save";
      for (const [name, input] of isSaved ? Object.entries(inputs) : []) {
        sessionStorage.setItem(`${name}-token`, input.value.trim());
      }
      resolve(isSaved);
    };
  });
}
