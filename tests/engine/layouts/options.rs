//! How a layout shows in `stats`, and the errors for invalid layout options.

use super::{Campus, WORKERS};
use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Threads};
use crate::support::{PREFIX, numbered_lines};

#[test]
fn stats_shows_copies_and_balance() {
    let (campus, options) = (Campus::new(), "--placement round-robin --replicate forward:2");
    let (text, json) =
        (campus.run(options, &["stats"]).text(), campus.run(options, &["stats", "--json"]).json());
    let copies: u64 =
        json["replica_triples"].as_array().unwrap().iter().map(|own| own.as_u64().unwrap()).sum();
    assert!(copies > 0 && json["layout_triples"] == copies && json["placement"] == "round-robin");
    assert!(
        text.contains(&format!("copies      {copies} by forward:2: ")) && text.contains("times the mean"),
        "{text}"
    );
}

#[test]
fn a_bad_option_names_the_valid_ones() {
    let campus = Campus::new();
    for placement in ["metis", "path:", "path:best"] {
        campus
            .run(&format!("--placement {placement}"), &["stats"])
            .assert_failure(2, "path:bmc, round-robin, coarse");
    }
    for copies in ["forward", "forward:0", "both:9", "both:-1", "molecules:0", "molecules:", "sideways:2"] {
        campus
            .run(&format!("--replicate {copies}"), &["stats"])
            .assert_failure(2, "reverse:K, both:K and molecules:K");
    }
    assert!(
        adhash::Options::new().placement("metis").is_err()
            && adhash::Options::new().replicate("up:1").is_err()
    );
}

#[test]
fn a_bad_molecule_file_gives_its_line_and_the_cause() {
    let campus = Campus::new();
    for (line, cause) in [
        (":Student", "the root :Student has no path after it"),
        ("ub:Student :advisor", "the prefix ub: is not declared"),
        (":Student :advisor /", "a / needs a predicate on each side"),
        (":Student :advisor :takes", "expected one predicate, and found :advisor :takes"),
        ("* <http://example.org/advisor", "an IRI lacks its closing >"),
        ("* advisor", "expected an IRI or a prefixed name, and found advisor"),
    ] {
        campus.folder.write("shapes", format!("\u{feff}{PREFIX}\r\n\r\n{line}\r\n"));
        campus
            .run("--replicate molecules:shapes", &["stats"])
            .assert_failure(1, &format!("shapes, line 3: {cause}"));
    }
    for launch in Launch::threads_and_mpi() {
        campus
            .folder
            .run_on(launch, &["stats", "--replicate", "molecules:absent"])
            .assert_failure(1, "error: absent");
    }
    campus.folder.write("shapes", format!("{PREFIX}\n:Studnet :advisor"));
    let outcome = campus.run("--replicate molecules:shapes", &["stats"]);
    assert!(
        outcome.assert_success().stderr.contains("<http://example.org/Studnet>, which is not in the data")
    );
}

#[test]
fn the_cubic_algorithm_refuses_all_but_tiny_graphs() {
    let campus = Campus::new();
    campus
        .folder
        .write("more.nt", (0..600).map(|n| format!("<x:{n}> <x:p> <x:{}> .\n", n + 1)).collect::<String>());
    campus.run("--placement path:ax -d more.nt", &["stats"]).assert_failure(1, "path:ax takes cubic time");
}

#[test]
fn a_layout_that_would_not_fit_is_refused_with_its_size() {
    let campus = Campus::new();
    // Every worker's triples reach a hub, so every worker would copy all of the hub's triples.
    let hub = numbered_lines(400_000)
        .into_iter()
        .map(|line| format!("<x:hub> {}", line.split_once(' ').unwrap().1));
    let spokes = (0..100).map(|n| format!("<x:{n}> <x:p> <x:hub> .\n"));
    campus.folder.write("hub.nt", hub.chain(spokes).collect::<String>());
    campus.folder.run_on(Threads(WORKERS), &["load", "--store", "db", "hub.nt"]).assert_success();
    let run = |copies, memory| {
        let mut command =
            campus.folder.command(Threads(WORKERS), &["stats", "--store", "db", "--replicate", copies]);
        Outcome::new(
            format!("{copies} in {memory}"),
            command.env("ADHASH_LOAD_MEMORY", memory).output().unwrap(),
        )
    };
    run("forward:2", "4GiB").assert_success();
    run("none", "32MiB").assert_success();
    let refusal = run("forward:2", "32MiB");
    refusal.assert_failure(1, "the copies of forward:2 would not fit in memory");
    assert!(refusal.stderr.contains("about ") && refusal.stderr.contains("iB on "), "{}", refusal.stderr);
}

#[test]
fn every_placement_spreads_groups_of_any_size_evenly() {
    let folder = Folder::new();
    for members in [2, 8, 200] {
        let member = |n: usize| format!("<http://e/{0}/{n}> <urn:in> <http://e/{0}/group> .\n", n / members);
        folder.write("groups.nt", (0..32_000).map(member).collect::<String>());
        for placement in ["uri", "path:hash", "path:bm", "path:bmc", "round-robin", "coarse", "semantic"] {
            let args = ["stats", "--json", "-d", "groups.nt", "--placement", placement];
            let balance = folder.run_on(Threads(4), &args).json()["balance"].as_f64().unwrap();
            assert!(balance <= 1.15, "{placement}, groups of {members}: {balance}");
        }
    }
}
