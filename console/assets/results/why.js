// The dialog that shows why a triple holds: one derivation, down to asserted triples.

import * as api from "../api.js";
import { div, el, fill, showDialog, span } from "../dom.js";
import { addLabels, term } from "./terms.js";

/** @import { TermContext } from "./terms.js" */
/** @typedef {{ triple: string[], rule: string | null, premises: number[] }} DerivationStep */

/** Deeper steps are not indented further, so that a long chain stays readable. */
const MAX_INDENT = 8;

/**
 * The steps in the order of their tree. The premises of a step that is used twice are listed once.
 * @param {DerivationStep[]} steps
 * @param {TermContext} context
 */
function tree(steps, context) {
  const list = el("ol", { className: "derivation" });
  const [open, shown] = [[{ at: 0, depth: 0 }], new Set()];
  for (let next = open.pop(); next; next = open.pop()) {
    const { at, depth } = next;
    const { triple = [], rule = null, premises = [] } = steps[at] ?? {};
    const reason = rule === null ? "asserted" : `by ${rule}${shown.has(at) ? ", as above" : ""}`;
    const terms = triple.flatMap((text) => [term(text, context), " "]);
    const item = el("li", {}, ...terms, span(`chip ${rule === null ? "neutral" : "local"}`, reason));
    item.style.setProperty("--depth", String(Math.min(depth, MAX_INDENT)));
    list.append(item);
    if (!shown.has(at)) open.push(...premises.map((at) => ({ at, depth: depth + 1 })).reverse());
    shown.add(at);
  }
  return list;
}

/**
 * @param {string[]} triple
 * @param {TermContext} context
 */
export async function showWhy(triple, context) {
  const content = div("", span("muted", "Looking for a derivation"));
  const dialog = showDialog("Why this triple holds", content);
  const controller = new AbortController();
  dialog.addEventListener("close", () => controller.abort());
  const onOpen = (/** @type {string} */ text) => {
    dialog.close();
    context.onOpen(text);
  };
  try {
    const path = `why?${new URLSearchParams({ triple: triple.join(" ") })}`;
    const { steps } = await api.json(path, { signal: controller.signal });
    fill(content, tree(steps, { ...context, onOpen }));
    await addLabels(content, context);
  } catch (error) {
    fill(content, div("warning", api.messageOf(error)));
  }
}
