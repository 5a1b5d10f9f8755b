// The plan view: rows flow down through the steps, and each step shows its estimated and actual rows.

import { div, el, fill, meter, placeholder, span, warningList } from "../dom.js";
import { bytes, count, counted, duration } from "../format.js";
import { inOwnWords } from "./names.js";

/** @import { Prefixes } from "../data/prefixes.js" */

/**
 * @typedef {object} Step
 * @property {keyof typeof KINDS} kind
 * @property {string} text
 * @property {number | null} estimate
 * @property {{ rows: number, bytes: number, seconds: number } | null} actual
 * @property {{ text: string, matches: number | null, has_copies: boolean, filters: string[] }[]} patterns
 * @property {Step[][]} branches
 *
 * @typedef {object} Plan
 * @property {"parallel" | "distributed"} mode
 * @property {number} workers
 * @property {boolean} is_cut_short
 * @property {Step[]} steps
 * @property {string[]} warnings
 * @property {{ rows: number, seconds: number, rounds: number, join_bytes: number } | null} total
 */

/** For each kind of step: its name, and where it runs. */
const KINDS = {
  scan: ["Scan", "local"],
  local_join: ["Local join", "local"],
  local: ["Local", "local"],
  remote_join: ["Remote join", "remote"],
  alone: ["First worker", "local"],
  exchange: ["Exchange", "remote"],
  sort: ["Merge", "remote"],
  output: ["Coordinator", "neutral"],
};

/**
 * @param {Step[]} steps
 * @returns {number}
 */
const mostRows = (steps) =>
  Math.max(
    1,
    ...steps.flatMap((step) => [step.estimate ?? 0, step.actual?.rows ?? 0, ...step.branches.map(mostRows)]),
  );

/**
 * @param {Step} step
 * @param {number} most
 */
function figures({ estimate, actual }, most) {
  /** @type {(name: string, rows: number) => HTMLElement} */
  const line = (name, rows) =>
    div(
      `figure ${name}`,
      span("muted", name),
      meter(name, Math.log1p(rows) / Math.log1p(most)),
      span("", count(rows)),
    );
  const cost = actual && [actual.bytes > 0 && `${bytes(actual.bytes)} sent`, duration(actual.seconds)];
  return div(
    "figures",
    estimate !== null && line("estimated", Math.ceil(estimate)),
    actual && line("actual", actual.rows),
    cost && div("cost muted", cost.filter(Boolean).join(" · ")),
  );
}

/** @param {Step["patterns"][number]} pattern */
function pattern({ text, matches, has_copies: hasCopies, filters }) {
  const known = matches !== null && span("muted", counted(matches, "match", "matches"));
  const filtered = filters.map((filter) => div("filter muted", span("chip local", "filter"), " ", filter));
  return div(
    "pattern",
    el("code", {}, text),
    known,
    hasCopies && span("chip local", "with copies"),
    ...filtered,
  );
}

/**
 * @param {Step[]} steps
 * @param {number} most
 * @returns {HTMLElement}
 */
function pipeline(steps, most) {
  const items = steps.map((step) => {
    // A nested operator such as OPTIONAL is drawn neutral: its inner steps say where it runs.
    const isNest = step.kind === "local" && step.branches.length > 0;
    const [name, place] = isNest ? ["Nested", "neutral"] : KINDS[step.kind];
    const title = div(
      "title",
      span(`chip ${place}`, name),
      span("", step.text.replace(/^(scan|local join),? ?/, "")),
    );
    const card = div("card", div("", title, ...step.patterns.map(pattern)), figures(step, most));
    const branches = step.branches.flatMap((steps, at) => [
      at > 0 && div("or muted", "or"),
      pipeline(steps, most),
    ]);
    return el("li", { className: `step ${place}` }, card, ...branches);
  });
  return el("ol", { className: "pipeline" }, ...items);
}

export class PlanView {
  element = div("");
  #notice = div("warning stale");
  /**
   * The query that the plan is for, and the monitor's `planVersion` at the time.
   * @type {{ text: string, version: string } | undefined}
   */
  #about;

  constructor() {
    this.clear();
  }

  clear() {
    this.#about = undefined;
    fill(
      this.element,
      placeholder("No plan yet", "Explain runs the query, and shows each step's estimated and actual rows."),
    );
  }

  /**
   * Says so if the plan is out of date.
   * @param {string} text The editor's text.
   * @param {string} version
   */
  check(text, version) {
    let reason = "";
    if (version !== this.#about?.version)
      reason = "The data, its copies or its filters have changed since this plan.";
    if (text !== this.#about?.text) reason = "The query has been edited since this plan.";
    this.#notice.hidden = !reason;
    this.#notice.textContent = reason && `${reason} Press Explain for a new one.`;
  }

  /**
   * @param {Plan} plan
   * @param {{ text: string, prefixes: Prefixes, version: string }} about
   */
  show(plan, about) {
    this.#about = about;
    this.#notice.hidden = true;
    const { mode, workers, total, warnings } = plan;
    const steps = inOwnWords(plan.steps, about.text, about.prefixes);
    const facts = [counted(workers, "worker")];
    if (total)
      facts.push(
        counted(total.rounds, "round"),
        `${bytes(total.join_bytes)} for joins`,
        duration(total.seconds),
      );
    const [title, meaning] =
      mode === "parallel"
        ? ["Parallel mode", "No worker needs another for a join."]
        : ["Distributed mode", "Workers ask each other for matches."];
    fill(
      this.element,
      this.#notice,
      div("heading", el("h2", {}, title), span("muted", facts.join(" · "))),
      el(
        "p",
        { className: "muted note" },
        `${meaning} The bars show the rows that leave a step, on a log scale.`,
      ),
      warningList([
        ...warnings,
        ...(plan.is_cut_short ? ["A pattern has no match, so none of this runs."] : []),
      ]),
      pipeline(steps, mostRows(steps)),
    );
  }
}
