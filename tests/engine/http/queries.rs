//! Queries: the ways to send one, and the formats of its answer.

use std::io::Read;

use oxrdfio::RdfFormat;
use sparesults::QueryResultsFormat;

use super::{ENDLESS, FORM, THREADS, numbered, open, query_path, rest};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::server::{Reply, Server, encoded};
use crate::support::{ACADEMIC, ADVISEES, EVERY_TRIPLE, PREFIX, numbered_lines};

const GRAPH: &str = "CONSTRUCT WHERE { ?s ?p ?o }";

fn parse(reply: &Reply) -> Answer {
    let media = reply.header("content-type").unwrap();
    match RdfFormat::from_media_type(media).filter(|_| !media.contains("sparql-results")) {
        Some(format) => Answer::parse_graph(&reply.text, format),
        None => Answer::parse(&reply.text, QueryResultsFormat::from_media_type(media).unwrap()),
    }
}

#[test]
fn every_way_to_send_a_query_gives_the_answer_of_the_command() {
    let (folder, query) = (Folder::new(), std::fs::read_to_string(ADVISEES).unwrap());
    let expected = folder.run(&["query", "-d", ACADEMIC, ADVISEES]).answer();
    for launch in Launch::threads_and_mpi() {
        let server = Server::start(&folder, launch, &["-d", ACADEMIC, "--adapt", "off"]);
        let form = format!("query={}&default-graph-uri=", encoded(&query).replace("%20", "+"));
        let long = format!("\u{FEFF}# {}\n{query}", "a long comment ".repeat(10_000));
        for reply in [
            server.get(&query_path(&query)),
            server.send("POST", "/sparql", &[FORM], &form),
            server.ask(&query, &[]),
            server.ask(&long, &[]),
        ] {
            assert_eq!(reply.header("adhash-mode"), Some("distributed"));
            assert_eq!(reply.header("content-length"), Some(&*reply.text.len().to_string()));
            assert_eq!(parse(&reply), expected);
        }
    }
}

#[test]
fn every_format_holds_the_whole_answer_small_or_streamed_plain_or_compressed() {
    for triples in [30, 5000] {
        let folder = Folder::new();
        folder.write("data.nt", numbered_lines(triples).concat());
        let server = Server::start(&folder, THREADS, &["-d", "data.nt"]);
        let rows = folder.run(&["query", "-d", "data.nt", "-e", EVERY_TRIPLE]).answer();
        let graph = Answer::parse_graph(&folder.read("data.nt"), RdfFormat::NTriples);
        for (query, formats, expected) in [
            (EVERY_TRIPLE, &["json", "xml", "tsv"][..], rows),
            (GRAPH, &["ttl", "nt", "rdf", "jsonld", "nq", "trig"], graph),
        ] {
            for format in formats {
                let reply = server.get(&format!("{}&format={format}", query_path(query)));
                assert_eq!(parse(&reply).difference(&expected), None, "{format}");
                assert_eq!(reply.header("transfer-encoding").is_some(), triples == 5000);
            }
            // HTTP/1.0 has no chunked encoding, so the body is everything after the headers.
            let request =
                format!("GET {} HTTP/1.0\r\nAccept-Encoding: br, gzip;q=0.5\r\n\r\n", query_path(query));
            let (mut bytes, mut reply) = (Vec::new(), server.get(&query_path(query)));
            open(&server, &request).read_to_end(&mut bytes).unwrap();
            let (head, body) =
                bytes.split_at(bytes.windows(4).position(|end| end == b"\r\n\r\n").unwrap() + 4);
            assert!(String::from_utf8_lossy(head).contains("content-encoding: gzip"));
            reply.text = std::io::read_to_string(flate2::read::GzDecoder::new(body)).unwrap();
            assert_eq!(parse(&reply).difference(&expected), None);
        }
    }
}

#[test]
fn the_format_is_that_of_a_parameter_or_else_the_best_that_accept_allows() {
    let (json, xml) = ("application/sparql-results+json", "application/sparql-results+xml");
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &[]);
    for (query, parameters, accept, expected) in [
        (EVERY_TRIPLE, "", "*/*", json),
        (EVERY_TRIPLE, "", "text/csv;q=0.4, application/sparql-results+xml;q=0.5, */*;q=0.1", xml),
        (EVERY_TRIPLE, "", "*/*, application/sparql-results+json;q=0", xml),
        (EVERY_TRIPLE, "", "*/*, TEXT/CSV; header=present", "text/csv"),
        (EVERY_TRIPLE, "", "text/*", "text/tab-separated-values"),
        (EVERY_TRIPLE, "", "text/html, image/gif, *; q=.2", json),
        (EVERY_TRIPLE, "", "application/json", "application/json"),
        (EVERY_TRIPLE, "&output=CSV", json, "text/csv"),
        (EVERY_TRIPLE, "&format=application/sparql-results+xml", json, xml),
        (EVERY_TRIPLE, "&format=turtle", xml, xml),
        (GRAPH, "", "*/*", "text/turtle"),
        (GRAPH, "", "application/sparql-results+json, application/n-triples;q=0.1", "application/n-triples"),
        (GRAPH, "&format=xml&output=xml&results=xml", "*/*", "application/rdf+xml"),
    ] {
        let reply =
            server.send("GET", &(query_path(query) + parameters), &[("Accept", accept)], "").expect(200, "");
        let media = reply.header("content-type").unwrap().split(';').next();
        assert_eq!(media, Some(expected), "{parameters} {accept}");
    }
    server.ask(EVERY_TRIPLE, &[("Accept", "text/turtle")]).expect(406, json);
    server.ask(GRAPH, &[("Accept", json)]).expect(406, "text/turtle");
    server.get(&(query_path(GRAPH) + "&format=png")).expect(406, "there is no format png");
}

