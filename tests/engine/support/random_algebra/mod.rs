//! Seeded random datasets, and queries on them that use all of the algebra.
//!
//! Every predicate has objects of one kind, and every variable holds terms of one kind. So joins often match, and
//! the generator knows what can be summed, compared or sorted. It keeps to queries that have one right answer and
//! that the unoptimised oracle gets right. A comment says why wherever it holds back, and `specification.rs` has
//! examples for those cases.

mod data;
mod expression;
mod path;
mod pattern;
mod select;

use std::collections::BTreeSet;
use std::fmt;

use fastrand::Rng;

pub use self::data::Data;
use super::{PREFIX, XSD};

/// The features that can make a query hard. Tests use these to assert their coverage.
pub fn features() -> Vec<String> {
    let plain = "nested group, FILTER, comparison, BOUND, logic, IN, string test, variable out of scope, OPTIONAL, \
        nested OPTIONAL, OPTIONAL with FILTER, OPTIONAL not well designed, UNION, MINUS, BIND, join on BIND, VALUES, \
        UNDEF, absent term, EXISTS, NOT EXISTS, subquery, DISTINCT subquery, subquery with LIMIT, grouped subquery, \
        GROUP BY, HAVING, COUNT(*), COUNT(DISTINCT *), ORDER BY, ORDER BY with LIMIT, DISTINCT, path ^, path /, \
        path |, path *, path +, path ?, path !, GRAPH <iri>, GRAPH ?g, FROM, FROM NAMED, CONSTRUCT, ASK";
    let aggregates =
        select::AGGREGATES.iter().flat_map(|name| [format!("{name}()"), format!("{name}(DISTINCT )")]);
    plain.split(", ").map(String::from).chain(aggregates).collect()
}

pub struct Query {
    pub text: String,
    pub features: BTreeSet<String>,
}

impl Data {
    pub fn query(&self, rng: &mut Rng) -> Query {
        let (features, computed, optional) = Default::default();
        let mut generator =
            Generator { rng, data: self, features, computed, optional, fuel: 0, has_from: false };
        generator.fuel = generator.rng.u32(2..7);
        let text = format!("{PREFIX} {XSD}\n{}", generator.query());
        Query { text, features: generator.features }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    /// An IRI or a blank node.
    Node,
    Integer,
    /// A string with no language.
    Text,
    Any,
    /// The name of a graph.
    Graph,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Var(Kind, u32);

impl fmt::Display for Var {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "?{}{}", ["n", "i", "s", "x", "g"][self.0 as usize], self.1)
    }
}

type Scope = BTreeSet<Var>;

/// The constructs that enclose a pattern.
#[derive(Clone, Default)]
struct Nesting {
    /// The variables of the enclosing patterns, which are worth joining on.
    outer: Scope,
    in_exists: bool,
    in_optional: bool,
    in_graph: bool,
    in_variable_graph: bool,
}

/// The state for generating one query.
struct Generator<'a> {
    rng: &'a mut Rng,
    data: &'a Data,
    features: BTreeSet<String>,
    /// The variables that BIND has set.
    computed: Scope,
    /// The variables that an OPTIONAL has introduced.
    optional: Scope,
    /// How many more parts the query may have.
    fuel: u32,
    has_from: bool,
}

impl Generator<'_> {
    fn note(&mut self, feature: &str) {
        self.features.insert(feature.into());
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    /// A variable from a small pool, so that distant parts of a query often share one.
    fn variable(&mut self, kind: Kind) -> Var {
        let count = match kind {
            Kind::Node => 5,
            Kind::Graph => 1,
            _ => 2,
        };
        Var(kind, self.rng.u32(..count))
    }

    fn variable_outside(&mut self, kind: Kind, scope: &Scope) -> Var {
        (self.variable(kind).1..).map(|number| Var(kind, number)).find(|var| !scope.contains(var)).unwrap()
    }

    fn variable_among(&mut self, scope: &Scope, fits: impl Fn(Kind) -> bool) -> Option<Var> {
        self.rng.choice(scope.iter().copied().filter(|var| fits(var.0)).collect::<Vec<_>>())
    }

    fn constant(&mut self, kind: Kind) -> String {
        if self.chance(12) {
            self.note("absent term");
            return data::absent(kind).into();
        }
        self.data.constant(self.rng, kind)
    }
}

fn joined<T: ToString>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}
