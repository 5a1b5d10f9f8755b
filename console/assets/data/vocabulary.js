// The data's vocabulary: predicates, classes and prefixes. Each query here reads at most a bounded sample.

import * as api from "../api.js";
import { iriOf } from "../syntax.js";
import { MAX_SAMPLED, lookUp } from "./lookup.js";
import { Prefixes } from "./prefixes.js";

/**
 * @typedef {{ iri: string, triples: number, label?: string }} Entry
 *
 * @typedef {object} Vocabulary
 * @property {number} triples
 * @property {number} namedGraphs
 * @property {boolean} isUnion Whether the default graph is the union of all graphs.
 * @property {boolean} isInGraphs Whether all of the data is in named graphs.
 * @property {Entry[]} predicates The commonest first.
 * @property {Entry[]} namedPredicates Those of the named graphs, the commonest first.
 * @property {Entry[]} classes The commonest first.
 * @property {string} typing The type predicate: `rdf:type`, or Wikidata's `wdt:P31`.
 * @property {Prefixes} prefixes
 */

export const RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const TYPINGS = [RDF_TYPE, "http://www.wikidata.org/prop/direct/P31"];
const MAX_CLASSES = 2000;

/** @type {Vocabulary} */
export const NO_VOCABULARY = {
  triples: 0,
  namedGraphs: 0,
  isUnion: false,
  isInGraphs: false,
  predicates: [],
  namedPredicates: [],
  classes: [],
  typing: RDF_TYPE,
  prefixes: Prefixes.of([]),
};

/**
 * The vocabulary that the server's statistics give, which has no classes.
 * @returns {Promise<Vocabulary>}
 */
export async function readPredicates(signal = AbortSignal.timeout(30_000)) {
  /**
   * @type {{ triples: number, named_graphs: number, is_union: boolean, predicates: Entry[],
   *   named_predicates: Entry[] }}
   */
  const known = await api.json("console/vocabulary", { signal });
  const { triples, named_graphs: namedGraphs, is_union: isUnion, named_predicates: namedPredicates } = known;
  const isInGraphs = known.predicates.length === 0 && namedGraphs > 0;
  const predicates = isInGraphs ? namedPredicates : known.predicates;
  const typing = predicates.find(({ iri }) => TYPINGS.includes(iri))?.iri ?? RDF_TYPE;
  const prefixes = Prefixes.of([...predicates, ...namedPredicates].map(({ iri }) => iri));
  return {
    triples,
    namedGraphs,
    isUnion,
    isInGraphs,
    predicates,
    namedPredicates,
    classes: [],
    typing,
    prefixes,
  };
}

/**
 * @param {Vocabulary} vocabulary
 * @returns {Promise<Vocabulary>}
 */
export async function withClasses(vocabulary) {
  const { predicates, namedPredicates, typing, isInGraphs } = vocabulary;
  const matches = predicates.find(({ iri }) => iri === typing)?.triples;
  if (!matches) return vocabulary;
  const pattern = isInGraphs ? `GRAPH ?g { ?s <${typing}> ?it }` : `?s <${typing}> ?it`;
  const sample = matches > MAX_SAMPLED ? `SELECT ?it { ${pattern} } LIMIT ${MAX_SAMPLED}` : pattern;
  const rows = await lookUp(
    `SELECT ?it (COUNT(*) AS ?n) { ${sample} } GROUP BY ?it ORDER BY DESC(?n) LIMIT ${MAX_CLASSES}`,
  );
  const classes = rows.flatMap(([text = "", triples]) => {
    const iri = iriOf(text);
    return iri === undefined ? [] : [{ iri, triples: Number(triples) }];
  });
  const prefixes = Prefixes.of([...predicates, ...namedPredicates, ...classes].map(({ iri }) => iri));
  return { ...vocabulary, classes, prefixes };
}
