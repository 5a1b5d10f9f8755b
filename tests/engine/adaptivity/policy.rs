//! The replication policy: which patterns are copied and when, which are declined, and which are evicted.

use super::{LIKES, Market, VISITS, modes};
use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::history::{History, quads_of};
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::replay::{ADAPT_AT_ONCE, Report};

// These have the joins of `LIKES` and `VISITS`, and need no text, so that only triples compete for the budget.
const LIKES_COUNTED: &str =
    "SELECT (COUNT(*) AS ?n) { ?fan :likes ?shop . ?shop :offers ?item FILTER(!sameTerm(?fan, ?item)) }";
const VISITS_COUNTED: &str =
    "SELECT (COUNT(*) AS ?n) { ?fan :visits ?shop . ?shop :offers ?item FILTER(!sameTerm(?fan, ?item)) }";

/// The positions of the queries that triggered adaptation traffic.
fn adapted_at(report: &Report) -> Vec<usize> {
    (0..report.queries.len()).filter(|&at| report.queries[at].adapt_bytes > 0).collect()
}

fn with_group(group: usize) -> String {
    format!("SELECT * {{ ?fan :likes ?shop . ?guest :visits ?shop . ?guest :group :g{group} }}")
}

fn with_shop(shop: usize) -> String {
    format!("SELECT * {{ ?fan :likes :s{shop} . :s{shop} :offers ?item }}")
}

#[test]
fn a_pattern_is_copied_at_the_threshold_however_it_is_written() {
    let reworded = "SELECT ?b { ?a :offers ?b . ?c :likes ?a }";
    let report = Market::small().replay("3", "100%", &[LIKES, reworded, LIKES, reworded, LIKES]);
    assert_eq!((modes(&report).as_str(), adapted_at(&report)), ("DDDpp", vec![2]));
}

#[test]
fn a_module_for_a_constant_serves_no_other_and_each_gets_its_own_in_turn() {
    for query in [with_group, with_shop] {
        let queries = [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 0, 1, 3].map(query);
        let report = Market::small().replay("3", "200%", &queries);
        assert_eq!(modes(&report), "DDDpDDDpDDDpppD", "{}", report.log);
    }
}

#[test]
fn constants_that_vary_get_one_module_for_all() {
    for query in [with_group, with_shop] {
        let report = Market::small().replay("3", "200%", &[0, 1, 2, 3, 0].map(query));
        assert_eq!(modes(&report), "DDDpp", "{}", report.log);
    }
}

#[test]
fn an_edge_that_is_there_already_is_not_copied_again() {
    let (market, both) = (Market::small(), "SELECT * { ?fan :likes ?shop . ?guest :visits ?shop }");
    let (at_once, in_steps) =
        (market.replay("1", "200%", &[both]), market.replay("1", "200%", &[LIKES, both, both]));
    assert_eq!(modes(&in_steps), "DDp");
    assert_eq!(in_steps.peak_replica_triples, at_once.peak_replica_triples);
    assert!(in_steps.queries[1].adapt_bytes < at_once.queries[0].adapt_bytes);
}

#[test]
fn a_partly_covered_query_sends_fewer_join_bytes() {
    let wider = "SELECT * { ?fan :likes ?shop . ?shop :offers ?item . ?guest :visits ?shop }";
    let report = Market::small().replay("3", "100%", &[wider, LIKES, LIKES, LIKES, wider]);
    assert_eq!(modes(&report), "DDDpD");
    let [before, after] = [0, 4].map(|at| report.queries[at].join_bytes);
    assert!(0 < after && after < before, "{before} bytes before, and {after} after");
}

#[test]
fn a_pattern_larger_than_the_budget_is_declined_once_and_before_its_data_moves() {
    let market = Market::new(120, 150, 1);
    let copying = market.replay("1", "100%", &[LIKES_COUNTED]).queries[0].adapt_bytes;
    for budget in ["1%", "2KiB", "0"] {
        let report = market.replay("3", budget, &[LIKES_COUNTED; 20]);
        assert_eq!(modes(&report), "D".repeat(20));
        assert_eq!((report.logged("declined "), adapted_at(&report)), (1, vec![2]), "{}", report.log);
        assert!(report.log.contains("larger than the replica budget"), "{}", report.log);
        assert!(10 * report.queries[2].adapt_bytes < copying);
        assert_eq!(report.peak_replica_triples, [0, 0]);
    }
}

#[test]
fn a_pattern_that_is_declined_evicts_nothing() {
    let market = Market::small();
    let too_large = "SELECT * { ?guest :visits ?shop . ?guest :group ?group . ?shop :offers ?item }";
    let report = market.replay("1", &market.budget_for_one(), &[LIKES, too_large, too_large, LIKES]);
    assert_eq!((modes(&report).as_str(), report.logged("evicted ")), ("DDDp", 0), "{}", report.log);
}

#[test]
fn two_patterns_that_do_not_fit_together_do_not_thrash_when_they_alternate() {
    let market = Market::small();
    for threshold in ["1", "2", "auto"] {
        let report =
            market.replay(threshold, &market.budget_for_one(), &[LIKES_COUNTED, VISITS_COUNTED].repeat(40));
        assert!(report.logged("evicted ") <= 1, "{}", report.log);
        assert!(adapted_at(&report).iter().all(|&at| at < 10), "{}", report.log);
        assert_eq!(modes(&report)[10..].matches('p').count(), 35, "one of them is served");
    }
}

