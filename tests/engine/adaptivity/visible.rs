//! How adaptation shows in `explain`, the REPL, logs and charts, and the options that control it.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use adhash::{ErrorKind, Options};

use super::{LIKES, Market, VISITS};
use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::Threads;
use crate::support::{ACADEMIC, ADVISEES, PREFIX};

const ASK: &str = "ASK { ?fan :likes ?shop ; :group :g1 . ?shop :offers ?item };";

/// Asserts that each of `lines` starts a line of `text`, in this order, ignoring differences in spacing.
#[track_caller]
fn assert_lines(text: &str, lines: &[&str]) {
    let mut rest = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    for line in lines {
        assert!(rest.any(|next| next.starts_with(line)), "no line {line:?} at its place in:\n{text}");
    }
}

#[test]
fn explain_and_heat_show_a_pattern_warming_up_and_only_queries_warm_it() {
    let script = format!("{PREFIX};\n{ASK}\n{ASK}\n.explain\n.explain analyze\n.heat\n.replicas\n");
    let text = Market::small().folder.run_with_input(Threads(2), &["market.ttl"], &script).text();
    let lines = [
        "mode: distributed",
        "redistribution tree: core ?shop, 1 of 3 edges covered",
        "^<…likes> ?fan not covered",
        "<…group> <…g1> not covered",
        "<…offers> ?item covered: the core is its subject",
        "heat map: 3 edges, with their dominant constants; the threshold is ",
        "^<…likes> seen 2, heat 2",
        "<…group> <…g1> seen 2, heat 2",
        "<…offers> seen 2, heat 0",
        "pattern index: 0 edges",
        "rank 1: 0 copies, 0% of its budget of 20%",
    ];
    assert_lines(&text, &lines);
}

#[test]
fn the_repl_adapts_while_it_waits_for_input_and_then_shows_its_copies() {
    let market = Market::small();
    let args = ["market.ttl", "--hot-threshold", "1", "--replica-budget", "1MiB"];
    let mut child = market.folder.command(Threads(2), &args).stdin(Stdio::piped()).spawn().unwrap();
    let (mut stdin, mut log) =
        (child.stdin.take().unwrap(), BufReader::new(child.stderr.take().unwrap()).lines());
    writeln!(stdin, "{PREFIX};\n{ASK}").unwrap();
    let line = log.by_ref().map(Result::unwrap).find(|line| line.starts_with("redistributed ")).unwrap();
    writeln!(stdin, ".explain\n.replicas").unwrap();
    drop(stdin);
    let text = Outcome::new(format!("{args:?}"), child.wait_with_output().unwrap()).text();
    let lines = [
        "mode: parallel",
        "redistribution tree: core ?shop, 3 of 3 edges covered",
        "^<…likes> ?fan covered by copies",
        "pattern index: 2 edges",
        "^<…likes> ",
        "<…group> <…g1> ",
        "rank 1: ",
        "rank 2: ",
    ];
    assert_lines(&text, &lines);
    let on_ranks =
        text.lines().filter_map(|line| line.strip_prefix("rank ")?.split(' ').nth(1)?.parse::<u64>().ok());
    let copies: u64 = on_ranks.sum();
    let start = format!("redistributed [^<…likes> [<…group> <…g1>]]: {copies} copies, ");
    assert!(copies > 0 && line.starts_with(&start), "{line}\n{text}");
}

