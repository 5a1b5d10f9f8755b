// Renders RDF terms. A term is always text, never markup, and only an http(s) IRI becomes a link.

import { el, span } from "./dom.js";

/** @import { Prefixes } from "./prefixes.js" */

/** A longer literal is truncated, with a "show all" button. */
const MAX_CHARACTERS = 300;
const UNWRAPPED_CHARACTERS = 36;
/** @type {Record<string, string>} */
const ESCAPES = { t: "\t", b: "\b", n: "\n", r: "\r", f: "\f" };

/**
 * The IRI that a term's text stands for, if it is one.
 * @param {string} text
 */
export const iriOf = (text) => /^<([^<>]*)>$/.exec(text)?.[1];

/** @param {string} text */
const unescaped = (text) =>
  text.replace(/\\(u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/g, (_, /** @type {string} */ code) =>
    code.length > 1 ? String.fromCodePoint(parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
  );

/**
 * @param {string} iri
 * @param {Prefixes} prefixes
 */
export function iriLabel(iri, prefixes) {
  const short = prefixes.shorten(iri);
  if (short) return el("span", { title: iri }, span("muted", `${short.name}:`), short.local);
  return el("span", { title: iri, className: "whole" }, span("", el("bdi", { dir: "ltr" }, iri)));
}

/**
 * @param {string} iri
 * @param {Prefixes} prefixes
 * @param {(iri: string) => void} onChoose
 */
function iriControl(iri, prefixes, onChoose) {
  const control = /^https?:\/\//i.test(iri)
    ? el("a", { className: "iri", href: iri, target: "_blank", rel: "noopener noreferrer" })
    : el("button", { className: "iri" });
  control.append(iriLabel(iri, prefixes));
  control.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    onChoose(iri);
  };
  return control;
}

/** @param {string} value */
function literalText(value) {
  // <bdi> keeps a change of writing direction in the data from affecting the text around it.
  const text = el("bdi", { className: "literal" }, value.slice(0, MAX_CHARACTERS));
  text.classList.toggle("long", value.length > UNWRAPPED_CHARACTERS);
  if (value.length > MAX_CHARACTERS) {
    const onclick = () => text.replaceChildren(value);
    text.append(el("button", { className: "iri", onclick }, "… show all"));
  }
  return text;
}

/**
 * @param {string} text A term in SPARQL syntax.
 * @param {Prefixes} prefixes
 * @param {(iri: string) => void} onChoose
 */
export function term(text, prefixes, onChoose) {
  const iri = iriOf(text);
  if (iri !== undefined) return iriControl(iri, prefixes, onChoose);
  if (!text.startsWith('"')) return span(text.startsWith("_:") ? "muted" : "number", text);
  const end = text.lastIndexOf('"');
  const [value, suffix] = [unescaped(text.slice(1, end)), text.slice(end + 1)];
  const datatype = iriOf(suffix.slice(2));
  const tag = datatype === undefined ? suffix : iriLabel(datatype, prefixes);
  return span("", value ? literalText(value) : span("muted", '""'), tag && span("tag", tag));
}
