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
fn copies_follow_small_updates_and_a_large_one_withdraws_only_those_that_it_touches() {
    let small =
        "DELETE DATA { :f0 :likes :s0 } ; INSERT DATA { :new :likes :s1, :s20 . :s20 :offers :i, :j }";
    let large = format!(
        "INSERT DATA {{ {} }}",
        (0..2000).map(|n| format!(":n{n} :likes :s1 . ")).collect::<String>()
    );
    let runs = replay(&shops(), &[LIKES, KNOWS, small, LIKES, KNOWS, &large, KNOWS, LIKES, LIKES]);
    let (cold, warm) = ((200, false), (200, true));
    assert_eq!(runs, [cold, cold, (202, true), warm, warm, (2202, false), (2202, true)]);
}

#[test]
fn the_traffic_of_following_an_update_does_not_grow_with_the_copies() {
    for options in [&ADAPT_AT_ONCE[..], &["--replicate", "both:2", "--adapt", "off"]] {
        let [small, large] = [100, 10_000].map(|shops| {
            let (folder, shop) =
                (Folder::new(), |n| format!(":f{n} :likes :s{n} ; :age {n} . :s{n} :offers :i{n} .\n"));
            folder.write("shops.ttl", format!("{PREFIX}\n{}", (0..shops).map(shop).collect::<String>()));
            let query = "ASK { ?fan :likes ?shop ; :age ?age . ?shop :offers ?item }";
            let entries = [query, "INSERT DATA { :f1 :likes :s2, :s3, :s4 }", query];
            folder.write("work.txt", entries.map(|entry| format!("{PREFIX} {entry}\n")).concat());
            let runs =
                folder.replay(Threads(3), &[&["-d", "shops.ttl", "work.txt"], options].concat()).queries;
            assert!(runs[2].used_copies);
            runs[1].adapt_bytes
        });
        assert!(small > 0 && large < 2 * small, "{small} and {large} bytes with {options:?}");
    }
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
