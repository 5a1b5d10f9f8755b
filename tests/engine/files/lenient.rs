//! A lenient load skips bad statements, keeps all the rest, and accounts for what it skipped.

use super::{assert_always_refused, assert_dumped, description, dumped};
use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch;
use crate::support::numbered_lines;

/// Asserts that a strict load stops at the first of `bad_lines`, and that a lenient load skips them and keeps `trig`.
/// Returns the rejected statements that the lenient load saved.
#[track_caller]
fn check(name: &str, content: &str, trig: &str, bad_lines: &[usize]) -> Vec<String> {
    let folder = Folder::new();
    folder.write(name, content);
    let places: Vec<_> = bad_lines.iter().map(|line| format!("{name}, line {line}")).collect();
    for launch in Launch::threads_and_mpi() {
        let strict = folder.run_on(launch, &["dump", "-d", name]);
        strict
            .assert_failure(1, &format!("error: {}: ", places[0]))
            .assert_failure(1, "help: pass --lenient");
        let outcome = folder.run_on(launch, &["dump", "-d", name, "--lenient", "--rejects", "rejects"]);
        assert_dumped(&outcome, trig);
        let saved = folder.read("rejects");
        let listed = saved.lines().filter_map(|line| Some(line.strip_prefix("# ")?.split_once(':')?.0));
        assert_eq!(listed.collect::<Vec<_>>(), places, "{saved}");
        assert!(
            outcome.stderr.contains(&format!("skipped {} bad statement", places.len())),
            "{}",
            outcome.stderr
        );
        assert_eq!(outcome.stderr.matches(&format!("  {name}, line ")).count(), places.len().min(5));
    }
    folder.read("rejects").lines().filter(|line| !line.starts_with("# ")).map(String::from).collect()
}

#[test]
fn bad_lines_all_over_a_big_file_are_skipped_and_saved() {
    let bad = [
        "<a:s> <a:p> <a:a space> .",
        "<a:s> <a:p> \"open .",
        "<a:s> <a:p> <a:open .",
        "<a:s> <a:p> <a:o> junk .",
        "<a:s> <a:p> \"\\q\" .",
        "<a:s> <a:p> .",
    ];
    let (good, numbers) = (numbered_lines(40_000), [1, 2, 15_000, 15_002, 31_000, 40_006]);
    let mut lines = good.clone();
    numbers.iter().zip(bad).for_each(|(number, line)| lines.insert(number - 1, format!("{line}\n")));
    for name in ["data.nt", "data.ttl", "data"] {
        assert_eq!(check(name, &lines.concat(), &good.concat(), &numbers), bad);
    }
}

#[test]
fn a_bad_turtle_statement_goes_whole_and_takes_no_other_with_it() {
    let turtle = "@prefix : <a:> . :s :p 1 . :s :p undeclared:o . :s :p 2 .\n\
                  :t :p 'a dot .', [ :q 0 ] ;\n  :q { ;\n  :r 0 .\n\
                  PREFIX : <b:>\n\
                  :s :p ( 0 .\n\
                  :s :p '''the base of\nPREFIX : <c:> .''' .\n\
                  :s :p :cut";
    let kept = "<a:s> <a:p> 1, 2 . <b:s> <b:p> 'the base of\\nPREFIX : <c:> .' .";
    assert_eq!(
        check("data.ttl", turtle, kept, &[1, 3, 6, 9])[..2],
        [":s :p undeclared:o .", ":t :p 'a dot .', [ :q 0 ] ;"]
    );
}

#[test]
fn statements_after_a_bad_one_stay_in_their_graph() {
    let lines = numbered_lines(20_000).concat();
    let trig = |bad: &str| {
        format!(
            "PREFIX : <a:> :g {{ :s :p 1 . {bad} .\n{lines}{bad} }}\n[] {{ :s :p 2 . {bad} . :s :p 3 }} :s :p 4 ."
        )
    };
    check(
        "data.trig",
        &trig(":s :p"),
        &trig(":s :p 1").replace("2 . :s :p 1 .", "2 ."),
        &[1, 20_002, 20_003],
    );
}

#[test]
fn what_later_statements_depend_on_cannot_be_skipped() {
    let files = [
        ("a.ttl", "@prefix : <a:> .\n@prefix : <b: c> .\n:s :p :o ."),
        ("a.ttl", "@prefix : <a:> . :s :p :o\n@prefix : <b:> .\n:s :p :o ."),
        ("a.ttl", "BASE <a:>\nBASE <b: c>\n<s> <p> <o> ."),
        ("a.ttl", "<a:s> <a:p> 1 .\n<a:s> <a:p> '''open .\n<a:s> <a:p> 2 ."),
        ("a.trig", "<a:s> <a:p> 1 .\n<a:a space> { <a:s> <a:p> 2 }"),
        ("a.trig", "<a:g> { <a:s> <a:p> 1 .\n<a:h> { <a:s> <a:p> 2 }"),
        ("a.trig", "<a:g> {\n<a:s> <a:p> 1 .\n"),
    ];
    files.into_iter().for_each(|(name, text)| assert_always_refused(name, text, ", line 2: "));
}

#[test]
fn bad_terms_in_documents_are_skipped() {
    let xml = description("<p>1</p>\n<p rdf:resource='a:a space'/>\n<p xml:lang='no tag'>0</p>\n<p>2</p>");
    assert_eq!(check("data.rdf", &xml, "<a:s> <a:p> '1', '2' .", &[3, 4])[0], "<a:s> <a:p> <a:a space> .");
    let json = r#"{"@graph": [
        {"@id": "a:s", "a:p": ["1", {"@id": "a:a space"}]},
        {"@id": 7, "a:p": "0"},
        {"@id": "a:s", "a:p": "2"}]}"#;
    check("data.jsonld", json, "<a:s> <a:p> '1', '2' .", &[2, 3]);
}

#[test]
fn the_rejects_never_replace_the_data() {
    let folder = Folder::new();
    folder.write("a.nt", "bad\n");
    folder.run(&["stats", "-d", "a.nt", "--rejects", "./a.nt"]).assert_failure(2, "being loaded");
    assert_eq!(folder.read("a.nt"), "bad\n");
}

#[test]
fn the_official_lubm_generator_needs_a_lenient_load() {
    let Some(root) = test_data("data") else { return };
    let (folder, raw) = (Folder::new(), format!("{root}/lubm1.raw.nt.zst"));
    let strict = folder.run(&["stats", "-d", &raw]);
    strict.assert_failure(1, "lubm1.raw.nt.zst, line 1: ").assert_failure(1, ": <> <http://www.w3.org/");
    let lenient = folder.run(&["dump", "--lenient", "-d", &raw]);
    assert!(lenient.stderr.contains("skipped 30 bad statements"), "{}", lenient.stderr);
    let clean = dumped(&folder.run(&["dump", "-d", &format!("{root}/lubm1.nt.zst")]));
    assert_eq!((dumped(&lenient).difference(&clean), clean.len()), (None, 100_543));
}

#[test]
fn a_form_feed_at_the_end_is_a_bad_statement_and_no_white_space() {
    let good = "<a:s> <a:p> <a:o> .\n";
    for name in ["data.nt", "data.ttl", "data.trig"] {
        check(name, &format!("{good}  \x0C"), good, &[2]);
    }
}
