// Requests to the server. Addresses are relative, so a reverse proxy may put the console under any path.

import { count } from "./format.js";
import { refusal, tokensFor } from "./tokens.js";

/** @import { Access, TokenName } from "./tokens.js" */

/** A failed request, with a message for the user. */
export class Failure extends Error {
  /**
   * @param {string} message
   * @param {{ status?: number, needs?: TokenName, report?: string }} details
   */
  constructor(message, { status, needs, report } = {}) {
    super(message);
    /** The HTTP status, if a response came. */
    this.status = status;
    /** The token that was missing or wrong. */
    this.needs = needs;
    /** The SHACL report of a refused write, in Turtle. */
    this.report = report;
  }
}

/** The server gave no response. */
export class Unreachable extends Failure {}

/** A write that may or may not have been applied. */
export class OutcomeUnknown extends Failure {
  /** @param {string} reason */
  constructor(reason) {
    const advice = "It is applied either wholly or not at all. Check the data before you send it again.";
    super(`The outcome of this write is unknown: ${reason}\n${advice}`);
  }
}

/**
 * @typedef {object} Options
 * @property {AbortSignal} [signal]
 * @property {string} [accept]
 * @property {string} [format] A format's name, as the command line has it.
 * @property {Record<string, string>} [headers]
 *
 * @typedef {object} Source A query, and how to send it.
 * @property {string} text
 * @property {boolean} [isLookup] Marks the console's own query, which is no part of the server's workload.
 * @property {string} [blank] In a look-up, the label of the blank node that `?it` stands for.
 */

/** A random id. `crypto.randomUUID` is missing on a page that came by plain HTTP from another host. */
export const randomId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/**
 * @param {string} path
 * @param {Options & { body?: BodyInit, method?: string, access?: Access }} options
 */
export async function request(path, { signal, accept, headers: own, body, method, access = "read" } = {}) {
  method ??= body === undefined ? "GET" : "POST";
  const tried = new Set();
  // The tokens are read anew for each attempt, as the user may have saved others meanwhile.
  const untried = () => tokensFor(access).find((token) => !tried.has(token));
  for (let token = untried(); token !== undefined; token = untried()) {
    tried.add(token);
    const headers = new Headers(own);
    if (token) headers.set("Authorization", `Bearer ${token}`);
    if (accept) headers.set("Accept", accept);
    const response = await fetch(path, { method, headers, body, signal, cache: "no-store" }).catch(() => {
      signal?.throwIfAborted();
      throw new Unreachable("The server cannot be reached.");
    });
    const { ok, status } = response;
    if (ok) return response;
    const text = (await response.text().catch(() => "")).trim();
    if (status === 422) throw new Failure("The shapes refuse this write.", { status, report: text });
    if (status !== 401) throw new Failure(text || `The server answered ${status}.`, { status });
  }
  const needs = access === "read" ? "read" : "update";
  throw new Failure(refusal(needs), { status: 401, needs });
}

/**
 * @param {Source} source
 * @param {Options} options
 */
export function query({ text, isLookup, blank }, options) {
  const parameters = new URLSearchParams();
  if (options.format) parameters.set("format", options.format);
  if (blank) parameters.set("blank", blank);
  const headers = { ...options.headers, "Content-Type": "application/sparql-query" };
  return request(`${isLookup ? "console/lookup" : "sparql"}?${parameters}`, {
    ...options,
    headers,
    body: text,
  });
}

/**
 * Sends an update or an upload. Its id lets the server tell when the browser sends it again by itself.
 * @param {string} path
 * @param {string | FormData} body
 * @param {AbortSignal} signal
 */
export async function write(path, body, signal) {
  /** @type {Record<string, string>} */
  const headers = { "AdHash-Write-Id": randomId() };
  if (typeof body === "string") headers["Content-Type"] = "application/sparql-update";
  try {
    const response = await request(path, { body, headers, signal, access: "update" });
    const counts = ["Inserted", "Deleted"].map(
      (name) => `${count(Number(response.headers.get(`AdHash-${name}`)))} ${name.toLowerCase()}`,
    );
    return { changes: counts.join(", "), warnings: warningsOf(response) };
  } catch (error) {
    if (signal.aborted) throw new OutcomeUnknown("it was cancelled, perhaps after it had committed.");
    if (error instanceof Unreachable) throw new OutcomeUnknown("no reply came.");
    // A proxy's error, or that of a lost rank, may come after the commit.
    const isInDoubt = error instanceof Failure && (error.status === 409 || (error.status ?? 0) >= 500);
    throw isInDoubt ? new OutcomeUnknown(error.message) : error;
  }
}

/**
 * The warnings of a response. The browser has joined their headers with commas, so they are split by their lengths.
 * @param {Response} response
 */
export function warningsOf({ headers }) {
  let rest = headers.get("AdHash-Warning");
  if (!rest) return [];
  const lengths = headers.get("AdHash-Lengths-Of-Warnings")?.split(" ").map(Number) ?? [rest.length];
  const warnings = [];
  for (const length of lengths) {
    warnings.push(rest.slice(0, length));
    rest = rest.slice(length).replace(/^,\s*/, "");
  }
  return warnings.map((text) =>
    text
      .replace(/\\u\{((?:10|[\da-f])?[\da-f]{1,4})\}/g, (_, code) => String.fromCodePoint(parseInt(code, 16)))
      .replace("; help: ", "\nhelp: "),
  );
}

/**
 * The warnings that arose after the headers of a streamed answer, which has been read to its end.
 * @param {Response} response
 * @param {AbortSignal} [signal]
 */
export async function lateWarningsOf({ headers }, signal) {
  const id = headers.get("AdHash-Answer-Id");
  if (!id) return [];
  const unknown = () => [
    "These are all the rows, but the server could not be asked for the query's warnings.",
  ];
  return request(`console/warnings?${id}`, { signal }).then(warningsOf, unknown);
}

/**
 * @param {string} text
 * @param {"plan" | "analyze"} explain
 * @param {AbortSignal} signal
 */
export async function plan(text, explain, signal) {
  const options = {
    headers: { "Content-Type": "application/sparql-query" },
    accept: "application/json",
    signal,
  };
  const response = await request(`sparql?explain=${explain}`, { ...options, body: text });
  return { ...(await response.json()), warnings: warningsOf(response) };
}

/**
 * @param {string} path
 * @param {Options & { access?: Access }} options
 */
export const json = async (path, options = {}) =>
  (await request(path, { ...options, accept: "application/json" })).json();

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
      "The answer was cut off, so it is not shown. The query may have been cancelled, or passed its time or " +
        "memory limit: the server's log has the reason.",
    );
  } finally {
    reader?.cancel().catch(() => {});
  }
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));
