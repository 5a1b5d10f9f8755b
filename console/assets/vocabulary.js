// The data's vocabulary: predicates, classes and prefixes. Each query here reads at most a bounded sample.

import * as api from "./api.js";
import { Prefixes } from "./prefixes.js";
import { readRows } from "./rows.js";
import { iriOf } from "./terms.js";

/**
 * @typedef {{ iri: string, triples: number }} Entry
 *
 * @typedef {object} Vocabulary
 * @property {number} triples
 * @property {number} namedGraphs
 * @property {boolean} isInGraphs Whether all of the data is in named graphs.
 * @property {Entry[]} predicates The commonest first.
 * @property {Entry[]} classes The commonest first.
 * @property {string} typing The type predicate: `rdf:type`, or Wikidata's `wdt:P31`.
 * @property {Prefixes} prefixes
 */

export const RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const TYPINGS = [RDF_TYPE, "http://www.wikidata.org/prop/direct/P31"];
const MAX_SAMPLED = 2_000_000;
const MAX_ENTRIES = 2000;

/** @type {Vocabulary} */
export const NO_VOCABULARY = {
  triples: 0,
  namedGraphs: 0,
  isInGraphs: false,
  predicates: [],
  classes: [],
  typing: RDF_TYPE,
  prefixes: Prefixes.of([]),
};

/**
 * Runs one of the console's own small queries. A failure gives no rows, as the console works without them.
 * @param {string} text
 */
export async function lookUp(text) {
  try {
    const rows = await readRows(text, { isLookup: true, signal: AbortSignal.timeout(10_000) });
    const all = [];
    for (let page = 0; all.length < rows.length; page++) all.push(...rows.page(page));
    return all;
  } catch {
    return [];
  }
}

/**
 * The IRIs that `pattern` binds to `?it`, the commonest first.
 * @param {string} pattern
 * @param {number} matches An upper bound on the pattern's matches.
 * @returns {Promise<Entry[]>}
 */
async function commonest(pattern, matches) {
  const sample = matches > MAX_SAMPLED ? `SELECT ?it { ${pattern} } LIMIT ${MAX_SAMPLED}` : pattern;
  const rows = await lookUp(
    `SELECT ?it (COUNT(*) AS ?n) { ${sample} } GROUP BY ?it ORDER BY DESC(?n) LIMIT ${MAX_ENTRIES}`,
  );
  return rows.flatMap(([text = "", triples]) => {
    const iri = iriOf(text);
    return iri === undefined ? [] : [{ iri, triples: Number(triples) }];
  });
}

/** @returns {Promise<Vocabulary>} */
export async function readVocabulary() {
  /** @type {{ triples: number, named_graphs: number, predicates: Entry[] }} */
  const { triples, named_graphs: namedGraphs, predicates: known } = await api.json("vocabulary");
  // The server keeps statistics of the default graph only.
  const isInGraphs = known.length === 0 && namedGraphs > 0;
  const predicates = isInGraphs ? await commonest("GRAPH ?g { ?s ?it ?o }", triples) : known;
  const found = predicates.find(({ iri }) => TYPINGS.includes(iri));
  const typing = found?.iri ?? RDF_TYPE;
  const [typed, matches] = isInGraphs
    ? [`GRAPH ?g { ?s <${typing}> ?it }`, triples]
    : [`?s <${typing}> ?it`, found?.triples ?? 0];
  const classes = matches > 0 ? await commonest(typed, matches) : [];
  const prefixes = Prefixes.of([...predicates, ...classes].map(({ iri }) => iri));
  return { triples, namedGraphs, isInGraphs, predicates, classes, typing, prefixes };
}
