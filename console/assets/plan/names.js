// Rewrites a plan in the query's own words: its prefixes for IRIs, and telling names for generated variables.

import { STRING, localName, tokens } from "../syntax.js";

/** @import { Prefixes } from "../data/prefixes.js" */
/** @import { Step } from "./plan.js" */

/** A string, which is left alone; an IRI, whole or elided; or a generated variable. */
const NAME = new RegExp(String.raw`${STRING}|<(…?)([^<>\s()][^<>\s]*)>|\?_\d+\b`, "g");

/**
 * A semantic filter in words.
 * @param {string} name As the server has it, such as `takesCourse_S_JN_advisor_S`.
 * @param {(name: string, at: number) => string} predicate Writes the predicate of each column.
 */
export function filterInWords(name, predicate) {
  const [first, ...others] = name.split("_JN_").map((column, at) => ({
    side: column.endsWith("_S") ? "subject" : "object",
    predicate: predicate(column.slice(0, -2), at),
  }));
  const partners = others.map(
    ({ side, predicate }) => `${side === "subject" ? "a" : "an"} ${side} of ${predicate}`,
  );
  return `${first?.predicate} whose ${first?.side} is ${partners.join(" and ")}`;
}

/**
 * @param {Step[]} steps
 * @returns {Step[]}
 */
const allSteps = (steps) => steps.flatMap((step) => [step, ...step.branches.flatMap(allSteps)]);

/**
 * A name for each generated variable: that of the query's variable which gets its value, or else one for its job.
 * @param {Step[]} steps
 * @param {Set<string>} own The query's variables.
 */
function variableNames(steps, own) {
  const lines = allSteps(steps).flatMap(({ text, patterns }) => [text, ...patterns.map(({ text }) => text)]);
  const text = lines.join("\n").replace(new RegExp(STRING, "g"), '""');
  const [names, taken] = [new Map(), new Set(own)];
  for (const variable of new Set(text.match(/\?_\d+\b/g))) {
    if (own.has(variable)) continue;
    const find = (/** @type {string} */ pattern) =>
      new RegExp(pattern.replace("IT", `\\${variable}\\b`), "m").exec(text)?.[1];
    const alias = find(String.raw`^bind IT as (\?(?!_\d)\S+)$`);
    const job =
      find(String.raw`\b(COUNT|SUM|MIN|MAX|AVG|SAMPLE|GROUP_CONCAT)\([^()]*\) as IT`) ??
      find(String.raw`^(count|exists)\b.* as .*IT`) ??
      (find(String.raw`^(bind) .* as IT`) ? "value" : "node");
    let name = `?${job.toLowerCase()}`;
    for (let number = 2; taken.has(name); number++) name = `?${job.toLowerCase()}${number}`;
    if (alias && ![...names.values()].includes(alias)) name = alias;
    names.set(variable, name);
    taken.add(name);
  }
  return names;
}

/**
 * @param {Step[]} steps
 * @param {string} query
 * @param {Prefixes} prefixes
 */
export function inOwnWords(steps, query, prefixes) {
  /**
   * The query's IRIs by their local names, to which the server elides them. `undefined` if several share one.
   * @type {Map<string, string | undefined>}
   */
  const iris = new Map();
  const own = new Set();
  for (const token of tokens(query)) {
    if (/^[?$]./.test(token)) own.add(`?${token.slice(1)}`);
    const iri = prefixes.expand(token);
    if (iri === undefined) continue;
    const name = localName(iri);
    iris.set(name, iris.has(name) && iris.get(name) !== iri ? undefined : iri);
  }
  const variables = variableNames(steps, own);
  const byLocalName = (/** @type {string} */ name) => {
    const iri = iris.get(name);
    return iri === undefined ? undefined : prefixes.write(iri);
  };
  const rewrite = (/** @type {string} */ text) =>
    text.replace(NAME, (whole, isElided, iri) => {
      if (iri === undefined) return variables.get(whole) ?? whole;
      return isElided ? (byLocalName(iri) ?? whole) : prefixes.write(iri);
    });
  const rewriteFilter = (/** @type {string} */ text) =>
    text.replace(/^\S+/, (name) => `${filterInWords(name, (local) => byLocalName(local) ?? local)}:`);

  /** @type {(steps: Step[]) => Step[]} */
  const rename = (steps) =>
    steps
      .map((step) => ({
        ...step,
        text: rewrite(step.text),
        patterns: step.patterns.map((one) => ({
          ...one,
          text: rewrite(one.text),
          filters: one.filters.map(rewriteFilter),
        })),
        branches: step.branches.map(rename),
      }))
      // A step that only gave a generated variable its name has nothing left to say.
      .filter(({ text }) => !/^bind (\S+) as \1$/.test(text));
  return rename(steps);
}
