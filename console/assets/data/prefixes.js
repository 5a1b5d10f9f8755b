// Prefixes for namespaces. The store keeps none, so an unknown namespace gets one derived from its IRI.

import { iriOf, prefixedName, tokens } from "../syntax.js";

const WELL_KNOWN = new Map([
  ["http://www.w3.org/1999/02/22-rdf-syntax-ns#", "rdf"],
  ["http://www.w3.org/2000/01/rdf-schema#", "rdfs"],
  ["http://www.w3.org/2001/XMLSchema#", "xsd"],
  ["http://www.w3.org/2002/07/owl#", "owl"],
  ["http://www.w3.org/2004/02/skos/core#", "skos"],
  ["http://xmlns.com/foaf/0.1/", "foaf"],
  ["http://purl.org/dc/elements/1.1/", "dc"],
  ["http://purl.org/dc/terms/", "dct"],
  ["http://purl.org/goodrelations/", "gr"],
  ["http://dbpedia.org/ontology/", "dbo"],
  ["http://dbpedia.org/property/", "dbp"],
  ["http://dbpedia.org/resource/", "dbr"],
  ["http://www.wikidata.org/entity/", "wd"],
  ["http://www.wikidata.org/prop/direct/", "wdt"],
  ["http://schema.org/", "schema"],
  ["https://schema.org/", "schema"],
  ["http://www.w3.org/ns/shacl#", "sh"],
  ["http://www.w3.org/ns/prov#", "prov"],
  ["http://www.w3.org/ns/dcat#", "dcat"],
  ["http://www.w3.org/2005/xpath-functions/math#", "math"],
  ["http://www.w3.org/2003/01/geo/wgs84_pos#", "wgs"],
  ["http://www.opengis.net/ont/geosparql#", "geo"],
  ["http://www.opengis.net/def/function/geosparql/", "geof"],
  ["http://www.opengis.net/def/uom/OGC/1.0/", "uom"],
  ["https://www.geonames.org/ontology#", "gn"],
  ["http://jena.apache.org/text#", "text"],
]);
const ALWAYS = ["rdf", "rdfs", "xsd"];

/**
 * An IRI's namespace and local name, if a prefixed name can stand for it without escapes.
 * @param {string} iri
 */
function split(iri) {
  const [, namespace, local] = /^(.*[^/][/#]|urn:.*:)(\w(?:[\w.-]*[\w-])?)$/.exec(iri) ?? [];
  return namespace && local ? { namespace, local } : undefined;
}

/** @param {string} namespace */
function nameAfter(namespace) {
  const parts = namespace.toLowerCase().replace(/^\w+:(\/\/)?(www\.)?/, "");
  const telling = parts.split(/[/#:]/).filter((part) => /^[a-z]{2}/.test(part) && !/^(ns|core)$/.test(part));
  const words = (telling.at(-1) ?? "ns").split(".")[0]?.match(/[a-z][a-z0-9]*/g) ?? ["ns"];
  return words.length > 1 ? words.map((word) => word[0]).join("") : words.join("").slice(0, 10);
}

export class Prefixes {
  /** @param {Iterable<[string, string]>} entries Pairs of prefix and namespace. Later ones win. */
  constructor(entries) {
    this.namespaces = new Map(entries);
    this.names = new Map([...this.namespaces].map(([name, namespace]) => [namespace, name]));
  }

  /** @param {string[]} iris In order of importance: on a clash, a later prefix gets a number. */
  static of(iris) {
    const found = new Set(iris.flatMap((iri) => split(iri)?.namespace ?? []));
    /** @type {Map<string, string>} */
    const entries = new Map();
    for (const [namespace, name] of WELL_KNOWN) {
      if (!entries.has(name) && (found.delete(namespace) || ALWAYS.includes(name)))
        entries.set(name, namespace);
    }
    for (const namespace of found) {
      const stem = nameAfter(namespace);
      let name = stem;
      for (let number = 2; entries.has(name); number++) name = stem + number;
      entries.set(name, namespace);
    }
    for (const [namespace, name] of WELL_KNOWN) if (!entries.has(name)) entries.set(name, namespace);
    return new Prefixes(entries);
  }

  /** @param {string} query */
  static declaredIn(query) {
    const declarations = query.matchAll(/^\s*#.*|\bPREFIX\s+([^\s:]*):\s*<([^<>\s]*)>/gim);
    return new Prefixes([...declarations].flatMap(([, name, iri]) => (iri ? [[name ?? "", iri]] : [])));
  }

  /**
   * The PREFIX lines for those of these prefixes that `query` uses and does not declare.
   * @param {string} query
   */
  missingFrom(query) {
    const [used, declared] = [new Set(), new Set()];
    let previous = "";
    for (const token of tokens(query)) {
      (/^PREFIX$/i.test(previous) ? declared : used).add(prefixedName(token)?.prefix);
      previous = token;
    }
    const missing = [...used].filter((name) => this.namespaces.has(name) && !declared.has(name));
    return missing.map((name) => this.declaration(name)).join("");
  }

  /**
   * The IRI that a token of SPARQL or Turtle stands for, if any.
   * @param {string} token
   */
  expand(token) {
    const name = prefixedName(token === "a" ? "rdf:type" : token);
    const namespace = name && this.namespaces.get(name.prefix);
    return name && namespace !== undefined ? namespace + name.local : iriOf(token);
  }

  /**
   * These prefixes, overridden by the declarations of `query`.
   * @param {string} query
   */
  within(query) {
    const own = Prefixes.declaredIn(query).namespaces;
    return new Prefixes([...[...this.namespaces].filter(([name]) => !own.has(name)), ...own]);
  }

  /** @param {string} iri */
  shorten(iri) {
    const parts = split(iri);
    const name = parts && this.names.get(parts.namespace);
    return parts && name !== undefined ? { name, ...parts } : undefined;
  }

  /**
   * An IRI in SPARQL syntax: a prefixed name if possible, else in angle brackets.
   * @param {string} iri
   */
  write(iri) {
    const short = this.shorten(iri);
    return short ? `${short.name}:${short.local}` : `<${iri}>`;
  }

  /** @param {string} name */
  declaration(name) {
    return `PREFIX ${name}: <${this.namespaces.get(name)}>\n`;
  }
}
