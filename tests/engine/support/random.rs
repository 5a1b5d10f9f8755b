//! Seeded random graphs, and queries on them.
//!
//! A uniformly random query seldom has an answer. So a query starts as a few triples of the graph, whose terms then
//! become variables, and only some queries are mutated afterwards.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

/// Three terms, or variables, as SPARQL and N-Triples write them.
pub type Triple = [String; 3];

/// Literals that are easy to confuse: equal in value, different only in language or datatype, or in need of escapes.
const LITERALS: [&str; 18] = [
    r#""1"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""01"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""+1"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""-1"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""-0"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""9223372036854775807"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""1.0"^^<http://www.w3.org/2001/XMLSchema#decimal>"#,
    r#""true"^^<http://www.w3.org/2001/XMLSchema#boolean>"#,
    r#""1"^^<http://www.w3.org/2001/XMLSchema#boolean>"#,
    r#""1"^^<http://example.org/type>"#,
    r#""1""#,
    r#""""#,
    r#""chat""#,
    r#""chat"@en"#,
    r#""chat"@en-GB"#,
    r#""chat"@fr"#,
    r#""a \"tab\"\t, a \\ and\na line""#,
    r#""naïve 猫 🐈""#,
];

pub struct Graph {
    /// The graph's triples, possibly with duplicates.
    triples: Vec<Triple>,
}

/// A feature that can make a query hard. Tests use these to assert their coverage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    VariablePredicate,
    VariableTwiceInOnePattern,
    BlankNode,
    Literal,
    Cycle,
    CrossProduct,
    AbsentConstant,
    Ask,
    Distinct,
    Slice,
}

#[derive(Clone)]
pub struct Query {
    head: String,
    pub patterns: Vec<Triple>,
    tail: String,
    pub features: BTreeSet<Feature>,
}

fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    &items[rng.usize(..items.len())]
}

fn chance(rng: &mut Rng, percent: u32) -> bool {
    rng.u32(..100) < percent
}

impl Graph {
    /// A graph with hubs, loops, blank nodes, literals, and predicates that are also vertices.
    pub fn random(rng: &mut Rng, triples: usize) -> Self {
        let (vertices, predicates) = (2 + triples / rng.usize(3..8), rng.usize(2..7));
        // The distribution is skewed towards low numbers, which makes hubs.
        let skewed = |rng: &mut Rng, count: usize| rng.usize(..count).min(rng.usize(..count));
        let predicate = |rng: &mut Rng| format!("<http://example.org/p{}>", skewed(rng, predicates));
        let vertex = |rng: &mut Rng| match skewed(rng, vertices) {
            _ if chance(rng, 4) => predicate(rng),
            number if number % 7 == 3 => format!("_:b{number}"),
            number => format!("<http://example.org/{}/v{number}>", number % 3),
        };
        let triple = |_| {
            let subject = vertex(rng);
            let object = match rng.u32(..100) {
                0..6 => subject.clone(),
                6..26 => pick(rng, &LITERALS).to_string(),
                _ => vertex(rng),
            };
            [subject, predicate(rng), object]
        };
        Self { triples: (0..triples).map(triple).collect() }
    }

    /// Gives the subjects of a quarter of the triples one of three classes.
    pub fn with_classes(mut self, rng: &mut Rng) -> Self {
        for at in (0..self.triples.len()).step_by(4) {
            let class = format!("<http://example.org/K{}>", rng.u32(..3));
            self.triples.push([self.triples[at][0].clone(), oxrdf::vocab::rdf::TYPE.to_string(), class]);
        }
        self
    }

    pub fn to_ntriples(&self) -> String {
        self.triples.iter().map(|triple| triple.join(" ") + " .\n").collect()
    }

    /// A SELECT or ASK query of one to `most_patterns` patterns.
    pub fn query(&self, rng: &mut Rng, most_patterns: usize) -> Query {
        let size = rng.usize(1..=most_patterns);
        let mut patterns = generalise(&self.subgraph(rng, size), rng);
        let has_absent_constant = mutate(&mut patterns, rng);
        let mut features = features_of(&patterns);
        features.extend(has_absent_constant.then_some(Feature::AbsentConstant));
        if chance(rng, 10) {
            features.insert(Feature::Ask);
            return Query { head: "ASK".into(), patterns, tail: String::new(), features };
        }
        let (is_distinct, is_sliced) = (chance(rng, 30), chance(rng, 20));
        features.extend(is_distinct.then_some(Feature::Distinct));
        features.extend(is_sliced.then_some(Feature::Slice));
        let head =
            format!("SELECT {}{}", if is_distinct { "DISTINCT " } else { "" }, projection(&patterns, rng));
        let tail = match rng.u32(..3) {
            _ if !is_sliced => String::new(),
            0 => format!("LIMIT {}", rng.u32(..12)),
            1 => format!("OFFSET {}", rng.u32(..6)),
            _ => format!("LIMIT {} OFFSET {}", rng.u32(1..12), rng.u32(..6)),
        };
        Query { head, patterns, tail, features }
    }

