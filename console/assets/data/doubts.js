// Warnings of a prefix that may not stand for what its user thinks, as the console adds some itself.

import { localName, prefixedName, tokens } from "../syntax.js";

/** @import { Vocabulary } from "./vocabulary.js" */

const XSD = "http://www.w3.org/2001/XMLSchema#";
const MAX_DOUBTS = 5;

/**
 * @param {string} query
 * @param {Vocabulary} vocabulary
 */
export function doubtsAbout(query, { prefixes: known, predicates, namedPredicates, classes }) {
  const [prefixes, all] = [known.within(query), [...tokens(query)]];
  const iris = [...predicates, ...namedPredicates, ...classes].map(({ iri }) => iri);
  const byLocalName = new Map(iris.toReversed().map((iri) => [localName(iri), iri]));
  /** @type {Map<string, string | undefined>} */
  const declared = new Map();
  /** @type {Set<string>} */
  const doubts = new Set();
  for (const [at, token] of all.entries()) {
    const [name, before = "", after] = [prefixedName(token), all[at - 1], all[at + 1]];
    if (!name) continue;
    if (/^PREFIX$/i.test(before)) {
      if ((declared.get(token) ?? after) !== after)
        doubts.add(`The prefix ${token} is declared twice, and the later one holds: ${after}`);
      declared.set(token, after);
      continue;
    }
    // The data has no term of a namespace that the console chose, but has this name in another.
    const [namespace, meant] = [prefixes.namespaces.get(name.prefix), byLocalName.get(name.local)];
    const isChosen = namespace && namespace !== XSD && namespace === known.namespaces.get(name.prefix);
    if (
      isChosen &&
      meant &&
      before !== "^^" &&
      after !== "(" &&
      !iris.some((iri) => iri.startsWith(namespace))
    )
      doubts.add(`${token} is no predicate or class of the data, but <${meant}> is. Check the PREFIX line.`);
  }
  return [...doubts].slice(0, MAX_DOUBTS);
}
