//! The pure parts of adaptivity, on the AdHash paper's examples. Where only a figure gives a number, the paper's prose
//! still says how it compares, and the tests keep to that. Table 7 needs workers, so it is among the engine's tests.

use std::cell::Cell;

use fastrand::Rng;

use super::core_vertex_scores::{PredicateScores, outlier_bound};
use super::eviction::{Benefit, victims};
use super::heat_map::{HeatEdge, HeatKey, HeatMap, MAX_EDGES, MajorityVote};
use super::hot_pattern_detection::{HotEdge, HotPattern};
use super::pattern_index::{EdgeTemplate, PatternIndex, StorageModule};
use super::redistribution_tree::{Heuristic, Hop, QueryGraph, TreeEdge, trees};
use super::{Threshold, display};
use crate::cluster::ModuleId;
use crate::locality::copies::making::BudgetCaps;
use crate::locality::copies::module::ModuleHandle;
use crate::sparql::{Pattern, Slot, Var};
use crate::store::{CopySize, PredicateStatistics, ReplicaBudget, Side};
use crate::term::Id;

/// The query of the AdHash paper's Figure 7: students who share an alma mater with their advisor.
const ALMA_MATER: &str = "?stud uGradFrom ?univ . ?prof gradFrom ?univ . ?stud advisor ?prof";

/// A predicate's statistics with the given counts, and with degrees that give the scores pS and pO.
fn statistics([triples, subjects, objects]: [u64; 3], scores: [f64; 2]) -> PredicateStatistics {
    let degrees = |score: f64, vertices: u64| (score * vertices as f64).round() as u64;
    let (subject_degrees, object_degrees) = (degrees(scores[0], subjects), degrees(scores[1], objects));
    PredicateStatistics { triples, subjects, objects, subject_degrees, object_degrees, literals: 0 }
}

/// The predicates of a test graph. In the patterns that its methods parse, a word is a constant unless it starts with
/// `?`.
struct Schema(PredicateScores);

impl Schema {
    fn new(all: impl IntoIterator<Item = (impl Into<String>, PredicateStatistics)>) -> Self {
        Self(PredicateScores::new(all.into_iter().zip(1..).map(|((text, of), id)| (text.into(), Id(id), of))))
    }

    /// The academic graph, with enough departments to make universities its best connected vertices.
    fn academic() -> Self {
        Self::new([
            ("advisor", statistics([4, 3, 2], [2.67, 5.0])),
            ("gradFrom", statistics([2, 2, 2], [5.0, 7.0])),
            ("subOrgOf", statistics([8, 8, 2], [1.0, 7.0])),
            ("type", statistics([2, 2, 1], [3.5, 2.0])),
            ("uGradFrom", statistics([4, 4, 2], [4.25, 7.0])),
            ("worksFor", statistics([2, 2, 1], [5.0, 2.0])),
        ])
    }

    fn query(&self, text: &str) -> QueryGraph {
        let words: Vec<&str> = text.split(' ').collect();
        let slot = |word: &str| match words.iter().position(|&other| other == word) {
            Some(first) if word.starts_with('?') => Slot::Variable(Var(first as u32)),
            _ => Slot::Text(word.into()),
        };
        let pattern = |words: &[&str]| Pattern::of_triple([0, 1, 2].map(|at| slot(words[at])));
        QueryGraph::new(&words.chunks(4).map(pattern).collect::<Vec<_>>(), &self.0).unwrap()
    }

    fn hop(&self, text: &str) -> Hop {
        let source = if text.starts_with('^') { Side::Object } else { Side::Subject };
        Hop::new(self.0.label(text.trim_start_matches('^')).unwrap(), source)
    }

    /// The trees of a pattern, each as its core and its edges, with siblings in alphabetical order.
    fn draw(&self, text: &str, heuristic: Heuristic) -> String {
        self.draw_with(text, heuristic, &|name| name)
    }

