// Enough of SPARQL's and Turtle's syntax to find a text's keywords, prefixes and terms. The server does the parsing.

const NAME = String.raw`\p{L}\p{N}_\-`;
export const STRING = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"`;
const TOKEN = new RegExp(
  [
    "#.*",
    // A string may lack its closing quote, as while it is being typed.
    `"""[^]*?(?:"""|$)|'''[^]*?(?:'''|$)|${STRING}?|${STRING.replaceAll('"', "'")}?`,
    String.raw`<<\(|\)>>|\^\^|<[^<>"{}|\s]*>`,
    String.raw`[?$][\p{L}\p{N}_]+|@[a-zA-Z][a-zA-Z\d\-]*`,
    String.raw`[+\-]?(?:\d+\.?\d*[eE][+\-]?\d+|\d*\.?\d+)`,
    String.raw`(?:[\p{L}_][${NAME}.]*)?:(?:[${NAME}:%]|\\.|\.+(?=[${NAME}:%]))*`,
    String.raw`[\p{L}_][${NAME}]*|\S`,
  ].join("|"),
  "gu",
);

/**
 * The tokens of a text, without its comments.
 * @param {string} text
 */
export function* tokens(text) {
  for (const [token] of text.matchAll(TOKEN)) if (!token.startsWith("#")) yield token;
}

/**
 * The parts of a prefixed name; `undefined` for any other token.
 * @param {string} token
 */
export function prefixedName(token) {
  const [, prefix, local = ""] = /^((?:\p{L}[^:]*)?):(.*)$/u.exec(token) ?? [];
  return prefix === undefined ? undefined : { prefix, local: local.replace(/\\(.)/g, "$1") };
}

/** @param {string} text */
export const withoutPrefixes = (text) => text.replace(/\bPREFIX\s+[^\s:]*:\s*<[^<>]*>/gi, "").trim();

/** @param {string} text */
export function isUpdate(text) {
  for (const token of tokens(text)) {
    if (/^[<"']|:$|^(PREFIX|BASE|VERSION)$/i.test(token)) continue;
    return /^(INSERT|DELETE|WITH|LOAD|CLEAR|DROP|CREATE|ADD|MOVE|COPY)/i.test(token);
  }
  return false;
}

/**
 * The IRI that a term's text stands for, if it is one.
 * @param {string} text
 */
export const iriOf = (text) => /^<([^<>]*)>$/.exec(text)?.[1];

/** @type {Record<string, string>} */
const ESCAPES = { t: "\t", b: "\b", n: "\n", r: "\r", f: "\f" };

/**
 * The parts of a quoted literal; `undefined` for any other term.
 * @param {string} text
 */
export function literalOf(text) {
  if (!text.startsWith('"')) return undefined;
  const end = text.lastIndexOf('"');
  const value = text
    .slice(1, end)
    .replace(/\\(u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/g, (_, /** @type {string} */ code) =>
      code.length > 1 ? String.fromCodePoint(parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
    );
  const suffix = text.slice(end + 1);
  const [, language = "", direction] = /^@(.*?)(?:--(ltr|rtl))?$/.exec(suffix) ?? [];
  return { value, suffix, language, direction, datatype: iriOf(suffix.slice(2)) };
}

/**
 * The part of an IRI after its namespace.
 * @param {string} iri
 */
export const localName = (iri) => iri.slice(Math.max(iri.lastIndexOf("/"), iri.lastIndexOf("#")) + 1);
