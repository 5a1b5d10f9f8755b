//! Bad input gives one message, with its file and line, and the right exit status. Nothing hangs.

use std::io::{BufRead, BufReader};

use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Threads};
use crate::support::{ACADEMIC, EVERY_TRIPLE, numbered_lines};

const BAD_IRI: &str = "<http://example.org/Ada Lovelace> <http://example.org/p> \"x\" .\n";

/// Asserts that `data` fails to load with exactly this one error, and that no query ran on a partial load.
#[track_caller]
fn assert_refused(folder: &Folder, launch: Launch, data: &str, message: &str) {
    let outcome = folder.run_on(launch, &["query", "-d", ACADEMIC, "-d", data, "-e", EVERY_TRIPLE]);
    outcome.assert_failure(1, &format!("error: {message}")).assert_failure(1, "error: ");
    assert_eq!(outcome.stdout, "");
}

#[test]
fn a_missing_file_is_named() {
    let folder = Folder::new();
    for launch in Launch::threads_and_mpi() {
        assert_refused(&folder, launch, "absent.nt", "absent.nt: ");
    }
    for command in ["query", "explain", "replay"] {
        folder.run(&[command, "absent.rq"]).assert_failure(1, "error: absent.rq: ");
    }
    folder.run(&["stats", "-o", "absent/out.txt"]).assert_failure(1, "error: absent/out.txt: ");
}

#[test]
fn every_kind_of_bad_line_is_refused_with_its_number() {
    let folder = Folder::new();
    let bad_lines: [&[u8]; 9] = [
        BAD_IRI.as_bytes(),
        b"<relative> <a:p> <a:o> .\n",
        b"<a:s> <a:p> .\n",
        b"<a:s> <a:p> <a:o>\n",
        b"<a:s> <a:p> \"open .\n",
        b"<a:s> <a:p> \"\\q\" .\n",
        b"<a:s> <a:p> \"x\"@1 .\n",
        b"<a:s> <a:p> \"\xFF\" .\n",
        b"\"literal\" <a:p> <a:o> .\n",
    ];
    for (number, line) in bad_lines.into_iter().enumerate() {
        let name = format!("bad{number}.nt");
        folder.write(
            &name,
            [b"<a:s> <a:p> <a:o> .\n\n# a comment\r\n", line, b"<a:t> <a:p> <a:o> .\n"].concat(),
        );
        assert_refused(&folder, Threads(2), &name, &format!("{name}, line 4: "));
    }
}

#[test]
fn the_first_bad_line_deep_in_a_big_file_has_its_true_number() {
    let (folder, mut lines) = (Folder::new(), numbered_lines(100_000));
    lines[71_233] = BAD_IRI.into();
    lines[90_000] = BAD_IRI.into();
    let data = lines.concat();
    // The workers read the plain N-Triples file themselves. The coordinator splits the other files, by lines or by
    // statements.
    folder.write("big.nt", &data);
    folder.write("big.nt.zst", zstd::encode_all(data.as_bytes(), 1).unwrap());
    folder.write("big.ttl", &data);
    for launch in Launch::threads_and_mpi() {
        for name in ["big.nt", "big.nt.zst", "big.ttl"] {
            assert_refused(&folder, launch, name, &format!("{name}, line 71234: "));
        }
    }
}

