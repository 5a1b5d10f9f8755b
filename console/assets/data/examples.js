// Example queries, generated from the data so that each has an answer.

import { iriOf } from "../syntax.js";
import { lookUp } from "./lookup.js";
import { RDF_TYPE } from "./vocabulary.js";

/** @import { Vocabulary } from "./vocabulary.js" */
/** @typedef {{ title: string, text: string }} Example */

/**
 * A template tag that writes its IRIs as prefixed names, and declares the prefixes.
 * @param {Vocabulary} vocabulary
 * @returns {(parts: TemplateStringsArray | string[], ...iris: string[]) => string}
 */
function writer({ prefixes }) {
  return (parts, ...iris) => {
    const names = new Set(
      iris.flatMap((iri) => (iri === RDF_TYPE ? [] : (prefixes.shorten(iri)?.name ?? []))),
    );
    const head = [...names].map((name) => prefixes.declaration(name)).join("");
    const written = iris.map((iri) => (iri === RDF_TYPE ? "a" : prefixes.write(iri)));
    return `${head}${head && "\n"}${parts.map((part, at) => part + (written[at] ?? "")).join("")}\n`;
  };
}

/**
 * The predicates of one resource that `pattern` binds to `?it`.
 * @param {string} pattern
 * @param {Vocabulary} vocabulary
 */
async function predicatesOf(pattern, { typing }) {
  const rows = await lookUp(
    `SELECT DISTINCT ?p { { SELECT ?it { ${pattern} } LIMIT 1 } ?it ?p ?o } LIMIT 20`,
  );
  return rows.flatMap(([text = ""]) => iriOf(text) ?? []).filter((iri) => iri !== typing);
}

/**
 * A variable named after an IRI.
 * @param {string} iri
 */
function variable(iri) {
  const name = /[A-Za-z]\w*$/.exec(iri)?.[0] ?? "value";
  return `?${name.charAt(0).toLowerCase()}${name.slice(1)}`;
}

/**
 * A star query over some properties of the most common class.
 * @param {Vocabulary} vocabulary
 * @returns {Promise<Example | undefined>}
 */
async function star(vocabulary) {
  const { classes, typing, prefixes } = vocabulary;
  const { iri, label } = classes[0] ?? {};
  if (!iri) return undefined;
  const found = await predicatesOf(`?it <${typing}> <${iri}>`, vocabulary);
  const properties = [...new Map(found.map((iri) => [variable(iri), iri]))].slice(0, 3);
  const ends = ["", ...properties.map(([name]) => ` ${name}`)];
  const lines = ends.map((end, at) => end + (at < properties.length ? " ;\n     " : " .\n}\nLIMIT 1000"));
  const parts = ["SELECT * WHERE {\n  ?s ", " ", ...lines];
  const text = writer(vocabulary)(parts, typing, iri, ...properties.map(([, iri]) => iri));
  return { title: `Things of class ${prefixes.write(iri)}${label ? ` (${label})` : ""}`, text };
}

/**
 * A chain query of two patterns, which runs in distributed mode until it is hot.
 * @param {Vocabulary} vocabulary
 * @returns {Promise<Example | undefined>}
 */
async function chain(vocabulary) {
  const { predicates, typing, triples } = vocabulary;
  // Pick predicates small enough for a quick answer, and for copies that fit the default budget.
  const most = Math.max(Math.min(triples / 20, 100_000), 100);
  const small = predicates.filter((entry) => entry.iri !== typing && entry.triples <= most);
  for (const { iri: first } of small.slice(0, 8)) {
    const next = (await predicatesOf(`?s <${first}> ?it`, vocabulary)).filter((iri) => iri !== first);
    const second = small.find(({ iri }) => next.includes(iri))?.iri ?? next[0];
    if (!second) continue;
    const text = writer(vocabulary)`# Press "Run 20 times" to watch it turn hot.
SELECT * WHERE {
  ?a ${first} ?b .
  ?b ${second} ?c .
}`;
    return { title: "A join between workers", text };
  }
  return undefined;
}

/**
 * @param {Vocabulary} vocabulary
 * @returns {Promise<Example[]>}
 */
export async function makeExamples(vocabulary) {
  const { classes, typing, namedGraphs, isInGraphs, triples } = vocabulary;
  const sparql = writer(vocabulary);
  const [open, close] = isInGraphs ? ["WHERE {\n  GRAPH ?graph {", "}\n}"] : ["WHERE {\n ", ".\n}"];
  const byClass = [
    `SELECT ?class (COUNT(*) AS ?things) ${open} ?thing `,
    ` ?class ${close}\nGROUP BY ?class\nORDER BY DESC(?things)`,
  ];
  const examples = [
    classes.length > 0 && { title: "Classes by size", text: sparql(byClass, typing) },
    ...(isInGraphs ? [] : await Promise.all([star(vocabulary), chain(vocabulary)])),
    namedGraphs > 0 && {
      title: "Named graphs by size",
      text: sparql`SELECT ?graph (COUNT(*) AS ?triples) WHERE {
  GRAPH ?graph { ?s ?p ?o }
}
GROUP BY ?graph
ORDER BY DESC(?triples)`,
    },
    triples === 0 && {
      title: "Add a triple",
      text: sparql`INSERT DATA {\n  <urn:example:ada> <urn:example:name> "Ada" .\n}`,
    },
    { title: "Any triples", text: `SELECT * ${open} ?s ?p ?o ${close}\nLIMIT 1000\n` },
  ];
  return examples.flatMap((example) => example || []);
}
