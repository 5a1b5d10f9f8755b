// Runs one task at a time for a tab, and keeps its progress and its error.

import { Failure, OutcomeUnknown } from "../api.js";
import { duration } from "../format.js";
import { askForTokens } from "../tokens.js";

/**
 * @typedef {object} Task
 * @property {AbortSignal} signal
 * @property {() => string} elapsed
 * @property {string} progress The status line while the task runs.
 *
 * @typedef {(task: Task) => Promise<string>} Work Resolves to the final status line.
 */

export class TaskRunner {
  status = "";
  /** @type {Error | undefined} */
  error;
  isBusy = false;
  /** Whether the task is a write. Only the user cancels one, since its outcome is then unknown. */
  isWriting = false;
  #onChange;
  /** @type {{ controller: AbortController, ended: Promise<unknown> } | undefined} */
  #current;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  cancel() {
    this.#current?.controller.abort();
  }

  /**
   * Cancels the running task, and then runs `work`. If a token is missing, asks the user and retries. Does nothing
   * while a write is under way.
   * @param {Work} work
   * @param {{ isWrite?: boolean, onError?: (message: string) => void }} options
   */
  perform(work, { isWrite = false, onError } = {}) {
    if (this.isWriting) return;
    this.cancel();
    this.isWriting = isWrite;
    const controller = new AbortController();
    const before = this.#current?.ended ?? Promise.resolve();
    const ended = before.then(async () => {
      while (!controller.signal.aborted) {
        await this.#attempt(work, controller.signal);
        if (this.error) onError?.(this.error.message);
        const needs = this.error instanceof Failure && this.error.needs;
        if (!needs || !(await askForTokens(needs))) break;
      }
      if (isWrite) this.isWriting = false;
      this.#onChange();
    });
    this.#current = { controller, ended };
  }

  /**
   * @param {Work} work
   * @param {AbortSignal} signal
   */
  async #attempt(work, signal) {
    const start = performance.now();
    const seconds = () => (performance.now() - start) / 1000;
    const task = { signal, progress: "Running", elapsed: () => duration(seconds()) };
    const tick = () => {
      this.status = `${task.progress} · ${seconds().toFixed(1)} s`;
      this.#onChange();
    };
    const timer = setInterval(tick, 100);
    [this.error, this.isBusy] = [undefined, true];
    tick();
    try {
      this.status = await work(task);
    } catch (error) {
      const isUnknown = error instanceof OutcomeUnknown;
      this.status = isUnknown
        ? "Outcome unknown"
        : signal.aborted
          ? `Cancelled after ${task.elapsed()}`
          : "Failed";
      if (isUnknown || !signal.aborted)
        this.error = error instanceof Error ? error : new Error(String(error));
    } finally {
      clearInterval(timer);
      this.isBusy = false;
      this.#onChange();
    }
  }
}
