// What the data is made of: its predicates, classes and prefixes. No look-up here reads more than a bounded sample.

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
 * @property {string} typing The predicate that gives a thing its class.
 * @property {Prefixes} prefixes
 */

export const RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const TYPINGS = [RDF_TYPE, "http://www.wikidata.org/prop/direct/P31"];
const MOST_SAMPLED = 2_000_000;
const MOST_FOUND = 2000;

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
 * The rows of a small query of the console's own. One that fails has none: the console works without them.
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
 * @param {number} matches At most how many it has.
 * @returns {Promise<Entry[]>}
 */
async function commonest(pattern, matches) {
  const sample = matches > MOST_SAMPLED ? `SELECT ?it { ${pattern} } LIMIT ${MOST_SAMPLED}` : pattern;
  const rows = await lookUp(
    `SELECT ?it (COUNT(*) AS ?n) { ${sample} } GROUP BY ?it ORDER BY DESC(?n) LIMIT ${MOST_FOUND}`,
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
