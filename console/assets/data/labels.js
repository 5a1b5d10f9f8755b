// The labels of IRIs, in the browser's language if the data has it.

import { iriOf, literalOf, localName } from "../syntax.js";
import { MAX_SAMPLED, inAnyGraph, lookUp } from "./lookup.js";

/** @import { Vocabulary } from "./vocabulary.js" */

/** The local names of the predicates that give labels, the best first. */
const NAMES = ["prefLabel", "label", "name", "title"];
const MAX_PREDICATES = 6;
/** The most IRIs that one call looks up. */
const MAX_IRIS = 2000;
const MAX_CACHED = 100_000;
const MAX_FOUND = 20;
/** The languages of labels, the best first. */
const LANGUAGES = [...navigator.languages, "", "mul", "en"].map((tag) =>
  tag.toLowerCase().replace(/-.*/, ""),
);

/**
 * The place of a literal's language among the user's, from 0 for the best.
 * @param {string} text
 */
export function languageRank(text) {
  const place = LANGUAGES.indexOf((literalOf(text)?.language ?? "").replace(/-.*/, ""));
  return place < 0 ? LANGUAGES.length : place;
}

export class Labels {
  #vocabulary;
  #predicates;
  /**
   * An empty string stands for an IRI that has no label.
   * @type {Map<string, string>}
   */
  #cache = new Map();

  /** @param {Vocabulary} vocabulary */
  constructor(vocabulary) {
    this.#vocabulary = vocabulary;
    const iris = [
      ...new Set([...vocabulary.predicates, ...vocabulary.namedPredicates].map(({ iri }) => iri)),
    ];
    const named = NAMES.flatMap((name) => iris.filter((iri) => localName(iri).replace(/.*:/, "") === name));
    this.#predicates = named.slice(0, MAX_PREDICATES).map((iri) => `<${iri}>`);
  }

  /** Empties the cache, after the data has changed. */
  forget() {
    this.#cache = new Map();
  }

  /** A graph pattern that binds `?it`, its `?label`, and the `?rank` of the predicate. */
  get #pattern() {
    const each = this.#predicates.map(
      (predicate, rank) => `{ ?it ${predicate} ?label BIND(${rank} AS ?rank) }`,
    );
    return inAnyGraph(each.join(" UNION "), this.#vocabulary);
  }

  /**
   * A map that has the labels of `iris`. It lacks those whose look-up failed, as the console works without them.
   * @param {string[]} iris
   */
  async of(iris) {
    if (this.#cache.size > MAX_CACHED) this.forget();
    const cache = this.#cache;
    const wanted = [...new Set(iris)].filter((iri) => !cache.has(iri)).slice(0, MAX_IRIS);
    const languages = LANGUAGES.map((tag) => JSON.stringify(tag)).join(", ");
    // Other languages are read only for what is left, as an IRI may have labels in hundreds.
    const filters = [`STRBEFORE(CONCAT(LANG(?label), "-"), "-") IN (${languages})`, "isLiteral(?label)"];
    try {
      for (const filter of this.#predicates.length > 0 ? filters : []) {
        const values = wanted.flatMap((iri) => (cache.has(iri) ? [] : `<${iri}>`)).join(" ");
        if (!values) break;
        const where = `VALUES ?it { ${values} } ${this.#pattern} FILTER(${filter})`;
        const labels = bestFirst(await lookUp(`SELECT ?it ?label ?rank { ${where} } LIMIT ${10 * MAX_IRIS}`));
        for (const { iri, label } of labels) if (!cache.has(iri)) cache.set(iri, label);
      }
      for (const iri of wanted) if (!cache.has(iri)) cache.set(iri, "");
    } catch {
      // The IRIs stay out of the cache, so the next call tries again.
    }
    return cache;
  }

  /**
   * The IRIs in `namespace` that have a label that begins with `start`, the shortest labels first.
   * @param {string} start In lower case.
   * @param {string} namespace
   * @param {AbortSignal} signal
   */
  async search(start, namespace, signal) {
    if (this.#predicates.length === 0) return [];
    const rows = await lookUp(
      `SELECT ?it ?label ?rank {
        { SELECT * { ${this.#pattern} } LIMIT ${MAX_SAMPLED} }
        FILTER(STRSTARTS(LCASE(STR(?label)), ${JSON.stringify(start)}))
        FILTER(isIRI(?it) && STRSTARTS(STR(?it), ${JSON.stringify(namespace)}))
      } ORDER BY STRLEN(STR(?label)) STRLEN(STR(?it)) LIMIT ${5 * MAX_FOUND}`,
      signal,
    );
    const best = new Map(
      bestFirst(rows)
        .reverse()
        .map(({ iri, label }) => [iri, label]),
    );
    const iris = [...new Set(rows.flatMap(([text = ""]) => iriOf(text) ?? []))].slice(0, MAX_FOUND);
    return iris.map((iri) => ({ iri, label: best.get(iri) ?? "" }));
  }
}

/**
 * Sorts labels by language, and then by predicate.
 * @param {string[][]} rows Each an IRI, its label, and the rank of the predicate.
 */
function bestFirst(rows) {
  const labels = rows.map(([term = "", text = "", rank]) => {
    const { value = text } = literalOf(text) ?? {};
    const order = languageRank(text) * MAX_PREDICATES + Number(rank);
    return { iri: iriOf(term) ?? "", label: value, order };
  });
  return labels.sort((a, b) => a.order - b.order);
}
