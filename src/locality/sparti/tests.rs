//! The SPARTI paper's examples and formulas.

use std::rc::Rc;

use hashbrown::HashMap;

use super::bloom_filter::BloomFilter;
use super::bloom_join::LocalFilterStatistics;
use super::catalog::{ActiveFilter, EvaluatedFilter, FilterCatalog, FilterStatistics};
use super::join_patterns::{FilterName, JoinPattern, joins, names};
use super::utility::{expiry, ranked};
use crate::locality::adhash::core_vertex_scores::PredicateScores;
use crate::sparql::Query;
use crate::store::{FilterBitmaps, PredicateStatistics};
use crate::term::{Id, Kind};

const EXAMPLE_2: &str = "?x :mention :John . ?x :tweet ?y . ?y :latitude ?a . ?y :longitude ?b";
const ROWS: [(&str, u64); 4] = [("mention", 6400), ("tweet", 12_800), ("latitude", 640), ("longitude", 640)];

fn predicates() -> PredicateScores {
    PredicateScores::new(ROWS.into_iter().zip(0..).map(|((name, triples), index)| {
        let statistics = PredicateStatistics { triples, ..PredicateStatistics::default() };
        (format!("<http://example.org/{name}>"), Id::stored(Kind::Iri, 0, index), statistics)
    }))
}

fn joins_of(patterns: &str) -> Vec<JoinPattern> {
    let text = format!("PREFIX : <http://example.org/> ASK {{ {patterns} }}");
    let (mut query, mut bgps) = (Query::parse(&text, &Default::default()).unwrap(), Vec::new());
    query.root.bgps_mut(&mut bgps);
    bgps.iter().flat_map(|bgp| joins(&bgp.patterns, &predicates())).map(|join| join.0).collect()
}

fn workload(queries: &[(&str, u32)]) -> HashMap<JoinPattern, u32> {
    queries
        .iter()
        .flat_map(|&(patterns, times)| joins_of(patterns).into_iter().map(move |join| (join, times)))
        .collect()
}

fn shown<'a>(names: impl IntoIterator<Item = &'a FilterName>) -> Vec<String> {
    names.into_iter().map(|name| name.show(&predicates())).collect()
}

#[test]
fn example_2_has_the_papers_eleven_filters() {
    let mut found = shown(&joins_of(EXAMPLE_2).iter().flat_map(|join| names(join)).collect::<Vec<_>>());
    let mut listed = [
        "mention_S_JN_tweet_S",
        "tweet_S_JN_mention_S",
        "tweet_O_JN_latitude_S",
        "tweet_O_JN_longitude_S",
        "latitude_S_JN_tweet_O",
        "latitude_S_JN_longitude_S",
        "longitude_S_JN_tweet_O",
        "longitude_S_JN_latitude_S",
        "tweet_O_JN_latitude_S_JN_longitude_S",
        "latitude_S_JN_longitude_S_JN_tweet_O",
        "longitude_S_JN_latitude_S_JN_tweet_O",
    ];
    found.sort();
    listed.sort_unstable();
    assert_eq!(found, listed);
}

#[test]
fn a_join_of_up_to_four_columns_has_as_many_filters_as_equation_1_says() {
    for n in 2..=4 {
        let star: String = ROWS[..n].iter().map(|(name, _)| format!("?x :{name} [] . ")).collect();
        assert_eq!(names(&joins_of(&star)[0]).len(), n * ((1 << (n - 1)) - 1));
    }
}

#[test]
fn only_required_joins_of_known_tables_count() {
    for patterns in [
        "?x :mention ?a OPTIONAL { ?x :tweet ?b }",
        "?x :mention ?a MINUS { ?x :tweet ?b }",
        "?x :mention ?a FILTER NOT EXISTS { ?x :tweet ?b }",
        "?x :mention ?a { ?x :tweet ?b } UNION { ?x :latitude ?b }",
        "?x :mention ?a GRAPH :g { ?x :tweet ?b }",
        "?x :mention ?a . ?x ?p ?b . ?x :mention ?c",
        ":John :mention ?a . :John :tweet ?b",
    ] {
        assert_eq!(joins_of(patterns), Vec::<JoinPattern>::new(), "{patterns}");
    }
}