    fn draw_with(&self, text: &str, heuristic: Heuristic, rename: &dyn Fn(&str) -> &str) -> String {
        fn below(tree: &[TreeEdge], parent: Option<usize>, label: &dyn Fn(&TreeEdge) -> String) -> String {
            let edges = tree.iter().enumerate().filter(|(_, edge)| edge.parent == parent);
            let mut edges: Vec<_> =
                edges.map(|(at, edge)| label(edge) + &below(tree, Some(at), label)).collect();
            edges.sort();
            if edges.is_empty() { String::new() } else { format!(" [{}]", edges.join(", ")) }
        }
        let (query, words) = (self.query(text), text.split(' ').collect::<Vec<_>>());
        let name = |slot: &Slot| {
            slot.variable().map_or_else(|| slot.text().unwrap(), |var| rename(words[var.index()])).to_owned()
        };
        let label = |edge: &TreeEdge| {
            let back = if edge.hop.source == Side::Object { "^" } else { "" };
            let apart = if edge.hop.is_detached { "; " } else { "" };
            format!("{apart}{back}{} {}", self.0[edge.hop.predicate].text, name(query.ends(edge).1))
        };
        let trees = trees(&query, &self.0, heuristic, 4);
        let mut spanned: Vec<usize> = trees.iter().flatten().map(|edge| edge.pattern).collect();
        spanned.sort_unstable();
        let labelled: Vec<usize> = (0..query.labels.len()).filter(|&at| query.labels[at].is_some()).collect();
        assert_eq!(spanned, labelled, "each edge of {text} is in a tree once");
        let mut drawn: Vec<_> =
            trees.iter().map(|tree| name(query.ends(&tree[0]).0) + &below(tree, None, &label)).collect();
        drawn.sort();
        drawn.join("; ")
    }

    /// Records a query that no copy served.
    fn record(&self, heat_map: &mut HeatMap, text: &str) -> (QueryGraph, Vec<TreeEdge>, Vec<HeatKey>) {
        let query = self.query(text);
        let tree = trees(&query, &self.0, Heuristic::HighLow, 2).remove(0);
        let covered: Vec<bool> = tree.iter().map(TreeEdge::is_free).collect();
        let places = heat_map.insert(&query, &tree, &covered, 1000.0, 1);
        (query, tree, places)
    }

    /// Records a query, and gives the part of it that is hot at a threshold of 3.
    fn hot_part(&self, heat_map: &mut HeatMap, text: &str) -> Option<String> {
        let (query, tree, places) = self.record(heat_map, text);
        let covered: Vec<bool> = tree.iter().map(TreeEdge::is_free).collect();
        let index = PatternIndex::default();
        let hot =
            HotPattern::detect(&query, &tree, &covered, &places, heat_map, &index, Threshold::Queries(3))?;
        Some(display::pattern(&hot.edges, &self.0))
    }

    fn heat<'a>(&self, heat_map: &'a mut HeatMap, path: &[&str]) -> Option<&'a mut HeatEdge> {
        heat_map.follow(&path.iter().map(|hop| self.hop(hop)).collect::<Vec<_>>())
    }

    /// Parses an edge such as `type`, `type Grad` or, with a constant core, `MIT ^gradFrom`.
    fn template(&self, text: &str) -> EdgeTemplate {
        let (core, hop, child) = match text.split_once(' ') {
            Some((core, hop)) if hop.starts_with('^') => (Some(core), hop, None),
            Some((hop, child)) => (None, hop, Some(child)),
            None => (None, text, None),
        };
        EdgeTemplate {
            hop: self.hop(hop),
            constants: [core, child].map(|constant| constant.map(String::from)),
            molecule: None,
        }
    }

    /// A pattern index of modules numbered from 0, each given by its parent, its edge and its last use. Each module has
    /// size 10 on both of two workers.
    fn index(&self, modules: &[(Option<u64>, &str, u64)]) -> PatternIndex {
        let mut index = PatternIndex::default();
        for (number, &(parent, edge, last_used)) in (0..).zip(modules) {
            index.insert(StorageModule {
                number: ModuleId::from(number),
                parent: parent.map(ModuleId::from),
                template: self.template(edge),
                copies: ModuleHandle::new(vec![CopySize::estimated(10); 2], ()),
                last_used: Cell::new(last_used),
                benefit: Cell::new(Benefit::UNKNOWN),
            });
        }
        index
    }

    /// The positions of the patterns in a query's widest cover.
    fn covered(&self, index: &PatternIndex, text: &str) -> Vec<usize> {
        let widest = index.covers(&self.query(text)).into_iter().take(1);
        let mut members: Vec<_> = widest.flat_map(|cover| cover.members).map(|member| member.0).collect();
        members.sort_unstable();
        members
    }
}

