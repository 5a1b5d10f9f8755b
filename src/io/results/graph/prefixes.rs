//! Abbreviates IRIs to prefixed names, using the query's prefixes first and then well-known ones.

use hashbrown::HashMap;

use crate::term::names::{is_name_char, is_name_start};

const WELL_KNOWN: [(&str, &str); 22] = [
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("skos", "http://www.w3.org/2004/02/skos/core#"),
    ("sh", "http://www.w3.org/ns/shacl#"),
    ("prov", "http://www.w3.org/ns/prov#"),
    ("dcat", "http://www.w3.org/ns/dcat#"),
    ("org", "http://www.w3.org/ns/org#"),
    ("sd", "http://www.w3.org/ns/sparql-service-description#"),
    ("time", "http://www.w3.org/2006/time#"),
    ("wgs84", "http://www.w3.org/2003/01/geo/wgs84_pos#"),
    ("geo", "http://www.opengis.net/ont/geosparql#"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("void", "http://rdfs.org/ns/void#"),
    ("schema", "http://schema.org/"),
    ("sdo", "https://schema.org/"),
    ("wd", "http://www.wikidata.org/entity/"),
    ("wdt", "http://www.wikidata.org/prop/direct/"),
    ("dbo", "http://dbpedia.org/ontology/"),
];

/// Turtle's keywords. Some parsers misread a prefix whose first word is one of them, so such a prefix is not used.
const KEYWORDS: [&str; 6] = ["a", "true", "false", "prefix", "base", "graph"];

pub(super) struct Prefixes {
    /// For each namespace, its prefix and whether that has been used.
    by_namespace: HashMap<String, (String, bool)>,
    /// The distinct lengths, in bytes, of the namespaces that have a prefix, longest first.
    lengths: Vec<usize>,
    /// The `@prefix` lines that are still to be written, for prefixes that have just had their first use.
    declarations: Vec<String>,
}

impl Prefixes {
    pub(super) fn new(declared: &[(String, String)]) -> Self {
        // If a prefix is declared twice, the later declaration wins.
        let latest: HashMap<&str, &str> = declared.iter().map(|(prefix, iri)| (&**prefix, &**iri)).collect();
        let own = declared.iter().map(|(prefix, _)| (&**prefix, latest[&**prefix]));
        let mut by_namespace = HashMap::new();
        for (prefix, namespace) in
            own.chain(WELL_KNOWN.into_iter().filter(|known| !latest.contains_key(known.0)))
        {
            let first_word = prefix.split('.').next().unwrap_or_default();
            let is_keyword = KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(first_word));
            if !is_keyword && oxiri::Iri::parse(namespace).is_ok() {
                by_namespace.entry(namespace.to_owned()).or_insert_with(|| (prefix.to_owned(), false));
            }
        }
        let mut lengths: Vec<usize> = by_namespace.keys().map(String::len).collect();
        lengths.sort_unstable_by(|a, b| b.cmp(a));
        lengths.dedup();
        Self { by_namespace, lengths, declarations: Vec::new() }
    }

    /// Appends `iri` as a prefixed name if that needs no escape, and else in angle brackets.
    pub(super) fn write(&mut self, iri: &str, out: &mut String) {
        let least = iri.trim_end_matches(|c| is_name_char(c) || c == '.').len();
        for &length in self.lengths.iter().take_while(|&&length| length >= least) {
            if let Some((namespace, local)) = iri.split_at_checked(length)
                && local.chars().next().is_none_or(|c| is_name_start(c) || c.is_ascii_digit())
                && !local.ends_with('.')
                && let Some((prefix, is_used)) = self.by_namespace.get_mut(namespace)
            {
                if !std::mem::replace(is_used, true) {
                    self.declarations.push(format!("@prefix {prefix}: <{namespace}> .\n"));
                }
                return out.extend([prefix, ":", local]);
            }
        }
        out.extend(["<", iri, ">"]);
    }

    /// Takes the declarations of the prefixes that were first used since the previous call.
    pub(super) fn take_declarations(&mut self) -> String {
        self.declarations.sort_unstable();
        std::mem::take(&mut self.declarations).concat()
    }
}
