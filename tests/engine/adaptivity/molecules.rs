//! DiploCloud's adaptive molecules, which grow and shrink with the workload.

use super::modes;
use crate::layouts::random;
use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::history::{History, quads, trig};
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::replay::{ADAPT_AT_ONCE, Report};

/// The query of DiploCloud's section 6.3.4.
const ALMA_MATER: &str =
    "?x a :Graduate ; :memberOf ?z ; :degreeFrom ?y . ?z a :Department ; :partOf ?y . ?y a :University";
const NAMES: &str = "?x a :Graduate ; :memberOf ?z . ?z :name ?n";
const CITIES: &str = "?x a :Graduate ; :memberOf ?z . ?z :partOf ?y . ?y :city ?c";
const STAFF: &str = "?x a :Staff ; :memberOf ?z . ?z :name ?n";
const STAR: &str = "?x a :Staff";

fn history() -> History {
    let person = |n: usize| {
        let (class, department) = (["Graduate", "Staff"][n % 2], n / 4);
        format!(
            ":x{n} a :{class} ; :memberOf :d{department} ; :degreeFrom :u{} .
            :d{department} a :Department ; :name {department} ; :partOf :u{1} . :u{1} a :University ; :city :c{1} .\n",
            n % 5, department % 5
        )
    };
    History::new(quads(&format!("{PREFIX} {}", (0..120).map(person).collect::<String>())))
}

fn ask(history: &mut History, patterns: &[&str]) {
    let oracle = Oracle::new(&trig(&history.now));
    patterns.iter().for_each(|it| history.ask(&oracle.expect(&format!("{PREFIX} SELECT * {{ {it} }}"))));
}

/// Replays `history` with adaptive molecules and epochs of three queries, and checks every answer.
fn replay(history: &History, budget: &str) -> Report {
    let options =
        ["--adapt", "molecules", "--adapt-epoch", "3", "--hot-threshold", "1", "--replica-budget", budget];
    history.assert_answers(Threads(3), &options, "")
}

fn replay_only(patterns: &[&str], budget: &str) -> Report {
    let mut history = history();
    ask(&mut history, patterns);
    replay(&history, budget)
}

#[test]
fn an_extension_brings_the_whole_neighbour_but_only_for_the_roots_class() {
    let report = replay_only(&[ALMA_MATER, ALMA_MATER, ALMA_MATER, ALMA_MATER, NAMES, STAFF], "500%");
    assert_eq!(modes(&report), "DDDppD");
}

#[test]
fn an_epoch_extends_the_one_template_that_caused_most_joins_by_one_step() {
    assert_eq!(modes(&replay_only(&[STAFF, NAMES, STAFF, NAMES, STAFF, STAFF, NAMES], "500%")), "DDDDppp");
    assert_eq!(modes(&replay_only(&[CITIES; 7], "500%")), "DDDDDDp");
}

#[test]
fn an_epoch_shrinks_what_it_has_not_used() {
    let report = replay_only(&[&[CITIES; 9][..], &[NAMES; 3], &[STAR; 3]].concat(), "500%");
    let copies = [8, 11, 14].map(|at| report.queries[at].replica_triples.iter().sum::<u64>());
    assert!(copies[0] > copies[1] && copies[1] > 0 && copies[2] == 0, "{copies:?}\n{}", report.log);
}

#[test]
fn molecules_keep_to_the_replica_budget() {
    let report = replay_only(&[NAMES; 12], "2%");
    assert_eq!((modes(&report), report.logged("declined ")), ("D".repeat(12), 1));
}

#[test]
fn a_new_instance_of_the_roots_class_gets_its_molecule() {
    let mut history = history();
    let query = "?x a :Graduate ; :degreeFrom ?y . ?y :city ?c";
    history.change(&[], &Vec::from_iter(quads(&format!("{PREFIX} :new :degreeFrom :far . :far :city 1 ."))));
    ask(&mut history, &[query; 4]);
    history.change(&[], &Vec::from_iter(quads(&format!("{PREFIX} :new a :Graduate ."))));
    ask(&mut history, &[query; 3]);
    assert_eq!(modes(&replay(&history, "500%")), "DDDpppp");
}

#[test]
fn auto_extends_a_molecule_only_out_of_a_small_share_of_what_the_queries_cost() {
    let mut history = history();
    ask(&mut history, &[NAMES; 1000]);
    let options = ["--adapt", "molecules", "--adapt-epoch", "10", "--replica-budget", "500%"];
    let modes = modes(&history.assert_answers(Threads(3), &options, ""));
    assert!(modes[..100] == "D".repeat(100) && modes.ends_with('p'), "{modes}");
}

#[test]
fn a_store_warms_its_molecules_only_for_a_run_that_wants_them() {
    let folder = Folder::new();
    folder.write("data.ttl", trig(&history().now));
    folder.run(&["load", "--store", "db", "data.ttl"]).assert_success();
    folder
        .write("work.txt", [STAR, NAMES, NAMES].map(|it| format!("{PREFIX} SELECT * {{ {it} }}\n")).concat());
    let replay = |kind, epoch| {
        let options = [
            "--store",
            "db",
            "work.txt",
            "--replica-budget",
            "500%",
            "--adapt",
            kind,
            "--adapt-epoch",
            epoch,
            "--hot-threshold",
            "9",
        ];
        modes(&folder.replay(Threads(2), &options))
    };
    assert_eq!(
        [replay("molecules", "3"), replay("molecules", "9"), replay("patterns", "9")],
        ["pDD", "ppp", "pDD"]
    );
}

#[test]
fn random_workloads_agree_with_the_oracle_under_molecules_alone_and_with_the_other_kinds() {
    let mut met = [0; 3];
    for seed in 40..46 {
        let history = random::history(seed, [100, 300][seed as usize % 2]);
        for (kinds, workers) in [("molecules", 2), ("molecules", 5), ("patterns,molecules,filters", 3)] {
            let budget = if seed % 3 == 0 { "80%" } else { ADAPT_AT_ONCE[3] };
            let options =
                ["--adapt", kinds, "--adapt-epoch", "8", "--hot-threshold", "2", "--replica-budget", budget];
            let report = history.assert_answers(Threads(workers), &options, &format!("seed {seed}"));
            met[0] += report.logged("redistributed [(molecule");
            met[1] += report.logged("shrank ");
            met[2] += report.queries.iter().filter(|run| kinds == "molecules" && run.used_copies).count();
        }
    }
    assert!(met.iter().all(|&count| count >= 20), "the workloads show too little: {met:?}");
}
