//! The layouts on LUBM(10) with four workers: their balance, their copies, and the queries that they make local.

use crate::support::command::Folder;
use crate::support::digests::RecordedAnswers;
use crate::support::environment::test_data;
use crate::support::launch::Launch::Threads;
use crate::support::replay::Report;
use crate::support::{LUBM_QUERIES, LUBM_STANDARD_QUERIES};

/// Replays all queries, and checks their answers and the balance of the partitions.
fn replay(options: &str) -> Option<Report> {
    let (data, recorded) = (test_data("data/lubm10.nt.zst")?, RecordedAnswers::read("lubm10", "lubm")?);
    let mut args =
        vec!["-d", &data, LUBM_QUERIES, LUBM_STANDARD_QUERIES, "--adapt", "off", "--results", "answers"];
    args.extend(options.split(' '));
    let folder = Folder::new();
    let report = folder.replay(Threads(4), &args);
    recorded.assert_met_by(&report, &folder, options);
    let largest = *report.worker_triples.iter().max().unwrap();
    assert!(largest as f64 * 4.0 <= 1.35 * report.triples as f64, "{options}: {:?}", report.worker_triples);
    Some(report)
}

#[track_caller]
fn check(options: &str, most_percent: u64, local: &str) {
    let Some(report) = replay(options) else { return };
    let copies: u64 = report.queries[0].replica_triples.iter().sum();
    assert!(copies * 100 <= most_percent * report.triples, "{options}: {copies} copies");
    for name in local.split(' ') {
        let run = report.queries.iter().find(|run| run.name == format!("{name}.rq")).unwrap();
        assert_eq!(run.join_bytes, 0, "{options}: {run:?}");
    }
}

#[test]
fn two_hops_forward_by_iri_take_few_copies() {
    check("--placement uri --replicate forward:2", 10, "L1 L6 L7 Q8 Q11 Q12");
}

#[test]
fn two_hops_both_ways_by_iri_make_more_local() {
    check("--placement uri --replicate both:2", 150, "L1 L7 Q7 Q8");
}

#[test]
fn path_groups_take_few_copies() {
    check("--placement path", 10, "L1 L6 L7 Q8 Q11");
}

#[test]
fn molecules_of_scope_two_make_joins_local_wherever_their_roots_are() {
    check("--placement round-robin --replicate molecules:2", 200, "L1 L7 Q8");
}

#[test]
fn each_allocation_is_balanced() {
    for placement in ["coarse", "semantic"] {
        replay(&format!("--placement {placement}"));
    }
}

#[test]
fn adaptive_molecules_end_the_traffic_of_a_triangle() {
    let Some(data) = test_data("data/lubm10.nt.zst") else { return };
    let query = format!("{LUBM_STANDARD_QUERIES}/Q9.rq");
    let options = [
        "-d",
        &data,
        &query,
        "--repeat",
        "450",
        "--adapt",
        "molecules",
        "--hot-threshold",
        "1",
        "--replica-budget",
        "200%",
    ];
    let runs = Folder::new().replay(Threads(4), &options).queries;
    assert!(runs.iter().all(|run| run.rows == runs[0].rows));
    assert!(runs[99].join_bytes > 0 && runs[449].join_bytes == 0, "{:?}", runs[449]);
}

#[test]
fn iris_without_a_hierarchy_fall_back_to_the_hash_and_cycles_do_not_hold_paths_up() {
    for name in ["wikidata", "watdiv1"] {
        let Some(data) = test_data(&format!("data/{name}.nt.zst")) else { return };
        let run = |placement| {
            Folder::new().run_on(Threads(4), &["stats", "--json", "-d", &data, "--placement", placement])
        };
        let (by_iri, by_path) = (run("uri"), run("path").json());
        assert!(by_iri.stderr.contains("so the placement is by hash"), "{}", by_iri.stderr);
        assert_eq!(by_iri.json()["worker_triples"], run("hash").json()["worker_triples"]);
        assert!(by_path["balance"].as_f64().unwrap() <= 1.35, "{name}: {}", by_path["balance"]);
    }
}
