//! Real data sets give the numbers of rows on which independent engines agree.

use std::collections::BTreeMap;

use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch::{self, Mpi, Namespaces, Threads};

const EVERY_LAUNCH: [Launch; 5] = [Mpi(3), Mpi(2), Mpi(5), Threads(2), Namespaces(3)];

/// Replays the folder `queries` on `data`, which has so many `triples`.
fn check(data: &str, triples: u64, queries: &str, launches: &[Launch]) {
    let Some(root) = test_data("data") else { return };
    let table = std::fs::read_to_string(format!("{root}/expected-rows.tsv")).unwrap();
    let start = format!("{data}\tqueries/{queries}/");
    let lines = table.lines().filter_map(|line| line.strip_prefix(&start)?.split_once('\t'));
    let expected: BTreeMap<&str, usize> = lines.map(|(name, rows)| (name, rows.parse().unwrap())).collect();
    assert!(!expected.is_empty(), "no counts are listed for {queries} on {data}");

    let (file, workload) = (format!("{root}/{data}.nt.zst"), format!("{root}/queries/{queries}"));
    for launch in Launch::available(launches.iter().copied()) {
        let report = Folder::new().replay(launch, &["-d", &file, &workload]);
        assert_eq!(report.triples, triples, "{launch:?}");
        let rows: BTreeMap<_, _> = report.queries.iter().map(|run| (run.name.as_str(), run.rows)).collect();
        assert_eq!(rows, expected, "{launch:?}");
    }
}

#[test]
fn lubm1_gives_the_expected_rows() {
    check("lubm1", 100_543, "lubm", &EVERY_LAUNCH);
}

#[test]
fn lubm10_gives_the_expected_rows() {
    check("lubm10", 1_272_575, "lubm", &EVERY_LAUNCH);
}

#[test]
fn watdiv1_gives_the_expected_rows() {
    check("watdiv1", 106_550, "watdiv1", &EVERY_LAUNCH);
}

#[test]
fn watdiv100_gives_the_expected_rows() {
    check("watdiv100", 10_889_330, "watdiv100", &EVERY_LAUNCH);
}

#[test]
fn wikidata_gives_the_expected_rows() {
    check("wikidata", 335_761, "wikidata", &EVERY_LAUNCH);
}

#[test]
fn lubm1_gives_the_expected_rows_for_analytic_queries() {
    check("lubm1", 100_543, "lubm-analytic", &EVERY_LAUNCH);
}

#[test]
fn lubm10_gives_the_expected_rows_for_analytic_queries() {
    check("lubm10", 1_272_575, "lubm-analytic", &EVERY_LAUNCH);
}

#[test]
fn wikidata_gives_the_expected_rows_for_analytic_queries() {
    check("wikidata", 335_761, "wikidata-analytic", &EVERY_LAUNCH);
}
