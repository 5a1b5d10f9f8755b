// The history of queries. It is in the browser's storage, so it outlasts the page.

import { div, el, fill, quietButton, showDialog, span } from "../dom.js";
import { withoutPrefixes } from "../syntax.js";

/** @typedef {{ text: string, time: number }} HistoryEntry */

const MAX_ENTRIES = 100;
/** A longer text, such as a large INSERT DATA, would crowd the others out of the storage. */
const MAX_LENGTH = 20_000;
/** One host may have several servers behind a proxy, each under its own path. */
const KEY = `history ${location.pathname}`;

/** @returns {HistoryEntry[]} */
const entries = () => JSON.parse(localStorage.getItem(KEY) ?? "[]");

/** @param {string} text */
export function remember(text) {
  if (!text.trim() || text.length > MAX_LENGTH) return;
  try {
    const others = entries().filter((entry) => entry.text !== text);
    localStorage.setItem(KEY, JSON.stringify([{ text, time: Date.now() }, ...others].slice(0, MAX_ENTRIES)));
  } catch {
    // The storage is full or turned off, and the query runs all the same.
  }
}

/** @param {(text: string) => void} onChoose */
export function showHistory(onChoose) {
  const search = el("input", { type: "search", placeholder: "Search", ariaLabel: "Search the history" });
  const list = div("history");
  const draw = () => {
    const found = entries().filter(({ text }) => text.toLowerCase().includes(search.value.toLowerCase()));
    const items = found.map(({ text, time }) => {
      const onclick = () => {
        dialog.close();
        onChoose(text);
      };
      const brief = withoutPrefixes(text) || text;
      return el(
        "button",
        { onclick },
        span("muted", new Date(time).toLocaleString("en-GB")),
        el("code", {}, brief),
      );
    });
    fill(list, ...items, found.length === 0 && span("muted", "No queries."));
  };
  const clear = quietButton("Clear the history", () => {
    localStorage.removeItem(KEY);
    draw();
  });
  const dialog = showDialog("History", div("heading", search, clear), list);
  search.oninput = draw;
  search.focus();
  draw();
}
