// Requests to the server. Addresses are relative, so a reverse proxy may put the console under any path.

import { token } from "./tokens.js";

/** A failed request, with a message for the user. */
export class Failure extends Error {
  /**
   * @param {string} message
   * @param {"read" | "update"} [needs] The token that was missing or wrong.
   */
  constructor(message, needs) {
    super(message);
    this.needs = needs;
  }
}

/**
 * @typedef {object} Options
 * @property {AbortSignal} [signal]
 * @property {string} [accept]
 * @property {string} [format] A format's name, as the command line has it.
 * @property {boolean} [isLookup] Marks the console's own query, which `--record` then leaves out.
 */

/**
 * @param {string} path
 * @param {Options & { body?: string, isUpdate?: boolean }} options
 */
async function request(path, { signal, accept, isLookup, body, isUpdate } = {}) {
  const access = isUpdate ? "update" : "read";
  const headers = new Headers();
  if (/[^ -~]/.test(token(access))) throw new Failure("A token has only printable ASCII characters.", access);
  if (token(access)) headers.set("Authorization", `Bearer ${token(access)}`);
  if (accept) headers.set("Accept", accept);
  if (isLookup) headers.set("AdHash-Workload", "no");
  if (body !== undefined) headers.set("Content-Type", `application/sparql-${isUpdate ? "update" : "query"}`);
  const method = body === undefined ? "GET" : "POST";
  const response = await fetch(path, { method, headers, body, signal, cache: "no-store" }).catch(() => {
    signal?.throwIfAborted();
    throw new Failure("The server cannot be reached.");
  });
  if (response.ok) return response;
  const message = (await response.text()).trim() || `The server answered ${response.status}.`;
  throw new Failure(message, response.status === 401 ? access : undefined);
}

/**
 * @param {string} text
 * @param {Options} options
 */
export const query = (text, options) =>
  request(options.format ? `sparql?format=${options.format}` : "sparql", { ...options, body: text });

/**
 * @param {string} text
 * @param {AbortSignal} signal
 */
export const update = (text, signal) => request("sparql", { body: text, isUpdate: true, signal });

/**
 * @param {string} text
 * @param {"plan" | "analyze"} explain
 * @param {AbortSignal} signal
 */
export const plan = async (text, explain, signal) =>
  (await request(`sparql?explain=${explain}`, { body: text, accept: "application/json", signal })).json();

/** @param {"cluster" | "vocabulary"} route */
export const json = async (route) => (await request(`console/${route}`)).json();

/**
 * Yields the body's chunks. The server aborts a response whose query fails after the first byte.
 * @param {Response} response
 * @param {AbortSignal} [signal]
 */
export async function* chunks(response, signal) {
  const reader = response.body?.getReader();
  try {
    while (reader) {
      const { done, value } = await reader.read();
      if (done) return;
      yield value;
    }
  } catch {
    signal?.throwIfAborted();
    throw new Failure(
      "The answer was cut off, so it is not shown. The query may have passed its time or memory limit: " +
        "the server's log has the reason.",
    );
  } finally {
    reader?.cancel().catch(() => {});
  }
}
