// The cluster view: recent queries, the heat map, the semantic filters, and each worker's copies against its budget.

import { byId, div, el, fill, meter, row, span, table } from "../dom.js";
import { bytes, count, counted } from "../format.js";
import { filterInWords } from "../plan/names.js";
import { iriLabel } from "../results/terms.js";
import { iriOf } from "../syntax.js";
import { Activity } from "./activity.js";

/** @import { Prefixes } from "../data/prefixes.js" */
/** @import { Child } from "../dom.js" */
/** @import { Counts } from "./activity.js" */
/** @import { Monitor } from "./monitor.js" */

/**
 * @typedef {object} Edge
 * @property {string} predicate
 * @property {boolean} is_in_named_graphs
 * @property {boolean} is_text
 * @property {boolean} is_reversed
 * @property {boolean} is_detached
 * @property {boolean} is_free
 * @property {[string | null, string | null]} constants
 * @property {number} seen
 * @property {number} heat
 * @property {number | null} copies
 * @property {{ kind: string, reason: string, needs: string | null } | null} outcome
 * @property {Edge[]} children
 *
 * @typedef {object} Adaptivity
 * @property {boolean} is_on
 * @property {boolean} builds_filters
 * @property {string} threshold
 * @property {string} budget
 * @property {boolean} is_budget_in_bytes
 * @property {number[]} budget_used
 * @property {number[]} budget_caps
 * @property {Edge[]} heat_map
 * @property {boolean} has_more_edges
 *
 * @typedef {object} Cluster
 * @property {string} instance
 * @property {boolean} is_writable
 * @property {number} writes
 * @property {number} triples
 * @property {number} inferred
 * @property {{ name: string, predicates: string[], passing: number, rows: number, bytes: number }[]} filters
 * @property {number} filter_count
 * @property {number[]} worker_triples
 * @property {number[]} replica_triples
 * @property {number} evictions
 * @property {Adaptivity} adaptivity
 * @property {Counts} totals
 */

/**
 * @param {string} title
 * @param {Child} aside
 * @param {Child[]} children
 */
const section = (title, aside, ...children) =>
  el("section", { ariaLabel: title }, div("heading", el("h2", {}, title), span("muted", aside)), ...children);

/**
 * @param {Edge[]} edges
 * @param {boolean[]} lineage For each ancestor, whether it has a later sibling.
 * @returns {{ edge: Edge, lineage: boolean[] }[]}
 */
const flatten = (edges, lineage = []) =>
  edges.flatMap((edge, at) => {
    const own = [...lineage, at + 1 < edges.length];
    return [{ edge, lineage: own }, ...flatten(edge.children, own)];
  });

/** @param {Edge} edge */
function state({ is_free: isFree, is_text: isText, copies, heat, outcome }) {
  if (isFree) return span("chip neutral", "local already");
  if (copies !== null) {
    return span("chip local", isText ? counted(copies, "text") : counted(copies, "copy", "copies"));
  }
  if (outcome) {
    const needs = outcome.needs ? `; by itself it needs a budget of at least ${outcome.needs}` : "";
    return div("outcome", span("chip neutral", outcome.kind), " ", span("muted", outcome.reason + needs));
  }
  if (heat < 0.5) return span("chip neutral", "cold");
  return span("chip remote", isText ? "fetched" : "heating");
}

/**
 * @param {Cluster} cluster
 * @param {Prefixes} prefixes
 */
function heatMap({ adaptivity, worker_triples: workers }, prefixes) {
  const { is_on: isOn, heat_map: roots, threshold, has_more_edges: hasMore } = adaptivity;
  const edges = flatten(roots);
  if (edges.length === 0) {
    let why = "Empty so far. A query that joins between workers heats its edges.";
    if (workers.length === 1) why = "With one worker every join is local, so nothing needs copying.";
    if (!isOn) why = "Adaptivity is off.";
    return section("Heat map", "", el("p", { className: "muted empty" }, why));
  }
  const hottest = Math.max(Number(threshold) || 10, ...edges.map(({ edge }) => edge.heat));
  /** @param {string | null} text */
  const label = (text) => {
    const iri = text && iriOf(text);
    return iri ? iriLabel(iri, prefixes) : text && span("", text);
  };
  const rows = edges.map(({ edge, lineage }) => {
    const guides = lineage.map((continues, level) =>
      span(`guide ${level + 1 === lineage.length ? "branch" : ""} ${continues ? "continues" : ""}`),
    );
    const step = span(
      "",
      edge.is_reversed && "^",
      edge.is_in_named_graphs && "GRAPH ",
      label(edge.predicate),
    );
    const everywhere = edge.is_detached && span("muted", "(everywhere)");
    const name = el("code", {}, everywhere, label(edge.constants[0]), step, label(edge.constants[1]));
    // Copying resets an edge's heat to 0, until queries with other constants heat it again.
    const heat =
      edge.copies !== null && edge.heat === 0
        ? div("gauge", meter("local", 1), span("", "hot"))
        : div("gauge", meter("remote", edge.heat / hottest), span("", count(edge.heat)));
    return row(div("edge", ...guides, name), count(edge.seen), heat, state(edge));
  });
  const rule =
    threshold === "auto"
      ? "once traffic has paid for its copies, if they fit"
      : `after ${threshold} queries, if its copies fit`;
  return section(
    "Heat map",
    `A pattern is hot ${rule}`,
    div("heat", table(["Edges from the core", "Seen", "Heat", "State"], rows)),
    hasMore && el("p", { className: "muted empty" }, "Edges that were seen less often are left out."),
  );
}

