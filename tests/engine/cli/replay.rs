//! `adhash replay`: the forms of a workload, its answers and its report.

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::replay::Report;
use crate::support::{ACADEMIC, ADVISEES};

/// A one-line query that gives `rows` rows on the academic graph.
fn query_of(rows: usize) -> String {
    format!("SELECT * {{ ?s ?p ?o }} LIMIT {rows}")
}

fn rows(report: &Report) -> Vec<usize> {
    report.queries.iter().map(|run| run.rows).collect()
}

#[test]
fn every_form_of_workload_runs_in_order() {
    let (folder, spread) = (Folder::new(), |rows| query_of(rows).replace(' ', "\n"));
    folder.write("one.rq", spread(1));
    folder.write("folder/b.rq", spread(3));
    folder.write("folder/a.rq", spread(2));
    folder.write("folder/notes.txt", "not a query");
    folder.write("marked.txt", format!("{}\n#EOQ#\n{}#EOQ#\n", spread(4), spread(5)));
    folder.write("lines.txt", format!("{}\n\n# a comment\n{}", query_of(6), query_of(7)));
    folder.write("packed.txt.zst", zstd::encode_all(query_of(8).as_bytes(), 1).unwrap());
    let args = ["-d", ACADEMIC, "one.rq", "folder", "marked.txt", "lines.txt", "packed.txt.zst"];
    let report = folder.replay(Threads(2), &args);
    assert_eq!(rows(&report), [1, 2, 3, 4, 5, 6, 7, 8]);
    let names: Vec<_> = report.queries.iter().map(|run| run.name.as_str()).collect();
    assert_eq!(names[..5], ["one.rq", "a.rq", "b.rq", "marked.txt:1", "marked.txt:2"]);
}

#[test]
fn repeat_runs_the_whole_workload_again_and_numbers_every_answer() {
    let folder = Folder::new();
    folder.write("two.txt", format!("{}\n{}\n", query_of(1), query_of(2)));
    let report = folder.replay(Threads(2), &["-d", ACADEMIC, "two.txt", "--repeat", "3", "--results", "out"]);
    assert_eq!(rows(&report), [1, 2, 1, 2, 1, 2]);
    let written = [1, 2, 3, 4, 5, 6].map(|n| Answer::from_tsv(&folder.read(&format!("out/{n}.tsv"))).len());
    assert_eq!(written, [1, 2, 1, 2, 1, 2]);
    assert_eq!(folder.path("out").read_dir().unwrap().count(), 6);
}

#[test]
fn the_report_has_every_figure() {
    for launch in Launch::threads_and_mpi() {
        let report = Folder::new().replay(launch, &["-d", ACADEMIC, "--adapt", "off", ADVISEES]);
        assert_eq!(
            (report.triples, report.worker_triples.iter().sum(), report.worker_triples.len()),
            (14, 14, 2)
        );
        assert!(report.load_seconds > 0.0 && report.resident_bytes > 0, "{report:?}");
        let [run] = &report.queries[..] else { panic!("{report:?}") };
        assert_eq!((run.name.as_str(), run.rows, &run.error), ("advisees.rq", 4, &None));
        assert_eq!((run.adapt_seconds, run.adapt_bytes, &run.replica_triples[..]), (0.0, 0, &[0, 0][..]));
        assert!(run.seconds > 0.0);
    }
}

#[test]
fn a_failing_entry_is_reported_and_the_replay_goes_on() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        folder.write("mixed.txt", format!("{}\nSELECT * {{ ?s ?p }}\n{}\n", query_of(1), query_of(3)));
        let args = ["replay", "-d", ACADEMIC, "mixed.txt", "--report", "report.json", "--results", "out"];
        let outcome = folder.run_on(launch, &args);
        outcome.assert_failure(1, "error: mixed.txt, line 2");
        assert!(outcome.stdout.contains("3 queries in ") && outcome.stdout.contains(" 1 failed"));
        let report = folder.report("report.json");
        assert_eq!(rows(&report), [1, 0, 3]);
        assert_eq!(
            Vec::from_iter(report.queries.iter().map(|run| run.error.is_some())),
            [false, true, false]
        );
        assert_eq!([1, 2, 3].map(|n| folder.path(&format!("out/{n}.tsv")).exists()), [true, false, true]);
    }
}

#[test]
fn results_of_an_earlier_run_are_removed_and_nothing_else() {
    let folder = Folder::new();
    let kept = ["007.tsv", "3.csv", "5.nt", "a1.tsv", "notes.tsv"];
    for name in ["1.tsv", "2.tsv", "2.nt", "10.tsv"].iter().chain(&kept) {
        folder.write(&format!("out/{name}"), "<a:s> <a:p> <a:o> .\n");
    }
    folder.write("w.txt", format!("{}\nSELECT * {{ ?s ?p }}\n", query_of(1)));
    let replay = |data| folder.run(&["replay", "-d", data, "w.txt", "--results", "out"]);
    replay("absent.nt").assert_failure(1, "error: absent.nt");
    assert_eq!(folder.path("out").read_dir().unwrap().count(), 9);
    replay("out/5.nt").assert_failure(1, "error: w.txt, line 2");
    assert_eq!(folder.path("out").read_dir().unwrap().count(), 1 + kept.len());
    assert!(kept.iter().all(|name| folder.path("out").join(name).exists()));
    assert_eq!(Answer::from_tsv(&folder.read("out/1.tsv")).len(), 1);
}

#[test]
fn a_broken_query_is_one_failure_however_many_lines_it_has() {
    let workloads = [
        ("PREFIX : <a:>\nSELECT * { ?s :p }\nLIMIT 1\n", 1),
        ("SELECT * {\n  SELECT ?s { ?s ?p }\n}\n", 1),
        ("SELECT * {\n  { SELECT ?s { ?s ?p ?o } }\n  ?s ?p ?o\n", 1),
        ("CONSTRUCT { ?s ?p ?o }\nWHERE { ?s ?p }\n", 1),
        ("SELECT * { ?s ?p ?o\nASK {}\nASK {}\n", 3),
        ("ASK {}\nSELCT * {}\n", 2),
    ];
    for (text, entries) in workloads {
        let folder = Folder::new();
        folder.write("w.txt", text);
        folder.run(&["replay", "w.txt", "--report", "report.json"]).assert_failure(1, "error: ");
        assert_eq!(folder.report("report.json").queries.len(), entries, "{text}");
    }
}