    /// Copies `query` with new constants, each drawn from the terms that occur with its predicate.
    pub fn variant(&self, rng: &mut Rng, query: &Query) -> Query {
        let (mut variant, mut drawn) = (query.clone(), BTreeMap::new());
        for pattern in &mut variant.patterns {
            let alike: Vec<&Triple> = self.triples.iter().filter(|triple| triple[1] == pattern[1]).collect();
            for end in [0, 2] {
                let terms = alike.iter().map(|triple| &triple[end]).filter(|term| !term.starts_with('_'));
                let other = rng.choice(terms.collect::<Vec<_>>());
                if let Some(other) = other.filter(|_| !pattern[end].starts_with(['?', '_'])) {
                    pattern[end] = drawn.entry(pattern[end].clone()).or_insert(other).to_string();
                }
            }
        }
        variant
    }

    /// Picks up to `size` triples that are mostly connected, and often form a cycle.
    fn subgraph(&self, rng: &mut Rng, size: usize) -> Vec<&Triple> {
        let mut chosen = vec![pick(rng, &self.triples)];
        for _ in 1..size {
            let seen: BTreeSet<&String> = chosen.iter().flat_map(|[s, _, o]| [s, o]).collect();
            let ends_seen = *pick(rng, &[0, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2]);
            let fits = |triple: &&Triple| {
                [0, 2].iter().filter(|&&end| seen.contains(&triple[end])).count() == ends_seen
                    && !chosen.contains(triple)
            };
            let candidates: Vec<&Triple> = self.triples.iter().filter(fits).collect();
            chosen.extend(rng.choice(candidates));
        }
        chosen
    }
}

/// Replaces terms with variables and blank nodes, consistently, so that `triples` still match the result.
fn generalise(triples: &[&Triple], rng: &mut Rng) -> Vec<Triple> {
    let mut names: BTreeMap<&String, String> = BTreeMap::new();
    for term in triples.iter().flat_map(|[s, _, o]| [s, o]) {
        let number = names.len();
        let stays = !term.starts_with("_:") && chance(rng, if term.starts_with('"') { 50 } else { 15 });
        names.entry(term).or_insert_with(|| {
            if stays {
                term.clone()
            } else if chance(rng, 12) {
                format!("_:n{number}")
            } else {
                format!("?v{number}")
            }
        });
    }
    let pattern = |[subject, predicate, object]: &Triple| {
        let predicate = match names.get(predicate) {
            Some(name) if name.starts_with('?') => name.clone(),
            _ if chance(rng, 15) => format!("?p{}", predicate.replace(|c: char| !c.is_ascii_digit(), "")),
            _ => predicate.clone(),
        };
        [names[subject].clone(), predicate, names[object].clone()]
    };
    triples.iter().copied().map(pattern).collect()
}

/// Sometimes changes a term, and returns whether it inserted a constant that no graph holds.
fn mutate(patterns: &mut [Triple], rng: &mut Rng) -> bool {
    let pattern = &mut patterns[rng.usize(..patterns.len())];
    let change = rng.u32(..25);
    match change {
        0 => pattern[rng.usize(..3)] = "<http://example.org/absent>".into(),
        1 => pattern[2] = pick(rng, &["\"absent\"", "\"chat\"@de", "001", "7"]).to_string(),
        2 => pattern[*pick(rng, &[0, 2, 2])] = pick(rng, &LITERALS).to_string(),
        3 => pattern[rng.usize(..3)] = "?v0".into(),
        4 => pattern.swap(0, 2),
        _ => {}
    }
    change < 2
}

fn projection(patterns: &[Triple], rng: &mut Rng) -> String {
    let variables: BTreeSet<&str> =
        patterns.iter().flatten().map(String::as_str).filter(|term| term.starts_with('?')).collect();
    let mut chosen: Vec<&str> = variables.into_iter().filter(|_| rng.bool()).collect();
    if chosen.is_empty() || chance(rng, 30) {
        return "*".into();
    }
    chosen.extend(chance(rng, 10).then_some("?unbound"));
    rng.shuffle(&mut chosen);
    chosen.join(" ")
}

fn features_of(patterns: &[Triple]) -> BTreeSet<Feature> {
    let is_variable = |term: &str| term.starts_with(['?', '_']);
    // Each variable's connected component, which is named by a pattern's position.
    let mut components: BTreeMap<&String, usize> = BTreeMap::new();
    let mut features = BTreeSet::new();
    for (position, pattern) in patterns.iter().enumerate() {
        let variables: Vec<&String> = pattern.iter().filter(|term| is_variable(term)).collect();
        let distinct: BTreeSet<&String> = variables.iter().copied().collect();
        let touched: Vec<usize> = distinct.iter().filter_map(|name| components.get(name).copied()).collect();
        let found = [
            (Feature::VariablePredicate, is_variable(&pattern[1])),
            (Feature::VariableTwiceInOnePattern, distinct.len() < variables.len()),
            (Feature::BlankNode, variables.iter().any(|name| name.starts_with('_'))),
            (Feature::Literal, pattern[2].starts_with('"')),
            (Feature::Cycle, touched.iter().collect::<BTreeSet<_>>().len() < touched.len()),
        ];
        features.extend(found.into_iter().filter_map(|(feature, is_found)| is_found.then_some(feature)));
        components.values_mut().filter(|old| touched.contains(old)).for_each(|old| *old = position);
        components.extend(distinct.into_iter().map(|name| (name, position)));
    }
    features
        .extend((components.values().collect::<BTreeSet<_>>().len() > 1).then_some(Feature::CrossProduct));
    features
}

impl std::fmt::Display for Query {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let patterns: Vec<String> = self.patterns.iter().map(|pattern| pattern.join(" ")).collect();
        write!(f, "{} {{ {} }} {}", self.head, patterns.join(" . "), self.tail)
    }
}
