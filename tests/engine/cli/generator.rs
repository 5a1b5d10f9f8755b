//! `adhash generate`: seeded, and close to the official LUBM generator.

use std::collections::BTreeMap;

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::{LUBM_QUERIES, LUBM_STANDARD_QUERIES};

/// Counts the triples of each predicate, and the members of each class.
fn count_by_predicate_and_class(folder: &Folder, data: &str) -> BTreeMap<String, u64> {
    let stats = folder.run(&["stats", "--json", "-d", data]).json();
    let mut counts = BTreeMap::new();
    for row in stats["predicate_statistics"].as_array().unwrap() {
        counts.insert(format!("predicate {}", row["predicate"]), row["triples"].as_u64().unwrap());
    }
    let classes = folder.run(&["query", "-d", data, "-e", "SELECT ?class { [] a ?class }"]).answer();
    let Answer::Rows { rows, .. } = classes else { panic!("SELECT gave {classes:?}") };
    rows.iter().for_each(|row| *counts.entry(format!("class {}", row[0])).or_default() += 1);
    counts
}

#[test]
fn lubm_counts_are_within_a_tenth_of_the_official_ones() {
    let Some(official) = test_data("data/lubm10.nt.zst") else { return };
    let folder = Folder::new();
    folder.run(&["generate", "lubm", "--universities", "10", "-o", "ours.nt"]).assert_success();
    let (ours, official) =
        (count_by_predicate_and_class(&folder, "ours.nt"), count_by_predicate_and_class(&folder, &official));
    assert!(official.len() > 25, "{official:?}");
    assert_eq!(Vec::from_iter(ours.keys()), Vec::from_iter(official.keys()));
    for (name, &count) in &official {
        assert!(10 * ours[name].abs_diff(count) <= count, "{name}: {}, not about {count}", ours[name]);
    }
}

#[test]
fn the_seed_alone_decides_the_output() {
    let folder = Folder::new();
    for what in ["lubm", "workload"] {
        let generate = |workers, seed| {
            folder.run_on(Threads(workers), &["generate", what, "--universities", "2", "--seed", seed]).text()
        };
        let first = generate(1, "7");
        assert!(first == generate(3, "7"), "{what} differs for the same seed");
        assert!(first != generate(1, "8"), "{what} is the same for another seed");
    }
}

#[test]
fn generated_queries_find_rows_in_generated_data() {
    let folder = Folder::new();
    folder.run(&["generate", "lubm", "-o", "lubm.nt"]).assert_success();
    folder.run(&["generate", "workload", "--queries", "200", "-o", "workload.txt"]).assert_success();
    let report = folder.replay(Threads(2), &["-d", "lubm.nt", "workload.txt"]);
    assert_eq!(report.queries.len(), 200);
    let answered = report.queries.iter().filter(|run| run.rows > 0).count();
    assert!(answered > 100, "only {answered} queries have rows");
}

#[test]
fn the_lubm_queries_agree_with_the_oracle_on_generated_data() {
    let folder = Folder::new();
    folder.run(&["generate", "lubm", "-o", "lubm.nt"]).assert_success();
    let oracle = Oracle::new(&folder.read("lubm.nt"));
    let files =
        [LUBM_QUERIES, LUBM_STANDARD_QUERIES].into_iter().flat_map(|path| std::fs::read_dir(path).unwrap());
    let cases: Vec<_> =
        files.map(|file| oracle.expect(&std::fs::read_to_string(file.unwrap().path()).unwrap())).collect();
    assert!(cases.iter().filter(|case| case.rows > 0).count() >= 15);
    folder.assert_answers(Threads(3), &["-d", "lubm.nt"], &cases);
}
