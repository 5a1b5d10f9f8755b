// The tabs of queries. The page shows the active one, and the others keep running.

import { randomId } from "../api.js";
import { byId, div, el, fill, quietButton, span } from "../dom.js";
import { remember } from "./history.js";
import { Sheet } from "./sheet.js";

/** @import { SavedSheet, SheetHooks } from "./sheet.js" */

/** The longest query that is saved across a reload, as the browser's storage is small. */
const MAX_SAVED_LENGTH = 500_000;

const element = (/** @type {string} */ id) => byId(id, HTMLElement);
const button = (/** @type {string} */ id) => byId(id, HTMLButtonElement);

export class Workspace {
  /** @type {Sheet[]} */
  sheets = [];
  #hooks;
  /** The titles in the tab strip, so that it is redrawn only when one changes. */
  #drawn = "";
  #isReady = false;

  /** @param {SheetHooks & { onSwitch: () => void, planVersion: () => string }} hooks */
  constructor(hooks) {
    this.#hooks = hooks;
    /** @type {{ sheets: SavedSheet[], active?: string }} */
    const saved = JSON.parse(sessionStorage.getItem("workspace") ?? '{ "sheets": [] }');
    for (const sheet of saved.sheets) this.add(sheet);
    this.active = this.find(saved.active) ?? this.sheets[0] ?? this.add();
    this.#isReady = true;
    this.activate(this.active);
    button("new-tab").onclick = () => this.#switchTo(this.add());
    button("cancel").onclick = () => this.active.runner.cancel();
  }

  /** @param {string | undefined} id */
  find(id) {
    return this.sheets.find((sheet) => sheet.id === id);
  }

  /** @param {Partial<SavedSheet>} saved */
  add({ id = randomId(), text = "", given = "" } = {}) {
    const onEdit = () => {
      this.render();
      this.#save();
    };
    const sheet = new Sheet({ id, text, given }, this.#hooks, { onEdit, onProgress: () => this.render() });
    this.sheets.push(sheet);
    onEdit();
    return sheet;
  }

  /** @param {Sheet} sheet */
  activate(sheet) {
    this.active = sheet;
    const mounts = { editor: sheet.editorPane, answer: sheet.results.element, plan: sheet.plan.element };
    for (const [id, pane] of Object.entries(mounts)) if (!pane.isConnected) fill(element(id), pane);
    this.render();
    this.#save();
  }

  /**
   * Shows `text` in a tab, and overwrites nothing that the user has written.
   * @param {string} text
   */
  place(text) {
    const isFree = !this.active.hasOwnText && !this.active.runner.isWriting;
    const same = [this.active, ...this.sheets].find((sheet) => sheet.text === text);
    const sheet = same ?? (isFree ? this.active : this.add());
    if (!same) sheet.give(text);
    this.activate(sheet);
    return sheet;
  }

  /** @param {Sheet} sheet */
  #switchTo(sheet) {
    this.activate(sheet);
    this.#hooks.onSwitch();
  }

  /** @param {Sheet} sheet */
  #close(sheet) {
    if (sheet.hasOwnText) remember(sheet.text);
    sheet.runner.cancel();
    const at = this.sheets.indexOf(sheet);
    this.sheets.splice(at, 1);
    this.#switchTo(
      sheet === this.active ? (this.sheets[at] ?? this.sheets.at(-1) ?? this.add()) : this.active,
    );
  }

  #save() {
    if (!this.#isReady) return;
    const fitting = (/** @type {string} */ text) => (text.length < MAX_SAVED_LENGTH ? text : "");
    const sheets = this.sheets.map(({ id, text, given }) => ({
      id,
      text: fitting(text),
      given: fitting(given),
    }));
    try {
      sessionStorage.setItem("workspace", JSON.stringify({ sheets, active: this.active.id }));
    } catch {
      // The storage is full. The tabs work on, and a reload brings back their last saved texts.
    }
  }

  /** Brings the tab strip, the buttons, the status line and the error box up to date. */
  render() {
    if (!this.#isReady) return;
    const { runner, plan, text, taskText, visit } = this.active;
    const [status, error] = [element("status"), element("error")];
    const message = runner.error?.message ?? "";
    if (status.textContent !== runner.status) status.textContent = runner.status;
    if (error.textContent !== message) error.textContent = message;
    status.ariaBusy = String(runner.isBusy);
    error.hidden = !message;
    error.classList.toggle("stale", taskText !== undefined && taskText !== text);
    const hasAnswer = visit.content && "source" in visit.content && !visit.term;
    element("answer").classList.toggle("stale", Boolean(hasAnswer) && visit.query !== text);
    button("cancel").disabled = !runner.isBusy;
    for (const id of ["run", "explain", "repeat", "validate"]) button(id).disabled = runner.isWriting;
    plan.check(text, this.#hooks.planVersion());

    const states = this.sheets.map(({ id, title, runner }) => [id, title, runner.isBusy, runner.isWriting]);
    const shown = JSON.stringify([this.active.id, states]);
    if (shown === this.#drawn) return;
    this.#drawn = shown;
    const strip = element("sheets");
    const hadFocus = strip.contains(document.activeElement);
    fill(strip, ...this.sheets.map((sheet) => this.#tab(sheet)));
    const current = strip.children[this.sheets.indexOf(this.active)];
    if (current instanceof HTMLElement)
      strip.scrollLeft = current.offsetLeft + current.offsetWidth - strip.clientWidth;
    if (hadFocus) current?.querySelector("button")?.focus();
  }

  /** @param {Sheet} sheet */
  #tab(sheet) {
    const { title, runner } = sheet;
    const properties = { onclick: () => this.#switchTo(sheet), ariaCurrent: String(sheet === this.active) };
    const close = quietButton("×", () => this.#close(sheet), {
      ariaLabel: `Close ${title}`,
      disabled: runner.isWriting,
    });
    return div("sheet", el("button", properties, runner.isBusy && span("busy"), title), close);
  }
}
