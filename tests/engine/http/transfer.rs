//! Backups through `GET /store`, and uploads that are compressed, lenient or loosely labelled.

use std::io::{Read, Write};

use super::{THREADS, open, rest};
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::numbered_lines;
use crate::support::server::{AUTHORIZED, Reply, Server, eventually};

const TURTLE: (&str, &str) = ("Content-Type", "text/turtle");
const GZIP: (&str, &str) = ("Content-Encoding", "gzip");

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}

fn post(server: &Server, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
    server.try_send("POST", path, &[&[AUTHORIZED], headers].concat(), body.as_ref()).unwrap()
}

/// Posts a form with `files` to the default graph, as a browser does.
fn post_files(server: &Server, files: &[(&str, &[u8])]) -> Reply {
    let mut form = Vec::new();
    for (name, bytes) in files {
        let disposition = format!("Content-Disposition: form-data; name=\"file\"; filename=\"{name}\"");
        write!(form, "--cut\r\n{disposition}\r\nContent-Type: application/octet-stream\r\n\r\n").unwrap();
        form.extend([bytes, &b"\r\n"[..]].concat());
    }
    form.extend(b"--cut--\r\n");
    post(server, "/store?default", &[("Content-Type", "multipart/form-data ; boundary=\"cut\"")], form)
}

#[track_caller]
fn assert_inserted(reply: Reply, count: &str) -> Reply {
    let reply = reply.expect(204, "");
    assert_eq!(reply.header("adhash-inserted"), Some(count));
    reply
}

#[test]
fn a_backup_restores_in_both_formats() {
    let odd = r#"<a:s> <a:p> "tab\t\"é😀 .\n"@en, 01, 1.50, _:shared .
        <a:g> { _:shared <a:p> <a:o> } _:h { <a:s> <a:p> 2 }"#;
    let views = [
        "SELECT * { ?s ?p ?o FILTER(!isBlank(?o)) }",
        "SELECT ?g ?o { <a:s> <a:p> ?node . GRAPH ?g { ?node ?p ?o } }",
        "SELECT ?s ?o { GRAPH ?g { ?s ?p ?o } FILTER(isBlank(?g)) }",
    ];
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        folder.write("data.trig", numbered_lines(3000).concat() + odd);
        let source = Server::start(&folder, launch, &["-d", "data.trig"]);
        for (path, accept, media) in [
            ("/store", "*/*", "application/n-quads"),
            ("/store", "application/trig", "application/trig"),
            ("/store?format=trig", "*/*", "application/trig"),
        ] {
            let backup = source
                .send("GET", path, &[("Accept", accept), ("Accept-Encoding", "gzip")], "")
                .expect(200, "");
            assert_eq!(backup.header("content-type"), Some(media));
            let restored = Server::writable(&folder, THREADS, &[]);
            assert_inserted(post(&restored, "/store", &[("Content-Type", media)], backup.text), "3006");
            for view in views {
                assert!(source.select(view).len() > 0);
                assert_eq!(restored.select(view).difference(&source.select(view)), None, "{media} {view}");
            }
        }
    }
}

#[test]
fn a_backup_has_no_format_that_loses_graphs_and_may_be_empty() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &[]);
    server.send("GET", "/store", &[("Accept", "text/turtle")], "").expect(406, "application/n-quads");
    server.get("/store?format=ttl").expect(406, "application/trig");
    for path in ["/store", "/store?format=trig"] {
        assert_eq!(server.get(path).expect(200, "").text, "");
    }
}

#[test]
fn a_backup_is_of_one_snapshot_and_one_that_is_cut_short_does_not_restore() {
    const LINES: usize = 4000;
    let (folder, padding) = (Folder::new(), "x".repeat(6000));
    // The data is larger than all buffers, so a backup whose client does not read stays under way.
    folder.write(
        "data.nq",
        (0..LINES).map(|n| format!("<a:s{n}> <a:p> \"{padding}\" <a:g{}> .\n", n % 2)).collect::<String>(),
    );
    let server = Server::writable(&folder, THREADS, &["-d", "data.nq"]);
    let [whole, cut] = [(); 2].map(|()| {
        let mut backup = open(&server, "GET /store HTTP/1.0\r\n\r\n");
        backup.read_exact(&mut [0; 10]).unwrap();
        backup
    });
    server.update("DROP ALL; INSERT DATA { <a:new> <a:p> 1 }").expect(204, "");
    let listed = server.send("GET", "/queries", &[AUTHORIZED], "").text;
    let listed: Vec<serde_json::Value> = serde_json::from_str(&listed).unwrap();
    assert_eq!(listed.iter().map(|entry| &entry["text"]).collect::<Vec<_>>(), ["GET /store"; 2]);
    server.send("DELETE", &format!("/queries/{}", listed[1]["id"]), &[AUTHORIZED], "").expect(204, "");

    let [whole, cut] = [whole, cut].map(|backup| rest(backup).split_once("\r\n\r\n").unwrap().1.to_owned());
    assert!(whole.lines().count() == LINES && !whole.contains("a:new"));
    assert!(cut.ends_with("was cancelled\n"));
    post(&server, "/store", &[("Content-Type", "application/n-quads")], cut).expect(400, "the body, line");
}

