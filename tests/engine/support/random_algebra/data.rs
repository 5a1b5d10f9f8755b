//! A small random dataset: a default graph and three named ones, which share some triples.

use fastrand::Rng;

use super::Kind;
use crate::support::PREFIX;

/// The predicates whose objects are nodes.
pub(super) const LINKS: [&str; 3] = [":p", ":q", ":r"];
/// The predicates whose objects are not only nodes, each with the kind of its objects.
pub(super) const ATTRIBUTES: [(&str, Kind); 3] =
    [(":num", Kind::Integer), (":name", Kind::Text), (":any", Kind::Any)];
pub(super) const GRAPHS: [&str; 3] = [":g0", ":g1", ":g2"];

// The oracle canonicalizes a number that passes through an expression, so all of these integers are canonical.
const INTEGERS: [&str; 7] = ["-1", "0", "1", "2", "3", "4", "10"];
const TEXTS: [&str; 7] = ["''", "'a'", "'aa'", "'ab'", "'a b'", "'B'", "'é'"];
const OTHERS: [&str; 6] = ["'a'@en", "'a'@fr", "true", "2.5", "'1'", "'a'^^:type"];

pub struct Data {
    pub trig: String,
    /// The numbers of the nodes.
    nodes: std::ops::Range<usize>,
    pub(super) has_blank_nodes: bool,
    /// The IRIs that are a subject in the default graph.
    pub(super) subjects: Vec<String>,
}

impl Data {
    /// A dataset whose default graph has about `triples` triples.
    pub fn random(rng: &mut Rng, triples: usize, has_blank_nodes: bool) -> Self {
        let mut data =
            Self { trig: String::new(), nodes: 0..3 + triples / 7, has_blank_nodes, subjects: Vec::new() };
        let default: Vec<[String; 3]> = (0..triples).map(|_| data.triple(rng)).collect();
        let lines =
            |triples: &[[String; 3]]| -> String { triples.iter().map(|it| it.join(" ") + " .\n").collect() };
        data.trig = format!("{PREFIX}\n{}", lines(&default));
        for graph in GRAPHS {
            let triple =
                |_| if rng.bool() { default[rng.usize(..triples)].clone() } else { data.triple(rng) };
            let named: Vec<_> = (0..triples / 2).map(triple).collect();
            data.trig += &format!("{graph} {{\n{}}}\n", lines(&named));
        }
        data.subjects =
            default.into_iter().map(|[subject, ..]| subject).filter(|it| it.starts_with(':')).collect();
        data
    }

    fn triple(&self, rng: &mut Rng) -> [String; 3] {
        let (predicate, kind) = match rng.bool() {
            true => (rng.choice(LINKS).unwrap(), Kind::Node),
            false => rng.choice(ATTRIBUTES).unwrap(),
        };
        let mut term = |kind| match self.constant(rng, kind) {
            iri if self.has_blank_nodes && [":v1", ":v4"].contains(&iri.as_str()) => format!("_{iri}"),
            term => term,
        };
        [term(Kind::Node), predicate.into(), term(kind)]
    }

    pub(super) fn constant(&self, rng: &mut Rng, kind: Kind) -> String {
        let terms: &[&str] = match kind {
            Kind::Node => return format!(":v{}", rng.usize(self.nodes.clone())),
            Kind::Integer => &INTEGERS,
            Kind::Text => &TEXTS,
            Kind::Graph => &GRAPHS,
            Kind::Any => match rng.choice([Kind::Node, Kind::Integer, Kind::Text, Kind::Any]).unwrap() {
                Kind::Any => &OTHERS,
                kind => return self.constant(rng, kind),
            },
        };
        terms[rng.usize(..terms.len())].into()
    }
}

/// A term that no dataset holds.
pub(super) fn absent(kind: Kind) -> &'static str {
    match kind {
        Kind::Node | Kind::Graph => ":absent",
        Kind::Integer => "7",
        Kind::Text => "'absent'",
        Kind::Any => "'a'@de",
    }
}