#[test]
fn a_vertex_scores_the_highest_of_its_edges() {
    let schema = Schema::academic();
    let score = |hop| schema.0[schema.hop(hop).predicate].score(schema.hop(hop).source);
    assert_eq!([score("^advisor"), score("gradFrom")], [5.0, 5.0]);
    // If a vertex scored the sum or the mean of its edges' scores, ?prof would beat ?univ as the core here.
    let query = "?prof worksFor ?dept . ?stud advisor ?prof . ?stud uGradFrom ?univ . ?stud type Grad . \
                 ?univ subOrgOf ?state";
    assert!(schema.draw(query, Heuristic::HighLow).starts_with("?univ ["));
}

#[test]
fn figure_7_has_the_university_as_core_and_becomes_the_tree_of_figure_8() {
    for heuristic in [Heuristic::Frugal, Heuristic::HighLow] {
        let tree = Schema::academic().draw(ALMA_MATER, heuristic);
        assert_eq!(tree, "?univ [^gradFrom ?prof [^advisor ?stud], ^uGradFrom ?stud]");
    }
}

#[test]
fn the_other_heuristics_of_the_paper_start_from_the_student() {
    let draw = |heuristic| Schema::academic().draw(ALMA_MATER, heuristic);
    assert_eq!(draw(Heuristic::LowHigh), "?stud [advisor ?prof [gradFrom ?univ], uGradFrom ?univ]");
    assert_eq!(draw(Heuristic::Qdegree), "?stud [advisor ?prof [gradFrom ?univ], uGradFrom ?univ]");
}

#[test]
fn a_leaf_is_not_the_core_whatever_its_score() {
    let tree = Schema::academic().draw("?stud advisor ?prof . ?prof gradFrom ?univ", Heuristic::HighLow);
    assert_eq!(tree, "?prof [^advisor ?stud, gradFrom ?univ]");
}

#[test]
fn a_shared_class_or_a_variable_predicate_connects_nothing() {
    let draw = |text| Schema::academic().draw(text, Heuristic::HighLow).split("; ").count();
    assert_eq!(draw("?a type Grad . ?b type Grad"), 2);
    assert_eq!(draw("?a advisor ?b . ?b ?p ?c . ?c advisor ?d"), 2);
    assert_eq!(draw("?a gradFrom MIT . MIT subOrgOf ?b"), 1);
}

#[test]
fn frugal_trees_leave_a_core_that_would_take_many_more_copies() {
    let schema = Schema::new([
        ("memberOf", statistics([1_000_000, 1_000_000, 100], [3.0, 10_000.0])),
        ("name", statistics([1_000_000, 1_000_000, 1_000_000], [3.0, 1.0])),
        ("subOrgOf", statistics([100, 100, 10], [10_000.0, 10.0])),
    ]);
    let draw = |heuristic| schema.draw("?x name ?n . ?x memberOf ?dept . ?dept subOrgOf ?univ", heuristic);
    assert_eq!(draw(Heuristic::HighLow), "?dept [^memberOf ?x [name ?n], subOrgOf ?univ]");
    assert_eq!(draw(Heuristic::Frugal), "?x [memberOf ?dept [subOrgOf ?univ], name ?n]");
}

#[test]
fn trees_depend_on_neither_names_nor_order() {
    let mut different = std::collections::BTreeSet::new();
    for seed in 0..2000 {
        let rng = &mut Rng::with_seed(seed);
        // With few predicates and few scores, ties are the rule.
        let (predicates, vertices, scale) = (rng.usize(1..5), rng.usize(2..8), [10, 100_000][rng.usize(..2)]);
        let schema = Schema::new((0..predicates).map(|number| {
            let sizes = [4, rng.u64(1..5), rng.u64(1..5)].map(|size| size * scale);
            (format!("p{number}"), statistics(sizes, [0; 2].map(|_| f64::from(rng.u8(1..4)))))
        }));
        let mut edges: Vec<_> = (0..rng.usize(2..9))
            .map(|_| [vertices, predicates, vertices].map(|count| rng.usize(..count)))
            .collect();
        edges.sort_unstable();
        edges.dedup();
        let (constants, mut names) = (rng.usize(..3), (0..vertices).collect::<Vec<_>>());
        let mut rewrite = || {
            rng.shuffle(&mut edges);
            rng.shuffle(&mut names);
            let name = |at: usize| if at < constants { format!("c{at}") } else { format!("?v{}", names[at]) };
            let patterns = edges.iter().map(|&[s, p, o]| format!("{} p{p} {}", name(s), name(o)));
            patterns.collect::<Vec<_>>().join(" . ")
        };
        for heuristic in [Heuristic::Frugal, Heuristic::HighLow, Heuristic::LowHigh, Heuristic::Qdegree] {
            let texts = [rewrite(), rewrite()];
            let [first, second] = texts.each_ref().map(|text| schema.draw_with(text, heuristic, &|_| "?"));
            assert_eq!(first, second, "seed {seed}, {heuristic:?}: {texts:?}");
            different.insert(first);
        }
    }
    assert!(different.len() > 2000, "only {} different trees", different.len());
}

