// Autocompletion: the data's predicates, classes and prefixes, the query's variables, and keywords.

import { count, counted } from "./format.js";
import { Prefixes } from "./prefixes.js";

/** @import { Entry, Vocabulary } from "./vocabulary.js" */
/** @import { Suggestion, Suggestions } from "./editor.js" */

const KEYWORDS =
  `SELECT CONSTRUCT DESCRIBE ASK WHERE PREFIX BASE DISTINCT FROM NAMED GRAPH OPTIONAL UNION MINUS
  FILTER EXISTS NOT BIND VALUES UNDEF GROUP_BY HAVING ORDER_BY DESC LIMIT OFFSET INSERT DELETE DATA WITH USING CLEAR
  DROP COUNT SUM MIN MAX AVG SAMPLE STR LANG LANGMATCHES DATATYPE BOUND COALESCE REGEX REPLACE CONTAINS STRSTARTS
  STRENDS STRLEN SUBSTR CONCAT LCASE UCASE YEAR isIRI isBlank isLiteral isNumeric`
    .split(/\s+/)
    .map((word) => word.replace("_", " "))
    .concat("GROUP_CONCAT");

/** Matches IRIs and closed strings. Once they are removed, a quote or `#` means an open string or a comment. */
const CLOSED = /<[^<>\s]*>?|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g;

/**
 * @param {Vocabulary} vocabulary
 * @param {string} text The whole query.
 * @param {number} cursor
 * @returns {Suggestions | undefined}
 */
export function suggest(vocabulary, text, cursor) {
  const line = text.slice(text.lastIndexOf("\n", cursor - 1) + 1, cursor);
  if (/["'#]/.test(line.replace(CLOSED, ""))) return undefined;
  const word = /(?:<(?:[a-z][^<>\s]*)?|[?$]\w*|[\w:-]*)$/.exec(line)?.[0] ?? "";
  const from = cursor - word.length;
  const before = line.slice(0, line.length - word.length).trimEnd();
  const prefixes = vocabulary.prefixes.within(text);
  const declared = Prefixes.declaredIn(text).namespaces;

  if (/^\d/.test(word) || word === "<") return undefined;
  if (/^[?$]/.test(word)) {
    const others = `${text.slice(0, from)} ${text.slice(cursor)}`.match(/[?$]\w+/g);
    return { from, options: [...new Set(others)].map((label) => ({ label })) };
  }
  if (/\bPREFIX$/i.test(before)) {
    const missing = [...prefixes.namespaces].filter(([name]) => !declared.has(name));
    return { from, options: missing.map(([name, namespace]) => ({ label: `${name}: <${namespace}>` })) };
  }

  /** @type {(entries: Entry[], detail: (triples: number) => string) => Suggestion[]} */
  const names = (entries, detail) =>
    entries.map(({ iri, triples }) => {
      const short = word.startsWith("<") ? undefined : prefixes.shorten(iri);
      return {
        label: short ? prefixes.write(iri) : `<${iri}>`,
        detail: detail(triples),
        declaration: short && !declared.has(short.name) ? prefixes.declaration(short.name) : undefined,
      };
    });
  const classes = names(vocabulary.classes, (things) => `class of ${count(things)}`);
  const previous = before.split(/\s/).at(-1);
  if (["a", prefixes.write(vocabulary.typing), `<${vocabulary.typing}>`].includes(previous ?? "")) {
    return { from, options: classes };
  }
  const predicates = names(vocabulary.predicates, (triples) => counted(triples, "triple"));

  return { from, options: [...predicates, ...classes, ...["a", ...KEYWORDS].map((label) => ({ label }))] };
}
