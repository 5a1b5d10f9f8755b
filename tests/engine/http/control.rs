//! Listing and cancelling requests, `timeout=`, and the slow-query log.

use std::io::Read;
use std::net::TcpStream;
use std::time::Duration;

use serde_json::Value;

use super::{
    ENDLESS, FORM, HEAVY, RUNNING, SMALL, THREADS, numbered, open, query_path, rest, start, wait_for,
};
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::server::{AUTHORIZED, Reply, Server, TOKEN, encoded, eventually};
use crate::support::{EVERY_TRIPLE, numbered_lines};

/// A query whose memory grows for as long as it runs, and that gives no row meanwhile.
const GROWING: &str = "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i } ORDER BY ?c ?f ?i";

/// An update that changes something, and then runs for as long as it is let.
fn endless_update() -> String {
    format!("INSERT DATA {{ <a:s> <a:p> 1 }}; INSERT {{ ?a <a:p> 2 }} WHERE {{ {HEAVY} }}")
}

fn writable(folder: &Folder, launch: Launch, args: &[&str]) -> Server {
    folder.write("data.nt", numbered_lines(3000).concat());
    Server::writable(folder, launch, &[&["-d", "data.nt"], args].concat())
}

/// Sends a write, and leaves its response unread.
fn start_write(server: &Server, request_line: &str, media: &str, body: &str) -> TcpStream {
    let head =
        format!("{request_line} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Type: {media}");
    open(
        server,
        &format!("{head}\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {}\r\n\r\n{body}", body.len()),
    )
}

fn start_update(server: &Server, update: &str) -> TcpStream {
    start_write(server, "POST /sparql", "application/sparql-update", update)
}

fn list(server: &Server) -> Vec<Value> {
    serde_json::from_str(&server.send("GET", "/queries", &[AUTHORIZED], "").expect(200, "").text).unwrap()
}

/// Waits until the list has a request with this text, for which `test` holds.
#[track_caller]
fn listed_if(server: &Server, text: &str, test: impl Fn(&Value) -> bool) -> Value {
    eventually(text, || list(server).into_iter().find(|entry| entry["text"] == text && test(entry)))
}

#[track_caller]
fn listed(server: &Server, text: &str, state: &str) -> Value {
    listed_if(server, text, |entry| entry["state"] == state)
}

fn cancel(server: &Server, entry: &Value) -> Reply {
    server.send("DELETE", &format!("/queries/{}", entry["id"]), &[AUTHORIZED], "")
}

#[track_caller]
fn assert_cancelled(client: TcpStream) {
    let response = rest(client);
    assert!(response.starts_with("HTTP/1.1 503") && response.ends_with("was cancelled\n"), "{response}");
}

#[test]
fn running_and_waiting_queries_are_listed_with_their_own_memory_and_can_be_cancelled() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let server = numbered(&folder, launch, &["--max-running", "1"]);
        let growing = start(&server, GROWING);
        let first = listed_if(&server, GROWING, |entry| entry["memory_bytes"].as_u64().unwrap() > 1 << 20);
        assert_eq!(first["client"], growing.local_addr().unwrap().to_string());
        assert_eq!([&first["kind"], &first["state"]], ["query", "running"]);
        let later = listed_if(&server, GROWING, |entry| {
            entry["memory_bytes"].as_u64() > first["memory_bytes"].as_u64()
        });
        assert!(later["id"] == first["id"] && later["seconds"].as_f64() > first["seconds"].as_f64());

        let (impatient, patient) = (start(&server, HEAVY), start(&server, SMALL));
        let waiting = listed(&server, HEAVY, "waiting");
        assert_eq!(waiting["memory_bytes"], 0);
        cancel(&server, &waiting).expect(204, "");
        assert_cancelled(impatient);
        cancel(&server, &first).expect(204, "");
        assert_cancelled(growing);
        assert!(rest(patient).contains("http://example.org/s7"));

        assert_eq!(list(&server), [] as [Value; 0]);
        assert_eq!(server.metric("adhash_queries_cancelled_total"), 1.0);
        cancel(&server, &first).expect(404, "no request");
        server.send("DELETE", "/queries/first", &[], "").expect(404, "no request first");
    }
}

#[test]
fn a_streamed_answer_is_cancelled_even_while_its_client_does_not_read() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &[]);
    let mut stalled = start(&server, ENDLESS);
    stalled.read_exact(&mut [0; 1000]).unwrap();
    wait_for(&server, RUNNING, 0);
    cancel(&server, &listed(&server, ENDLESS, "running")).expect(204, "");
    wait_for(&server, "adhash_queries_cancelled_total", 1);
    let end = rest(stalled);
    assert!(end.contains("INCOMPLETE") && end.contains("was cancelled") && !end.ends_with("0\r\n\r\n"));
}

