//! The limits on request bodies and headers, and on idle or slow clients.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::{ENDLESS, SMALL, THREADS, numbered, open, query_path, rest, start, wait_for};
use crate::support::command::Folder;
use crate::support::server::{Server, eventually};

const POST: &str = "POST /sparql HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/sparql-query\r\n";

#[test]
fn a_long_body_or_head_is_refused_and_the_client_hears_why() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &["--max-body", "1MiB"]);
    let query = |bytes: usize| "ASK {}".to_owned() + &" ".repeat(bytes - 6);
    server.ask(&query(1 << 20), &[]).expect(200, "true");
    server.ask(&query((1 << 20) + 1), &[]).expect(413, "--max-body");
    // This client sends all of its body before it reads.
    server.ask(&query(30 << 20), &[]).expect(413, "1.0 MiB");
    let chunked =
        format!("{POST}Transfer-Encoding: chunked\r\n\r\n200000\r\n{}\r\n0\r\n\r\n", query(2 << 20));
    assert!(rest(open(&server, &chunked)).starts_with("HTTP/1.1 413"));
    assert!(
        rest(open(&server, &format!("{POST}Padding: {}\r\n\r\n", "x".repeat(1 << 20))))
            .starts_with("HTTP/1.1 431")
    );
}

#[test]
fn large_bodies_share_a_bounded_room_and_leave_small_ones_alone() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &["--max-body", "1MiB"]);
    let large = "ASK {}".to_owned() + &" ".repeat(1_000_000);
    let unfinished =
        [(); 2].map(|()| open(&server, &format!("{POST}Content-Length: 1048576\r\n\r\n{large}")));
    // Give the server time to read the two unfinished bodies. A third that came in between might take their buffer
    // space.
    eventually("the room is full", || {
        std::thread::sleep(Duration::from_millis(500));
        (server.ask(&large, &[]).status == 503).then_some(())
    });
    server.ask("ASK {}", &[]).expect(200, "true");
    drop(unfinished);
    eventually("the room is free", || (server.ask(&large, &[]).status == 200).then_some(()));
}

#[test]
fn a_client_that_is_silent_slow_or_deaf_is_dropped() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--client-timeout", "1s"]);
    let idle = open(&server, "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let (mute, halfway, _deaf) = (open(&server, ""), open(&server, POST), start(&server, ENDLESS));
    let dripping = open(&server, &format!("{POST}Content-Length: 100000\r\n\r\n"));
    let mut drip = dripping.try_clone().unwrap();
    std::thread::spawn(move || {
        while drip.write_all(b" ").is_ok() {
            std::thread::sleep(Duration::from_millis(50));
        }
    });
    assert!(rest(idle).ends_with("ok\n"));
    assert_eq!([rest(mute), rest(halfway)], ["", ""]);
    assert!(rest(dripping).starts_with("HTTP/1.1 408"));
    wait_for(&server, "adhash_queries_cancelled_total", 1);
}

#[test]
fn a_connection_over_the_limit_waits_for_another_to_end() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--max-connections", "1"]);
    let (first, second) = (open(&server, ""), start(&server, SMALL));
    std::thread::sleep(Duration::from_millis(500));
    assert!(!server.log().contains("GET"));
    drop(first);
    assert!(rest(second).contains("http://example.org/s7"));
}

#[test]
fn a_slow_client_still_hears_why_its_answer_broke_off() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--timeout", "2s"]);
    let read_slowly = || {
        // Small segments keep the kernel's buffers small, so that the server's own are full when the query fails.
        let (mut socket, mut text) = (Socket::new(Domain::IPV4, Type::STREAM, None).unwrap(), Vec::new());
        socket.set_tcp_mss(536).and_then(|()| socket.set_recv_buffer_size(16 << 10)).unwrap();
        socket.connect(&server.address().parse::<SocketAddr>().unwrap().into()).unwrap();
        write!(socket, "GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n", query_path(ENDLESS)).unwrap();
        while (&mut socket).take(16 << 10).read_to_end(&mut text).unwrap() > 0 {
            std::thread::sleep(Duration::from_millis(10));
        }
        let end = String::from_utf8_lossy(&text[text.len().saturating_sub(300)..]);
        assert!(end.contains("timeout of 2s"), "{end}");
    };
    std::thread::scope(|scope| (0..8).for_each(|_| _ = scope.spawn(read_slowly)));
}
