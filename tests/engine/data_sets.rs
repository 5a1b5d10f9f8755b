//! Real data sets give the answers that independent engines give.
//!
//! Every answer is compared with a recorded digest. On the two smallest data sets it is also compared with the
//! oracle's, which shows the rows that differ.

use std::fs;

use crate::support::command::Folder;
use crate::support::digests::RecordedAnswers;
use crate::support::environment::test_data;
use crate::support::launch::Launch::{self, Mpi, Namespaces, Threads};
use crate::support::oracle::Oracle;

const EVERY_LAUNCH: [Launch; 5] = [Mpi(3), Mpi(2), Mpi(5), Threads(2), Namespaces(3)];

/// Replays the folder `queries` on the data set `data`, on every launch, and checks the number of triples loaded and
/// the recorded answers.
fn check(data: &str, triples: u64, queries: &str) {
    let Some(root) = test_data("data") else { return };
    let Some(recorded) = RecordedAnswers::read(data, queries) else { return };
    let (file, workload) = (format!("{root}/{data}.nt.zst"), format!("{root}/queries/{queries}"));
    for launch in Launch::available(EVERY_LAUNCH) {
        let folder = Folder::new();
        let report = folder.replay(launch, &["-d", &file, &workload, "--results", "answers"]);
        assert_eq!(report.triples, triples, "{launch:?}");
        recorded.assert_met_by(&report, &folder, &format!("{data} on {launch:?}"));
    }
}

/// Compares the answers to the queries in `folders` with the oracle's.
fn check_with_oracle(data: &str, folders: &[&str]) {
    let Some(root) = test_data("data") else { return };
    let file = format!("{root}/{data}.nt.zst");
    let triples = zstd::decode_all(fs::File::open(&file).unwrap()).unwrap();
    let oracle = Oracle::new(str::from_utf8(&triples).unwrap());
    let entries = folders.iter().flat_map(|folder| fs::read_dir(format!("{root}/queries/{folder}")).unwrap());
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let cases: Vec<_> = paths.iter().map(|path| oracle.expect(&fs::read_to_string(path).unwrap())).collect();
    Folder::new().assert_answers(Threads(3), &["-d", &file], &cases);
}

#[test]
fn lubm1_gives_the_oracles_answers() {
    check_with_oracle("lubm1", &["lubm", "lubm-analytic"]);
}

#[test]
fn watdiv1_gives_the_oracles_answers() {
    check_with_oracle("watdiv1", &["watdiv1"]);
}

#[test]
fn lubm1_gives_the_expected_rows() {
    check("lubm1", 100_543, "lubm");
}

#[test]
fn lubm10_gives_the_expected_rows() {
    check("lubm10", 1_272_575, "lubm");
}

#[test]
fn watdiv1_gives_the_expected_rows() {
    check("watdiv1", 106_550, "watdiv1");
}

#[test]
fn watdiv100_gives_the_expected_rows() {
    check("watdiv100", 10_889_330, "watdiv100");
}

#[test]
fn wikidata_gives_the_expected_rows() {
    check("wikidata", 335_761, "wikidata");
}

#[test]
fn lubm1_gives_the_expected_rows_for_analytic_queries() {
    check("lubm1", 100_543, "lubm-analytic");
}

#[test]
fn lubm10_gives_the_expected_rows_for_analytic_queries() {
    check("lubm10", 1_272_575, "lubm-analytic");
}

#[test]
fn wikidata_gives_the_expected_rows_for_analytic_queries() {
    check("wikidata", 335_761, "wikidata-analytic");
}
