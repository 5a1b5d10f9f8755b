//! Mock endpoints that hang, redirect, fail midway or never end.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use adhash::{Engine, ErrorKind, Options};

use crate::reasoning::open_with;
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::server::{Server, eventually};

const JSON: &str = "HTTP/1.1 200 OK\r\nContent-Type: application/sparql-results+json\r\nConnection: close\r\n\r\n\
    {\"head\":{\"vars\":[\"x\"]},\"results\":{\"bindings\":[";
const XML: &str = "HTTP/1.1 200 OK\r\nContent-Type: application/sparql-results+xml\r\nConnection: close\r\n\r\n\
    <sparql xmlns='http://www.w3.org/2005/sparql-results#'><head><variable name='x'/></head><results>\
    <result><binding name='x'><uri>a:1</uri></binding></result>";

fn solution(number: usize) -> String {
    format!(r#"{{"x":{{"type":"uri","value":"a:{number}"}}}}"#)
}

#[derive(Default)]
struct Counts {
    begun: AtomicUsize,
    ended: AtomicUsize,
}

struct MockEndpoint {
    url: String,
    counts: Arc<Counts>,
}

impl MockEndpoint {
    /// Passes the first line of each request, and its connection, to `respond`.
    fn new(respond: impl Fn(&str, &mut TcpStream) -> io::Result<()> + Send + Sync + 'static) -> Self {
        let (listener, respond) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(respond));
        let mock =
            Self { url: format!("http://{}/open", listener.local_addr().unwrap()), counts: Arc::default() };
        let counts = mock.counts.clone();
        thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let (respond, counts) = (respond.clone(), counts.clone());
                thread::spawn(move || {
                    let mut reader = BufReader::new(&socket);
                    let head = Vec::from_iter(
                        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()),
                    );
                    let length =
                        head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                    _ = io::copy(&mut reader.take(length.unwrap_or(0)), &mut io::sink());
                    counts.begun.fetch_add(1, SeqCst);
                    _ = respond(head.first().map_or("", String::as_str), &mut socket);
                    counts.ended.fetch_add(1, SeqCst);
                });
            }
        });
        mock
    }

    fn saying(response: String) -> Self {
        Self::new(move |_, socket| socket.write_all(response.as_bytes()))
    }

    /// It says nothing, until the client closes the connection.
    fn hanging() -> Self {
        Self::new(|_, socket| socket.read(&mut [0]).map(drop))
    }

    fn options(&self) -> Options {
        Options::new().workers(2).allow_service(&self.url).unwrap()
    }

    fn query(&self, silent: &str) -> String {
        format!("SELECT ?x {{ SERVICE {silent} <{}> {{ ?x ?p ?o }} }}", self.url)
    }

    fn wait_until_closed(&self) {
        eventually("the end of the calls", || {
            (self.counts.begun.load(SeqCst) == self.counts.ended.load(SeqCst)).then_some(())
        });
    }
}

/// The value of `?x` in each row.
fn values(options: Options, query: &str) -> adhash::Result<Vec<String>> {
    let engine = Engine::open(options)?;
    let rows = engine.query(query)?.into_rows().unwrap();
    rows.map(|row| Ok(row?.get("x").map_or(String::new(), |term| term.to_string()))).collect()
}

