// Renders RDF terms. A term is always text, never markup, and only an http(s) IRI becomes a link.

import { el, span } from "../dom.js";
import { clipped } from "../format.js";
import { STRING, iriOf, literalOf, localName } from "../syntax.js";

/** @import { Labels } from "../data/labels.js" */
/** @import { Prefixes } from "../data/prefixes.js" */

/**
 * @typedef {object} TermContext
 * @property {Prefixes} prefixes
 * @property {Labels} labels
 * @property {(term: string) => void} onOpen Takes an IRI or a blank node, in SPARQL syntax.
 */

/** A longer literal is truncated, with a "show all" button. */
const MAX_CHARACTERS = 300;
const UNWRAPPED_CHARACTERS = 36;
const BLANK_CHARACTERS = 14;
const LABEL_CHARACTERS = 60;
/** The brackets and terms of a triple term, however deeply it nests. */
const TRIPLE_PARTS = new RegExp(String.raw`${STRING}\S*|\S+`, "g");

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
 * @param {string} text An IRI or a blank node.
 * @param {TermContext} context
 */
function resource(text, { prefixes, onOpen }) {
  const iri = iriOf(text);
  const control =
    iri !== undefined && /^https?:\/\//i.test(iri)
      ? el("a", { className: "iri", href: iri, target: "_blank", rel: "noopener noreferrer" })
      : el("button", { className: "iri" });
  control.append(
    iri === undefined
      ? el("span", { title: text }, clipped(text, BLANK_CHARACTERS))
      : iriLabel(iri, prefixes),
  );
  control.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    onOpen(text);
  };
  const holder = span("resource", control);
  if (iri !== undefined) holder.dataset.iri = iri;
  return holder;
}

/**
 * @param {string} value
 * @param {string} direction
 */
function literalText(value, direction = "auto") {
  // <bdi> keeps a change of writing direction in the data from affecting the text around it.
  const text = el("bdi", { className: "literal", dir: direction }, value.slice(0, MAX_CHARACTERS));
  text.classList.toggle("long", value.length > UNWRAPPED_CHARACTERS);
  if (value.length > MAX_CHARACTERS) {
    const onclick = () => text.replaceChildren(value);
    text.append(el("button", { className: "iri", onclick }, "… show all"));
  }
  return text;
}

/**
 * @param {string} text A term in SPARQL syntax.
 * @param {TermContext} context
 * @returns {HTMLElement}
 */
export function term(text, context) {
  if (text.startsWith("<<(")) {
    const parts = [...text.matchAll(TRIPLE_PARTS)].map(([part]) =>
      part === "<<(" || part === ")>>" ? span("muted", part) : term(part, context),
    );
    return span("triple", ...parts.flatMap((part, at) => [at > 0 && " ", part]));
  }
  if (/^(<|_:)/.test(text)) return resource(text, context);
  const literal = literalOf(text);
  if (!literal) return span("number", text);
  const { value, suffix, direction, datatype } = literal;
  const tag = datatype === undefined ? suffix : iriLabel(datatype, context.prefixes);
  // Without its quotes, such a string would look like nothing, a number or a boolean.
  const needsQuotes = !value || (!suffix && /^([+-]?\.?\d[\d.eE+-]*|true|false)$/.test(value));
  const quote = () => needsQuotes && span("muted", '"');
  return span("tagged", quote(), value && literalText(value, direction), quote(), tag && span("tag", tag));
}

/**
 * Puts its label beside each IRI in `parent`, unless that only repeats its local name.
 * @param {Element} parent
 * @param {TermContext} context
 */
export async function addLabels(parent, { labels }) {
  const holders = [...parent.querySelectorAll("[data-iri]")];
  const iri = (/** @type {Element} */ holder) => holder.getAttribute("data-iri") ?? "";
  const found = await labels.of(holders.map(iri));
  const letters = (/** @type {string} */ text) => text.toLowerCase().replace(/[\s_-]/g, "");
  for (const holder of holders) {
    const label = found.get(iri(holder));
    if (!label || letters(label) === letters(localName(iri(holder)))) continue;
    holder.append(el("bdi", { className: "label", title: label }, clipped(label, LABEL_CHARACTERS)));
  }
}

/**
 * A term as short plain text, for a drawing.
 * @param {string} text
 * @param {Prefixes} prefixes
 * @param {Map<string, string>} [labels]
 */
export function caption(text, prefixes, labels) {
  const iri = iriOf(text);
  if (iri === undefined)
    return literalOf(text)?.value ?? clipped(text, text.startsWith("_:") ? BLANK_CHARACTERS : 200);
  return labels?.get(iri) || (prefixes.shorten(iri) ? prefixes.write(iri) : localName(iri) || iri);
}