#[test]
fn chauvenets_criterion_rejects_what_half_a_sample_would_not_reach() {
    // The textbook's example: 50 is 2.04 deviations from the mean of six values, and the limit is 1.73.
    assert_eq!(outlier_bound(vec![9.0, 10.0, 10.0, 10.0, 11.0, 50.0]), 50.0);
    // As the largest of these six values, 12.5 is 1.69 deviations from the mean, and 13 is 1.77.
    assert_eq!(outlier_bound(vec![9.0, 9.0, 10.0, 10.0, 11.0, 12.5]), f64::INFINITY);
    assert_eq!(outlier_bound(vec![9.0, 9.0, 10.0, 10.0, 11.0, 13.0]), 13.0);
}

#[test]
fn chauvenets_criterion_spares_low_scores_and_small_or_even_samples() {
    for scores in
        [vec![], vec![7.0], vec![1.0, 1e9], vec![0.1; 50], vec![1.0, 99.0, 100.0, 100.0, 100.0, 101.0]]
    {
        assert_eq!(outlier_bound(scores.clone()), f64::INFINITY, "{scores:?}");
    }
}

#[test]
fn a_huge_outlier_does_not_hide_the_next() {
    assert_eq!(outlier_bound((1..=15).map(f64::from).chain([1e6, 1e3]).collect()), 1e3);
}

#[test]
fn a_class_is_not_the_core_as_its_predicate_is_an_outlier() {
    let plain = (1..=8).map(|number| (format!("p{number}"), statistics([9; 3], [f64::from(number); 2])));
    let schema = Schema::new(plain.chain([("type".into(), statistics([9; 3], [4.0, 5000.0]))]));
    let class = &schema.0[schema.hop("type").predicate];
    assert_eq!([Side::Subject, Side::Object].map(|side| class.score(side)), [f64::NEG_INFINITY; 2]);
    let tree = schema.draw("?a type ?class . ?b type ?class . ?a p1 ?c", Heuristic::HighLow);
    assert_eq!(tree, "?a [p1 ?c, type ?class [^type ?b]]");
}

#[test]
fn three_queries_heat_the_part_that_they_share_where_grad_dominates_and_mit_does_not() {
    let (schema, heat_map) = (Schema::academic(), &mut HeatMap::new(3));
    let queries = [
        "?s uGradFrom MIT . ?s type Grad . MIT subOrgOf ?state",
        "?x uGradFrom ?u . ?x type Grad . ?prof gradFrom ?u",
        "?dept subOrgOf ?univ . ?stud type Grad . ?stud uGradFrom ?univ",
    ];
    let hot = queries.map(|query| schema.hot_part(heat_map, query));
    assert_eq!(hot, [None, None, Some("[^uGradFrom [type Grad]]".into())]);
    let paths: [&[&str]; 5] =
        [&["^uGradFrom"], &["^uGradFrom", "type"], &["subOrgOf"], &["^gradFrom"], &["^subOrgOf"]];
    assert_eq!(paths.map(|path| schema.heat(heat_map, path).unwrap().seen), [3.0, 3.0, 1.0, 1.0, 1.0]);
    assert_eq!(heat_map.edges.len(), paths.len());
}

#[test]
fn a_dominant_constant_waits_for_a_query_that_has_it() {
    let (schema, heat_map) = (Schema::academic(), &mut HeatMap::new(3));
    let hot = ["Grad", "Grad", "Undergrad", "Grad"].map(|class| {
        schema.hot_part(heat_map, &format!("?s uGradFrom ?u . ?s type {class} . ?u subOrgOf ?x"))
    });
    assert_eq!(hot, [None, None, Some("[^uGradFrom]".into()), Some("[^uGradFrom [type Grad]]".into())]);
}

