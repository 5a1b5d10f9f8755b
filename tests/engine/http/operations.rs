//! Operating a server: metrics, the request log, workload recording and shutdown.

use std::io::Read;
use std::net::TcpStream;

use super::{HEAVY, RUNNING, THREADS, numbered, open, query_path, rest, start, wait_for};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::{Launch, is_open_mpi_5};
use crate::support::processes::{process_of, signal};
use crate::support::server::Server;
use crate::support::{ACADEMIC, ADVISEES, EVERY_TRIPLE, PREFIX};

#[test]
fn metrics_show_a_pattern_turn_hot_and_its_traffic_end() {
    let (folder, query) = (Folder::new(), std::fs::read_to_string(ADVISEES).unwrap());
    let options = ["-d", ACADEMIC, "--hot-threshold", "3", "--replica-budget", "1MiB"];
    let server = Server::start(&folder, Launch::Threads(3), &options);
    let mut distributed = 0.0;
    crate::support::server::eventually("the pattern is copied", || {
        let is_parallel = server.ask(&query, &[]).header("adhash-mode") == Some("parallel");
        distributed += f64::from(!is_parallel);
        is_parallel.then_some(())
    });
    let joins = server.metric("adhash_traffic_bytes_total{purpose=\"join\"}");
    server.ask(&query, &[]).expect(200, "Lisa");
    server.ask("nonsense", &[]).expect(400, "");
    assert!(joins > 0.0 && server.metric("adhash_resident_bytes") > 1e6);
    assert!((1..=3).any(|rank| server.metric(&format!("adhash_replica_triples{{rank=\"{rank}\"}}")) > 0.0));
    for (series, value) in [
        ("adhash_traffic_bytes_total{purpose=\"join\"}", joins),
        ("adhash_queries_total{mode=\"distributed\"}", distributed),
        ("adhash_queries_total{mode=\"parallel\"}", 2.0),
        ("adhash_query_duration_seconds_bucket{le=\"600\"}", distributed + 2.0),
        ("adhash_query_duration_seconds_count", distributed + 2.0),
        ("adhash_rows_total", 4.0 * (distributed + 2.0)),
        ("adhash_http_responses_total{status=\"400\"}", 1.0),
        ("adhash_triples", 14.0),
        ("adhash_evictions_total", 0.0),
        ("adhash_replica_budget{rank=\"1\"}", f64::from(1 << 20)),
    ] {
        assert_eq!(server.metric(series), value, "{series}");
    }
    let logged = server.wait_for_log("POST /sparql 400 ");
    assert!(logged.lines().next().unwrap().ends_with(" ms"), "{logged}");
}

#[test]
fn a_recorded_workload_replays_with_the_same_answers() {
    let folder = Folder::new();
    folder.write("data.trig", format!("{PREFIX} :s :p 0 . :a {{ :s :p 1, 2 . :t :p 4 }}"));
    let server = Server::start(&folder, THREADS, &["-d", "data.trig", "--record", "recorded"]);
    let answers = [
        (EVERY_TRIPLE, ""),
        ("SELECT (<relative> AS ?iri) #EOQ# is a comment here\n('''\n#EOQ#\n''' AS ?text) {} # the end", ""),
        (
            "SELECT ?s (SUM(?o) * 2 AS ?n) # FROM <a:b>\n FROM <a:c> { ?s ?p ?o } GROUP BY ?s HAVING (COUNT(*) > 1)",
            "&default-graph-uri=http://example.org/a",
        ),
    ]
    .map(|(query, more)| server.get(&format!("{}&format=tsv{more}", query_path(query))).expect(200, "").text);
    server.ask("nonsense", &[]).expect(400, "");
    server.ask("ASK {}", &[("AdHash-Workload", "no")]).expect(200, "true");
    folder.run(&["replay", "-d", "data.trig", "recorded", "--results", "answers"]).assert_success();
    for (answer, number) in answers.iter().zip(1..) {
        assert_eq!(Answer::from_tsv(answer).len(), 1);
        assert_eq!(&folder.read(&format!("answers/{number}.tsv")), answer);
    }
    assert!(!folder.path("answers/4.tsv").exists());
}

#[test]
fn a_signal_lets_running_requests_finish_and_takes_no_more() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let mut server = numbered(&folder, launch, &[]);
        // The result is larger than all the buffers, so the workers are still needed after the signal.
        let mut running = start(&server, "SELECT * { ?a ?b ?c . ?d ?e ?f } LIMIT 80000");
        running.read_exact(&mut [0; 1000]).unwrap();
        let idle = open(&server, "");
        server.signal(if matches!(launch, Launch::Threads(_)) { "TERM" } else { "USR1" });
        server.wait_for_log("stopping");
        assert!(TcpStream::connect(server.address()).is_err());
        assert!(rest(running).ends_with("\r\n0\r\n\r\n"));
        assert_eq!(server.wait(), Some(0), "{}", server.log());
        drop(idle);
    }
}

#[test]
fn a_second_signal_cancels_what_is_running() {
    let folder = Folder::new();
    let mut server = numbered(&folder, THREADS, &[]);
    let heavy = start(&server, HEAVY);
    wait_for(&server, RUNNING, 1);
    server.signal("TERM");
    server.wait_for_log("stopping");
    server.signal("TERM");
    assert_eq!(server.wait(), Some(0), "{}", server.log());
    assert!(!rest(heavy).contains("200 OK"));
}

#[test]
fn what_was_written_is_in_the_store_after_sigterm() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let mut server = Server::writable(&folder, launch, &["--store", "store"]);
        server.update("INSERT DATA { <a:s> <a:p> 1, 2 }").expect(204, "");
        // After SIGTERM, Open MPI 5's mpirun drops the ranks' output, and gives them only a quarter of a second.
        if matches!(launch, Launch::Mpi(_)) && is_open_mpi_5() {
            signal("TERM", process_of(0, server.process()));
        } else {
            server.signal("TERM");
        }
        server.wait();
        assert!(server.log().contains("stopping"), "{}", server.log());
        assert_eq!(Server::writable(&folder, launch, &["--store", "store"]).select(EVERY_TRIPLE).len(), 2);
        assert_eq!(Server::start(&folder, launch, &["--store", "store"]).select(EVERY_TRIPLE).len(), 2);
    }
}
