//! Access control, which is safe by default: who may read, who may write, and from where.

use base64::prelude::{BASE64_STANDARD, Engine as _};

use super::{FORM, THREADS, open, query_path, rest};
use crate::support::command::Folder;
use crate::support::server::{AUTHORIZED, Reply, Server, TOKEN};

/// Sends each kind of write request, with `headers` added.
fn writes(server: &Server, headers: &[(&str, &str)]) -> [Reply; 5] {
    let send = |method, path, media, body| {
        server.send(method, path, &[&[("Content-Type", media)], headers].concat(), body)
    };
    [
        send("POST", "/sparql", "application/sparql-update", "INSERT DATA { <a:s> <a:p> 1 }"),
        send("POST", "/sparql", FORM.1, "update=INSERT+DATA+{<a:s><a:p>2}"),
        send("PUT", "/store?default", "text/turtle", "<a:s> <a:p> 3 ."),
        send("DELETE", "/store?default", "text/turtle", ""),
        send("POST", "/store?default", "text/turtle", "<a:s> <a:p> 4 ."),
    ]
}

#[test]
fn a_server_is_read_only_and_on_loopback_unless_told_otherwise() {
    let folder = Folder::new();
    assert!(folder.run(&["serve", "--help"]).text().contains("127.0.0.1:7878"));
    let server = Server::start(&folder, THREADS, &[]);
    for reply in writes(&server, &[AUTHORIZED]) {
        reply.expect(403, "--update-token-file");
    }
    assert_eq!(server.metric("adhash_triples"), 0.0);
}

#[test]
fn writes_need_the_whole_token_which_is_never_logged() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &["--record", "recorded"]);
    let wrong = [
        "".into(),
        "Bearer".into(),
        format!("Bearer {}", &TOKEN[1..]),
        format!("Bearer {TOKEN}x"),
        format!("Basic {TOKEN}"),
    ];
    for credentials in &wrong {
        for reply in writes(&server, &[("Authorization", credentials)]) {
            assert!(reply.expect(401, "token").header("www-authenticate").unwrap().starts_with("Bearer"));
        }
    }
    assert_eq!(server.metric("adhash_updates_total"), 0.0);
    for reply in writes(&server, &[("Authorization", &format!("bearer {TOKEN}"))]) {
        reply.expect(204, "");
    }
    server
        .send("GET", &format!("{}&access_token={TOKEN}", query_path("ASK {}")), &[AUTHORIZED], "")
        .expect(200, "true");
    server.wait_for_log("GET /sparql 200");
    assert!(!(server.log() + &folder.read("recorded")).contains(&TOKEN[1..]));
}

#[test]
fn a_read_token_closes_all_that_shows_data_and_gives_no_right_to_write() {
    let folder = Folder::new();
    folder.write("reader", "only-for-reading");
    let server = Server::writable(&folder, THREADS, &["--read-token-file", "reader"]);
    let reader = ("Authorization", "Bearer only-for-reading");
    for path in
        [&query_path("ASK {}"), "/sparql", "/store?default", "/metrics", "/stats", "/heat", "/replicas"]
    {
        server.get(path).expect(401, "reading needs");
        server.send("GET", path, &[reader], "").expect(200, "");
        server.send("GET", path, &[AUTHORIZED], "").expect(200, "");
    }
    server.get("/health").expect(200, "ok");
    for reply in writes(&server, &[reader]) {
        reply.expect(401, "writing needs");
    }
    server.send("POST", "/checkpoint", &[reader], "").expect(401, "writing needs");
}

fn basic(user_and_password: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(user_and_password))
}

#[test]
fn a_token_is_also_the_password_of_any_user() {
    let folder = Folder::new();
    folder.write("reader", "only:for:reading");
    let server = Server::writable(&folder, THREADS, &["--read-token-file", "reader"]);
    for (pair, reading, writing) in [
        (format!("ada:{TOKEN}"), 200, 204),
        (format!(":{TOKEN}"), 200, 204),
        ("ada:only:for:reading".into(), 200, 401),
        (format!("{TOKEN}:"), 401, 401),
        (format!("ada:{TOKEN}x"), 401, 401),
        (TOKEN.into(), 401, 401),
    ] {
        let headers = [("Authorization", &*basic(&pair))];
        assert_eq!(server.ask("ASK {}", &headers).status, reading, "{pair}");
        assert_eq!(writes(&server, &headers).map(|reply| reply.status), [writing; 5], "{pair}");
    }
    let challenges = |agent| {
        let reply = server.ask("ASK {}", &[("User-Agent", agent)]);
        reply.headers.get_all("www-authenticate").iter().cloned().collect::<Vec<_>>()
    };
    assert_eq!(challenges("Java/21"), ["Bearer realm=\"adhash\"", "Basic realm=\"adhash\""]);
    assert_eq!(challenges("Mozilla/5.0"), ["Bearer realm=\"adhash\""]);
}

