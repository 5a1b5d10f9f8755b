// The Running view: the running and waiting requests of all clients, each of which can be cancelled.

import * as api from "../api.js";
import { byId, div, el, fill, placeholder, quietButton, span } from "../dom.js";
import { bytes, duration } from "../format.js";
import { askForTokens } from "../tokens.js";

/**
 * @typedef {object} Listed
 * @property {number} id
 * @property {string} kind
 * @property {string} state
 * @property {number} seconds
 * @property {number} memory_bytes
 * @property {string | null} client
 * @property {string} text
 */

const POLL_MILLISECONDS = 1000;

/** @param {Listed} request */
function card({ id, text }) {
  const [facts, refusal] = [span("facts"), span("offline")];
  const cancel = async () => {
    try {
      await api.request(`queries/${id}`, { method: "DELETE", access: "control" });
    } catch (error) {
      fill(refusal, api.messageOf(error));
    }
  };
  const button = el("button", { onclick: cancel, ariaLabel: `Cancel request ${id}` }, "Cancel");
  return {
    facts,
    element: div("request", div("heading", facts, button), refusal, el("pre", {}, text.trim())),
  };
}

export class RunningView {
  #panel = byId("running", HTMLElement);
  #list = div("");
  /**
   * The cards stay in place between polls, so that a click or a text selection in one is not lost.
   * @type {Map<string, ReturnType<typeof card>>}
   */
  #cards = new Map();
  #isPolling = false;

  start() {
    setInterval(() => this.#poll(), POLL_MILLISECONDS);
    byId("running-tab", HTMLElement).addEventListener("click", () => this.#poll());
  }

  async #poll() {
    if (this.#isPolling || this.#panel.hidden || document.hidden) return;
    this.#isPolling = true;
    try {
      this.#draw(await api.json("queries", { access: "control", signal: AbortSignal.timeout(5000) }));
    } catch (error) {
      const isLocked = error instanceof api.Failure && error.needs !== undefined;
      const title = isLocked ? "A token is needed" : "The server does not answer";
      if (this.#panel.querySelector("strong")?.textContent === title) return;
      const hint =
        "Other clients' requests are listed only with the update token, or the read token if there is none.";
      const message = placeholder(title, isLocked ? hint : "");
      if (isLocked) message.append(quietButton("Give the token", () => askForTokens()));
      fill(this.#panel, message);
    } finally {
      this.#isPolling = false;
    }
  }

  /** @param {Listed[]} requests */
  #draw(requests) {
    // A restarted server uses the same ids again.
    const listed = new Map(requests.map((request) => [`${request.id} ${request.client}`, request]));
    for (const [key, { element }] of this.#cards) {
      if (listed.has(key)) continue;
      element.remove();
      this.#cards.delete(key);
    }
    for (const [key, request] of listed) {
      const { kind, state, seconds, memory_bytes: memory, client } = request;
      const own = this.#cards.get(key) ?? card(request);
      if (!this.#cards.has(key)) this.#list.append(own.element);
      this.#cards.set(key, own);
      const facts = [kind, duration(seconds), bytes(memory), client && `from ${client}`].filter(Boolean);
      fill(
        own.facts,
        span(`chip ${state === "running" ? "local" : "neutral"}`, state),
        " ",
        facts.join(" · "),
      );
    }
    if (requests.length === 0)
      fill(this.#panel, placeholder("Nothing is running", "The requests of all clients are listed here."));
    else if (!this.#list.isConnected) fill(this.#panel, this.#list);
  }
}