#[test]
fn a_truncated_file_does_not_pass_for_whole() {
    let folder = Folder::new();
    let packed = zstd::encode_all(numbered_lines(50_000).concat().as_bytes(), 1).unwrap();
    folder.write("cut.nt.zst", &packed[..packed.len() * 3 / 4]);
    assert_refused(&folder, Threads(2), "cut.nt.zst", "cut.nt.zst");
    folder.write("cut.ttl", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> <a:o> ;");
    assert_refused(&folder, Threads(2), "cut.ttl", "cut.ttl, line 2: ");
}

#[test]
fn a_bad_query_is_refused_with_its_line_before_any_data_is_read() {
    let folder = Folder::new();
    folder.write("bad.rq", "SELECT *\nWHERE {\n  ?s ?p ?o ?x }");
    for launch in Launch::threads_and_mpi() {
        folder
            .run_on(launch, &["query", "-d", "absent.nt", "bad.rq"])
            .assert_failure(1, "error: bad.rq, line 3");
    }
}

#[test]
fn an_unsupported_feature_is_named() {
    let query = "SELECT * { SERVICE <a:service> { ?s ?p ?o } }";
    Folder::new().run(&["query", "-e", query]).assert_failure(1, "is not allowed");
}

#[test]
fn a_wrong_call_exits_with_2() {
    let calls: [&[&str]; 5] = [
        &["--no-such-option"],
        &["query"],
        &["query", "-e", "ASK {}", "--format", "yaml"],
        &["replay", "w.rq", "--repeat", "0"],
        &["query", "-", "-d", "-"],
    ];
    let folder = Folder::new();
    for call in calls {
        folder.run(call).assert_failure(2, "error: ");
    }
    folder.run_on(Threads(0), &["stats"]).assert_failure(2, "--workers");
    for launch in Launch::available([Launch::Mpi(3)]) {
        folder.run_on(launch, calls[0]).assert_failure(2, "error: ");
    }
}

#[test]
fn a_failure_leaves_the_output_file_as_it_was() {
    let folder = Folder::new();
    folder.write("bad.nt", BAD_IRI);
    folder.write("out/answer.tsv", "precious");
    let outcome = folder.run(&["query", "-d", "bad.nt", "-e", EVERY_TRIPLE, "-o", "out/answer.tsv"]);
    outcome.assert_failure(1, "error: bad.nt, line 1: ");
    assert_eq!(folder.read("out/answer.tsv"), "precious");
    assert_eq!(folder.path("out").read_dir().unwrap().count(), 1);
}

/// This test runs only on threads, because `mpirun` itself crashes when its output pipe closes.
#[test]
fn a_closed_pipe_is_no_error_and_ends_the_work() {
    let folder = Folder::new();
    folder.write("data.nt", numbered_lines(10_000).concat());
    let endless = "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }";
    let query = |format| vec!["query", "-q", "-d", "data.nt", "--format", format, "-e", endless];
    let generate = vec!["generate", "lubm", "--universities", "100000"];
    for args in ["tsv", "csv", "json", "xml", "table"].map(query).into_iter().chain([generate]) {
        let mut child = folder.command(Threads(2), &args).spawn().unwrap();
        let has_begun = !BufReader::new(child.stdout.take().unwrap()).fill_buf().unwrap().is_empty();
        let outcome = Outcome::new(format!("{args:?}"), child.wait_with_output().unwrap());
        assert_eq!((outcome.assert_success().stderr.as_str(), has_begun), ("", true), "{args:?}");
    }
}

#[test]
fn a_misspelt_command_gets_a_hint() {
    let folder = Folder::new();
    for call in [&["qurey"][..], &["qurey", "q.rq"], &["-d", ACADEMIC, "qurey", "-e", "ASK {}"]] {
        folder.run(call).assert_failure(2, "help: did you mean query?");
    }
    for name in ["qurey.nt", "people"] {
        folder.run(&[name]).assert_failure(1, &format!("error: {name}: "));
    }
    folder.write("stat", "<a:s> <a:p> <a:o> .");
    assert_eq!(folder.run_with_input(Threads(2), &["stat"], "ASK { ?s ?p ?o }").text(), "true\n");
}

#[test]
fn standard_input_cannot_serve_twice() {
    for call in [&["-d", "-"][..], &["-"], &["-", "query", "-"], &["-d", "-", "replay", "-"]] {
        let outcome = Folder::new().run_with_input(Threads(2), call, "<a:s> <a:p> <a:o> .\n");
        outcome.assert_failure(2, "cannot both come from standard input");
    }
}
