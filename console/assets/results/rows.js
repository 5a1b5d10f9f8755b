// An answer, kept as the raw response bytes. Only the visible page is decoded, so a million rows cost little more
// than their text. Tab-separated results and N-Triples both have one row a line.

import * as api from "../api.js";

export const PAGE_ROWS = 100;
/** The limit on an answer's size, well below what would crash the browser's tab. */
export const MAX_BYTES = 512 * 2 ** 20;
const NEWLINE = 10;

export class Rows {
  /** @type {Uint8Array[]} */
  #chunks = [];
  /**
   * Where each page starts: a chunk, and a position in it.
   * @type {[number, number][]}
   */
  #pages = [];
  #hasHeader = false;
  length = 0;
  bytes = 0;
  /** @type {"table" | "graph" | "boolean"} */
  form = "table";
  /** @type {string[]} */
  columns = [];
  /** The answer to ASK. */
  verdict = "";
  /** The query's execution mode: "parallel" or "distributed". */
  mode = "";
  /** @type {string[]} */
  warnings = [];

  /** @param {boolean} isGraph */
  constructor(isGraph) {
    if (!isGraph) return;
    this.form = "graph";
    this.columns = ["subject", "predicate", "object"];
    this.#hasHeader = true;
    this.#pages.push([0, 0]);
  }

  /**
   * A table of terms that did not come as an answer.
   * @param {string[]} columns
   * @param {string[][]} lines
   */
  static of(columns, lines) {
    const rows = new Rows(false);
    const text = [columns.map((name) => `?${name}`), ...lines].map((cells) => `${cells.join("\t")}\n`);
    rows.add(new TextEncoder().encode(text.join("")));
    return rows;
  }

  /** @param {Uint8Array} chunk */
  add(chunk) {
    const number = this.#chunks.push(chunk) - 1;
    this.bytes += chunk.length;
    for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) {
      if (this.#hasHeader) this.length += 1;
      else this.#readHeader(this.#text([0, 0], [number, at]));
      if (this.length % PAGE_ROWS === 0) this.#pages.push([number, at + 1]);
    }
  }

  /** @param {string} line */
  #readHeader(line) {
    this.#hasHeader = true;
    if (line === "true" || line === "false") [this.form, this.verdict] = ["boolean", line];
    else this.columns = line ? line.split("\t").map((name) => name.slice(1)) : [];
  }

  /**
   * @param {[number, number]} start
   * @param {[number, number]} end
   */
  #text([first, from], [last, to]) {
    const decoder = new TextDecoder();
    const parts = this.#chunks.slice(first, last + 1).map((chunk, at) => {
      const part = chunk.subarray(at === 0 ? from : 0, first + at === last ? to : chunk.length);
      return decoder.decode(part, { stream: true });
    });
    return parts.join("");
  }

  /**
   * The complete rows of a page, with terms in SPARQL syntax. An unbound value is an empty string.
   * @param {number} number The 0-based page number.
   */
  page(number) {
    const start = this.#pages[number];
    if (!start) return [];
    const lines = this.#text(start, this.#pages[number + 1] ?? [this.#chunks.length, 0]).split("\n");
    return lines.slice(0, -1).map((line) => {
      if (this.form === "graph") return /^(\S+) (\S+) (.*) \.$/s.exec(line)?.slice(1) ?? [line];
      return this.columns.length ? line.split("\t") : [];
    });
  }

  /** @param {number} most */
  first(most) {
    const pages = Math.ceil(Math.min(most, this.length) / PAGE_ROWS);
    return Array.from({ length: pages }, (_, number) => this.page(number))
      .flat()
      .slice(0, most);
  }
}

export const ROW_TYPES = "text/tab-separated-values, application/n-triples";

/**
 * Runs a query, and reads its answer.
 * @param {api.Source} source
 * @param {api.Options} options
 * @param {(rows: Rows) => void} [onProgress]
 */
export async function readRows(source, options, onProgress) {
  return rowsOf(await api.query(source, { ...options, accept: ROW_TYPES }), options.signal, onProgress);
}

/**
 * Reads the rows of a response, up to `MAX_BYTES`.
 * @param {Response} response
 * @param {AbortSignal} [signal]
 * @param {(rows: Rows) => void} [onProgress]
 */
export async function rowsOf(response, signal, onProgress) {
  const rows = new Rows(response.headers.get("Content-Type")?.includes("n-triples") ?? false);
  rows.mode = response.headers.get("AdHash-Mode") ?? "";
  rows.warnings = api.warningsOf(response);
  for await (const chunk of api.chunks(response, signal)) {
    rows.add(chunk);
    onProgress?.(rows);
    if (rows.bytes >= MAX_BYTES) return rows;
  }
  rows.warnings.push(...(await api.lateWarningsOf(response, signal)));
  return rows;
}
