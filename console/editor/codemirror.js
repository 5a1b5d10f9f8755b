// The editor on CodeMirror. ../assets/editor.js states the interface.

import { acceptCompletion, autocompletion, pickedCompletion } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { StreamLanguage, bracketMatching, indentOnInput } from "@codemirror/language";
import { sparql } from "@codemirror/legacy-modes/mode/sparql";
import { Prec, StateEffect, StateField } from "@codemirror/state";
import { Decoration, EditorView, keymap, lineNumbers } from "@codemirror/view";

import { theme } from "./theme.js";

/** @import { Completion, CompletionSource } from "@codemirror/autocomplete" */
/** @import { DecorationSet } from "@codemirror/view" */
/** @import { Editor, Hooks, Suggestion } from "../assets/editor.js" */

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
 * @param {Suggestion} suggestion
 * @param {number} rank Among equally good matches, the lowest comes first.
 * @returns {Completion}
 */
function completion({ label, detail, declaration = "" }, rank) {
  return {
    label,
    sortText: String(rank).padStart(6, "0"),
    detail,
    apply: (view, picked, from, to) =>
      view.dispatch({
        changes: [
          { from: 0, insert: declaration },
          { from, to, insert: label },
        ],
        selection: { anchor: declaration.length + from + label.length },
        annotations: pickedCompletion.of(picked),
        userEvent: "input.complete",
      }),
  };
}

/**
 * @param {Hooks["suggest"]} suggest
 * @returns {CompletionSource}
 */
const completionSource =
  (suggest) =>
  ({ state, pos, explicit }) => {
    const found = suggest(state.doc.toString(), pos);
    if (!found) return null;
    // After a whole word, Enter should start a line and not take a suggestion.
    const word = state.sliceDoc(found.from, pos);
    if (!explicit && (!word || found.options.some(({ label }) => label === word))) return null;
    return { from: found.from, options: found.options.map(completion) };
  };

/**
 * @param {HTMLElement} parent
 * @param {Hooks} hooks
 * @returns {Editor}
 */
export function createEditor(parent, { onRun, onChange, suggest }) {
  const run = () => {
    onRun();
    return true;
  };
  // In a shadow root CodeMirror adopts its style sheet. Elsewhere it writes a <style>, which the page's CSP forbids.
  const root = parent.attachShadow({ mode: "open" });
  const view = new EditorView({
    root,
    parent: root,
    extensions: [
      Prec.highest(keymap.of([{ key: "Mod-Enter", run }])),
      keymap.of([{ key: "Tab", run: acceptCompletion }, ...defaultKeymap, ...historyKeymap]),
      lineNumbers(),
      history(),
      StreamLanguage.define(sparql),
      indentOnInput(),
      bracketMatching(),
      autocompletion({ override: [completionSource(suggest)], icons: false }),
      errorMarks,
      theme,
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ "aria-label": "SPARQL" }),
      EditorView.updateListener.of(({ docChanged }) => docChanged && onChange()),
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
