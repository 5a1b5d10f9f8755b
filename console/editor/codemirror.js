// The editor on CodeMirror. ../assets/editor.js states the interface.

import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { StreamLanguage, bracketMatching, indentOnInput } from "@codemirror/language";
import { sparql } from "@codemirror/legacy-modes/mode/sparql";
import { EditorState, Prec, StateEffect, StateField } from "@codemirror/state";
import { Decoration, EditorView, keymap, lineNumbers } from "@codemirror/view";

import { completion } from "./completion.js";
import { theme } from "./theme.js";

/** @import { DecorationSet } from "@codemirror/view" */
/** @import { Editor, Hooks } from "../assets/editor.js" */

/** @type {import("@codemirror/state").StateEffectType<DecorationSet>} */
const setError = StateEffect.define();

/** The marks of an error, which last until the next edit. */
const errorMarks = StateField.define({
  create: () => Decoration.none,
  update: (marks, { effects, docChanged }) =>
    effects.find((effect) => effect.is(setError))?.value ?? (docChanged ? Decoration.none : marks),
  provide: (field) => EditorView.decorations.from(field),
});

/**
 * Adds the PREFIX lines that typed or pasted text needs, in the same step of the undo history.
 * @param {Hooks["missingPrefixes"]} missingPrefixes
 */
const prefixDeclarer = (missingPrefixes) =>
  EditorState.transactionFilter.of((transaction) => {
    if (!transaction.isUserEvent("input.type") && !transaction.isUserEvent("input.paste")) return transaction;
    let hasColon = false;
    transaction.changes.iterChanges(
      (...[, , , , inserted]) => (hasColon ||= inserted.toString().includes(":")),
    );
    const insert = hasColon && missingPrefixes(transaction.newDoc.toString());
    return insert ? [transaction, { changes: { from: 0, insert }, sequential: true }] : transaction;
  });

/**
 * Runs the query at Ctrl+Enter. A key that is held down does not repeat it, as it may be an update.
 * @param {Hooks["onRun"]} onRun
 */
const runKey = (onRun) =>
  EditorView.domEventHandlers({
    keydown({ key, ctrlKey, metaKey, repeat }) {
      if (key !== "Enter" || !(ctrlKey || metaKey)) return false;
      if (!repeat) onRun();
      return true;
    },
  });

/**
 * @param {HTMLElement} parent
 * @param {Hooks} hooks
 * @returns {Editor}
 */
export function createEditor(parent, hooks) {
  // In a shadow root CodeMirror adopts its style sheet. Elsewhere it writes a <style>, which the page's CSP forbids.
  const root = parent.attachShadow({ mode: "open" });
  const view = new EditorView({
    root,
    parent: root,
    extensions: [
      Prec.highest(runKey(hooks.onRun)),
      keymap.of([...defaultKeymap, ...historyKeymap]),
      lineNumbers(),
      history(),
      StreamLanguage.define(sparql),
      indentOnInput(),
      bracketMatching(),
      completion(hooks),
      prefixDeclarer(hooks.missingPrefixes),
      errorMarks,
      theme,
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ "aria-label": "SPARQL" }),
      EditorView.updateListener.of(({ docChanged }) => docChanged && hooks.onChange()),
    ],
  });
  return {
    text: () => view.state.doc.toString(),
    setText: (insert) => view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert } }),
    pointAt(number, column) {
      const line = view.state.doc.line(Math.min(Math.max(number, 1), view.state.doc.lines));
      // The server counts characters, and the editor UTF-16 units.
      const offset = [...line.text].slice(0, column - 1).join("").length;
      const [from, length] = [line.from + offset, line.text.slice(offset).search(/\s|$/)];
      const marks = [Decoration.line({ class: "error-line" }).range(line.from)];
      if (length > 0) marks.push(Decoration.mark({ class: "error-word" }).range(from, from + length));
      const effects = setError.of(Decoration.set(marks, true));
      view.dispatch({ effects, selection: { anchor: from }, scrollIntoView: true });
      view.focus();
    },
  };
}
