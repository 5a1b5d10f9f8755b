// The handlers of the buttons: run, explain, repeat, download, and browsing an IRI.

import * as api from "./api.js";
import { el } from "./dom.js";
import { bytes, count, counted } from "./format.js";
import { showPlan } from "./plan.js";
import { ResultsView } from "./results.js";
import { MAX_BYTES, ROW_TYPES, readRows } from "./rows.js";
import { showTab } from "./tabs.js";
import { perform } from "./tasks.js";

/** @import { ClusterView } from "./cluster.js" */
/** @import { Editor } from "./editor.js" */
/** @import { Download, Result } from "./results.js" */
/** @import { Task, Work } from "./tasks.js" */
/** @import { Vocabulary } from "./vocabulary.js" */

const REPEATS = 20;
/** The pause between repeated runs, so that the user can follow the charts. */
const PAUSE_MILLISECONDS = 150;
const MAX_TRIPLES = 1000;

/** @param {string} text */
function isUpdate(text) {
  for (const [word] of text.matchAll(/#.*|<[^<>\s]*>|[^\s<#{*?]*:|[a-z]+/gi)) {
    if (/^[#<]|:$|^(PREFIX|BASE)$/i.test(word)) continue;
    return /^(INSERT|DELETE|WITH|LOAD|CLEAR|DROP|CREATE|ADD|MOVE|COPY)/i.test(word);
  }
  return false;
}

/**
 * @param {string} iri
 * @param {boolean} hasGraphs
 */
function triplesOf(iri, hasGraphs) {
  const it = `<${iri}>`;
  const columns = ["?subject", "?predicate", "?object"];
  const graph = hasGraphs ? " ?graph" : "";
  const sides = ["?subject", "?object", "?predicate"].map((side, order) => {
    const pattern = columns.map((column) => (column === side ? it : column)).join(" ");
    const anywhere = hasGraphs ? `{ ${pattern} } UNION { GRAPH ?graph { ${pattern} } }` : pattern;
    const selected = columns.map((column) => (column === side ? `(${it} AS ${side})` : column)).join(" ");
    return `{ SELECT ${selected}${graph} (${order} AS ?side) { ${anywhere} } LIMIT ${MAX_TRIPLES} }`;
  });
  return `SELECT ${columns.join(" ")}${graph} { ${sides.join(" UNION ")} } ORDER BY ?side ?predicate ?subject ?object`;
}

export class Actions {
  #parts;
  #lastText = "";
  #results = new ResultsView({
    onChoose: (iri, from) => this.#browse(iri, from),
    onDownload: (query, download) => this.#download(query, download),
    onBack: () => perform(async () => ""),
  });

  /** @param {{ editor: Editor, cluster: ClusterView, vocabulary: () => Vocabulary, onUpdate: () => void }} parts */
  constructor(parts) {
    this.#parts = parts;
    showPlan(undefined);
  }

  /**
   * Runs `work` on the editor's text. An error with a line number is marked in the editor.
   * @param {(text: string, task: Task) => ReturnType<Work>} work
   */
  #withText(work) {
    const { editor } = this.#parts;
    const text = editor.text();
    // Clear the plan of an earlier text, which would be mistaken for this one's.
    if (text !== this.#lastText) showPlan(undefined);
    this.#lastText = text;
    perform(
      (task) => work(text, task),
      (message) => {
        const [, line, column] = /^[^\n]*?\bline (\d+)(?:, column (\d+))?:/.exec(message) ?? [];
        if (line && editor.text() === text) editor.pointAt(Number(line), Number(column ?? 1));
      },
    );
  }

  run() {
    this.#withText(async (text, task) => {
      showTab("results");
      if (!isUpdate(text)) {
        const prefixes = this.#parts.vocabulary().prefixes.within(text);
        return this.#showRows({ query: text, prefixes }, task);
      }
      this.#results.say("No results", "An update that is cancelled may still be applied, wholly.");
      await api.update(text, task.signal).catch((/** @type {unknown} */ error) => {
        if (!task.signal.aborted) this.#results.say("No results", "The update failed.");
        throw error;
      });
      this.#results.say("Updated", "The change is applied.");
      this.#parts.onUpdate();
      return `Updated in ${task.elapsed()}`;
    });
  }

  /**
   * Shows the rows of a query as they come.
   * @param {Omit<Result, "rows" | "page">} about
   * @param {Task} task
   */
  async #showRows(about, task) {
    const view = this.#results;
    /** @type {Result | undefined} */
    let result;
    const waiting = setTimeout(() => result || view.say("Waiting for rows"), 200);
    const timer = setInterval(() => result && view.refresh(), 100);
    try {
      const options = { signal: task.signal, isLookup: about.previous !== undefined };
      const rows = await readRows(about.query, options, (rows) => {
        task.progress = `${counted(rows.length, "row")} so far`;
        if (!result && rows.length > 0) view.show((result = { ...about, rows, page: 0 }));
      });
      const isWhole = rows.bytes < MAX_BYTES;
      const warning = `Only the first ${bytes(MAX_BYTES)} of the answer are here. Fetch all of it with curl or adhash query.`;
      if (result && isWhole) view.refresh();
      else view.show({ ...about, rows, page: result?.page ?? 0, warning: isWhole ? undefined : warning });
      if (rows.form === "boolean") return `Answered in ${task.elapsed()}`;
      const size = counted(rows.length, rows.form === "graph" ? "triple" : "row");
      return `${isWhole ? "" : "The first "}${size} in ${task.elapsed()}${rows.mode && ` · ${rows.mode} mode`}`;
    } catch (error) {
      if (task.signal.aborted && result)
        view.show({ ...result, warning: "Cancelled: these rows are only a part of the answer." });
      else if (about.previous) view.show(about.previous);
      else
        view.say(
          "No results",
          task.signal.aborted
            ? "The query was cancelled."
            : "The query failed. The reason is under the editor.",
        );
      throw error;
    } finally {
      clearTimeout(waiting);
      clearInterval(timer);
      void this.#parts.cluster.refresh();
    }
  }

  /**
   * @param {string} iri
   * @param {Result} previous
   */
  #browse(iri, previous) {
    const { prefixes } = previous;
    const query = triplesOf(iri, this.#parts.vocabulary().namedGraphs > 0);
    const heading = `Triples with ${prefixes.write(iri)}, up to ${count(MAX_TRIPLES)} for each position`;
    perform((task) => this.#showRows({ query, prefixes, heading, previous }, task));
  }

  /**
   * @param {string} query
   * @param {Download} download
   */
  #download(query, { format, extension }) {
    perform(async (task) => {
      const response = await api.query(query, { format, isLookup: true, signal: task.signal });
      const parts = [];
      let size = 0;
      for await (const chunk of api.chunks(response, task.signal)) {
        // Wrap each chunk in a blob, which the browser may spill to disk.
        parts.push(new Blob([chunk]));
        task.progress = `${bytes((size += chunk.length))} downloaded`;
      }
      const href = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
      el("a", { href, download: `results.${extension}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      return `Downloaded ${bytes(size)}`;
    });
  }

  explain() {
    this.#withText(async (text, { signal, elapsed }) => {
      if (isUpdate(text)) throw new api.Failure("Only a query has a plan. Press Run to apply an update.");
      showTab("plan");
      showPlan(undefined);
      // Show the estimates first, so that they remain if the user cancels a slow query.
      showPlan(await api.plan(text, "plan", signal));
      showPlan(await api.plan(text, "analyze", signal));
      return `Explained in ${elapsed()}`;
    });
  }

  repeat() {
    this.#withText(async (text, task) => {
      if (isUpdate(text))
        throw new api.Failure("Only a query is repeated. Press Run to apply an update once.");
      const { signal } = task;
      showTab("cluster");
      await this.#parts.cluster.refresh();
      for (let run = 1; run <= REPEATS; run++) {
        task.progress = `Run ${run} of ${REPEATS}`;
        const body = api.chunks(await api.query(text, { accept: ROW_TYPES, signal }), signal);
        while (!(await body.next()).done);
        await new Promise((resolve) => setTimeout(resolve, PAUSE_MILLISECONDS));
        await this.#parts.cluster.refresh();
      }
      return `Ran ${REPEATS} times`;
    });
  }
}