#[test]
fn two_patterns_that_come_in_blocks_change_places_ever_more_rarely() {
    let market = Market::new(20, 5, 1);
    let report = market.replay(
        "2",
        &market.budget_for_one(),
        &[[LIKES_COUNTED; 5], [VISITS_COUNTED; 5]].concat().repeat(64),
    );
    // An evicted pattern needs twice the heat to return, so the two swap twice for each doubling of the 128 blocks.
    assert!((2..=16).contains(&report.logged("evicted ")), "{}", report.log);
    let copies = report.queries[320..].iter().filter(|run| run.adapt_bytes > 0).count();
    assert!(copies <= 4, "{copies} surveys and redistributions in the last 64 blocks:\n{}", report.log);
}

#[test]
fn text_settles_beside_two_patterns_that_alternate_and_keeps_neither_remote() {
    let market = Market::small();
    let report = market.replay("2", &market.budget_for_one(), &[LIKES, VISITS].repeat(100));
    assert!(report.logged("copied ") > 0 && report.logged("evicted ") <= 1, "{}", report.log);
    assert!(adapted_at(&report).iter().all(|&at| at < 100), "{}", report.log);
    assert_eq!(modes(&report)[10..].matches('p').count(), 95, "one of them is served");
}

#[test]
fn a_pattern_gone_quiet_is_evicted() {
    let market = Market::small();
    let budget = market.budget_for_one();
    let report = market.replay(
        "2",
        &budget,
        &[
            LIKES_COUNTED,
            LIKES_COUNTED,
            LIKES_COUNTED,
            VISITS_COUNTED,
            VISITS_COUNTED,
            VISITS_COUNTED,
            LIKES_COUNTED,
        ],
    );
    assert_eq!((modes(&report).as_str(), report.logged("evicted ")), ("DDpDDpD", 1));
    assert_eq!(report.peak_replica_triples, report.queries[2].replica_triples);

    // A pattern that was declined while the other was in use can still be admitted later.
    let report = market.replay(
        "2",
        &budget,
        &[[LIKES_COUNTED, VISITS_COUNTED].repeat(5), vec![VISITS_COUNTED; 5]].concat(),
    );
    assert_eq!((report.logged("declined "), report.logged("evicted ")), (1, 1), "{}", report.log);
    assert!(modes(&report).ends_with('p'));
}

#[test]
fn auto_leaves_a_pattern_alone_until_its_traffic_has_paid_for_its_copies() {
    // The query sends the same few keys however many fans there are, but the copies grow with them.
    let query = "SELECT DISTINCT ?item { ?fan :likes ?shop . ?shop :offers ?item }";
    let [few, more, most] = [10, 300, 900].map(|fans| {
        let report = Market::new(40, fans, 1).replay("auto", "100%", &[query; 40]);
        assert!(modes(&report).ends_with('p') && report.logged("redistributed ") == 1, "{}", report.log);
        modes(&report).matches('D').count()
    });
    assert!(3 <= few && few < more && more < most, "copied after {few}, {more} and {most} queries");
}

#[test]
fn a_budget_in_bytes_takes_copies_that_compress_badly() {
    // A few of these integers are close together and most are far apart, so they all compress badly.
    let fan = |n: u64| format!(":f{n} :likes :s{} ; :key {} .\n", n % 20, n * n * n * 1000);
    let shops = (0..20).map(|n| format!(":s{n} :offers :i{n} .\n"));
    let data = format!("{PREFIX}\n{}", (0..4000).map(fan).chain(shops).collect::<String>());
    let folder = Folder::new();
    folder.write("keys.ttl", &data);
    let case = Oracle::new(&data)
        .expect(&format!("{PREFIX} SELECT * {{ ?fan :likes ?shop ; :key ?key . ?shop :offers ?item }}"));
    let options = ["-d", "keys.ttl", "--hot-threshold", "1", "--replica-budget", "1GiB"];
    let report = folder.assert_answers(Threads(2), &options, &[case.clone(), case]);
    assert_eq!(modes(&report), "Dp", "{}", report.log);
}

#[test]
fn a_small_part_that_is_not_connected_to_the_core_is_copied_everywhere() {
    let query = "SELECT * { ?fan :likes ?shop . :s1 :offers ?item }";
    assert_eq!(modes(&Market::small().replay("2", "100%", &[query; 3])), "DDp");
}

#[test]
fn a_constant_gets_its_copies_in_turn_when_those_for_all_constants_do_not_fit() {
    let market = Market::small();
    let one = market.replay("1", "200%", &[with_shop(1)]).peak_replica_triples.into_iter().max().unwrap();
    let mut queries: Vec<String> = (0..30).map(|n| with_shop(n % 10)).collect();
    queries.extend([1; 4].map(with_shop));
    let report = market.replay("3", &format!("{}B", 1100 + 20 * one), &queries);
    assert!(report.logged("declined ") > 0 && modes(&report).ends_with("DDDp"), "{}", report.log);
}

#[test]
fn the_table_of_a_hot_step_is_copied_everywhere_so_that_paths_along_it_run_locally() {
    let mut history =
        History::of(&(1..60).map(|n| format!(":c{n} :under :c{} .", n / 2)).collect::<String>());
    let queries = ["SELECT * { :c50 :under+ ?above }", "SELECT * { ?below :under* :c3 }"];
    history.ask_all(&queries[..1], 2);
    history.change(&quads_of(":c6 :under :c3 ."), &quads_of(":c6 :under :c2 . :c0 :under :top ."));
    history.ask_all(&queries, 1);
    let report = history.assert_answers(Threads(3), &ADAPT_AT_ONCE, "");
    assert_eq!(
        (modes(&report).as_str(), report.logged("redistributed [(everywhere) <…under>]")),
        ("Dppp", 1)
    );
}
