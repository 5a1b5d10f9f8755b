// What the user can do in a tab: run, explain, repeat, validate, open a term, and return to an earlier visit.

import * as api from "../api.js";
import { doubtsAbout } from "../data/doubts.js";
import { MAX_TRIPLES, isCut, triplesOf } from "../data/triples.js";
import { bytes, count, counted } from "../format.js";
import { NOT_RUN } from "../results/results.js";
import { MAX_BYTES, ROW_TYPES, readRows } from "../results/rows.js";
import { reportRows, validate } from "../results/shapes.js";
import { iriOf, isUpdate } from "../syntax.js";
import { showTab } from "../tabs.js";
import { remember } from "./history.js";

/** @import { Monitor } from "../cluster/monitor.js" */
/** @import { Catalog } from "../data/catalog.js" */
/** @import { Result } from "../results/results.js" */
/** @import { Shapes } from "../results/shapes.js" */
/** @import { Visits } from "./navigation.js" */
/** @import { Sheet, Visit } from "./sheet.js" */
/** @import { Task } from "./tasks.js" */
/** @import { Workspace } from "./workspace.js" */

const REPEATS = 20;
/** The pause between repeated runs, so that the user can follow the charts. */
const PAUSE_MILLISECONDS = 150;
const INCOMPLETE =
  "These rows are only a part of the answer: the query was stopped. Run it again for all of them.";
const TOO_LARGE = `Only the first ${bytes(MAX_BYTES)} of the answer are here. Fetch it all with curl or adhash query.`;
const CUT = `Only ${count(MAX_TRIPLES)} triples for each position are read, also for a download, so some may be missing. Write a query for them all.`;

export class Actions {
  #workspace;
  #visits;
  #monitor;
  #catalog;

  /** @param {{ workspace: Workspace, visits: Visits, monitor: Monitor, catalog: Catalog }} parts */
  constructor({ workspace, visits, monitor, catalog }) {
    this.#workspace = workspace;
    this.#visits = visits;
    this.#monitor = monitor;
    this.#catalog = catalog;
  }

