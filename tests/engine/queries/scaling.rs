//! Work that must not grow with the number of workers: messages, rows read, and joins that probe every worker.

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::replay::Run;

const PEOPLE: usize = 40_000;

/// People, each in one of 20 towns and with one paper, whose reviewer is another person. Towns are in regions.
fn people() -> Folder {
    let person = |n: usize| {
        format!(
            ":p{n} a :Person ; :town :t{} . :d{n} :author :p{n} ; :reviewer :p{} .\n",
            n % 20,
            (n * 7 + 1) % PEOPLE
        )
    };
    let towns: String = (0..20).map(|n| format!(":t{n} :region :r{} .\n", n % 3)).collect();
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{towns}{}", (0..PEOPLE).map(person).collect::<String>()));
    folder
}

fn run(folder: &Folder, workers: usize, query: &str) -> Run {
    folder.write("query.rq", format!("{PREFIX} {query}"));
    let args = ["-d", "data.ttl", "query.rq", "--adapt", "off", "--repeat", "2"];
    folder.replay(Threads(workers), &args).queries.pop().unwrap()
}

#[test]
fn a_small_group_by_sends_a_few_messages_a_worker_and_reads_each_row_once() {
    let folder = people();
    for query in [
        "SELECT ?t (COUNT(*) AS ?n) { ?p :town ?t } GROUP BY ?t",
        "SELECT ?t (SAMPLE(?p) AS ?one) { ?p :town ?t } GROUP BY ?t ORDER BY ?t",
    ] {
        for workers in [8, 80] {
            let run = run(&folder, workers, query);
            assert_eq!(run.rows, 20);
            assert!(
                run.messages <= 8 * workers as u64 + 100,
                "{} messages on {workers}: {query}",
                run.messages
            );
            assert!(run.rows_read <= PEOPLE as u64, "{} rows read on {workers}: {query}", run.rows_read);
        }
    }
}

#[test]
fn a_large_join_on_an_object_is_repartitioned_so_that_its_traffic_does_not_grow_with_the_workers() {
    let (folder, query) =
        (people(), "SELECT (COUNT(*) AS ?n) { ?a :author ?p . ?b :reviewer ?p } HAVING(COUNT(*) = 40000)");
    let [few, many] = [8, 32].map(|workers| run(&folder, workers, query));
    assert_eq!((few.rows, many.rows), (1, 1));
    assert!(many.join_bytes < 2 * few.join_bytes, "{} bytes, against {}", many.join_bytes, few.join_bytes);
    let plan = folder.run_on(Threads(32), &["explain", "-d", "data.ttl", "query.rq"]).text();
    assert!(plan.contains("shuffle by ?p") && !plan.contains("broadcast"), "{plan}");
}

#[test]
fn a_small_table_is_broadcast_to_the_rows_of_a_large_one() {
    let folder = people();
    let query = "SELECT * { ?p a :Person ; :town ?t OPTIONAL { ?t :region ?r } }";
    assert_eq!(run(&folder, 16, query).rows, PEOPLE);
    let plan = folder.run_on(Threads(16), &["explain", "-d", "data.ttl", "query.rq"]).text();
    assert!(plan.contains("broadcast the table"), "{plan}");
}

#[test]
fn patterns_that_a_hub_could_blow_up_are_no_build_side() {
    let rows: String = (0..PEOPLE).map(|n| format!(":x{n} :p :y{} .\n", n % 5000)).collect();
    let sparse: String = (0..3000).map(|n| format!(":a{n} :q :y{n} ; :r {n} .\n")).collect();
    let hub: String = (0..1500).map(|n| format!(":hub :q :unreached{n} ; :r {n} .\n")).collect();
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{rows}{sparse}{hub}"));
    let run = run(&folder, 4, "SELECT ?x ?w { ?x :p ?y OPTIONAL { ?a :q ?y ; :r ?w } }");
    assert_eq!(run.rows, PEOPLE);
    assert!(run.rows_read < 10 * PEOPLE as u64, "{} rows read", run.rows_read);
}
