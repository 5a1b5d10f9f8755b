// The result table, a page at a time.

import { byId, div, el, fill, placeholder, row, span, table } from "./dom.js";
import { count } from "./format.js";
import { PAGE_ROWS } from "./rows.js";
import { term } from "./terms.js";

/** @import { Prefixes } from "./prefixes.js" */
/** @import { Rows } from "./rows.js" */

/**
 * @typedef {{ label: string, format: string, extension: string }} Download
 *
 * @typedef {object} Result
 * @property {string} query
 * @property {Rows} rows
 * @property {Prefixes} prefixes
 * @property {number} page
 * @property {string} [warning] Why the rows are not the whole answer.
 * @property {string} [heading]
 * @property {Result} [previous] The result whose IRI was clicked to get this one.
 *
 * @typedef {object} Hooks
 * @property {(iri: string, from: Result) => void} onChoose
 * @property {(query: string, download: Download) => void} onDownload
 * @property {() => void} onBack
 */

/** @type {(label: string, format: string, extension?: string) => Download} */
const download = (label, format, extension = format) => ({ label, format, extension });
const DOWNLOADS = {
  table: [
    download("CSV", "csv-safe", "csv"),
    download("TSV", "tsv"),
    download("JSON", "json"),
    download("XML", "xml"),
  ],
  graph: [download("Turtle", "ttl"), download("N-Triples", "nt"), download("RDF/XML", "rdf")],
  boolean: [],
};

export class ResultsView {
  #panel = byId("results", HTMLElement);
  #grid = div("grid");
  #footer = div("bar footer");
  #range = span("range");
  #pageInput = el("input", { type: "number", min: "1", ariaLabel: "Page" });
  #pageCount = span("muted");
  #back = el("button", { className: "quiet", ariaLabel: "Previous page" }, "‹");
  #forward = el("button", { className: "quiet", ariaLabel: "Next page" }, "›");
  #hooks;
  /** @type {Result | undefined} */
  #result;
  /** The row range in the grid, so that rows arriving for other pages cause no redraw. */
  #drawn = "";

  /** @param {Hooks} hooks */
  constructor(hooks) {
    this.#hooks = hooks;
    this.#back.onclick = () => this.#turnTo((this.#result?.page ?? 0) - 1);
    this.#forward.onclick = () => this.#turnTo((this.#result?.page ?? 0) + 1);
    const input = this.#pageInput;
    input.addEventListener("change", () => this.#turnTo(Math.trunc(input.valueAsNumber || 1) - 1));
    this.say("No results yet", "Write a query or choose a first one, then press Run or Ctrl+Enter.");
  }

  /**
   * @param {string} title
   * @param {string} hint
   */
  say(title, hint = "") {
    this.#result = undefined;
    fill(this.#panel, placeholder(title, hint));
  }

  /** @param {Result} result */
  show(result) {
    const { rows, heading, warning, query } = result;
    if (rows.form === "boolean") return this.say(rows.verdict, "The answer to ASK.");
    [this.#result, this.#drawn] = [result, ""];
    const downloads = DOWNLOADS[rows.form].map((download) => {
      const onclick = () => this.#hooks.onDownload(query, download);
      return el("button", { className: "quiet", title: "Runs the query again", onclick }, download.label);
    });
    const pager = div("pager", this.#back, this.#pageInput, this.#pageCount, this.#forward);
    fill(this.#footer, pager, this.#range, div("downloads", span("muted", "Download"), ...downloads));
    const trail = heading && div("bar trail", this.#backButton(result), span("", heading));
    fill(this.#panel, trail, warning && div("warning", warning), this.#grid, this.#footer);
    this.#turnTo(result.page);
  }

  /** @param {Result} result */
  #backButton({ previous }) {
    const onclick = () => {
      this.#hooks.onBack();
      if (previous) this.show(previous);
    };
    return el("button", { className: "quiet", onclick }, "‹ Back");
  }

  /** @param {number} page */
  #turnTo(page) {
    if (!this.#result) return;
    const last = Math.ceil(this.#result.rows.length / PAGE_ROWS) - 1;
    this.#result.page = Math.max(Math.min(page, last), 0);
    this.#pageInput.valueAsNumber = this.#result.page + 1;
    this.refresh();
    this.#grid.scrollTop = 0;
  }

  /** Updates the pager and the current page with the rows received so far. */
  refresh() {
    const result = this.#result;
    if (!result) return;
    const { rows, page, prefixes } = result;
    const pages = Math.max(Math.ceil(rows.length / PAGE_ROWS), 1);
    const [first, end] = [page * PAGE_ROWS, Math.min((page + 1) * PAGE_ROWS, rows.length)];
    this.#range.textContent = end ? `${count(first + 1)}–${count(end)} of ${count(rows.length)}` : "";
    this.#pageCount.textContent = `of ${count(pages)}`;
    this.#back.disabled = page === 0;
    this.#forward.disabled = page + 1 >= pages;
    if (this.#drawn === `${first} ${end}`) return;
    this.#drawn = `${first} ${end}`;
    const cell = (/** @type {string} */ text) =>
      term(text, prefixes, (iri) => this.#hooks.onChoose(iri, result));
    const lines = rows.page(page).map((cells, at) => row(count(first + at + 1), ...cells.map(cell)));
    fill(this.#grid, table(["", ...rows.columns], lines), !end && placeholder("No rows", ""));
  }
}
