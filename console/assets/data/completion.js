// Autocompletion: the data's predicates, classes and prefixes, the query's variables, keywords, and IRIs by label.

import { count, counted } from "../format.js";
import { Prefixes } from "./prefixes.js";

/** @import { Suggestion, Suggestions } from "../editor.js" */
/** @import { Catalog } from "./catalog.js" */
/** @import { Vocabulary } from "./vocabulary.js" */

const KEYWORDS =
  `SELECT CONSTRUCT DESCRIBE AS ASK WHERE PREFIX BASE DISTINCT FROM NAMED GRAPH OPTIONAL UNION MINUS SERVICE IN
  FILTER EXISTS NOT BIND VALUES UNDEF GROUP_BY HAVING ORDER_BY DESC LIMIT OFFSET INSERT DELETE DATA WITH USING CLEAR
  DROP COUNT SUM MIN MAX AVG SAMPLE STR LANG LANGMATCHES DATATYPE BOUND COALESCE REGEX REPLACE CONTAINS STRSTARTS
  STRENDS STRLEN SUBSTR CONCAT LCASE UCASE YEAR isIRI isBlank isLiteral isNumeric`
    .split(/\s+/)
    .map((word) => word.replace("_", " "))
    .concat("GROUP_CONCAT");

const MAX_OPTIONS = 50;
/** The fewest letters for which the server is asked for labels. */
const MIN_SEARCHED = 3;
/** Matches IRIs and closed strings. Once they are removed, a quote or `#` means an open string or a comment. */
const CLOSED = /<[^<>\s]*>?|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g;

/**
 * The word at the cursor; `undefined` where nothing is completed, as in a string, a number or a language tag.
 * @param {string} text The whole query.
 * @param {number} cursor
 */