#[test]
fn cancelled_updates_and_uploads_change_nothing() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let server = writable(&folder, launch, &[]);
        let update = start_update(&server, &endless_update());
        let running = listed(&server, &endless_update(), "running");
        let body = "<a:s> <a:p> 3 .";
        let upload = start_write(&server, "PUT /store?graph=a:g", "text/turtle", body);
        let waiting = listed_if(&server, "PUT /store?graph=a:g", |entry| entry["memory_bytes"] == body.len());
        assert_eq!([&running["kind"], &waiting["kind"], &waiting["state"]], ["update", "upload", "waiting"]);
        for (entry, client) in [(waiting, upload), (running, update)] {
            cancel(&server, &entry).expect(204, "");
            assert_cancelled(client);
        }
        server.update("INSERT DATA { <a:s> <a:p> 4 }").expect(204, "");
        assert_eq!(server.metric("adhash_triples"), 3001.0);
    }
}

#[test]
fn the_memory_of_an_update_includes_that_of_its_where_clause() {
    let folder = Folder::new();
    let server = writable(&folder, THREADS, &[]);
    let update = format!("INSERT {{ ?a <a:p> 2 }} WHERE {{ {GROWING} OFFSET 10 }}");
    let _client = start_update(&server, &update);
    listed_if(&server, &update, |entry| entry["memory_bytes"].as_u64().unwrap() > 1 << 20);
}

/// Runs many updates through `attempt`, which tries to stop each after a delay, and says whether it did. The delay is
/// steered towards the moment of the commit.
fn race_with_commits(attempt: impl Fn(&Server, u32, &str, Duration) -> bool) {
    const ROUNDS: u32 = 100;
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &["--store", "store"]);
    let (mut delay, mut stopped) = (Duration::from_millis(20), 0);
    for round in 0..ROUNDS {
        let steps: Vec<_> = (0..10).map(|n| format!("INSERT DATA {{ <a:s{round}> <a:p> {n} }}")).collect();
        let is_stopped = attempt(&server, round, &steps.join("; "), delay);
        let stored = server.select(&format!("SELECT * {{ <a:s{round}> ?p ?o }}")).len();
        assert_eq!(stored, if is_stopped { 0 } else { steps.len() });
        delay = delay.mul_f64(if is_stopped { 1.1 } else { 0.9 });
        stopped += u32::from(is_stopped);
    }
    assert!((1..ROUNDS).contains(&stopped), "{stopped} updates were stopped");
}

#[test]
fn an_update_is_reported_as_cancelled_only_if_it_is_not_committed() {
    race_with_commits(|server, round, update, delay| {
        let client = start_update(server, update);
        std::thread::sleep(delay);
        // Ids count up from 1, and each round takes one for its update and one for its query.
        let status = server.send("DELETE", &format!("/queries/{}", 2 * round + 1), &[AUTHORIZED], "").status;
        let (response, expected) =
            (rest(client), if status == 204 { "HTTP/1.1 503" } else { "HTTP/1.1 204" });
        assert!([204, 404, 409].contains(&status) && response.starts_with(expected), "{status} {response}");
        status == 204
    });
}

#[test]
fn an_update_is_reported_as_timed_out_only_if_it_is_not_committed() {
    race_with_commits(|server, _, update, delay| {
        let form = format!("timeout={}&update={}", delay.as_secs_f64(), encoded(update));
        let status = server.send("POST", "/sparql", &[FORM, AUTHORIZED], &form).status;
        assert!([204, 503].contains(&status), "{status}");
        status == 503
    });
}

#[test]
fn the_list_and_cancelling_need_the_strongest_token() {
    let folder = Folder::new();
    folder.write("reader", "only-for-reading");
    let reader = ("Authorization", "Bearer only-for-reading");
    let statuses = |server: &Server, headers: &[(&str, &str)]| {
        [("GET", "/queries"), ("DELETE", "/queries/1")]
            .map(|(method, path)| server.send(method, path, headers, "").status)
    };
    let both = Server::writable(&folder, THREADS, &["--read-token-file", "reader"]);
    assert_eq!(
        [&[][..], &[reader], &[AUTHORIZED]].map(|token| statuses(&both, token)),
        [[401; 2], [401; 2], [200, 404]]
    );
    assert_eq!(statuses(&Server::writable(&folder, THREADS, &[]), &[]), [401; 2]);
    let read_only = Server::start(&folder, THREADS, &["--read-token-file", "reader"]);
    assert_eq!([&[][..], &[reader]].map(|token| statuses(&read_only, token)), [[401; 2], [200, 404]]);
}

