//! A layout through updates and restarts.

use super::{Campus, TWO_HOPS, WORKERS};
use crate::support::PREFIX;
use crate::support::launch::Launch::Threads;
use crate::support::replay::{Mode, Report};

const COURSES: &str = "?s :takes ?c . ?c a :Course";

fn select(pattern: &str) -> String {
    format!("{PREFIX} SELECT * {{ {pattern} }}\n")
}

fn modes(report: &Report) -> String {
    report.queries.iter().map(|run| if run.mode == Mode::Parallel { 'p' } else { 'D' }).collect()
}

#[test]
fn an_update_withdraws_only_what_it_touches_and_queries_have_that_repaired() {
    let campus = Campus::new();
    let update = format!("{PREFIX} INSERT DATA {{ :new :advisor :p1, :p2, :p3 }}\n");
    campus
        .folder
        .write("work.txt", select(TWO_HOPS) + &update + &select(COURSES) + &select(TWO_HOPS).repeat(11));
    for layout in [["--replicate", "forward:2"], ["--placement", "path"]] {
        let args = [&["-d", "campus.ttl", "work.txt", "--adapt", "off"], &layout[..]].concat();
        let report = campus.folder.replay(Threads(WORKERS), &args);
        assert_eq!(modes(&report), "pppDDDDDDDDDDp", "{layout:?}");
        assert!(report.queries[3..].iter().all(|run| run.rows == report.queries[0].rows + 3));
    }
}

#[test]
fn a_store_keeps_its_layout_whatever_the_number_of_workers() {
    let campus = Campus::new();
    campus.folder.write("shapes", format!("{PREFIX}\n* :advisor"));
    campus.folder.write("work.txt", select(TWO_HOPS) + &select(COURSES));
    let load =
        ["load", "--store", "db", "campus.ttl", "--placement", "semantic", "--replicate", "molecules:shapes"];
    campus.folder.run(&load).assert_success();
    std::fs::remove_file(campus.folder.path("shapes")).unwrap();
    let replay = |workers, more: &[&str]| {
        campus
            .folder
            .replay(Threads(workers), &[&["--store", "db", "work.txt", "--adapt", "off"], more].concat())
    };
    assert_eq!([2, 5].map(|workers| modes(&replay(workers, &[]))), ["pD", "pD"]);
    assert_eq!(modes(&replay(2, &["--replicate", "none"])), "DD");
    assert_eq!(campus.folder.run(&["stats", "--json", "--store", "db"]).json()["placement"], "semantic");

    // A checkpoint is the way to change it, when there is nothing to load.
    campus.folder.run(&["checkpoint", "--store", "db", "--replicate", "forward:2"]).assert_success();
    assert_eq!(modes(&replay(2, &[])), "pp");
}

#[test]
fn naming_a_path_placement_brings_its_copies_whatever_the_store_had() {
    let folder = Campus::new().folder;
    folder.run(&["load", "--store", "db", "campus.ttl", "--replicate", "none"]).assert_success();
    folder.run(&["checkpoint", "--store", "db", "--placement", "path"]).assert_success();
    assert_eq!(folder.run(&["stats", "--json", "--store", "db"]).json()["layout"], "path:bmc");
}
