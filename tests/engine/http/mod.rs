//! `adhash serve`, tested through HTTP.

mod access;
mod clients;
mod concurrency;
mod connect;
mod console;
mod control;
mod half_close;
mod limits;
mod memory;
mod operations;
mod queries;
mod transfer;
mod writes;

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::numbered_lines;
use crate::support::server::{Server, TIMEOUT, encoded, eventually};

const THREADS: Launch = Launch::Threads(2);
const FORM: (&str, &str) = ("Content-Type", "application/x-www-form-urlencoded");

/// A query that streams rows for as long as they are read, on the data of [`numbered`].
const ENDLESS: &str = "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l }";
/// A query that keeps the workers busy and gives no rows, on the data of [`numbered`].
const HEAVY: &str =
    "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l FILTER(STRLEN(CONCAT(?c, ?f, ?i, ?l)) = 0) }";
const SMALL: &str = "SELECT ?s { ?s ?p 'the value 7' }";

const RUNNING: &str = "adhash_requests_running{queue=\"read\"}";

/// Starts a server with 3,000 triples.
fn numbered(folder: &Folder, launch: Launch, args: &[&str]) -> Server {
    folder.write("data.nt", numbered_lines(3000).concat());
    Server::start(folder, launch, &[&["-d", "data.nt"], args].concat())
}

fn query_path(query: &str) -> String {
    format!("/sparql?query={}", encoded(query))
}

/// Opens a TCP connection to the server, and sends `text` on it.
fn open(server: &Server, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

/// Sends a query, and leaves its answer unread.
fn start(server: &Server, query: &str) -> TcpStream {
    open(
        server,
        &format!("GET {} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n", query_path(query)),
    )
}

/// Reads until the server closes the connection.
fn rest(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[track_caller]
fn wait_for(server: &Server, series: &str, value: u32) {
    eventually(&format!("{series} {value}"), || (server.metric(series) == f64::from(value)).then_some(()));
}
