//! Updates and the Graph Store Protocol, beyond what the W3C's suites cover.

use oxrdfio::RdfFormat;

use super::THREADS;
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::server::{AUTHORIZED, Reply, Server};
use crate::support::{EVERY_TRIPLE, numbered_lines};

fn store(server: &Server, method: &str, target: &str, media: &str, body: &str) -> Reply {
    server.send(method, &format!("/store{target}"), &[("Content-Type", media), AUTHORIZED], body)
}

fn triples(server: &Server, target: &str) -> String {
    server
        .send("GET", &format!("/store{target}"), &[("Accept", "application/n-triples")], "")
        .expect(200, "")
        .text
}

#[test]
fn an_update_says_what_it_changed_and_one_that_fails_changes_nothing() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    let reply = server.update("INSERT DATA { <a:s> <a:p> 1, 2 }").expect(204, "");
    assert_eq!([reply.header("adhash-inserted"), reply.header("adhash-deleted")], [Some("2"), Some("0")]);
    server.update("CLEAR DEFAULT; DROP GRAPH <a:missing>").expect(400, "a:missing");
    server.update("CLEAR DEFAULT;\nINSERT DATA { <a:s> }").expect(400, "line 2");
    assert_eq!(server.select(EVERY_TRIPLE).len(), 2);
}

#[test]
fn the_dataset_of_an_update_does_not_bear_on_a_move() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    let headers = [("Content-Type", "application/sparql-update"), AUTHORIZED];
    let request = "INSERT DATA { <a:s> <a:p> <a:o> }; MOVE DEFAULT TO <a:g>; MOVE <a:g> TO <a:h>";
    server.send("POST", "/sparql?using-graph-uri=a:other", &headers, request).expect(204, "");
    assert_eq!(triples(&server, "?graph=a:h"), "<a:s> <a:p> <a:o> .\n");
}

#[test]
fn a_graph_comes_back_as_it_was_put_in_every_format() {
    let (folder, lines) = (Folder::new(), numbered_lines(2000).concat());
    let expected = Answer::parse_graph(&lines, RdfFormat::NTriples);
    for launch in Launch::threads_and_mpi() {
        let server = Server::writable(&folder, launch, &[]);
        store(&server, "PUT", "?graph=a:source", "application/n-triples", &lines).expect(201, "");
        for media in ["text/turtle", "application/n-triples", "application/rdf+xml", "application/ld+json"] {
            let document = server.send("GET", "/store?graph=a:source", &[("Accept", media)], "").text;
            store(&server, "PUT", "?default", "text/turtle", "<a:old> <a:p> 1 .").expect(204, "");
            store(&server, "PUT", "?default", media, &document).expect(204, "");
            let found = Answer::parse_graph(&triples(&server, "?default"), RdfFormat::NTriples);
            assert_eq!(found.difference(&expected), None, "{media}");
        }
    }
}

#[test]
fn a_bad_body_leaves_the_graph_as_it_was() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    store(&server, "PUT", "/g", "text/turtle", "<a:s> <a:p> <#o> .").expect(201, "");
    for (method, target, media, body, status, reason) in [
        ("PUT", "/g", "text/turtle", "<a:s> <a:p> 1 .\n<a:s> <a:p> .", 400, "the body, line 2"),
        ("PUT", "/new", "text/turtle", "nonsense", 400, "line 1"),
        ("PUT", "/g", "application/json", "{}", 415, "application/ld+json"),
        ("PUT", "/g", "image/png", "", 415, "text/turtle"),
        ("PUT", "/g", "application/n-quads", "", 415, "POST them to /store"),
        ("PUT", "/g", "text/turtle", "BZh91AY&SY", 400, "compressed"),
        ("PUT", "/g", "multipart/form-data; boundary=b", "--b\r\n", 400, "the form cannot be read"),
        ("PUT", "/g?default", "text/turtle", "", 400, "more than one graph"),
        ("PUT", "?graph=g", "text/turtle", "", 400, "not an absolute IRI"),
        ("PUT", "", "text/turtle", "", 400, "names no graph"),
        ("DELETE", "", "text/turtle", "", 400, "names no graph"),
        ("DELETE", "/new", "text/turtle", "", 404, "there is no graph"),
    ] {
        assert!(
            !store(&server, method, target, media, body).expect(status, reason).text.contains("--lenient")
        );
    }
    assert_eq!(triples(&server, "/g"), format!("<a:s> <a:p> <{}/store/g#o> .\n", server.url));
}

#[test]
fn an_empty_graph_exists_and_quads_go_to_their_own_graphs() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    store(&server, "PUT", "?graph=a:empty", "text/turtle", "").expect(201, "");
    assert_eq!(triples(&server, "?graph=a:empty"), "");
    store(&server, "POST", "", "application/trig", "<a:s> <a:p> <a:0> . <a:g> { <a:s> <a:p> <a:1> }")
        .expect(204, "");
    assert_eq!(triples(&server, "?default"), "<a:s> <a:p> <a:0> .\n");
    assert_eq!(triples(&server, "?graph=a:g"), "<a:s> <a:p> <a:1> .\n");
}

#[test]
fn readers_never_see_half_of_a_write() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let server = &Server::writable(&folder, launch, &[]);
        let version =
            |version: usize| (0..20).map(|n| format!("<a:s{n}> <a:p> {version} .")).collect::<String>();
        store(server, "PUT", "?default", "text/turtle", &version(0)).expect(204, "");
        std::thread::scope(|scope| {
            let writers = [
                scope.spawn(move || {
                    (0..20).for_each(|n| {
                        _ = store(server, "PUT", "?default", "text/turtle", &version(n)).expect(204, "")
                    })
                }),
                scope.spawn(move || {
                    let update =
                        "DELETE { ?s ?p ?o } INSERT { ?s ?p ?next } WHERE { ?s ?p ?o BIND(?o + 1 AS ?next) }";
                    (0..20).for_each(|_| _ = server.update(update).expect(204, ""));
                }),
            ];
            while !writers.iter().all(|writer| writer.is_finished()) {
                let counts =
                    server.ask("SELECT (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?o", &[("Accept", "text/csv")]);
                assert_eq!(counts.text, "n\r\n20\r\n");
            }
        });
    }
}
