// The page's URL and the browser's Back and Forward. The query is in the fragment, which no request or log gets.

import { randomId } from "../api.js";
import { canOpen } from "../data/triples.js";

/** @import { Sheet, Visit } from "./sheet.js" */

/** A longer query is left out of the URL, as browsers limit its length. */
const MAX_LINKED_LENGTH = 200_000;
const MAX_VISITS = 100;
/** The limit on the rows that earlier visits keep in memory. */
const MAX_KEPT_BYTES = 256 * 2 ** 20;
const DROPPED = { title: "These rows were too large to keep", hint: "Run the query again." };

/**
 * The URL that leads to `visit`.
 * @param {Visit} visit
 */
export function linkTo({ query, term }) {
  const parameters = new URLSearchParams();
  if (query && query.length <= MAX_LINKED_LENGTH) parameters.set("query", query);
  if (term) parameters.set("open", term);
  const url = new URL(location.href);
  url.hash = String(parameters);
  return url.href;
}

export class Visits {
  /**
   * The visits by the id in their history entry, oldest first.
   * @type {Map<string, Visit>}
   */
  #visits = new Map();

  /**
   * Makes `visit` the current one of `sheet`, and an entry of the browser's history.
   * @param {Sheet} sheet
   * @param {Visit} visit
   */
  push(sheet, visit) {
    const isRepeat = linkTo(visit) === location.href && (history.state?.sheet ?? sheet.id) === sheet.id;
    if (!isRepeat) history.pushState(null, "", linkTo(visit));
    this.replace(sheet, visit);
  }

  /**
   * Makes `visit` the current one of `sheet`, and of the current entry of the browser's history.
   * @param {Sheet} sheet
   * @param {Visit} visit
   */
  replace(sheet, visit) {
    this.#visits.delete(history.state?.visit);
    const id = randomId();
    history.replaceState({ sheet: sheet.id, visit: id }, "");
    sheet.visit = visit;
    let bytes = 0;
    for (const [at, [key, earlier]] of [...this.#visits].reverse().entries()) {
      const own = earlier.content && "rows" in earlier.content ? earlier.content.rows.bytes : 0;
      bytes += own;
      if (at >= MAX_VISITS) this.#visits.delete(key);
      else if (own && bytes > MAX_KEPT_BYTES)
        this.#visits.set(key, { ...earlier, content: DROPPED, status: "" });
    }
    this.#visits.set(id, visit);
  }

  /**
   * The visit of the current history entry: from memory, or else from the URL.
   * @returns {{ visit: Visit, sheetId?: string }}
   */
  current() {
    const parameters = new URLSearchParams(location.hash.slice(1));
    const term = parameters.get("open") ?? "";
    // The editors have only one kind of line break.
    const query = (parameters.get("query") ?? "").replace(/\r\n?/g, "\n");
    const visit = this.#visits.get(history.state?.visit) ?? { query, term: canOpen(term) ? term : undefined };
    return { visit, sheetId: history.state?.sheet };
  }
}
