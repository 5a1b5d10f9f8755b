// Runs one user task at a time, and handles its progress, cancellation and errors.

import { Failure } from "./api.js";
import { byId } from "./dom.js";
import { duration } from "./format.js";
import { askForTokens } from "./tokens.js";

/**
 * @typedef {object} Task
 * @property {AbortSignal} signal
 * @property {() => string} elapsed
 * @property {string} progress The status line while the task runs.
 *
 * @typedef {(task: Task) => Promise<string>} Work Resolves to the final status line.
 */

const status = byId("status", HTMLElement);
const errorBox = byId("error", HTMLElement);
const cancelButton = byId("cancel", HTMLButtonElement);

/** @type {{ controller: AbortController, ended: Promise<unknown> } | undefined} */
let current;

export const cancel = () => current?.controller.abort();
cancelButton.onclick = cancel;

/** @param {string} text */
export function setStatus(text) {
  status.textContent = text;
}

/** @param {string} message An empty message hides the error box. */
export function showError(message) {
  errorBox.textContent = message;
  errorBox.hidden = !message;
}

/**
 * Cancels the running task, and then runs `work`. If a token is missing, asks the user and retries.
 * @param {Work} work
 * @param {(message: string) => void} [onError]
 */
export function perform(work, onError) {
  cancel();
  const controller = new AbortController();
  const before = current?.ended ?? Promise.resolve();
  const ended = before.then(async () => {
    while (!controller.signal.aborted) {
      const failure = await attempt(work, controller.signal);
      if (!failure) return;
      showError(failure.message);
      onError?.(failure.message);
      const needs = failure instanceof Failure && failure.needs;
      if (!needs || !(await askForTokens(needs))) return;
    }
  });
  current = { controller, ended };
}

/**
 * @param {Work} work
 * @param {AbortSignal} signal
 * @returns {Promise<Error | undefined>}
 */
async function attempt(work, signal) {
  const start = performance.now();
  const seconds = () => (performance.now() - start) / 1000;
  const task = { signal, progress: "Running", elapsed: () => duration(seconds()) };
  const tick = () => setStatus(`${task.progress} · ${seconds().toFixed(1)} s`);
  const timer = setInterval(tick, 100);
  tick();
  showError("");
  cancelButton.disabled = false;
  status.ariaBusy = "true";
  try {
    setStatus(await work(task));
    return undefined;
  } catch (error) {
    setStatus(signal.aborted ? `Cancelled after ${task.elapsed()}` : "Failed");
    if (signal.aborted) return undefined;
    return error instanceof Error ? error : new Error(String(error));
  } finally {
    clearInterval(timer);
    cancelButton.disabled = true;
    status.ariaBusy = "false";
  }
}