function wordAt(text, cursor) {
  const line = text.slice(text.lastIndexOf("\n", cursor - 1) + 1, cursor);
  if (/["'#]/.test(line.replace(CLOSED, ""))) return undefined;
  const word = /(?:<(?:[a-z][^<>\s]*)?|[?$@]?[\p{L}\p{N}_:-]*)$/u.exec(line.slice(-500))?.[0] ?? "";
  if (/^([\d@-]|_:|<$)/.test(word)) return undefined;
  const rest = word.startsWith("<")
    ? /^[^<>\s]*>/
    : /^[?$]/.test(word)
      ? /^[\p{L}\p{N}_]*/u
      : /^[\p{L}\p{N}_:-]*/u;
  const tail = word ? (rest.exec(text.slice(cursor, cursor + 500))?.[0].length ?? 0) : 0;
  const before = line.slice(0, line.length - word.length).trimEnd();
  return { word, before, from: cursor - word.length, tail };
}

/**
 * The options that match `word`, the best first: by their start, by a word of their label, or by any part.
 * @param {Suggestion[]} options
 * @param {string} word
 */
function matching(options, word) {
  const typed = word.toLowerCase();
  const prefix = typed.startsWith("<") ? "" : typed.slice(0, typed.indexOf(":") + 1);
  const local = typed.slice(prefix.length).replace(/^[<?$]/, "");
  const spaced = local.replaceAll("_", " ");
  const ranked = options.map((option) => {
    const [text, name] = [option.text.toLowerCase(), option.name?.toLowerCase() ?? ""];
    const own = text.slice(Math.max(text.lastIndexOf(":"), text.lastIndexOf("/"), text.lastIndexOf("#")) + 1);
    const isTerm = /[:?$]/.test(text);
    const tests = [
      option.text === word,
      text.startsWith(typed) || name === spaced,
      own.startsWith(local) || name.startsWith(spaced),
      name.includes(` ${spaced}`),
      isTerm && (word.startsWith("<") ? text : own).includes(local),
    ];
    return { option, rank: text.startsWith(prefix) ? tests.indexOf(true) : -1 };
  });
  const found = ranked.filter(({ rank }) => rank >= 0).sort((a, b) => a.rank - b.rank);
  return found.slice(0, MAX_OPTIONS).map(({ option }) => option);
}

/**
 * A function that turns an IRI into a suggestion for the query `text`.
 * @param {Prefixes} prefixes
 * @param {string} text
 * @param {string} word
 * @returns {(entry: { iri: string, label?: string }, detail?: string) => Suggestion}
 */
function suggester(prefixes, text, word) {
  const declared = Prefixes.declaredIn(text).namespaces;
  return ({ iri, label }, detail) => {
    const short = word.startsWith("<") ? undefined : prefixes.shorten(iri);
    const declaration = short && !declared.has(short.name) ? prefixes.declaration(short.name) : undefined;
    return { text: short ? prefixes.write(iri) : `<${iri}>`, name: label, detail, declaration };
  };
}

/**
 * The suggestions that need no request.
 * @param {Vocabulary} vocabulary
 * @param {string} text The whole query.
 * @param {number} cursor
 * @returns {Suggestions | undefined}
 */
export function suggest(vocabulary, text, cursor) {
  const place = wordAt(text, cursor);
  if (!place) return undefined;
  const { word, before, from, tail } = place;
  const offer = (/** @type {Suggestion[]} */ options) => ({ from, tail, options: matching(options, word) });
  if (/^[?$]/.test(word)) {
    const others = `${text.slice(0, from)} ${text.slice(cursor + tail)}`.match(/[?$][\p{L}\p{N}_]+/gu);
    return offer([...new Set(others)].map((text) => ({ text })));
  }
  const prefixes = vocabulary.prefixes.within(text);
  if (/\bPREFIX$/i.test(before)) {
    const declared = Prefixes.declaredIn(text).namespaces;
    const missing = [...prefixes.namespaces].filter(([name]) => !declared.has(name));
    return offer(missing.map(([name, namespace]) => ({ text: `${name}: <${namespace}>` })));
  }

  const suggestion = suggester(prefixes, text, word);
  // An id such as wd:Q30 may be whole though it is no class, and has nothing to do with one that has more digits.
  const isLongerId = (/** @type {Suggestion} */ { text }) =>
    /\d$/.test(word) && text.startsWith(word) && /^\d+$/.test(text.slice(word.length));
  const classes = vocabulary.classes
    .map((entry) => suggestion(entry, `class of ${count(entry.triples)}`))
    .filter((option) => !isLongerId(option));
  const previous = before.split(/\s/).at(-1);
  if (["a", prefixes.write(vocabulary.typing), `<${vocabulary.typing}>`].includes(previous ?? "")) {
    return offer(classes);
  }
  const predicates = vocabulary.predicates.map((entry) =>
    suggestion(entry, counted(entry.triples, "triple")),
  );
  const keywords = ["a", ...KEYWORDS].map((text) => ({ text }));
  return offer(word ? [...keywords, ...predicates, ...classes] : [...predicates, ...classes]);
}

/**
 * The IRIs whose label begins with the word at the cursor, in which `_` stands for a space.
 * @param {Catalog} catalog
 * @param {string} text The whole query.
 * @param {number} cursor
 * @param {AbortSignal} signal
 * @returns {Promise<Suggestions | undefined>}
 */
export async function suggestByLabel({ vocabulary, labels }, text, cursor, signal) {
  const place = wordAt(text, cursor);
  if (!place || /^[?$<]/.test(place.word) || /\bPREFIX$/i.test(place.before)) return undefined;
  const { word, from, tail } = place;
  const prefixes = vocabulary.prefixes.within(text);
  const colon = word.indexOf(":");
  const namespace = colon < 0 ? "" : prefixes.namespaces.get(word.slice(0, colon));
  const start = word
    .slice(colon + 1)
    .toLowerCase()
    .replaceAll("_", " ");
  const isKeyword = colon < 0 && KEYWORDS.some((keyword) => keyword.toLowerCase().startsWith(start));
  if (namespace === undefined || start.length < MIN_SEARCHED || isKeyword) return undefined;
  const found = await labels.search(start, namespace, signal).catch(() => []);
  const offered = new Set(suggest(vocabulary, text, cursor)?.options.map((option) => option.text));
  const suggestion = suggester(prefixes, text, word);
  const options = found.map((entry) => suggestion(entry)).filter((option) => !offered.has(option.text));
  return { from, tail, options };
}
