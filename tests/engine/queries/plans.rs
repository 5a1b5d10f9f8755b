//! What the planner chooses, and the traffic that follows from it.

use fastrand::Rng;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::random::Graph;
use crate::support::replay::{Mode, Run};

const STAR: &str = "SELECT * { ?a :next ?b ; :name ?name ; ?p ?o }";
const CHAIN: &str = "SELECT * { ?a :next ?b . ?b :name ?name }";

/// Runs a query on a ring of named vertices, and checks its answer.
fn run_on_ring(launch: Launch, locality: &str, query: &str) -> Run {
    let ring: String =
        (0..500).map(|n| format!(":v{n} :next :v{} ; :name 'n{n}' .\n", (n + 1) % 500)).collect();
    let (folder, data) = (Folder::new(), format!("{PREFIX}\n{ring}"));
    folder.write("ring.ttl", &data);
    let case = Oracle::new(&data).expect(&format!("{PREFIX} {query}"));
    assert!(case.rows >= 500);
    let options = ["-d", "ring.ttl", "--adapt", "off", "--locality", locality];
    folder.assert_answers(launch, &options, &[case]).queries.remove(0)
}

#[test]
fn subject_star_sends_no_join_traffic() {
    for launch in Launch::threads_and_mpi().chain([Threads(7)]) {
        let run = run_on_ring(launch, "on", STAR);
        assert_eq!((run.mode, run.join_bytes), (Mode::Parallel, 0), "{launch:?}");
    }
}

#[test]
fn chain_sends_join_traffic() {
    for launch in Launch::threads_and_mpi() {
        let run = run_on_ring(launch, "on", CHAIN);
        assert!(run.mode == Mode::Distributed && run.join_bytes > 0, "{launch:?}: {run:?}");
    }
}

#[test]
fn lone_worker_sends_no_traffic() {
    let run = run_on_ring(Threads(1), "on", CHAIN);
    assert_eq!((run.mode, run.join_bytes, run.text_bytes), (Mode::Parallel, 0, 0));
}

#[test]
fn the_messages_of_a_small_broadcast_do_not_grow_with_the_square_of_the_workers() {
    let line = |n| format!(":fan{n} :likes :band{} . :band{} a :Band .\n", n % 2000, n % 100);
    let (folder, data) = (Folder::new(), format!("{PREFIX}\n{}", (0..40_000).map(line).collect::<String>()));
    folder.write("fans.ttl", &data);
    let case =
        Oracle::new(&data).expect(&format!("{PREFIX} SELECT * {{ ?band a :Band . ?fan :likes ?band }}"));
    let run = folder.assert_answers(Threads(32), &["-d", "fans.ttl"], &[case]).queries.remove(0);
    // If every worker called every other, each would have 62 messages for the join alone.
    assert!(run.rows == 2000 && run.messages < 32 * 24, "{run:?}");
    for (rest, is_funnelled) in
        [("}", true), ("FILTER(STR(?band) < STR(?fan)) }", false), ("} OFFSET 1", false)]
    {
        let query = format!("{PREFIX} SELECT * {{ ?band a :Band . ?fan :likes ?band {rest}");
        let plan = folder.run_on(Threads(32), &["explain", "-d", "fans.ttl", "-e", &query]).text();
        assert_eq!(plan.contains("send all to the first"), is_funnelled, "{plan}");
    }
}

#[test]
fn locality_saves_traffic() {
    let bytes = |locality, query| run_on_ring(Threads(4), locality, query).join_bytes;
    assert!(bytes("off", STAR) > 0);
    assert!(bytes("off", CHAIN) > bytes("hash", CHAIN));
}

#[test]
fn shuffling_patterns_does_not_change_the_cost() {
    const QUERIES: usize = 60;
    const ORDERS: usize = 5;
    let (folder, rng) = (Folder::new(), &mut Rng::with_seed(1));
    let graph = Graph::random(rng, 3000);
    folder.write("graph.nt", graph.to_ntriples());
    let (mut queries, mut script) = (Vec::new(), String::new());
    while queries.len() < QUERIES {
        let mut query = graph.query(rng, 8);
        if query.patterns.len() >= 3 {
            for _ in 0..ORDERS {
                rng.shuffle(&mut query.patterns);
                script += &format!(".explain {query};\n");
            }
            queries.push(query);
        }
    }
    let plans = folder.run_with_input(Threads(3), &["graph.nt"], &script).text();
    let costs: Vec<_> = plans.lines().filter_map(|line| line.strip_prefix("estimated cost: ")).collect();
    assert_eq!(costs.len(), QUERIES * ORDERS);
    for (query, costs) in queries.iter().zip(costs.chunks(ORDERS)) {
        assert!(costs.iter().all(|cost| *cost == costs[0]), "{query} costs {costs:?}");
    }
    let different = costs.iter().collect::<std::collections::BTreeSet<_>>().len();
    assert!(2 * different > QUERIES, "only {different} costs tell {QUERIES} queries apart");
}

#[test]
fn a_text_that_comes_again_skips_the_planning_round_until_the_data_changes() {
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX} :a :p :b . :b :q 1 . :c :p :d . :d :q 2 ."));
    let query = format!("{PREFIX} SELECT * {{ ?x :p ?y . ?y :q ?n }}\n").repeat(3);
    folder.write("work.txt", format!("{query}{PREFIX} INSERT DATA {{ :e :p :b }}\n{query}"));
    let runs = folder.replay(Launch::Threads(2), &["-d", "data.ttl", "work.txt", "--adapt", "off"]).queries;
    let figures: Vec<_> = runs.iter().map(|run| (run.rows, run.rounds)).collect();
    assert_eq!(figures, [(2, 3), (2, 3), (2, 2), (0, 0), (3, 3), (3, 2), (3, 2)]);
}

#[test]
fn a_text_that_comes_again_has_its_own_time_its_own_base_and_new_random_values() {
    let folder = Folder::new();
    let files = ["a", "b"]
        .map(|name| folder.write(&format!("{name}/q.rq"), "SELECT (<x> AS ?x) (STRUUID() AS ?u) {}"));
    folder.write("now.rq", "SELECT (NOW() AS ?now) {}");
    let [a, b] = files.each_ref().map(|file| file.to_str().unwrap());
    folder.replay(Launch::Threads(2), &[a, b, "now.rq", "--repeat", "4", "--results", "out"]);
    let answers: Vec<String> = (1..=12).map(|number| folder.read(&format!("out/{number}.tsv"))).collect();
    assert_eq!(answers.iter().collect::<std::collections::BTreeSet<_>>().len(), 12, "{answers:?}");
    assert!(answers[9].contains("/a/x>") && answers[10].contains("/b/x>"));
}

#[test]
fn a_query_about_one_subject_goes_to_its_owner_alone() {
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX} :a :p 1, 2 . :b :p 3 ."));
    folder.write("one.rq", format!("{PREFIX} SELECT * {{ :a :p ?n }}"));
    let bytes = |workers| {
        let run = folder
            .replay(Launch::Threads(workers), &["-d", "data.ttl", "one.rq", "--repeat", "2"])
            .queries
            .remove(1);
        assert_eq!(run.rows, 2);
        run.result_bytes
    };
    assert!(bytes(16) < bytes(1) + 16);
}
