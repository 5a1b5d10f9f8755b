// The plan view: rows flow down through the steps, and each step shows its estimated and actual rows.

import { byId, div, el, fill, meter, placeholder, span } from "./dom.js";
import { bytes, count, counted, duration } from "./format.js";

/**
 * @typedef {object} Step
 * @property {keyof typeof KINDS} kind
 * @property {string} text
 * @property {number | null} estimate
 * @property {{ rows: number, bytes: number, seconds: number } | null} actual
 * @property {{ text: string, matches: number | null, has_copies: boolean }[]} patterns
 * @property {Step[][]} branches
 *
 * @typedef {object} Plan
 * @property {"parallel" | "distributed"} mode
 * @property {number} workers
 * @property {boolean} is_cut_short
 * @property {Step[]} steps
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

const panel = byId("plan", HTMLElement);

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
function pattern({ text, matches, has_copies: hasCopies }) {
  const known = matches !== null && span("muted", counted(matches, "match", "matches"));
  return div("pattern", el("code", {}, text), known, hasCopies && span("chip local", "with copies"));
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

/** @param {Plan | undefined} plan */
export function showPlan(plan) {
  if (!plan) {
    fill(
      panel,
      placeholder("No plan yet", "Explain runs the query, and shows each step's estimated and actual rows."),
    );
    return;
  }
  const { mode, workers, steps, total } = plan;
  const facts = [counted(workers, "worker")];
  if (total)
    facts.push(
      counted(total.rounds, "round"),
      `${bytes(total.join_bytes)} for joins`,
      duration(total.seconds),
    );
  const meaning =
    mode === "parallel" ? "No worker needs another for a join." : "Workers ask each other for matches.";
  fill(
    panel,
    div(
      "heading",
      el("h2", {}, mode === "parallel" ? "Parallel mode" : "Distributed mode"),
      span("muted", facts.join(" · ")),
    ),
    el(
      "p",
      { className: "muted note" },
      `${meaning} The bars show the rows that leave a step, on a log scale.`,
    ),
    plan.is_cut_short && div("warning", "A pattern has no match, so none of this runs."),
    pipeline(steps, mostRows(steps)),
  );
}