#[test]
fn an_answer_that_is_not_whole_fails_with_the_endpoints_name_and_if_silent_gives_one_empty_solution() {
    let first = format!("{JSON}{}", solution(1));
    for whole in [format!("{first}]}}}}"), format!("{XML}</results></sparql>\n")] {
        let mock = MockEndpoint::saying(whole);
        assert_eq!(values(mock.options(), &mock.query("")).unwrap(), ["<a:1>"]);
    }
    let mock =
        MockEndpoint::saying(format!(r#"{JSON}{{"x":{{"type":"bnode","value":"nodeID://b1"}}}}]}}}}"#));
    assert!(values(mock.options(), &mock.query("")).unwrap()[0].starts_with("_:"));
    let cases = [
        (format!(r#"{JSON}{{"x":"a:1"}}]}}}}"#), "not made of terms"),
        (first.clone(), "its answer is broken"),
        (format!("{first},\nerror: out of memory"), "its answer is broken"),
        (
            format!("{first}]}}}}").replace("Connection: close", "Content-Length: 9999").replace("]}}", "]"),
            "its answer is broken",
        ),
        (
            format!("{first}]}}}}").replace("Connection: close", "X-SPARQL-MaxRows: 1"),
            "has cut its answer short",
        ),
        (format!("{JSON}{}]}}}}", solution(1).replace("a:1", "no iri")), "its answer is broken"),
        (XML.into(), "it ends early"),
        (
            "HTTP/1.1 500 Oops\r\nContent-Type: text/plain\r\n\r\nout of disk".into(),
            "500 Internal Server Error: out of disk",
        ),
        ("HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>".into(), "with text/html"),
        (String::new(), "failed: "),
    ];
    for (response, message) in cases {
        let mock = MockEndpoint::saying(response);
        let error = values(mock.options(), &mock.query("")).unwrap_err();
        let text = error.to_string();
        assert!(
            error.kind() == ErrorKind::Service && text.contains(&mock.url) && text.contains(message),
            "{text}"
        );
        assert_eq!(values(mock.options(), &mock.query("SILENT")).unwrap(), [""], "{message}");
    }
}

#[test]
fn an_endpoint_that_hangs_is_left_at_the_timeout() {
    let (mock, folder) = (MockEndpoint::hanging(), Folder::new());
    for launch in Launch::threads_and_mpi() {
        let server = Server::start(&folder, launch, &["--allow-service", &mock.url, "--timeout", "3s"]);
        for silent in ["", "SILENT"] {
            let before = mock.counts.begun.load(SeqCst);
            server.ask(&mock.query(silent), &[]).expect(503, "");
            eventually("the call", || (mock.counts.begun.load(SeqCst) > before).then_some(()));
            mock.wait_until_closed();
        }
    }
}

#[test]
fn only_a_few_requests_wait_at_once_and_cancelling_ends_them() {
    let mock = MockEndpoint::hanging();
    let engine = open_with(
        mock.options().workers(1),
        &String::from_iter((0..5000).map(|n| format!(":s{n} :p {n} . "))),
    );
    let token = adhash::CancellationToken::new();
    let query = format!("ASK {{ ?s ?p ?o SERVICE <{}> {{ ?s ?p ?x }} }}", mock.url);
    thread::scope(|scope| {
        let running = scope.spawn(|| engine.with_cancellation(&token).query(&query).map(drop));
        eventually("four requests", || (mock.counts.begun.load(SeqCst) >= 4).then_some(()));
        thread::sleep(Duration::from_millis(200));
        assert_eq!(mock.counts.begun.load(SeqCst), 4);
        token.cancel();
        assert_eq!(running.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    });
    mock.wait_until_closed();
}

#[test]
fn an_answer_that_never_ends_streams_and_stops_at_a_limit() {
    let endless = |text: fn(usize) -> String| {
        MockEndpoint::new(move |_, socket| {
            socket.write_all(JSON.as_bytes())?;
            (0..).try_for_each(|at| socket.write_all(text(at).as_bytes()))
        })
    };
    let mock = endless(|at| solution(at).replace("a:", &format!("a:{}", "x".repeat(500))) + ",");
    assert_eq!(values(mock.options(), &(mock.query("") + " LIMIT 3")).unwrap().len(), 3);
    for silent in ["", "SILENT"] {
        let error = values(mock.options().memory_limit(2 << 20), &mock.query(silent)).unwrap_err();
        assert!(error.to_string().contains("memory limit"), "{error}");
    }
    mock.wait_until_closed();

    let mock = endless(|_| " ".repeat(1 << 16));
    assert_eq!(values(mock.options(), &mock.query("")).unwrap_err().kind(), ErrorKind::Service);
}

#[test]
fn a_redirect_is_followed_only_to_what_is_allowed() {
    let other = MockEndpoint::saying(format!("{JSON}{}]}}}}", solution(1)));
    let target = other.url.clone();
    let mock = MockEndpoint::new(move |request, socket| {
        let (status, location) = match request.trim_end_matches(" HTTP/1.1") {
            "POST /open" => (301, "open/next"),
            "POST /open/next" => (303, "/open/last"),
            "GET /open/last" => (307, &*target),
            "POST /open/up" => (302, "/open/%2e%2e/closed"),
            _ => (308, "/open/loop"),
        };
        write!(
            socket,
            "HTTP/1.1 {status} Moved\r\nLocation: {location}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
        )
    });
    for (path, message) in [
        ("/open", "does not cover"),
        ("/open/up", "does not cover"),
        ("/open/loop", "more than 5 times"),
        ("/opened", "is not allowed"),
    ] {
        let error = values(mock.options(), &mock.query("").replace("/open", path)).unwrap_err();
        assert!(error.to_string().contains(message), "{path}: {error}");
    }
    assert_eq!([&mock, &other].map(|each| each.counts.begun.load(SeqCst)), [3 + 1 + 6, 0]);
    assert_eq!(
        values(mock.options().allow_service(&other.url).unwrap(), &mock.query("")).unwrap(),
        ["<a:1>"]
    );
}

#[test]
fn a_failure_is_a_bad_gateway_and_changes_nothing() {
    let mock = MockEndpoint::saying(format!("{JSON}{},", solution(1)));
    let server = Server::writable(&Folder::new(), Launch::Threads(2), &["--allow-service", &mock.url]);
    server.update(&format!("INSERT {{ ?x <a:p> 1 }} WHERE {{ {} }}", mock.query(""))).expect(502, &mock.url);
    assert_eq!(server.select("SELECT * { ?s ?p ?o }").len(), 0);
}
