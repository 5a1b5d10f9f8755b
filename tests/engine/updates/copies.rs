//! The copies of hot patterns, across updates and restarts.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::replay::ADAPT_AT_ONCE;

const LIKES: &str = "SELECT * { ?fan :likes ?shop . ?shop :offers ?item }";
const KNOWS: &str = "SELECT * { ?fan :knows ?host . ?host :owns ?house }";

/// Makes a store in which each of the two test queries has 200 rows.
fn shops() -> Folder {
    let fan =
        |n| format!(":f{n} :likes :s{0} ; :knows :h{0} . :s{0} :offers :i . :h{0} :owns :v{0} .\n", n % 20);
    let folder = Folder::new();
    folder.write("shops.ttl", format!("{PREFIX}\n{}", (0..200).map(fan).collect::<String>()));
    folder.run(&["load", "--store", "db", "shops.ttl"]).assert_success();
    folder
}

/// Replays `entries`, and returns for each query its number of rows and whether it read copies.
fn replay(folder: &Folder, entries: &[&str]) -> Vec<(usize, bool)> {
    folder.write("work.txt", entries.iter().map(|entry| format!("{PREFIX} {entry}\n")).collect::<String>());
    let runs =
        folder.replay(Threads(2), &[&["--store", "db", "work.txt"], &ADAPT_AT_ONCE[..]].concat()).queries;
    let queries = runs.iter().zip(entries).filter(|(_, entry)| entry.starts_with("SELECT"));
    queries.map(|(run, _)| (run.rows, run.used_copies)).collect()
}

#[test]
fn an_update_drops_the_copies_that_it_touches_and_no_others() {
    let (touches, passes_by) = ("INSERT DATA { :new :likes :s1 }", "INSERT DATA { :f1 :likes :s1 ; :age 7 }");
    let runs = replay(&shops(), &[LIKES, KNOWS, passes_by, LIKES, KNOWS, touches, KNOWS, LIKES, LIKES]);
    let (cold, warm) = ((200, false), (200, true));
    assert_eq!(runs, [cold, cold, warm, warm, warm, (201, false), (201, true)]);
}

#[test]
fn a_hot_pattern_is_copied_again_after_a_restart_before_any_query_asks() {
    let folder = shops();
    replay(&folder, &[LIKES]);
    for workers in [2, 3] {
        let args = ["--store", "db", "--replica-budget", "1GiB", "--format", "tsv"];
        let mut repl = folder.command(Threads(workers), &args).stdin(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(repl.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(log.any(|line| line.starts_with("redistributed") && line.contains("likes")));
        writeln!(repl.stdin.take().unwrap(), "{PREFIX} {LIKES};\n{KNOWS};").unwrap();
        let modes =
            log.filter(|line| line.starts_with("200 rows")).map(|line| line.ends_with("parallel mode"));
        assert_eq!(Vec::from_iter(modes), [true, false]);
        assert!(repl.wait().unwrap().success());
    }
}
