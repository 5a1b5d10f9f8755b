// The console's own small queries.

import { readRows } from "../results/rows.js";

/** @import { Vocabulary } from "./vocabulary.js" */

/** The most matches that a look-up reads, however large the data is. */
export const MAX_SAMPLED = 2_000_000;

/**
 * All rows of a SELECT, with terms in SPARQL syntax.
 * @param {string} text
 */
export async function lookUp(text, signal = AbortSignal.timeout(10_000)) {
  return (await readRows({ text, isLookup: true }, { signal })).first(Infinity);
}

/**
 * A graph pattern that matches `pattern` in the default graph and in each named graph, which it binds to `?graph`.
 * @param {string} pattern
 * @param {Vocabulary} vocabulary
 */
export const inAnyGraph = (pattern, { namedGraphs, isUnion }) =>
  namedGraphs === 0 || isUnion ? pattern : `{ ${pattern} } UNION { GRAPH ?graph { ${pattern} } }`;