#[test]
fn connect_lists_and_cancels_the_requests_of_other_clients() {
    let folder = Folder::new();
    let server = writable(&folder, THREADS, &[]);
    let query = format!("# \u{1b}[2J\n{HEAVY}");
    let client = start(&server, &query);
    let id = &listed(&server, &query, "running")["id"];
    let script = format!(".queries\n.cancel {id}\n.queries\n");
    let connect = |args: &[&str], script| {
        folder.run_with_input(THREADS, &[&["connect", &server.url], args].concat(), script)
    };
    connect(&[], ".queries\n").assert_failure(1, "--token-file");

    let outcome = connect(&["--token-file", "token"], &script);
    let shown = outcome.text();
    assert!(shown.starts_with(&format!("{id}: query, running, ")) && !shown.contains('\u{1b}'), "{shown}");
    assert!(shown.ends_with(&format!("    {HEAVY}\nno request is running or waiting\n")), "{shown}");
    assert_cancelled(client);
    connect(&["--token-file", "token"], &script).assert_failure(1, &format!("no request {id} is"));
    connect(&["--token-file", "token"], ".cancel all\n").assert_failure(1, "needs the number");
    folder.run_with_input(THREADS, &[], ".queries\n").assert_failure(1, "adhash connect");
}

#[test]
fn the_timeout_parameter_ends_a_request_wherever_it_is() {
    let folder = Folder::new();
    let server = writable(&folder, THREADS, &["--max-running", "1"]);
    let limited = |query: &str, more: &str| server.get(&format!("{}&timeout=0.2{more}", query_path(query)));
    limited(HEAVY, "").expect(503, "the query passed its timeout of 200ms");
    limited(HEAVY, "&explain=analyze").expect(503, "timeout of 200ms");
    let form = format!("timeout=0.2&update={}", encoded(&endless_update()));
    server
        .send("POST", "/sparql", &[FORM, AUTHORIZED], &form)
        .expect(503, "the update passed its timeout of 200ms");
    assert_eq!(server.select(EVERY_TRIPLE).len(), 3000);

    let _blockers = (start(&server, HEAVY), start_update(&server, &endless_update()));
    [HEAVY, &endless_update()].iter().for_each(|text| _ = listed(&server, text, "running"));
    limited(SMALL, "").expect(503, "timeout of 200ms");
    server.get("/store?timeout=0.2").expect(503, "the dump passed its timeout");
    let turtle = [("Content-Type", "text/turtle"), AUTHORIZED];
    server
        .send("PUT", "/store?default&timeout=0.2", &turtle, "")
        .expect(503, "the upload passed its timeout");
}

#[test]
fn the_timeout_parameter_is_checked_and_cannot_raise_the_servers_limit() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--timeout", "300ms"]);
    let with = |timeout: &str| server.get(&format!("{}&timeout={timeout}", query_path(HEAVY)));
    for timeout in ["3600", "1e18", "1e300", "0", ""] {
        with(timeout).expect(503, "timeout of 300ms");
    }
    for timeout in ["-1", "30s", "NaN", "inf"] {
        with(timeout).expect(400, "a number of seconds");
    }
}

#[test]
fn a_slow_request_is_logged_on_one_line_with_its_text_and_a_fast_one_is_not() {
    let folder = Folder::new();
    let server = writable(&folder, THREADS, &["--log-slow", "200ms"]);
    let (query, update) = (format!("# \"two\"\n{HEAVY}"), endless_update());
    for (kind, text) in [("query", &query), ("update", &update)] {
        let form = format!("timeout=0.3&{kind}={}", encoded(text));
        server.send("POST", "/sparql", &[FORM, AUTHORIZED], &form).expect(503, "timeout");
        let logged = server.wait_for_log(&format!(" slow {kind} "));
        let [_id, seconds, "s", json] = logged.lines().next().unwrap().splitn(4, ' ').collect::<Vec<_>>()[..]
        else {
            panic!("{logged}");
        };
        assert!(seconds.parse::<f64>().unwrap() >= 0.3);
        assert_eq!(&serde_json::from_str::<String>(json).unwrap(), text);
    }
    let patient = numbered(&folder, THREADS, &["--log-slow", "1h"]);
    patient.ask(SMALL, &[]).expect(200, "s7");
    patient.wait_for_log("POST /sparql 200");
    assert!(!patient.log().contains(" slow "));
}