#[test]
fn the_heat_map_says_what_became_of_each_pattern_and_why() {
    let market = Market::small();
    let heat = |budget: &str, entries: &[&str]| {
        let script: String = entries.iter().map(|entry| format!("{entry};\n.replicas\n")).collect();
        let args = ["market.ttl", "--hot-threshold", "1", "--replica-budget", budget];
        let text =
            market.folder.run_with_input(Threads(2), &args, &format!("{PREFIX};\n{script}.heat\n")).text();
        text[text.find("heat map:").unwrap()..].to_owned()
    };
    let declined = heat("1%", &[LIKES]);
    let start = "^<…likes> seen 1, heat 1; declined: it is larger than the replica budget; \
                 by itself it needs a budget of at least ";
    assert_lines(&declined, &[start]);
    let needed = declined.split("at least ").nth(1).unwrap().lines().next().unwrap();
    assert_lines(&heat(needed, &[LIKES]), &["^<…likes> seen 1, heat 0; copied: "]);

    let evicted = "^<…likes> seen 1, heat 0; evicted: [^<…visits>] needed its room";
    assert_lines(&heat(&market.budget_for_one(), &[LIKES, VISITS]), &[evicted]);
    for (fans, why) in [(900, "its copies have outgrown the room left"), (2000, "an update was so large")] {
        let triples: String = (0..fans).map(|n| format!(":n{n} :likes :s{} . ", n % 60)).collect();
        let text = heat(needed, &[LIKES, &format!("INSERT DATA {{ {triples} }}")]);
        assert_lines(&text, &[&format!("^<…likes> seen 1, heat 0; withdrawn: {why}")]);
    }
}

#[test]
fn with_adaptivity_off_the_repl_says_so() {
    let outcome =
        Folder::new().run_with_input(Threads(2), &[ACADEMIC, "--adapt", "off"], ".heat\n.replicas\n");
    assert_eq!(outcome.text(), "adaptivity is off\n".repeat(2));
}

#[test]
fn the_log_has_a_line_for_each_redistribution_and_eviction_unless_it_is_quiet() {
    let market = Market::small();
    let budget = market.budget_for_one();
    let report = market.replay("1", &budget, &[LIKES, VISITS]);
    let copies: u64 = report.peak_replica_triples.iter().sum();
    let lines = [
        format!("redistributed [^<…likes>]: {copies} copies, "),
        format!("evicted the last edge of ^<…likes>: {copies} copies"),
        format!("redistributed [^<…visits>]: {copies} copies, "),
    ];
    assert_lines(&report.log, &lines.each_ref().map(String::as_str));

    let args = ["-q", "-d", "market.ttl", "--hot-threshold", "1", "--replica-budget", &budget, "cases.txt"];
    let quiet = market.folder.replay(Threads(2), &args);
    assert_eq!((quiet.log.as_str(), quiet.peak_replica_triples), ("", report.peak_replica_triples));
}

#[test]
fn replay_draws_a_chart_of_any_length_with_or_without_traffic() {
    let folder = Folder::new();
    for (workers, repeat) in [(2, "1"), (2, "12"), (2, "1234"), (1, "12")] {
        let name = format!("{workers}-{repeat}.svg");
        folder.replay(Threads(workers), &["-d", ACADEMIC, ADVISEES, "--repeat", repeat, "--chart", &name]);
        let chart = folder.read(&name);
        assert!(chart.starts_with("<svg") && chart.trim_end().ends_with("</svg>"), "{chart}");
        for part in ["Cumulative time", "Cumulative traffic", "adapting", "<polyline"] {
            assert!(chart.contains(part), "no {part} in {chart}");
        }
    }
    let args = ["replay", "-d", ACADEMIC, ADVISEES, "--chart", "absent/chart.svg"];
    folder.run(&args).assert_failure(1, "absent/chart.svg");
}

#[test]
fn bad_values_are_refused_with_the_way_out() {
    let refused = |option: String, message| {
        Folder::new().run(&["query", "-d", ACADEMIC, ADVISEES, &option]).assert_failure(2, message);
    };
    for value in ["0", "-1", "1.5", "often", ""] {
        refused(format!("--hot-threshold={value}"), "a number of queries, from 1, or auto");
        assert_eq!(Options::new().hot_threshold(value).unwrap_err().kind(), ErrorKind::Usage);
    }
    for value in ["20", "-5%", "-5MB", "%", "lots", ""] {
        refused(format!("--replica-budget={value}"), "such as 20% or 2GiB");
        assert_eq!(Options::new().replica_budget(value).unwrap_err().kind(), ErrorKind::Usage);
    }
    refused("--adapt=on".into(), "possible values: off, patterns");
    refused("--adapt=off,patterns".into(), "either off or a list of kinds");
}