#[test]
fn a_body_or_a_file_in_it_may_be_compressed() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    let triple = |n: u32| format!("<a:s> <a:p> {n} .");
    let upload = |headers: &[(&str, &str)], body: Vec<u8>| post(&server, "/store?default", headers, body);
    assert_inserted(upload(&[TURTLE, GZIP], gzip(numbered_lines(3000).concat())), "3000");
    assert_inserted(upload(&[TURTLE, ("Content-Encoding", "ZSTD")], zstd(triple(1))), "1");
    assert_inserted(upload(&[TURTLE], gzip(triple(2))), "1");
    let files: [(&str, &[u8]); 3] =
        [("a.ttl.gz", &gzip(triple(3))), ("b.ttl", b"<a:s> <a:p> 4 ."), ("c.ttl.zst", &zstd(triple(5)))];
    assert_inserted(post_files(&server, &files), "3");
    let update = [("Content-Type", "application/sparql-update"), GZIP];
    assert_inserted(post(&server, "/sparql", &update, gzip("INSERT DATA { <a:s> <a:p> 6 }")), "1");

    let whole = gzip(triple(7));
    upload(&[TURTLE, GZIP], whole[..whole.len() - 4].into()).expect(400, "cut short or corrupt");
    upload(&[TURTLE, GZIP], triple(8).into()).expect(400, "cut short or corrupt");
    let refused = upload(&[TURTLE, ("Content-Encoding", "br")], whole).expect(415, "gzip or zstd");
    assert_eq!(refused.header("accept-encoding"), Some("gzip, zstd"));
    assert_eq!(server.metric("adhash_triples"), 3006.0);
}

#[test]
fn what_a_body_decompresses_to_must_fit_the_body_limit() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &["--max-body", "1MiB"]);
    let spaces = |bytes: usize| " ".repeat(bytes);
    let upload = |headers: &[(&str, &str)], body: &[u8]| post(&server, "/store?default", headers, body);
    upload(&[TURTLE, GZIP], &gzip(spaces(1 << 20))).expect(204, "");
    upload(&[TURTLE, GZIP], &gzip(spaces((1 << 20) + 1))).expect(413, "1.0 MiB once it is decompressed");

    // These frames decompress to 8 GiB.
    let bomb = zstd(spaces(8 << 20)).repeat(1024);
    assert!(bomb.len() < 1 << 20);
    let encoding = ("Content-Encoding", "zstd");
    for reply in [
        upload(&[TURTLE, encoding], &bomb),
        upload(&[TURTLE], &bomb),
        upload(&[TURTLE, GZIP], &gzip(&bomb)),
        post(&server, "/sparql", &[("Content-Type", "application/sparql-query"), encoding], &bomb),
        post_files(&server, &[("a.ttl.zst", &bomb)]),
        post_files(&server, &[("half.ttl.gz", &gzip(spaces(600_000))[..]); 2]),
    ] {
        reply.expect(413, "once it is decompressed");
    }
    upload(&[TURTLE, GZIP], &gzip(gzip(&bomb))).expect(400, "compressed");
    eventually("the room for bodies is free", || {
        (upload(&[TURTLE], spaces(1 << 20).as_bytes()).status == 204).then_some(())
    });
}

#[test]
fn a_lenient_upload_skips_bad_statements_and_says_which() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &["--lenient"]);
    let body = "<a:s> <a:p> <a:1> .\n".to_owned() + &"<a:s> <a:p> .\n".repeat(20) + "<a:s> <a:p> <a:2> .\n";
    for media in ["application/n-triples", "text/turtle"] {
        let upload =
            |more: &str| post(&server, &format!("/store?default{more}"), &[("Content-Type", media)], &body);
        upload("").expect(400, "lenient=true");
        upload("&lenient=false").expect(400, "the body, line 2");
        upload("&lenient=perhaps").expect(400, "true or false");
        let reply = assert_inserted(upload("&lenient=true"), "2");
        assert_eq!(reply.header("adhash-skipped"), Some("20"));
        let warnings: Vec<_> =
            reply.headers.get_all("adhash-warning").iter().map(|text| text.to_str().unwrap()).collect();
        assert!(
            warnings[0] == "skipped 20 bad statements" && warnings[1].starts_with("the body, line 2"),
            "{warnings:?}"
        );
        server.update("CLEAR ALL").expect(204, "");
    }
}

#[test]
fn an_uploaded_owl_file_is_read_by_its_content() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    let xml = |n: u32| {
        format!(
            "\u{FEFF}<?xml version='1.0'?><r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#'>\
             <r:Description r:about='a:s'><r:value>{n}</r:value></r:Description></r:RDF>"
        )
    };
    let files: [(&str, &[u8]); 3] = [
        ("a.owl", &xml(1).into_bytes()),
        ("b.OWL", b"@prefix : <a:> . :s :p 2 ."),
        ("c.owl.gz", &gzip(xml(3))),
    ];
    assert_inserted(post_files(&server, &files), "3");
    post_files(&server, &[("d.owl", b"Ontology(<a:o>)")]).expect(400, "d.owl, line 1");
    post_files(&server, &[("e.png", b"")]).expect(415, "e.png");
}

#[test]
fn a_media_type_may_have_white_space_around_its_parameters() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    for rest in [" ; charset=utf-8", "\t;charset=\"UTF-8\" ; a=\"b ; c\"", ";"] {
        let send = |path, media: &str, body| {
            post(&server, path, &[("Content-Type", &format!("{media}{rest}"))], body)
        };
        send("/sparql", "application/sparql-query", "ASK {}").expect(200, "true");
        send("/store?default", "text/turtle", "<a:s> <a:p> 1 .").expect(204, "");
    }
    post(&server, "/store?default", &[("Content-Type", "text/turtle ; charset=latin1")], "")
        .expect(415, "UTF-8");
}

#[test]
fn the_service_description_is_not_given_in_place_of_a_graph() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &[]);
    for path in ["/sparql?default", "/sparql?graph=a:g"] {
        server.get(path).expect(400, "/store?default");
    }
    server.get("/sparql?format=nt").expect(200, "sparql-service-description");
    server.get("/sparql?default&query=ASK+%7B%7D").expect(200, "true");
}