#[test]
fn utility_grows_with_support_and_size_and_shrinks_with_width() {
    let joins =
        workload(&[("?x :mention ?a ; :tweet ?b", 2), ("?x :tweet ?y . ?y :latitude ?a ; :longitude ?b", 8)]);
    let ranked = ranked(&joins, |label| predicates()[label].statistics.triples);
    let of = |wanted: &str| ranked.iter().find(|(name, _)| name.show(&predicates()) == wanted).unwrap().1;
    for (name, [support, size, width]) in [
        ("tweet_O_JN_latitude_S", [1.0, 1.0, 2.0 / 3.0]),
        ("tweet_O_JN_latitude_S_JN_longitude_S", [1.0, 1.0, 1.0]),
        ("latitude_S_JN_tweet_O", [1.0, 0.05, 2.0 / 3.0]),
        ("mention_S_JN_tweet_S", [0.25, 0.5, 2.0 / 3.0]),
    ] {
        assert!((of(name) - (0.5 * support + 0.3 * size - 0.2 * width)).abs() < 1e-12, "{name}");
    }
    assert!(ranked.is_sorted_by(|a, b| a.1 >= b.1));
}

#[test]
fn a_filter_lives_from_the_default_time_up_to_k_times_that() {
    assert_eq!([expiry(7, -0.1), expiry(7, 0.0), expiry(7, 1e9)], [17.0, 17.0, 47.0]);
    assert!((expiry(0, std::f64::consts::LN_2 / 3.0) - 25.0).abs() < 1e-9);
}

/// Ends an epoch of one query, and activates the chosen filters as if each passed a tenth of its rows.
fn run_epoch(catalog: &mut FilterCatalog, patterns: &str) {
    let rows = |label| predicates()[label].statistics.triples;
    catalog.joins = workload(&[(patterns, 1)]);
    let plan = catalog.choose(rows, None);
    for (name, expiry) in plan.new {
        let all = rows(name.own.predicate);
        let counts = FilterStatistics::sum(&[LocalFilterStatistics {
            rows: [all / 10, all],
            keys: [1, 10],
            bytes: FilterBitmaps::bytes_for(all as usize),
        }]);
        catalog.make_room(&counts.bytes, &plan.victims).unwrap();
        catalog.evaluated.insert(name.clone(), EvaluatedFilter { counts: counts.clone(), expiry });
        catalog
            .active
            .insert(name.clone(), Rc::new(ActiveFilter { number: 0, name, counts, _lease: Vec::new() }));
    }
}

#[test]
fn the_budget_goes_to_the_most_useful_filters_which_expire_once_their_join_is_no_longer_seen() {
    let mut catalog =
        FilterCatalog { caps: vec![FilterBitmaps::bytes_for(12_800) + 100], ..FilterCatalog::default() };
    run_epoch(&mut catalog, "?x :mention ?a ; :tweet ?b");
    assert_eq!(shown(catalog.active.keys()), ["tweet_S_JN_mention_S"]);
    run_epoch(&mut catalog, "?x :latitude ?a ; :longitude ?b");
    assert_eq!(shown(catalog.active.keys()), ["latitude_S_JN_longitude_S", "longitude_S_JN_latitude_S"]);
    // Both filters have utility 0.6, for which SPARTI's equation 3 gives 35.04 epochs.
    (0..35).for_each(|_| run_epoch(&mut catalog, ""));
    assert_eq!(catalog.active.len(), 2);
    run_epoch(&mut catalog, "");
    assert!(catalog.active.is_empty());
}

#[test]
fn merged_bloom_filters_contain_every_key_and_have_few_false_positives() {
    let (key, mut halves) =
        (|index| Id::stored(Kind::Iri, 1, index), [BloomFilter::default(), BloomFilter::default()]);
    (0..10_000).for_each(|index| halves[index as usize % 2].insert(key(index), 10_000));
    let mut merged = BloomFilter::default();
    assert!(!merged.may_contain(key(0)));
    halves.into_iter().chain([BloomFilter::default()]).for_each(|half| merged.merge(half));
    assert!((0..10_000).all(|index| merged.may_contain(key(index))));
    assert!((10_000..110_000).filter(|&index| merged.may_contain(key(index))).count() < 2000);
}
