//! The command line's names for the values of the engine's enums.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::engine::{HashJoinKind, Heuristic, Locality, Rule};
use crate::io::DataFormat;
use crate::io::results::ResultFormat;

/// The values of one option. Each has its name, then any aliases, and a line of help, which may be empty.
pub(super) struct Choices<T: 'static>(&'static [(T, &'static [&'static str], &'static str)]);

pub(super) const DATA_FORMATS: Choices<DataFormat> = Choices(&[
    (DataFormat::NTriples, &["nt", "ntriples", "n-triples"], ""),
    (DataFormat::NQuads, &["nq", "nquads", "n-quads"], ""),
    (DataFormat::Turtle, &["ttl", "turtle"], ""),
    (DataFormat::TriG, &["trig"], ""),
    (DataFormat::RdfXml, &["rdf", "rdfxml", "rdf/xml", "rdf-xml", "xml"], ""),
    (DataFormat::JsonLd, &["jsonld", "json-ld", "json"], ""),
]);

pub(super) const RESULT_FORMATS: Choices<ResultFormat> = Choices(&[
    (ResultFormat::Tsv, &["tsv"], ""),
    (ResultFormat::Csv, &["csv"], ""),
    (ResultFormat::CsvSafe, &["csv-safe"], "CSV in which no cell starts as a spreadsheet's formula does"),
    (ResultFormat::Json, &["json"], ""),
    (ResultFormat::Xml, &["xml"], ""),
    (ResultFormat::Table, &["table"], ""),
    (ResultFormat::NTriples, &["nt", "ntriples", "n-triples"], ""),
    (ResultFormat::NQuads, &["nq", "nquads", "n-quads"], ""),
    (ResultFormat::Turtle, &["ttl", "turtle"], ""),
    (ResultFormat::TriG, &["trig"], ""),
    (ResultFormat::RdfXml, &["rdf", "rdfxml", "rdf/xml", "rdf-xml"], ""),
    (ResultFormat::JsonLd, &["jsonld", "json-ld"], ""),
    (ResultFormat::Arrow, &["arrow", "arrows"], "An Arrow IPC stream with typed columns"),
    (ResultFormat::ArrowTerms, &["arrow-terms"], "An Arrow IPC stream of exact terms, in N-Triples syntax"),
]);

pub(super) const HEURISTICS: Choices<Heuristic> = Choices(&[
    (Heuristic::Frugal, &["frugal"], ""),
    (Heuristic::HighLow, &["high-low"], ""),
    (Heuristic::LowHigh, &["low-high"], ""),
    (Heuristic::Qdegree, &["qdegree"], ""),
]);

pub(super) const HASH_JOINS: Choices<HashJoinKind> =
    Choices(&[(HashJoinKind::Shuffle, &["shuffle"], ""), (HashJoinKind::Broadcast, &["broadcast"], "")]);

pub(super) const RULES: Choices<Rule> = Choices(&[
    (Rule::ExistsAsSemiJoin, &["exists-as-semi-join"], ""),
    (Rule::ExistsComputedOnce, &["exists-computed-once"], ""),
    (Rule::ExistsAnother, &["exists-another"], ""),
    (Rule::ExistsTrial, &["exists-trial"], ""),
    (Rule::EqualityAsKey, &["equality-as-key"], ""),
    (Rule::JoinOfComponents, &["join-of-components"], ""),
    (Rule::IndependentOptional, &["independent-optional"], ""),
    (Rule::OptionalAsAntiJoin, &["optional-as-anti-join"], ""),
    (Rule::BindingsIntoSubquery, &["bindings-into-subquery"], ""),
    (Rule::CheaperPathEnd, &["cheaper-path-end"], ""),
    (Rule::Multiplicities, &["multiplicities"], ""),
    (Rule::Replanning, &["replanning"], ""),
    (Rule::SearchIndex, &["search-index"], ""),
    (Rule::SearchAsFilter, &["search-as-filter"], ""),
]);

pub(super) const LOCALITIES: Choices<Locality> =
    Choices(&[(Locality::Off, &["off"], ""), (Locality::Hash, &["hash"], ""), (Locality::On, &["on"], "")]);

impl<T: Copy + PartialEq + Send + Sync> Choices<T> {
    /// The option's value that has this name or alias, in upper or lower case.
    pub(super) fn find(&self, name: &str) -> Option<T> {
        let is_named = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        self.0.iter().find(|(_, names, _)| is_named(names)).map(|&(value, ..)| value)
    }

    pub(super) fn name(&self, value: T) -> &'static str {
        self.0.iter().find(|(known, ..)| *known == value).expect("every value is listed").1[0]
    }

    pub(super) fn names(&self) -> Vec<&'static str> {
        self.0.iter().map(|(_, names, _)| names[0]).collect()
    }

    /// A parser that lists an option's value names in `--help`, in errors and in shell completions.
    pub(super) fn parser(self) -> impl TypedValueParser<Value = T> {
        let possible = self.0.iter().map(|&(_, names, help)| {
            let value = PossibleValue::new(names[0]).aliases(&names[1..]);
            if help.is_empty() { value } else { value.help(help) }
        });
        let rows = self.0;
        PossibleValuesParser::new(possible)
            .map(move |name| Self(rows).find(&name).expect("clap has checked the name"))
    }
}
