//! Copies of text, and compression, cut the traffic that is not for joins.

use crate::support::command::{Folder, Outcome};
use crate::support::history::{History, quads_of};
use crate::support::launch::Launch::{self, Namespaces, Threads};
use crate::support::replay::{Report, Run};
use crate::support::{ACADEMIC, ADVISEES};

/// People, each with a name, a note and a team, and teams that have a name.
fn people(count: usize) -> String {
    let person = |n| {
        format!(
            ":p{n} :name 'Name {n}'@en ; :note 'Note {n}' ; :team :t{0} . :t{0} :title 'Team {0}' .\n",
            n / 2
        )
    };
    (0..count).map(person).collect()
}

fn between_workers(run: &Run) -> u64 {
    run.join_bytes + run.text_bytes + run.exchange_bytes
}

fn replay(history: &History, budget: &str) -> Report {
    history.assert_answers(Threads(3), &["--replica-budget", budget], "")
}

#[test]
fn a_hot_star_and_a_hot_join_come_to_need_no_other_worker_and_stay_so_after_updates() {
    let queries = ["?p :name ?name ; :note ?note", "?p :team ?t ; :name ?name . ?t :title ?title"];
    for graph in ["", ":g"] {
        let within =
            |text: &str| if graph.is_empty() { text.to_owned() } else { format!("GRAPH :g {{ {text} }}") };
        for query in queries {
            let query = [format!("SELECT * {{ {} }}", within(query))];
            let mut history = History::of(&within(&people(200)));
            history.ask_all(&query, 80);
            let new = ":q :name 'Q', :x ; :note 'New' ; :team :t1, :u . :u :title 'U', 7 .";
            history.change(&quads_of(&within(":p1 :name 'Name 1'@en .")), &quads_of(&within(new)));
            history.ask_all(&query, 1);
            let report = replay(&history, "500%");
            assert!(
                report.queries[0].text_bytes > 0 && report.queries[80].replica_texts > 200,
                "{}",
                report.log
            );
            assert_eq!([79, 80].map(|at| between_workers(&report.queries[at])), [0, 0], "{}", report.log);
        }
    }
}

#[test]
fn constants_that_vary_come_to_be_found_on_each_worker_whether_they_are_in_the_data_or_not() {
    let mut history = History::of(&people(400));
    let of_team = |team: usize| format!("SELECT ?p {{ ?p :team :t{team} }}");
    history.ask_all(&Vec::from_iter((0..100).map(of_team)), 1);
    history.ask_all(&[150, 151, 999].map(of_team), 1);
    history.change(&quads_of(":p304 :team :t152 ."), &quads_of(":p1 :team :t999 . :p2 :team :t999, :t153 ."));
    history.ask_all(&[999, 152, 153].map(of_team), 1);
    let report = replay(&history, "100%");
    assert!(report.queries[1].text_bytes > 0);
    let last = Vec::from_iter(report.queries[100..].iter().map(|run| (run.rows, between_workers(run))));
    assert_eq!(last, [2, 2, 0, 2, 1, 3].map(|rows| (rows, 0)), "{}", report.log);
}

#[test]
fn with_its_literals_copied_a_star_needs_no_other_worker_from_the_first_query() {
    let stars =
        ["SELECT * { ?p :name ?name ; :note ?note }", "SELECT * { ?p :name 'Name 7'@en ; :note ?note }"];
    let mut history = History::of(&people(300));
    // The workers look up the ids of the predicates once.
    history.ask_all(&["SELECT (COUNT(*) AS ?n) { ?p :name ?name ; :note ?note }"], 1);
    history.ask_all(&stars, 1);
    history.change(&[], &quads_of(":new :name 'New'@en ; :note 'Newer' ."));
    history.ask_all(&stars, 1);
    let budget = ["--replica-budget", "300%"];
    for launch in Launch::available([Threads(3), Namespaces(3)]) {
        let kinds = &["--adapt", "literals"][..];
        let report = history.assert_answers(launch, &[kinds, &budget].concat(), "");
        let runs = Vec::from_iter(report.queries[1..].iter().map(|run| (run.rows, between_workers(run))));
        assert_eq!(runs, [300, 1, 301, 1].map(|rows| (rows, 0)), "{}", report.log);
    }
    let tight = history.assert_answers(Threads(3), &["--adapt", "literals", "--replica-budget", "1%"], "");
    assert!(tight.queries[1].text_bytes > 0 && tight.peak_replica_use == [0; 3], "{}", tight.log);
    assert!(history.assert_answers(Threads(3), &budget, "").queries[1].text_bytes > 0);
}

#[test]
fn text_counts_against_the_budget() {
    let mut history = History::of(&people(600));
    history.ask_all(&["SELECT * { ?p :name ?name }"], 60);
    let [small, large] = ["5%", "100%"].map(|budget| replay(&history, budget));
    assert!(
        small.log.contains("declined [<…name> [(text)]]: it is larger than the replica budget"),
        "{}",
        small.log
    );
    assert_eq!((small.queries[59].replica_texts, &small.peak_replica_use), (0, &vec![0; 3]));
    assert!(large.queries[59].replica_texts > 300 && large.peak_replica_triples == [0; 3]);
    assert!(
        large
            .peak_replica_use
            .iter()
            .zip(&large.replica_caps)
            .all(|(used, cap)| cap / 20 < *used && used <= cap)
    );
}

#[test]
fn with_adaptivity_off_no_text_is_copied() {
    let mut history = History::of(&people(200));
    history.ask_all(&["SELECT * { ?p :name ?name }"], 60);
    let last = history.assert_answers(Threads(3), &["--adapt", "off"], "").queries.pop().unwrap();
    assert!(last.text_bytes > 0 && last.replica_texts == 0 && last.request_bytes > 0);
}

#[test]
fn a_gigabit_link_carries_a_fraction_of_the_bytes() {
    let mut history = History::of(&people(20_000));
    history.ask_all(&["SELECT * { ?p :name ?name ; :note ?note }"], 1);
    let run = |launch| history.assert_answers(launch, &["--adapt", "off"], "").queries.remove(0);
    for launch in Launch::available([Namespaces(3)]) {
        let (plain, packed) = (run(Threads(2)), run(launch));
        assert!(
            2 * packed.text_bytes < plain.text_bytes && 3 * packed.result_bytes < plain.result_bytes,
            "{packed:?}"
        );
    }
}

#[test]
fn the_test_cluster_delays_each_round_trip_and_counts_its_hosts_bytes() {
    for launch in Launch::available([Namespaces(3)]) {
        let folder = Folder::new();
        let paths = ["counters", "report.json"].map(|name| folder.path(name).display().to_string());
        let cluster = ["--delay", "20ms", "--counters", &paths[0], env!("CARGO_BIN_EXE_adhash")];
        let mut command = launch.command_of(&cluster);
        command.args(["replay", "-d", ACADEMIC, ADVISEES, "--report", &paths[1]]);
        Outcome::new("a delayed replay".into(), command.output().unwrap()).assert_success();
        let run = folder.report("report.json").queries.remove(0);
        assert!(run.rows > 0 && run.seconds >= 0.02 * run.rounds as f64, "{run:?}");
        let counters = folder.read("counters");
        let bytes = Vec::from_iter(
            counters.lines().map(|line| line.split(' ').next().unwrap().parse::<u64>().unwrap()),
        );
        assert!(bytes.len() == 3 && bytes[1] + bytes[2] > run.result_bytes, "{counters}");
    }
}
