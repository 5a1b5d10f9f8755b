//! The REPL, fed a script through a pipe.

use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Threads};
use crate::support::{ACADEMIC, ADVISEES, PREFIX};

fn run_on(launch: Launch, script: &str) -> Outcome {
    let folder = Folder::new();
    folder.write("odd.ttl", format!(r#"{PREFIX} <http://example.org/a;b> :says "one;\ntwo", "}};" ."#));
    folder.run_with_input(launch, &["--format", "tsv", ACADEMIC, "odd.ttl"], script)
}

fn run(script: &str) -> Outcome {
    run_on(Threads(2), script)
}

#[test]
fn statements_span_lines_and_the_last_needs_no_semicolon() {
    let script = format!(
        "{PREFIX}
         SELECT ?who {{
             ?who :worksFor :CS ;
                  :gradFrom :MIT
         }};

         ASK {{ :Fred :advisor :James }}"
    );
    for launch in Launch::threads_and_mpi() {
        let outcome = run_on(launch, &script);
        assert_eq!(outcome.text(), "?who\n<http://example.org/James>\nfalse\n");
        assert!(outcome.stderr.contains("1 row in ") && outcome.stderr.contains(" ms, parallel mode"));
    }
}

#[test]
fn a_semicolon_in_a_string_an_iri_or_a_comment_ends_nothing() {
    let script = "ASK { ?s ?p '''one;\ntwo''' };
                  ASK { ?s ?p '};'
                  };
                  ASK # not yet;
                  { <http://example.org/a;b> ?p ?o }; # but now
                  BASE <http://example.org/x#;>
                  ASK { <Fred> ?p ?o };";
    assert_eq!(run(script).text(), "true\n".repeat(4));
}

#[test]
fn prefixes_are_remembered_until_they_are_declared_again() {
    let script = format!(
        "{PREFIX};
         PREFIX e: <http://example.org/> ASK {{ :Fred e:advisor :Bill }};
         ASK {{ e:Fred :advisor e:Bill }};
         PREFIX e: <http://elsewhere.example/>;
         ASK {{ e:Fred :advisor e:Bill }};"
    );
    assert_eq!(run(&script).text(), "true\ntrue\nfalse\n");
}

#[test]
fn an_error_names_its_line_and_does_not_end_the_repl() {
    let script = "ASK {};\nSELECT *\n{ ?s ?p };\n.nonsense\n.format yaml\n.run absent.rq\nASK {};\n";
    for launch in Launch::threads_and_mpi() {
        let outcome = run_on(launch, script);
        for message in
            ["input, line 3", "there is no command .nonsense", "there is no format yaml", "absent.rq"]
        {
            outcome.assert_failure(1, &format!("error: {message}"));
        }
        assert_eq!(outcome.stdout, "true\ntrue\n");
    }
}

#[test]
fn format_is_a_table_until_it_is_changed() {
    let query = format!("{PREFIX} SELECT ?x {{ :Fred :advisor ?x }};");
    let script = format!(".format\n{query}\n.format csv\n{query}\n");
    let output = Folder::new().run_with_input(Threads(2), &[ACADEMIC], &script).text();
    let rule = "-".repeat(25);
    assert_eq!(
        output,
        format!("table\n?x\n{rule}\n<http://example.org/Bill>\nx\r\nhttp://example.org/Bill\r\n")
    );
}

#[test]
fn help_lists_every_command() {
    let help = run(".help").text();
    for command in [".explain", ".format", ".run", ".stats", ".help", ".quit"] {
        assert!(help.contains(command), "{help}");
    }
}

#[test]
fn run_answers_a_file_and_explain_shows_the_last_query() {
    let output = run(&format!(".run {ADVISEES}\n.explain analyze\n")).text();
    let lines: Vec<&str> = output.lines().collect();
    assert_eq!((lines[0], lines[5]), ("?prof\t?stud", "mode: distributed, on 2 workers"));
    assert!(lines.last().unwrap().starts_with("total: 4 rows"), "{output}");
}

#[test]
fn stats_cover_all_the_files() {
    assert!(run(".stats").text().starts_with("triples     16\n"));
}

#[test]
fn quit_leaves_the_rest_unread() {
    for launch in Launch::threads_and_mpi() {
        assert_eq!(run_on(launch, "ASK {};\n.quit\nnot a query;\n").text(), "true\n");
    }
}

#[test]
fn a_command_may_follow_declarations_that_have_no_semicolon() {
    let script =
        format!("{PREFIX}\nBASE <http://example.org/>\n.format csv\nSELECT * {{ :Fred <advisor> ?o }};\n");
    assert_eq!(run(&script).text(), "o\r\nhttp://example.org/Bill\r\n");
    let outcome = run("PREFIX : <relative>\n.format\n");
    assert_eq!(outcome.assert_failure(1, "input, line 1, column 10: <relative>").stdout, "tsv\n");
    assert_eq!(run(&format!("{PREFIX}\nASK {{ ?s :advisor ?o\n.?o ?p ?x }};")).text(), "true\n");
}

#[test]
fn a_line_that_is_not_utf8_spoils_its_statement_and_no_other() {
    let folder = Folder::new();
    for (spoilt, line) in
        [(&b"ASK {\n?s ?p '\xFF' .\n?s ?p '\xFE'\n};"[..], 2), (b"ASK { ?s ?p '\xFF' };", 1), (b"\xFF", 1)]
    {
        let script = std::fs::File::open(folder.write("script", [spoilt, b"\nASK {};\n"].concat())).unwrap();
        let output = folder.command(Threads(2), &[]).stdin(script).output().unwrap();
        let outcome = Outcome::new("a script".into(), output);
        outcome
            .assert_failure(1, "error: ")
            .assert_failure(1, &format!("line {line}: the text is not UTF-8"));
        assert_eq!(outcome.stdout, "true\n");
    }
}

#[test]
fn run_knows_the_home_folder() {
    let folder = Folder::new();
    folder.write("home/w.txt", "ASK {}");
    let script = std::fs::File::open(folder.write("script", ".run ~/w.txt\n")).unwrap();
    let output = folder.command(Threads(2), &[]).env("HOME", folder.path("home")).stdin(script).output();
    assert_eq!(Outcome::new(".run".into(), output.unwrap()).text(), "true\n");
}