#[test]
fn twin_edges_are_one_query_and_one_module() {
    let (schema, heat_map) = (Schema::academic(), &mut HeatMap::new(3));
    let hot = [0; 3].map(|_| schema.hot_part(heat_map, "?a advisor ?prof . ?b advisor ?prof"));
    assert_eq!(hot, [None, None, Some("[^advisor]".into())]);
}

#[test]
fn only_a_constant_with_most_of_the_votes_dominates() {
    let (rng, mut found) = (&mut Rng::with_seed(1), 0);
    for _ in 0..500 {
        let (mut vote, mut cast) = (MajorityVote::default(), Vec::new());
        for _ in 0..12 {
            cast.push([Some("Grad"), Some("Grad"), Some("MIT"), None][rng.usize(..4)]);
            vote.cast(cast[cast.len() - 1]);
            if let Some(dominant) = vote.dominant(cast.len() as f64) {
                assert!(2 * cast.iter().filter(|&&it| it == Some(dominant)).count() > cast.len(), "{cast:?}");
                found += 1;
            }
        }
    }
    assert!(found > 1000, "only {found} votes had a winner");
}

#[test]
fn the_heat_map_is_bounded_and_forgets_cold_edges_first() {
    let schema = Schema::new((0..90).map(|number| (format!("p{number}"), statistics([9; 3], [2.0; 2]))));
    let (heat_map, mut largest) = (&mut HeatMap::new(3), 0);
    let mut favourite = Vec::new();
    for number in 0..90 * 90 {
        if number % 1000 == 0 {
            favourite = schema.record(heat_map, "?a p0 ?b . ?b p1 ?c . ?c p2 ?d").2;
        }
        let (first, second) = (number / 90, number % 90);
        schema.record(
            heat_map,
            &format!("?a p{first} ?b . ?b p{second} ?c . ?c p{first} ?d . ?d p{second} ?e"),
        );
        largest = largest.max(heat_map.edges.len());
    }
    assert!((MAX_EDGES..=MAX_EDGES + 4).contains(&largest), "{largest} edges");
    assert!(favourite.iter().all(|place| heat_map.edges[place].seen >= 9.0));
    let numbers: hashbrown::HashSet<u64> = heat_map.edges.values().map(|edge| edge.number).collect();
    assert!(heat_map.edges.keys().filter_map(|place| place.parent).all(|parent| numbers.contains(&parent)));
}

#[test]
fn old_heat_fades_and_is_forgotten() {
    let (schema, heat_map) = (Schema::academic(), &mut HeatMap::new(3));
    (0..2).for_each(|_| _ = schema.record(heat_map, ALMA_MATER));
    let heat_after_others = |_| {
        (0..10_000).for_each(|_| _ = schema.record(heat_map, "?a worksFor ?d . ?b worksFor ?d"));
        schema.heat(heat_map, &["^gradFrom", "^advisor"]).map(|edge| edge.heat.queries)
    };
    assert_eq!([0; 4].map(heat_after_others), [Some(1.0), Some(0.5), Some(0.25), None]);
}

#[test]
fn a_query_is_covered_as_far_as_the_pattern_index_contains_it() {
    let schema = Schema::academic();
    let index = schema.index(&[(None, "^uGradFrom", 0), (None, "^gradFrom", 0), (Some(1), "^advisor", 0)]);
    let cases: [(&str, &[usize]); 7] = [
        (ALMA_MATER, &[0, 1, 2]),
        // The tree has no cycle, so it also serves students who went elsewhere.
        ("?prof gradFrom ?univ . ?stud advisor ?prof", &[0, 1]),
        ("?a uGradFrom MIT . ?b gradFrom MIT", &[0, 1]),
        // The core's own triples need no module.
        ("?a uGradFrom ?univ . ?univ subOrgOf ?state . ?univ ?p ?o", &[0, 1, 2]),
        // The pattern index has the edge, but under another parent, or the other way round.
        ("?prof uGradFrom ?univ . ?stud advisor ?prof", &[0]),
        ("?prof gradFrom ?univ . ?prof advisor ?other", &[0]),
        ("?stud advisor ?prof . ?prof worksFor ?dept", &[]),
    ];
    for (query, covered) in cases {
        assert_eq!(schema.covered(&index, query), covered, "{query}");
    }
}

