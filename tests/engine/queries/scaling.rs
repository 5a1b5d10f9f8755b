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

#[test]
fn a_key_goes_only_to_the_workers_that_hold_it_as_an_object() {
    let folder = people();
    // With a second pattern that may have many matches, the papers cannot be a build side.
    let query = "SELECT ?p ?o { ?p a :Person OPTIONAL { ?d :author ?p ; ?any ?o } }";
    let [few, many] = [4, 32].map(|workers| run(&folder, workers, query));
    assert_eq!((few.rows, many.rows), (2 * PEOPLE, 2 * PEOPLE));
    assert!(many.join_bytes < 3 * few.join_bytes, "{} bytes, against {}", many.join_bytes, few.join_bytes);
    let exists = run(&folder, 8, "SELECT ?p { ?p a :Person FILTER EXISTS { ?d :reviewer ?p } }");
    assert_eq!((exists.rows, exists.join_bytes), (PEOPLE, 0));
}

#[test]
fn a_summary_of_objects_follows_updates() {
    let folder = people();
    let queries = [
        "SELECT ?p { ?p a :Person FILTER NOT EXISTS { ?d :author ?p } }",
        "SELECT ?d { ?p a :Person OPTIONAL { ?d :author ?p ; ?any ?o } FILTER(?o = :p5) }",
    ];
    let updates = [
        "DELETE DATA { :d5 :author :p5 . :d6 :author :p6 }",
        "INSERT DATA { :new :author :p5 . :newer :author :p5 }",
    ];
    let entries = [&queries[..], &updates[..1], &queries, &updates[1..], &queries].concat();
    folder
        .write("workload.txt", entries.iter().map(|entry| format!("{PREFIX} {entry}\n")).collect::<String>());
    for workers in [2, 9] {
        let report = folder.replay(Threads(workers), &["-d", "data.ttl", "workload.txt", "--adapt", "off"]);
        // One paper has :p5 as its reviewer throughout.
        assert_eq!(Vec::from_iter(report.queries.iter().map(|run| run.rows)), [0, 2, 0, 2, 1, 0, 1, 3]);
    }
}

#[test]
fn the_few_rows_of_a_heavy_join_are_gathered_and_many_stay_where_they_are() {
    // Each person likes one other. Cycles are estimated to be rare, which holds only for `:rarely`.
    let person = |n: usize| {
        let rarely = if n % 100 < 2 { n ^ 1 } else { (n + 7) % PEOPLE };
        format!(":p{n} :name 'n{n}' ; :rarely :p{rarely} ; :always :p{} .\n", n ^ 1)
    };
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{}", (0..PEOPLE).map(person).collect::<String>()));
    let mutual = |likes| format!("SELECT * {{ ?a {likes} ?b ; :name ?m . ?b {likes} ?a ; :name ?n }}");
    let [few, many] = [":rarely", ":always"].map(|likes| run(&folder, 32, &mutual(likes)));
    let plan = folder.run_on(Threads(32), &["explain", "--analyze", "-d", "data.ttl", "query.rq"]).text();
    assert!(plan.contains("send all to the first, if they are few"), "{plan}");
    assert_eq!((few.rows, many.rows), (PEOPLE / 50, PEOPLE));
    // The join has a call between each pair of workers, and so would the text.
    assert!(few.messages < 3 * 32 * 32 && many.exchange_bytes < 10_000, "{few:?}, {many:?}");
}

#[test]
fn two_selective_chains_are_joined_in_a_bushy_plan() {
    let chain = |n: usize| {
        let [left, right] = [4, 40].map(|every| if n.is_multiple_of(every) { ":Kept" } else { ":Other" });
        let hub = n % 997;
        format!(":a{n} a {left} ; :to :h{hub} . :b{n} :from :h{hub} ; :about :c{n} . :c{n} :kind {right} .\n")
    };
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{}", (0..PEOPLE).map(chain).collect::<String>()));
    let query = "SELECT ?a ?c { ?a a :Kept ; :to ?h OPTIONAL { ?b :from ?h ; :about ?c . ?c :kind :Kept } }";
    assert_eq!(run(&folder, 16, query).rows, run(&folder, 1, query).rows);
    let plan = folder.run_on(Threads(16), &["explain", "-d", "data.ttl", "query.rq"]).text();
    let build_side = plan.split_once("hash join on ?h").map_or("", |(_, inner)| inner);
    assert!(build_side.contains("semi-join on") && build_side.contains("broadcast the table"), "{plan}");
}
