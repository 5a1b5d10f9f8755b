// What one tab of the workspace holds: an editor, its running task, its results and its plan.

import { div } from "../dom.js";
import { createEditor } from "../editor.js";
import { clipped } from "../format.js";
import { PlanView } from "../plan/plan.js";
import { ResultsView } from "../results/results.js";
import { withoutPrefixes } from "../syntax.js";
import { TaskRunner } from "./tasks.js";

/** @import { Hooks as EditorHooks } from "../editor.js" */
/** @import { Hooks as ResultHooks, Message, Result } from "../results/results.js" */

/**
 * @typedef {object} Visit A step in the browser's history: a query that was run, or a term that was opened.
 * @property {string} query
 * @property {string} [term]
 * @property {Result | Message} [content] Missing if it is not in memory.
 * @property {string} [status]
 *
 * @typedef {{ id: string, text: string, given: string }} SavedSheet
 * @typedef {Omit<EditorHooks, "onChange"> & ResultHooks} SheetHooks
 */

const TITLE_CHARACTERS = 24;

/**
 * A short name for a query: its first comment, or else its first words.
 * @param {string} text
 */
function titleOf(text) {
  const head = text.slice(0, 10_000);
  const words = /^\s*#+\s*(\S.*)/m.exec(head)?.[1] ?? withoutPrefixes(head).replace(/\s+/g, " ");
  return clipped(words, TITLE_CHARACTERS) || "New query";
}

export class Sheet {
  editorPane = div("");
  plan = new PlanView();
  /** @type {Visit} */
  visit = { query: "" };
  /**
   * The text for which the task was started, if it came from the editor.
   * @type {string | undefined}
   */
  taskText;
  /** The editor's text. It is kept here, as the editor would build it anew each time. */
  text = "";
  title = titleOf("");

  /**
   * @param {SavedSheet} saved
   * @param {SheetHooks} hooks
   * @param {{ onEdit: () => void, onProgress: () => void }} listeners
   */
  constructor({ id, text, given }, hooks, { onEdit, onProgress }) {
    this.id = id;
    /** The last text that the console put in the editor. */
    this.given = given;
    this.runner = new TaskRunner(onProgress);
    this.results = new ResultsView(hooks);
    const onChange = () => {
      this.text = this.editor.text();
      this.title = titleOf(this.text);
      onEdit();
    };
    this.editor = createEditor(this.editorPane, { ...hooks, onChange });
    this.editor.setText(text);
  }

  /** Whether the editor has text of the user's own. */
  get hasOwnText() {
    return this.text.trim() !== "" && this.text !== this.given;
  }

  /** @param {string} text */
  give(text) {
    this.given = text;
    this.editor.setText(text);
  }

  /**
   * Shows `content`, and keeps it for a return to this visit.
   * @param {Visit} visit
   * @param {Result | Message} content
   */
  show(visit, content) {
    visit.content = content;
    this.results.show(content);
  }
}
