// SHACL: the dialog that takes shapes, and validation reports as tables.

import * as api from "../api.js";
import { languageRank } from "../data/labels.js";
import { Prefixes } from "../data/prefixes.js";
import { byId } from "../dom.js";
import { iriOf, localName, tokens } from "../syntax.js";
import { Rows, rowsOf } from "./rows.js";

/** @typedef {string | File | undefined} Shapes Turtle, a file, or none for the server's own. */

const SHACL = "http://www.w3.org/ns/shacl#";
/** The columns that `/validate` gives, and the property of a result behind each. */
const COLUMNS = {
  focusNode: "focusNode",
  path: "resultPath",
  value: "value",
  severity: "resultSeverity",
  constraint: "sourceConstraintComponent",
  message: "resultMessage",
};

/** @param {(shapes: Shapes) => void} onValidate */
export function setUpShapes(onValidate) {
  const dialog = byId("shapes", HTMLDialogElement);
  const [text, file] = [byId("shapes-text", HTMLTextAreaElement), byId("shapes-file", HTMLInputElement)];
  // The shapes are either the text or the file, whichever was given last.
  text.oninput = () => (file.value = "");
  file.onchange = () => (text.value = "");
  byId("validate", HTMLElement).onclick = () => {
    dialog.returnValue = "";
    dialog.showModal();
  };
  dialog.onclose = () => {
    if (dialog.returnValue === "validate") onValidate(file.files?.[0] ?? (text.value.trim() || undefined));
  };
}

/**
 * Checks the data against `shapes`, and resolves to a row for each result.
 * @param {Shapes} shapes
 * @param {AbortSignal} signal
 */
export async function validate(shapes, signal) {
  const body = shapes === undefined ? undefined : new FormData();
  if (shapes) body?.append("file", new Blob([shapes]), shapes instanceof File ? shapes.name : "shapes.ttl");
  return rowsOf(await api.request("validate", { body, signal, accept: "text/tab-separated-values" }), signal);
}

/**
 * The triples of a report as the server writes it: Turtle with no `[ ]` and no `( )`.
 * @param {string} turtle
 */
function* triplesIn(turtle) {
  const prefixes = Prefixes.of([]).within(turtle);
  /** @type {string[]} */
  let terms = [];
  for (const token of tokens(turtle)) {
    if (/^[.;,]$/.test(token)) {
      const [subject = "", predicate = "", ...object] = terms;
      const text = object
        .join(" ")
        .replace(/ (?=\^\^ <[^<>]*>$|@[\w-]+$)/, "")
        .replace(/\^\^ (?=<[^<>]*>$)/, "^^");
      yield { subject, predicate, object: text };
      terms = terms.slice(0, ".;,".indexOf(token));
    } else {
      const iri = prefixes.expand(token);
      terms.push(iri === undefined ? token : `<${iri}>`);
    }
  }
}

/**
 * A row for each result in the report of a refused write.
 * @param {string} turtle
 */
export function reportRows(turtle) {
  /** @type {Map<string, Map<string, string>>} */
  const nodes = new Map();
  for (const { subject, predicate, object } of triplesIn(turtle)) {
    const node = nodes.get(subject) ?? new Map();
    // A message may come in several languages.
    if (!node.has(predicate) || languageRank(object) < languageRank(node.get(predicate)))
      node.set(predicate, object);
    nodes.set(subject, node);
  }
  const results = [...nodes.values()].filter((node) => node.has(`<${SHACL}focusNode>`));
  const lines = results.map((result) =>
    Object.entries(COLUMNS).map(([column, property]) => {
      const text = result.get(`<${SHACL}${property}>`) ?? "";
      // The report's blank nodes have labels of their own, so they cannot be opened.
      if (text.startsWith("_:")) return column === "path" ? '"(a complex path)"' : '"(a blank node)"';
      if (column !== "severity" && column !== "constraint") return text;
      return `"${localName(iriOf(text) ?? "").replace(/ConstraintComponent$/, "")}"`;
    }),
  );
  return Rows.of(Object.keys(COLUMNS), lines);
}
