// Polls the server for its state, and notices when it stops answering.

import * as api from "../api.js";

/** @import { TokenName } from "../tokens.js" */
/** @import { Cluster } from "./cluster.js" */

const POLL_MILLISECONDS = 1000;
/** After this long without a reply, the page says so. The poll goes on, as the server may name a silent rank. */
const PATIENCE_MILLISECONDS = 3000;
const TIMEOUT_MILLISECONDS = 15_000;
const SILENT = "The server does not answer";

export class Monitor {
  /**
   * The state at the last reply.
   * @type {Cluster | undefined}
   */
  cluster;
  /**
   * Why that state may be out of date.
   * @type {{ message: string, needs?: TokenName } | undefined}
   */
  trouble;
  #onChange;
  /** Serialises the polls, as each is compared with the one before. */
  #last = Promise.resolve();
  /**
   * The poll that waits for its turn. All callers share it, so that polls do not pile up behind a silent server.
   * @type {Promise<void> | undefined}
   */
  #queued;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** Changes whenever a query might get another plan. */
  get planVersion() {
    const { instance, writes, replica_triples: copies, filters = [] } = this.cluster ?? {};
    return JSON.stringify([instance, writes, copies, filters.map(({ name }) => name)]);
  }

  async start() {
    if (!document.hidden) await this.refresh();
    setTimeout(() => this.start(), POLL_MILLISECONDS);
  }

  /**
   * Resolves after a poll that began after this call. Rejects only if `signal` is aborted.
   * @param {AbortSignal} [signal]
   * @returns {Promise<void>}
   */
  refresh(signal) {
    this.#last = this.#queued ??= this.#last.then(() => {
      this.#queued = undefined;
      return this.#poll();
    });
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      signal?.addEventListener("abort", () => reject(signal.reason));
      this.#last.then(resolve);
    });
  }

  async #poll() {
    const timer = setTimeout(() => {
      if (!this.trouble || this.trouble.needs) this.trouble = { message: SILENT };
      this.#onChange();
    }, PATIENCE_MILLISECONDS);
    try {
      this.cluster = await api.json("console/cluster", { signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS) });
      this.trouble = undefined;
    } catch (error) {
      const failure = error instanceof api.Failure ? error : undefined;
      if (failure?.needs) this.trouble = { message: failure.message, needs: failure.needs };
      else if (failure?.status === 503)
        this.trouble = { message: `The cluster does not answer: ${failure.message.split("\n")[0]}` };
      else this.trouble = { message: SILENT };
    }
    clearTimeout(timer);
    // A fault in a view must not end the polling.
    try {
      this.#onChange();
    } catch (error) {
      reportError(error);
    }
  }
}
