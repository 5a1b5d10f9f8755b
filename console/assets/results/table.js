// The result table, a page at a time.

import { div, el, fill, placeholder, quietButton, row, span, table } from "../dom.js";
import { count } from "../format.js";
import { PAGE_ROWS } from "./rows.js";
import { addLabels, term } from "./terms.js";
import { showWhy } from "./why.js";

/** @import { Result } from "./results.js" */
/** @import { TermContext } from "./terms.js" */

export class ResultTable {
  grid = div("grid");
  #range = span("range");
  #pageInput = el("input", { type: "number", min: "1", ariaLabel: "Page" });
  #pageCount = span("muted");
  #back = quietButton("‹", () => this.#turnTo(this.#result.page - 1), { ariaLabel: "Previous page" });
  #forward = quietButton("›", () => this.#turnTo(this.#result.page + 1), { ariaLabel: "Next page" });
  pager = div("pager", this.#back, this.#pageInput, this.#pageCount, this.#forward, this.#range);
  #result;
  #context;
  #offersWhy;
  /** The row range in the grid, so that rows arriving for other pages cause no redraw. */
  #drawn = "";

  /**
   * @param {Result} result
   * @param {TermContext} context
   * @param {boolean} hasInferred Whether the store has inferred triples.
   */
  constructor(result, context, hasInferred) {
    this.#result = result;
    this.#context = context;
    const isTriples = ["subject predicate object", "s p o"].includes(
      result.rows.columns.slice(0, 3).join(" "),
    );
    this.#offersWhy = hasInferred && isTriples;
    const input = this.#pageInput;
    input.addEventListener("change", () => this.#turnTo(Math.trunc(input.valueAsNumber || 1) - 1));
    this.#turnTo(result.page);
  }

  /** @param {number} page */
  #turnTo(page) {
    const last = Math.ceil(this.#result.rows.length / PAGE_ROWS) - 1;
    this.#result.page = Math.max(Math.min(page, last), 0);
    this.#pageInput.valueAsNumber = this.#result.page + 1;
    this.refresh();
    this.grid.scrollTop = 0;
  }

  /** Updates the pager and the current page with the rows received so far. */
  refresh() {
    const { rows, page } = this.#result;
    const pages = Math.max(Math.ceil(rows.length / PAGE_ROWS), 1);
    const [first, end] = [page * PAGE_ROWS, Math.min((page + 1) * PAGE_ROWS, rows.length)];
    this.#range.textContent = end ? `${count(first + 1)}–${count(end)} of ${count(rows.length)}` : "";
    this.#pageCount.textContent = `of ${count(pages)}`;
    this.#back.disabled = page === 0;
    this.#forward.disabled = page + 1 >= pages;
    if (this.#drawn === `${first} ${end}`) return;
    this.#drawn = `${first} ${end}`;
    const lines = rows.page(page).map((cells, at) => {
      const why = this.#offersWhy && quietButton("Why?", () => showWhy(cells.slice(0, 3), this.#context));
      return row(span("", count(first + at + 1), why), ...cells.map((text) => term(text, this.#context)));
    });
    fill(this.grid, table(["", ...rows.columns], lines), !end && placeholder("No rows", ""));
    void addLabels(this.grid, this.#context);
  }
}
