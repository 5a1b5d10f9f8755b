// The query for the triples of an IRI or a blank node.

import { inAnyGraph } from "./lookup.js";

/** @import { Source } from "../api.js" */
/** @import { Rows } from "../results/rows.js" */
/** @import { Vocabulary } from "./vocabulary.js" */

export const MAX_TRIPLES = 1000;
const COLUMNS = ["?subject", "?predicate", "?object"];

/**
 * Whether `text` is an IRI or a blank node that is safe to put in a query.
 * @param {string} text
 */
export const canOpen = (text) => /^(<[^<>"{}|\\\s]*>|_:\S+)$/.test(text);

/**
 * Whether `rows` have `term` so often in one position that more may have been left out.
 * @param {Rows} rows
 * @param {string} term
 */
export function isCut(rows, term) {
  const lines = rows.first(Infinity);
  return rows.columns.some((_, at) => lines.filter((cells) => cells[at] === term).length >= MAX_TRIPLES);
}

/**
 * The triples that have `term` in any position, and those of the graph that it names.
 * @param {string} term
 * @param {Vocabulary} vocabulary
 * @returns {Source}
 */
export function triplesOf(term, vocabulary) {
  const blank = term.startsWith("_:") ? term.slice(2) : undefined;
  // The server binds `?it` to a blank node. A subquery sees that only if it selects the variable.
  const [it, shared] = blank ? ["?it", " ?it"] : [term, ""];
  const hasGraphs = vocabulary.namedGraphs > 0;
  const triple = COLUMNS.join(" ");
  /** @type {(selected: string, pattern: string, order: number) => string} */
  const part = (selected, pattern, order) =>
    `{ SELECT ${selected}${shared} (${order} AS ?side) { ${pattern} } LIMIT ${MAX_TRIPLES} }`;

  const positions = blank ? ["?subject", "?object"] : ["?subject", "?object", "?predicate"];
  const parts = positions.map((position, order) => {
    const pattern = triple.replace(position, () => it);
    const selected = `${triple} ?graph`.replace(position, () => `(${it} AS ${position})`);
    return part(selected, inAnyGraph(pattern, vocabulary), order);
  });
  if (hasGraphs) parts.push(part(`${triple} (${it} AS ?graph)`, `GRAPH ${it} { ${triple} }`, parts.length));

  const [all, order] = [parts.join(" UNION "), "?predicate ?subject ?object"];
  if (!hasGraphs || !vocabulary.isUnion) {
    const text = `SELECT DISTINCT ${triple}${hasGraphs ? " ?graph" : ""} { ${all} } ORDER BY ?side ${order}`;
    return { text, blank, isLookup: true };
  }
  // The union has each triple once, so it is shown once: with one of its graphs, and their number.
  const graph = blank ? "MIN(?in)" : `IF(MAX(BOUND(?in) && ?in = ${it}), ${it}, MIN(?in))`;
  const text = `SELECT ${triple} (${graph} AS ?graph) (COUNT(DISTINCT ?in) AS ?graphs) {
    { SELECT ${triple}${shared} (MIN(?side) AS ?first) { ${all} } GROUP BY ${triple}${shared} }
    OPTIONAL { GRAPH ?in { ${triple} } }
  } GROUP BY ${triple} ?first ORDER BY ?first ${order}`;
  return { text, blank, isLookup: true };
}