#[test]
fn a_module_for_a_constant_and_all_below_it_serve_only_that_constant() {
    let schema = Schema::academic();
    let index = schema.index(&[(None, "MIT ^uGradFrom", 0), (Some(0), "type Grad", 0)]);
    let covered = |univ, class| schema.covered(&index, &format!("?s uGradFrom {univ} . ?s type {class}"));
    assert_eq!(covered("MIT", "Grad"), [0, 1]);
    assert_eq!([covered("MIT", "Undergrad"), covered("MIT", "?class")], [[0]; 2]);
    assert!(covered("CMU", "Grad").is_empty() && covered("?univ", "Grad").is_empty());
}

/// The modules evicted to fit `needed` more on the second of two full workers, for a new edge below `parent`.
fn evicted(needed: u64, since: u64, parent: Option<u64>) -> Option<Vec<u64>> {
    let schema = Schema::academic();
    let modules = [
        (None, "^gradFrom", 2),
        (Some(0), "^advisor", 2),
        (Some(1), "type", 2),
        (None, "^worksFor", 1),
        (None, "^subOrgOf", 3),
    ];
    let index = schema.index(&modules);
    let above = parent.map(ModuleId::from).map(|number| HotEdge {
        parent: None,
        template: index.modules[&number].template.clone(),
        existing: Some(number),
    });
    let new = HotEdge { parent: parent.map(|_| 0), template: schema.template("^uGradFrom"), existing: None };
    let hot = HotPattern { since, ..HotPattern::new(above.into_iter().chain([new]).collect()) };
    let limit = BudgetCaps { budget: ReplicaBudget::Share(1.0), caps: vec![50; 2] };
    Some(victims(&index, &hot, &[0, needed], &limit, 9)?.into_iter().map(u64::from).collect())
}

#[test]
fn eviction_takes_the_least_recently_used_leaves_first_and_no_more_than_it_must() {
    assert_eq!(evicted(0, 9, None), Some(vec![]));
    assert_eq!(evicted(10, 9, None), Some(vec![3]));
    assert_eq!(evicted(11, 9, None), Some(vec![3, 2]));
    assert_eq!(evicted(50, 9, None), Some(vec![3, 2, 1, 0, 4]));
    assert_eq!(evicted(51, 9, None), None);
}

#[test]
fn eviction_spares_what_is_in_use_and_what_the_newcomer_builds_on() {
    assert_eq!([evicted(10, 2, None), evicted(11, 2, None)], [Some(vec![3]), None]);
    assert_eq!([evicted(40, 9, Some(3)), evicted(41, 9, Some(3))], [Some(vec![2, 1, 0, 4]), None]);
}

#[test]
fn a_module_in_use_gives_way_only_to_a_pattern_that_saves_twice_as_much() {
    let (schema, now) = (Schema::academic(), 2000);
    let index = schema.index(&[(None, "^advisor", now - 5), (None, "^gradFrom", now - 5)]);
    let limit = BudgetCaps { budget: ReplicaBudget::Share(1.0), caps: vec![20; 2] };
    let evicted = |benefits: [(f64, f64); 3]| {
        let [first, second, benefit] = benefits.map(|(per_use, uses)| Benefit { per_use, uses, began: 0 });
        index.modules.values().zip([first, second]).for_each(|(module, own)| module.benefit.set(own));
        let new = HotEdge { parent: None, template: schema.template("^uGradFrom"), existing: None };
        let hot = HotPattern { since: now - 2, benefit, ..HotPattern::new(vec![new]) };
        victims(&index, &hot, &[10, 10], &limit, now)
            .map(|all| Vec::from_iter(all.into_iter().map(u64::from)))
    };
    assert_eq!(evicted([(9.0, 100.0), (4.0, 100.0), (7.0, 100.0)]), None);
    assert_eq!(evicted([(9.0, 100.0), (4.0, 100.0), (8.0, 100.0)]), Some(vec![1]));
    // A module that was used all the time is overdue after a short pause.
    assert_eq!(evicted([(9.0, 4000.0), (4.0, 100.0), (1.0, 100.0)]), Some(vec![0]));
}