/** @param {Cluster} cluster */
function holdings({ worker_triples: own, replica_triples: copies, evictions, adaptivity }) {
  const { budget, budget_used: used, budget_caps: caps } = adaptivity;
  const amount = adaptivity.is_budget_in_bytes ? bytes : count;
  const most = Math.max(1, ...own);
  const rows = own.map((triples, at) => {
    const [taken, cap] = [used[at] ?? 0, caps[at] ?? 0];
    const figure = span("", amount(taken), span("muted", ` of ${amount(cap)}`));
    const gauge = div("gauge", meter("local", taken / Math.max(cap, 1)), figure);
    gauge.title = counted(copies[at] ?? 0, "copy", "copies");
    return row(
      `Rank ${at + 1}`,
      div("gauge", meter("neutral", triples / most), span("", count(triples))),
      gauge,
    );
  });
  const aside = `Budget of ${budget} each · ${counted(evictions, "eviction")}`;
  return section(
    "Workers",
    aside,
    div("workers", table(["", "Own triples", "Copies against the budget"], rows)),
  );
}

/**
 * @param {Cluster} cluster
 * @param {Prefixes} prefixes
 */
function filterList({ filters, filter_count: total }, prefixes) {
  const rows = filters.map(({ name, predicates, passing, rows, bytes: size }) =>
    row(
      filterInWords(
        name,
        (own, at) => (own.startsWith("GRAPH:") ? "GRAPH " : "") + prefixes.write(predicates[at] ?? ""),
      ),
      div(
        "gauge",
        meter("local", passing / Math.max(rows, 1)),
        span("", count(passing), span("muted", ` of ${count(rows)}`)),
      ),
      bytes(size),
    ),
  );
  return section(
    "Filters",
    total > rows.length ? `${count(rows.length)} of ${count(total)}` : counted(total, "filter"),
    total > 0
      ? div("filters", table(["Passes the triples of", "Rows that pass", "Size"], rows))
      : el(
          "p",
          { className: "muted empty" },
          "None so far. Frequent joins get theirs at the end of an epoch.",
        ),
  );
}

export class ClusterView {
  #panel = byId("cluster", HTMLElement);
  #header = byId("holdings", HTMLElement);
  #activity = new Activity();
  #instance = "";
  #drawn = "";

  /**
   * @param {Monitor} monitor
   * @param {Prefixes} prefixes
   */
  draw({ cluster, trouble }, prefixes) {
    if (cluster) {
      // A restarted server counts from 0.
      if (cluster.instance !== this.#instance) this.#activity = new Activity();
      this.#instance = cluster.instance;
      this.#activity.add(cluster.totals);
    }
    // Skip an unchanged redraw, which would clear a text selection or a tooltip.
    const shown = JSON.stringify([cluster, trouble, [...prefixes.namespaces]]);
    if (shown === this.#drawn) return;
    this.#drawn = shown;
    const size =
      cluster &&
      `${counted(cluster.triples, "triple")} on ${counted(cluster.worker_triples.length, "worker")}`;
    fill(this.#header, trouble ? span("offline", trouble.message) : size);
    if (!cluster) return;
    const { is_on: makesCopies, builds_filters: buildsFilters } = cluster.adaptivity;
    const legend = span("legend", span("remote", "distributed"), span("local", "parallel"));
    fill(
      this.#panel,
      trouble && div("warning stale", "These figures are from the server's last reply."),
      section("Queries", legend, this.#activity.charts()),
      (makesCopies || !buildsFilters) && heatMap(cluster, prefixes),
      buildsFilters && filterList(cluster, prefixes),
      holdings(cluster),
    );
  }
}