#[test]
fn dataset_parameters_take_the_place_of_from() {
    let folder = Folder::new();
    folder
        .write("data.trig", format!("{PREFIX} :s :p 0 . :a {{ :s :p 1 }} :b {{ :s :p 2 }} :c {{ :s :p 3 }}"));
    let server = Server::start(&folder, THREADS, &["-d", "data.trig"]);
    let query = format!(
        "{PREFIX} SELECT ?o FROM :c {{ {{ ?s ?p ?o }} UNION {{ GRAPH :b {{ ?s ?p ?o }} }} }} ORDER BY ?o"
    );
    for (parameters, expected) in [
        ("", "?o\n3\n"),
        ("&default-graph-uri=http://example.org/a&default-graph-uri=http://example.org/c", "?o\n1\n3\n"),
        ("&named-graph-uri=http://example.org/b", "?o\n2\n"),
    ] {
        assert_eq!(server.get(&format!("{}&format=tsv{parameters}", query_path(&query))).text, expected);
    }
}

#[test]
fn with_no_query_the_endpoint_describes_itself() {
    let folder = Folder::new();
    for server in [Server::start(&folder, THREADS, &[]), Server::writable(&folder, THREADS, &[])] {
        let reply = server.send("GET", "/sparql", &[("Accept", "application/n-triples")], "");
        assert!(reply.text.contains(&format!("#endpoint> <{}/sparql> .", server.url)), "{}", reply.text);
        assert_eq!(reply.text.contains("SPARQL11Update"), server.update("nonsense").status == 400);
        assert_eq!(
            parse(&server.send("GET", "/sparql", &[("Accept", "application/rdf+xml")], "")),
            parse(&reply)
        );
    }
}

#[test]
fn a_bad_request_gets_its_status_and_a_plain_reason() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &[]);
    let post = |media, body| server.send("POST", "/sparql", &[("Content-Type", media)], body);
    for (reply, status, reason) in [
        (server.ask("SELECT *\n{ ?s ?p }", &[]), 400, "line 2, column"),
        (server.ask(&format!("ASK {}", "{".repeat(100_000)), &[]), 400, "nested"),
        (server.ask("ASK { SERVICE <http://example.org/> {} }", &[]), 400, "SERVICE"),
        (server.get("/sparql?query=ASK%FF"), 400, "not UTF-8"),
        (server.get("/sparql?query=ASK%7B%7D&named-graph-uri=g"), 400, "not an absolute IRI"),
        (server.get("/sparql?query=a&query=b"), 400, "more than one query"),
        (post(FORM.1, "query=a&update=b"), 400, "both"),
        (post(FORM.1, "ASK {}"), 400, "application/sparql-query"),
        (server.get("/query"), 404, "/sparql"),
        (server.get("/sparql?update=CLEAR+ALL"), 405, "POST"),
        (server.send("DELETE", "/sparql", &[], ""), 405, "does not take DELETE"),
        (server.ask("SELECT ('\\u0001' AS ?x) {}", &[("Accept", "application/xml")]), 406, "U+0001"),
        (post("text/plain", "ASK {}"), 415, "text/plain"),
        (post("application/sparql-query; charset=latin1", "ASK {}"), 415, "UTF-8"),
        (server.ask("ASK {}", &[("Content-Encoding", "br")]), 415, "compressed"),
    ] {
        assert_eq!(reply.header("content-type"), Some("text/plain; charset=utf-8"));
        assert_eq!(reply.header("allow").is_some(), status == 405);
        reply.expect(status, reason);
    }
}

#[test]
fn a_timeout_is_503_before_the_first_byte_and_aborts_the_response_after_it() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--timeout", "2s"]);
    server.ask(super::HEAVY, &[]).expect(503, "timeout of 2s");
    for coding in ["identity", "gzip"] {
        let outcome = server.try_send("GET", &query_path(ENDLESS), &[("Accept-Encoding", coding)], b"");
        assert!(outcome.is_err(), "{coding}");
    }
    assert!(server.wait_for_log("aborted: ").lines().next().unwrap().contains("timeout of 2s"));
    // HTTP/1.0 has no end-of-body marker, so the text itself must show that it is truncated.
    let text = rest(open(&server, &format!("GET {}&format=csv HTTP/1.0\r\n\r\n", query_path(ENDLESS))));
    let (_, end) = text.rsplit_once('"').unwrap();
    assert!(end.starts_with("INCOMPLETE") && end.contains("timeout of 2s"), "{end}");
}

#[test]
fn explain_gives_the_plan_in_place_of_the_answer() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &["-d", ACADEMIC]);
    let path = query_path(&std::fs::read_to_string(ADVISEES).unwrap());
    assert_eq!(
        server.get(&format!("{path}&explain=plan")).text,
        folder.run(&["explain", "-d", ACADEMIC, ADVISEES]).text()
    );
    server.get(&format!("{path}&explain=analyze")).expect(200, "total: 4 rows");
}
