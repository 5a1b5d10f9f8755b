//! Random ontologies, and their closures beside those of `owlrl`.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::{PREFIXES, assert_same, closure, open_with, owl, short};
use crate::support::command::Folder;
use crate::support::environment::ask_python_oracle;

/// A random fact about individuals.
pub(super) fn fact(rng: &mut Rng, has_equality: bool) -> String {
    let (x, y) = (rng.u8(..8), rng.u8(..8));
    match rng.u8(..12) {
        0 if has_equality => format!(":i{x} owl:sameAs :i{y}"),
        0..4 => format!(":i{x} a :C{}", rng.u8(..6)),
        _ => format!(":i{x} :p{} :i{y}", rng.u8(..4)),
    }
}

/// The triples of a random axiom. Its restrictions and lists are IRIs with the `number`, so that updates can name them.
pub(super) fn axiom(rng: &mut Rng, number: usize, has_equality: bool) -> Vec<String> {
    let [c, d, e] = [(); 3].map(|()| format!(":C{}", rng.u8(..6)));
    let [p, q, r] = [(); 3].map(|()| format!(":p{}", rng.u8(..4)));
    let (own, i, j) = (format!(":R{number}"), rng.u8(..8), rng.u8(..8));
    let list = |a: &str, b: &str| {
        format!(
            "{own}a . {own}a rdf:first {a} . {own}a rdf:rest {own}b . {own}b rdf:first {b} . {own}b rdf:rest rdf:nil"
        )
    };
    let link = [
        format!("{c} rdfs:subClassOf {own}"),
        format!("{own} rdfs:subClassOf {c}"),
        format!("{c} owl:equivalentClass {own}"),
    ];
    let restriction = format!("{} . {own} owl:onProperty {p} . {own}", link[rng.usize(..3)]);
    let one = "'1'^^xsd:nonNegativeInteger";
    let text = match rng.u8(..if has_equality { 25 } else { 19 }) {
        0 | 1 => format!("{c} rdfs:subClassOf {d}"),
        2 => format!("{c} owl:equivalentClass {d}"),
        3 => format!("{p} rdfs:subPropertyOf {q}"),
        4 => format!("{p} owl:equivalentProperty {q}"),
        5 => format!("{p} rdfs:domain {c}"),
        6 => format!("{p} rdfs:range {c}"),
        7 => format!("{p} owl:inverseOf {q}"),
        8 => format!("{p} a owl:SymmetricProperty"),
        9 => format!("{p} a owl:TransitiveProperty"),
        10 => format!("{p} owl:propertyChainAxiom {}", list(&q, &r)),
        11 => format!("{c} owl:intersectionOf {}", list(&d, &e)),
        12 => format!("{c} owl:unionOf {}", list(&d, &e)),
        13 => format!("{c} owl:oneOf {}", list(&format!(":i{i}"), &format!(":i{j}"))),
        14 => format!("{restriction} owl:someValuesFrom {d}"),
        15 => format!("{restriction} owl:someValuesFrom owl:Thing"),
        16 => format!("{restriction} owl:allValuesFrom {d}"),
        17 => format!("{restriction} owl:hasValue :i{i}"),
        18 => format!("{c} a owl:Class . {p} a owl:ObjectProperty"),
        19 => format!("{p} a owl:FunctionalProperty"),
        20 => format!("{p} a owl:InverseFunctionalProperty"),
        21 => format!("{restriction} owl:maxCardinality {one}"),
        22 => format!("{restriction} owl:maxQualifiedCardinality {one} . {own} owl:onClass {d}"),
        23 => format!("{c} owl:hasKey {}", list(&p, &q)),
        _ if i < 4 => format!("{p} owl:sameAs {q}"),
        _ => format!("{c} owl:sameAs {d}"),
    };
    text.split(" . ").map(String::from).collect()
}

pub(super) fn ontology(seed: u64) -> Vec<String> {
    let (rng, has_equality) = (&mut Rng::with_seed(seed), seed % 2 == 1);
    let axioms = Vec::from_iter((0..rng.usize(3..9)).flat_map(|number| axiom(rng, number, has_equality)));
    axioms.into_iter().chain((0..12).map(|_| fact(rng, has_equality))).collect()
}

/// The triples about the example's own terms, without those that relate a term to itself by the schema or by equality.
/// `owlrl` has everything the same as itself, which AdHash leaves out. And it skips the steps of `scm-sco` and
/// `scm-spo` that close a cycle, which the rules have.
fn own_triples(all: impl IntoIterator<Item = String>) -> BTreeSet<String> {
    let is_own = |triple: &String| {
        let words = Vec::from_iter(triple.split(' '));
        let is_reflexive =
            ["#sameAs>", "#subClassOf>", "#subPropertyOf>", "#equivalentClass>", "#equivalentProperty>"]
                .iter()
                .any(|end| words[1].ends_with(end));
        triple.starts_with(':') && !(is_reflexive && words[0] == words[2])
    };
    all.into_iter().filter(is_own).collect()
}

#[test]
fn random_ontologies_agree_with_owlrl() {
    let (folder, ontologies) =
        (Folder::new(), Vec::from_iter((0..120).map(|seed| ontology(seed).join(" .\n"))));
    let write = |(seed, text)| folder.write(&format!("{seed}.ttl"), format!("{PREFIXES}{text} ."));
    let Some(expected) =
        ask_python_oracle("with_owlrl.py", &Vec::from_iter(ontologies.iter().enumerate().map(write)))
    else {
        return;
    };
    for (seed, (ontology, expected)) in ontologies.iter().zip(expected).enumerate() {
        let expected = expected
            .lines()
            .map(|line| Vec::from_iter(line.trim_end_matches(" .").split(' ').map(short)).join(" "));
        let found = closure(&open_with(owl([1, 2, 5][seed % 3]), ontology));
        assert_same(&own_triples(found), &own_triples(expected), &format!("seed {seed}:\n{ontology}"));
    }
}
