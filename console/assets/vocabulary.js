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
 * @property {Entry[]} predicates The commonest first.
 * @property {Entry[]} classes The commonest first.
 * @property {string} typing The predicate that gives a thing its class.
 * @property {Prefixes} prefixes
 */

export const RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const TYPINGS = [RDF_TYPE, "http://www.wikidata.org/prop/direct/P31"];
const MOST_TYPED = 2_000_000;
const MOST_CLASSES = 2000;

/** @type {Vocabulary} */
export const NO_VOCABULARY = {
  triples: 0,
  namedGraphs: 0,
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

/** @param {Entry} typing */
async function readClasses({ iri, triples }) {
  const pattern = `?thing <${iri}> ?class`;
  const typed = triples > MOST_TYPED ? `SELECT ?class { ${pattern} } LIMIT ${MOST_TYPED}` : pattern;
  const rows = await lookUp(
    `SELECT ?class (COUNT(*) AS ?n) { ${typed} } GROUP BY ?class ORDER BY DESC(?n) LIMIT ${MOST_CLASSES}`,
  );
  return rows.flatMap(([text = "", things]) => {
    const iri = iriOf(text);
    return iri === undefined ? [] : [{ iri, triples: Number(things) }];
  });
}

/** @returns {Promise<Vocabulary>} */
export async function readVocabulary() {
  /** @type {{ triples: number, named_graphs: number, predicates: Entry[] }} */
  const { triples, named_graphs: namedGraphs, predicates } = await api.json("vocabulary");
  const typing = predicates.find(({ iri }) => TYPINGS.includes(iri));
  const classes = typing ? await readClasses(typing) : [];
  const prefixes = Prefixes.of([...predicates, ...classes].map(({ iri }) => iri));
  return { triples, namedGraphs, predicates, classes, typing: typing?.iri ?? RDF_TYPE, prefixes };
}
