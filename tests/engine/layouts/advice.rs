//! `adhash advise`, which compares layouts on a workload.

use super::{Campus, THREE_HOPS, TWO_HOPS};
use crate::support::PREFIX;
use crate::support::launch::Launch::{self, Mpi, Threads};

fn campus() -> Campus {
    let campus = Campus::new();
    let entries = [
        format!("SELECT * {{ {TWO_HOPS} }}"),
        format!("SELECT * {{ {THREE_HOPS} }}"),
        "INSERT { ?s :seen [] } WHERE { ?s :advisor :p1 }".into(),
        "SELECT * { ?s :seen ?mark }".into(),
    ];
    campus.folder.write("work.txt", entries.map(|entry| format!("{PREFIX} {entry}\n")).concat());
    campus
}

#[test]
fn every_paper_is_tried_on_the_same_data_and_its_flags_do_as_the_advice_says() {
    let campus = campus();
    for launch in Launch::available([Threads(3), Mpi(4)]) {
        let work = ["-d", "campus.ttl", "work.txt", "--repeat", "3"];
        let advice = campus.folder.run_on(launch, &[&["advise", "--json"], &work[..]].concat()).json();
        let trials = advice["trials"].as_array().unwrap();
        for paper in ["AdHash", "SHAPE", "Path", "DiploCloud", "SPARTI"] {
            assert!(trials.iter().any(|trial| trial["paper"] == paper));
        }
        // One trial's updates must not show in the next.
        assert!(
            trials.iter().all(|trial| trial["error"].is_null() && trial["rows"] == 3 * 180 + 3 + 6 + 9),
            "{advice}"
        );
        assert!(trials.iter().any(|trial| trial["flags"] == advice["best"]));

        let path = trials.iter().find(|trial| trial["paper"] == "Path").unwrap();
        let flags: Vec<&str> = path["flags"].as_str().unwrap().split(' ').collect();
        let runs = campus.folder.replay(launch, &[&work[..], &flags].concat()).queries;
        assert!(path["join_bytes"] == 0 && trials[0]["join_bytes"] != 0);
        assert!(runs.iter().all(|run| run.join_bytes == 0));
    }
}

#[test]
fn the_users_own_layout_is_tried_too_and_one_that_fails_does_not_end_the_advice() {
    let campus = campus();
    campus
        .folder
        .write("more.nt", (0..600).map(|n| format!("<x:{n}> <x:p> <x:{}> .\n", n + 1)).collect::<String>());
    let text = campus.run("-d more.nt --placement path:ax", &["advise", "work.txt", "--repeat", "1"]).text();
    assert!(text.contains("--placement path:ax --adapt patterns failed: path:ax takes cubic time"), "{text}");
    assert!(text.contains("\nbest for this workload: --"), "{text}");
}

#[test]
fn advice_needs_data_and_a_query_that_runs() {
    let campus = campus();
    campus.folder.run(&["advise", "work.txt"]).assert_failure(2, "advice needs your data");
    campus.folder.write("bad.rq", "SELECT {");
    campus
        .run("", &["advise", "bad.rq"])
        .assert_failure(1, "error: bad.rq")
        .assert_failure(1, "nothing to compare");
}

#[test]
fn on_a_store_the_flags_leave_nothing_to_its_own_layout() {
    let folder = campus().folder;
    folder.run(&["load", "--store", "db", "campus.ttl", "--replicate", "forward:2"]).assert_success();
    let advice = folder.run(&["advise", "--store", "db", "work.txt", "--repeat", "1", "--json"]).json();
    assert_eq!(advice["trials"][0]["flags"], "--placement hash --replicate none --adapt off");
    assert_eq!(advice["trials"][10]["flags"], "--placement path:bmc --adapt off");
}