  /** @param {string} query */
  #prefixes(query) {
    return this.#catalog.vocabulary.prefixes.within(query);
  }

  /**
   * Runs `work` on the text of the active tab. An error with a line number is marked in the editor.
   * @param {(text: string, sheet: Sheet, task: Task) => Promise<string>} work
   */
  #withText(work, isWrite = false) {
    const sheet = this.#workspace.active;
    const { text, editor, runner } = sheet;
    if (runner.isWriting) return;
    remember(text);
    const onError = (/** @type {string} */ message) => {
      const [, line, column] = /^[^\n]*?\bline (\d+)(?:, column (\d+))?:/.exec(message) ?? [];
      if (line && sheet.text === text) editor.pointAt(Number(line), Number(column ?? 1));
    };
    sheet.taskText = text;
    runner.perform((task) => work(text, sheet, task), { isWrite, onError });
  }

  /**
   * Starts a visit in the active tab, unless that is writing.
   * @param {Visit} visit
   */
  #begin(visit) {
    const sheet = this.#workspace.active;
    if (sheet.runner.isWriting) return undefined;
    this.#visits.push(sheet, visit);
    sheet.taskText = undefined;
    showTab("results");
    return sheet;
  }

  run() {
    /** @type {Visit} */
    const visit = { query: this.#workspace.active.text };
    const isWrite = isUpdate(visit.query);
    if (!this.#begin(visit)) return;
    this.#withText(async (text, sheet, task) => {
      if (isWrite) return (visit.status = await this.#update(sheet, visit, task));
      const doubts = doubtsAbout(text, this.#catalog.vocabulary);
      const about = { source: { text }, prefixes: this.#prefixes(text), doubts };
      return (visit.status = await this.#showRows(sheet, visit, about, task));
    }, isWrite);
  }

  /**
   * @param {Sheet} sheet
   * @param {Visit} visit
   * @param {Task} task
   */
  async #update(sheet, visit, task) {
    sheet.show(visit, {
      title: "Updating",
      hint: "An update that is cancelled may still be applied, wholly.",
    });
    try {
      const { changes, warnings } = await api.write("sparql", visit.query, task.signal);
      sheet.show(visit, { title: changes, hint: "The update has committed.", warnings });
      return `Updated in ${task.elapsed()}`;
    } catch (error) {
      if (error instanceof api.Failure && error.report)
        sheet.show(visit, this.#refusal(error.report, visit.query));
      else if (error instanceof api.OutcomeUnknown)
        sheet.show(visit, {
          title: "Outcome unknown",
          hint: "Check the data before you run the update again.",
        });
      else
        sheet.show(visit, {
          title: "Nothing has changed",
          hint: "The update failed.",
        });
      throw error;
    } finally {
      this.afterWrite();
    }
  }

  afterWrite() {
    this.#catalog.invalidate();
    void this.#monitor.refresh();
  }

  /**
   * @param {string} report
   * @param {string} query
   * @returns {Result}
   */
  #refusal(report, query) {
    const rows = reportRows(report);
    const heading = `Nothing has changed, as the data would not conform: ${counted(rows.length, "result")}`;
    return { rows, prefixes: this.#prefixes(query), page: 0, heading };
  }

  /** @param {string} report The SHACL report of a refused upload. */
  showRefusal(report) {
    const { query } = this.#workspace.active.visit;
    this.#goTo({ query, content: this.#refusal(report, query) });
  }

  /**
   * Shows the rows of a query as they come, and resolves to the status line.
   * @param {Sheet} sheet
   * @param {Visit} visit
   * @param {Omit<Result, "rows" | "page"> & { source: api.Source }} about
   * @param {Task} task
   */
  async #showRows(sheet, visit, about, task) {
    /** @type {Result | undefined} */
    let result;
    const waiting = setTimeout(
      () => result || sheet.results.show({ title: "Waiting for rows", hint: "" }),
      200,
    );
    const timer = setInterval(() => result && sheet.results.refresh(), 100);
    try {
      const rows = await readRows(about.source, { signal: task.signal }, (rows) => {
        task.progress = `${counted(rows.length, "row")} so far`;
        if (!result && rows.length > 1) sheet.show(visit, (result = { ...about, rows, page: 0 }));
      });
      const isWhole = rows.bytes < MAX_BYTES;
      const shortfall = !isWhole ? TOO_LARGE : visit.term && isCut(rows, visit.term) ? CUT : undefined;
      if (result) sheet.results.refresh(Object.assign(result, { shortfall }));
      else sheet.show(visit, { ...about, page: 0, rows, shortfall });
      if (rows.form === "boolean") return `Answered in ${task.elapsed()}`;
      const size = counted(rows.length, rows.form === "graph" ? "triple" : "row");
      return `${isWhole ? "" : "The first "}${size} in ${task.elapsed()}${rows.mode && ` · ${rows.mode} mode`}`;
    } catch (error) {
      const hint = task.signal.aborted ? "The query was cancelled." : "The query failed.";
      sheet.show(
        visit,
        task.signal.aborted && result ? { ...result, shortfall: INCOMPLETE } : { title: "No results", hint },
      );
      throw error;
    } finally {
      clearTimeout(waiting);
      clearInterval(timer);
      void this.#monitor.refresh();
    }
  }

  /** @param {string} term An IRI or a blank node. */
  open(term) {
    const from = this.#workspace.active.visit;
    const visit = { query: from.query, term };
    const sheet = this.#begin(visit);
    if (sheet) this.#showTriples(sheet, visit, () => this.#goTo(from));
  }

  /**
   * @param {Sheet} sheet
   * @param {Visit} visit
   * @param {() => void} [onBack]
   */
  #showTriples(sheet, visit, onBack) {
    const { query, term = "" } = visit;
    sheet.runner.perform(async (task) => {
      const [vocabulary, iri] = [await this.#catalog.current(task.signal), iriOf(term)];
      const prefixes = vocabulary.prefixes.within(query);
      const name = iri === undefined ? "this blank node" : prefixes.write(iri);
      const heading = `Triples with ${name}`;
      const about = { source: triplesOf(term, vocabulary), prefixes, heading, onBack };
      return (visit.status = await this.#showRows(sheet, visit, about, task));
    });
  }

  /** @param {Visit} visit */
  #goTo(visit) {
    const sheet = this.#begin(visit);
    if (sheet) this.#redisplay(sheet, visit);
  }

  /**
   * Shows a visit again. A query is never run for that, since it may be an update, or come from a stranger's link.
   * @param {Sheet} sheet
   * @param {Visit} visit
   */
  #redisplay(sheet, visit) {
    if (visit.term && !(visit.content && "rows" in visit.content)) return this.#showTriples(sheet, visit);
    sheet.runner.perform(async () => {
      sheet.results.show(visit.content ?? NOT_RUN);
      return visit.status ?? "";
    });
  }

  /**
   * Shows what the URL stands for, after Back, Forward or a link.
   * @param {boolean} isPageLoad The tabs then have their saved texts, which are newer than the URL.
   */
  followUrl(isPageLoad) {
    const [workspace, { visit, sheetId }] = [this.#workspace, this.#visits.current()];
    const known = workspace.find(sheetId);
    const sheet = known ?? (visit.query ? workspace.place(visit.query) : workspace.active);
    workspace.activate(sheet);
    if (visit === sheet.visit || sheet.runner.isWriting) return;
    if (known && !isPageLoad && visit.query && ![sheet.text, sheet.visit.query].includes(visit.query)) {
      // Text that has not been run is in no history, so it moves to a tab of its own.
      if (sheet.hasOwnText && sheet.text !== sheet.visit.query) workspace.add({ text: sheet.text });
      sheet.editor.setText(visit.query);
    }
    this.#visits.replace(sheet, visit);
    sheet.taskText = undefined;
    showTab("results");
    this.#redisplay(sheet, visit);
  }

  /** @param {Shapes} shapes */
  validate(shapes) {
    /** @type {Visit} */
    const visit = { query: this.#workspace.active.visit.query };
    const sheet = this.#begin(visit);
    sheet?.runner.perform(async (task) => {
      sheet.show(visit, { title: "No report", hint: "" });
      const rows = await validate(shapes, task.signal);
      const prefixes = this.#prefixes(typeof shapes === "string" ? shapes : "");
      const heading = `The data does not conform: ${counted(rows.length, "result")}`;
      const shortfall = rows.bytes < MAX_BYTES ? undefined : TOO_LARGE;
      const conforms = {
        title: "The data conforms",
        hint: "No shape has a result.",
        warnings: rows.warnings,
      };
      sheet.show(visit, rows.length > 0 ? { rows, prefixes, page: 0, heading, shortfall } : conforms);
      return (visit.status = `Validated in ${task.elapsed()}`);
    });
  }

  explain() {
    this.#withText(async (text, { plan }, { signal, elapsed }) => {
      if (isUpdate(text)) throw new api.Failure("Only a query has a plan. Press Run to apply an update.");
      showTab("plan");
      plan.clear();
      await this.#monitor.refresh(signal);
      const about = { text, prefixes: this.#prefixes(text), version: this.#monitor.planVersion };
      // Show the estimates first, so that they remain if the user cancels a slow query.
      plan.show(await api.plan(text, "plan", signal), about);
      plan.show(await api.plan(text, "analyze", signal), about);
      return `Explained in ${elapsed()}`;
    });
  }

  repeat() {
    this.#withText(async (text, _, task) => {
      if (isUpdate(text))
        throw new api.Failure("Only a query is repeated. Press Run to apply an update once.");
      const { signal } = task;
      showTab("cluster");
      await this.#monitor.refresh(signal);
      for (let run = 1; run <= REPEATS; run++) {
        task.progress = `Run ${run} of ${REPEATS}`;
        const body = api.chunks(await api.query({ text }, { accept: ROW_TYPES, signal }), signal);
        while (!(await body.next()).done);
        await new Promise((resolve) => setTimeout(resolve, PAUSE_MILLISECONDS));
        await this.#monitor.refresh(signal);
      }
      return `Ran ${REPEATS} times`;
    });
  }
}
