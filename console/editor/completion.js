// Completion in CodeMirror. No suggestion is selected at first, so Enter starts a line unless the user has chosen one.

import {
  acceptCompletion,
  autocompletion,
  completionStatus,
  moveCompletionSelection,
  pickedCompletion,
  selectedCompletionIndex,
} from "@codemirror/autocomplete";
import { keymap } from "@codemirror/view";

/** @import { CompletionResult, CompletionSource } from "@codemirror/autocomplete" */
/** @import { Command } from "@codemirror/view" */
/** @import { Hooks, Suggestions } from "../assets/editor.js" */

/** The pause in typing after which the server is asked. */
const SEARCH_DELAY_MILLISECONDS = 200;

/**
 * @param {Suggestions | undefined} suggestions
 * @returns {CompletionResult | null}
 */
function resultOf(suggestions) {
  if (!suggestions?.options.length) return null;
  const { from, tail, options } = suggestions;
  return {
    from,
    filter: false,
    options: options.map(({ text, name, detail, declaration = "" }) => ({
      label: text,
      detail: [name, detail].filter(Boolean).join(" · "),
      apply: (view, picked, from, to) =>
        view.dispatch({
          changes: [
            { from: 0, insert: declaration },
            { from, to: Math.min(to + tail, view.state.doc.length), insert: text },
          ],
          selection: { anchor: declaration.length + from + text.length },
          annotations: pickedCompletion.of(picked),
          userEvent: "input.complete",
        }),
    })),
  };
}

/**
 * Takes the selected suggestion, or else the first. While suggestions are on their way, the focus stays in the editor.
 * @type {Command}
 */
function acceptBest(view) {
  if (selectedCompletionIndex(view.state) === null) moveCompletionSelection(true)(view);
  return acceptCompletion(view) || completionStatus(view.state) !== null;
}

/** @param {Hooks} hooks */
export function completion({ suggest, search }) {
  /** @type {CompletionSource} */
  const known = ({ state, pos, explicit }) => {
    const found = suggest(state.doc.toString(), pos);
    const word = state.sliceDoc(found?.from ?? pos, pos);
    // An open list takes the arrow keys, so none opens after a whole word.
    return explicit || (word && found?.options[0]?.text !== word) ? resultOf(found) : null;
  };
  /** @param {import("@codemirror/autocomplete").CompletionContext} context */
  const searched = async (context) => {
    const controller = new AbortController();
    context.addEventListener("abort", () => controller.abort(), { onDocChange: true });
    await new Promise((resolve) => setTimeout(resolve, SEARCH_DELAY_MILLISECONDS));
    if (controller.signal.aborted) return null;
    return resultOf(await search(context.state.doc.toString(), context.pos, controller.signal));
  };
  return [
    autocompletion({ override: [known, searched], icons: false, selectOnOpen: false, interactionDelay: 0 }),
    keymap.of([{ key: "Tab", run: acceptBest }]),
  ];
}
