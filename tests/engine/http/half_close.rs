//! Clients that close their sending side after the request, and still wait for the answer.

use std::io::Read;
use std::net::{Shutdown, TcpStream};

use super::{HEAVY, RUNNING, SMALL, THREADS, numbered, open, query_path, rest, start, wait_for};
use crate::support::command::Folder;
use crate::support::server::{Server, TOKEN};

const CANCELLED: &str = "adhash_queries_cancelled_total";

fn half_closed(stream: TcpStream) -> TcpStream {
    stream.shutdown(Shutdown::Write).unwrap();
    stream
}

#[test]
fn a_client_that_half_closes_gets_its_whole_response() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &[]);
    let send = |version: &str, path: &str| {
        rest(half_closed(open(&server, &format!("GET {path} HTTP/{version}\r\nHost: localhost\r\n\r\n"))))
    };
    for version in ["1.0", "1.1"] {
        let response = send(version, &query_path(SMALL));
        assert!(
            response.starts_with(&format!("HTTP/{version} 200 OK\r\n")) && response.contains("s7"),
            "{response}"
        );
    }
    let large = send("1.1", &query_path("SELECT * { ?a ?b ?c . ?d ?e ?f } LIMIT 20000"));
    assert!(large.starts_with("HTTP/1.1 200 OK\r\n") && large.ends_with("\r\n0\r\n\r\n"));
    // This one waits for long enough to be probed twice.
    let slow = send("1.1", &(query_path(HEAVY) + "&timeout=1.5"));
    assert!(slow.starts_with("HTTP/1.1 503") && slow.ends_with("timeout of 1s 500ms\n"), "{slow}");

    let request = format!("GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n", query_path(SMALL));
    let pipelined = rest(half_closed(open(&server, &request.repeat(3))));
    assert_eq!(pipelined.matches("HTTP/1.1 200 OK\r\n").count(), 3, "{pipelined}");
}

#[test]
fn a_half_closed_update_is_applied_unless_its_body_is_cut_short() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    let send = |update: &str, missing: usize| {
        let head = "POST /sparql HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/sparql-update";
        let length = update.len() + missing;
        let request =
            format!("{head}\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {length}\r\n\r\n{update}");
        rest(half_closed(open(&server, &request)))
    };
    assert!(send("INSERT DATA { <a:s> <a:p> 1 }", 0).starts_with("HTTP/1.1 204"));
    assert!(send("INSERT DATA { <a:s> <a:p> 2 }", 1).starts_with("HTTP/1.1 400"));
    assert_eq!(server.metric("adhash_triples"), 1.0);
}

#[test]
fn a_client_that_half_closes_and_later_leaves_cancels_its_query() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &[]);
    let mut client = half_closed(start(&server, HEAVY));
    wait_for(&server, RUNNING, 1);
    // With nothing left unread, closing the socket sends the server nothing.
    client.read_exact(&mut [0]).unwrap();
    drop(client);
    wait_for(&server, CANCELLED, 1);
}

#[test]
fn a_client_that_leaves_in_a_pause_of_its_answer_cancels_its_query() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &[]);
    let first_rows = "?s ?p ?o VALUES ?n { 1 2 3 4 5 6 7 8 }";
    let mut client = start(&server, &format!("SELECT * {{ {{ {first_rows} }} UNION {{ {HEAVY} }} }}"));
    client.read_exact(&mut [0; 1000]).unwrap();
    // Read all that comes, so that closing sends a FIN and not a reset.
    client.set_read_timeout(Some(std::time::Duration::from_secs(1))).unwrap();
    client.read_to_end(&mut Vec::new()).unwrap_err();
    drop(client);
    wait_for(&server, CANCELLED, 1);
}