#[test]
fn a_foreign_page_cannot_write_with_the_password_that_a_browser_remembers() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &["--cors", "https://app.example", "--cors", "*"]);
    let password = basic(&format!("ada:{TOKEN}"));
    for (credentials, origin, status) in [
        (&*password, "https://other.example", 403),
        (&password, "null", 403),
        (&password, "https://app.example", 204),
        (&password, &server.url, 204),
        (AUTHORIZED.1, "https://other.example", 204),
    ] {
        let replies = writes(&server, &[("Authorization", credentials), ("Origin", origin)]);
        assert_eq!(replies.map(|reply| reply.status), [status; 5], "{origin}");
    }
}

#[test]
fn a_foreign_host_is_refused_unless_it_is_the_public_one() {
    let folder = Folder::new();
    let server = Server::start(&folder, THREADS, &["--public-url", "https://data.example/rdf/"]);
    let get = |host| {
        rest(open(&server, &format!("GET /sparql HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n")))
    };
    for host in ["localhost", "LOCALHOST:8080", "127.0.0.1:1", "[::1]:7878", "data.example"] {
        assert!(get(host).contains("<https://data.example/rdf/sparql>"), "{host}");
    }
    for host in
        ["other.example", "localhost.other.example", "127.0.0.1.other.example", "other.example@localhost", ""]
    {
        assert!(get(host).starts_with("HTTP/1.1 403"), "{host}");
    }
}

#[test]
fn only_the_origins_of_cors_are_allowed() {
    let (folder, allowed) = (Folder::new(), "access-control-allow-origin");
    folder.write("reader", "only-for-reading");
    let (own, other) = (("Origin", "https://app.example"), ("Origin", "https://other.example"));
    assert_eq!(Server::start(&folder, THREADS, &[]).ask("ASK {}", &[own]).header(allowed), None);
    let reply = Server::start(&folder, THREADS, &["--cors", "*"]).ask("ASK {}", &[other]);
    assert_eq!(reply.header(allowed), Some(other.1));
    assert!(reply.header("access-control-expose-headers").unwrap().contains("AdHash-Mode,"));

    let server =
        Server::start(&folder, THREADS, &["--cors", "https://app.example/", "--read-token-file", "reader"]);
    let preflight = server.send("OPTIONS", "/sparql", &[own], "").expect(204, "");
    assert!(preflight.header("access-control-allow-headers").unwrap().contains("Authorization"));
    assert_eq!(preflight.header(allowed), Some(own.1));
    assert_eq!(server.ask("ASK {}", &[own]).expect(401, "").header(allowed), Some(own.1));
    assert_eq!(server.send("OPTIONS", "/sparql", &[other], "").header(allowed), None);
}

#[test]
fn no_request_makes_the_server_read_a_file_or_reach_the_network() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &[]);
    let bystander = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let file = folder.write("private.nt", "<a:s> <a:p> \"private\" .\n");
    for place in
        [format!("file://{}", file.display()), format!("http://{}/", bystander.local_addr().unwrap())]
    {
        server.update(&format!("LOAD <{place}>")).expect(400, "LOAD");
        server.update(&format!("LOAD SILENT <{place}>")).expect(400, "LOAD");
        server.ask(&format!("ASK {{ SERVICE <{place}> {{}} }}"), &[]).expect(400, "SERVICE");
        assert_eq!(server.select(&format!("SELECT * FROM <{place}> {{ ?s ?p ?o }}")).len(), 0);
        let xml = format!(
            "<!DOCTYPE r [<!ENTITY e SYSTEM '{place}'>]>\
             <r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#'><r:Description><r:value>&e;</r:value>\
             </r:Description></r:RDF>"
        );
        let json = format!(r#"{{"@context": "{place}", "@id": "a:s", "a:p": 1}}"#);
        for (media, body) in [("application/rdf+xml", xml), ("application/ld+json", json)] {
            server
                .send("POST", "/store?default", &[("Content-Type", media), AUTHORIZED], &body)
                .expect(400, "the body");
        }
    }
    // The file name of a multipart part must never be opened as a path.
    let form = format!(
        "--b\r\nContent-Disposition: form-data; name=\"f\"; filename=\"{}\"\r\n\r\n\r\n--b--\r\n",
        file.display()
    );
    let headers = [("Content-Type", "multipart/form-data; boundary=b"), AUTHORIZED];
    server.send("POST", "/store?default", &headers, &form).expect(204, "");
    assert_eq!(server.metric("adhash_triples"), 0.0);
    bystander.set_nonblocking(true).unwrap();
    assert!(bystander.accept().is_err());
}

#[test]
fn a_wrong_option_is_found_before_the_data_is_read() {
    let folder = Folder::new();
    folder.write("empty", "\n");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let serve = |args: &[&str]| folder.run(&[&["serve", "-d", "missing.nt"], args].concat());
    serve(&["--update-token-file", "empty"]).assert_failure(2, "one word");
    serve(&["--read-token-file", "absent"]).assert_failure(1, "absent");
    serve(&["--listen", "7878"]).assert_failure(2, "an address and a port");
    serve(&["--listen", &taken.local_addr().unwrap().to_string()]).assert_failure(1, "in use");
    serve(&["--cors", "app.example"]).assert_failure(2, "an origin is");
}
