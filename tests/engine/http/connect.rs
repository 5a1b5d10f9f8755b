//! `adhash connect`, fed a script. The tests that need a terminal are in `cli/interrupts.rs`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::{ENDLESS, HEAVY, SMALL, THREADS, numbered};
use crate::support::command::{Folder, Outcome};
use crate::support::environment::skip;
use crate::support::launch::Launch;
use crate::support::server::Server;
use crate::support::{ACADEMIC, EVERY_TRIPLE, PREFIX, numbered_lines};

fn connect(folder: &Folder, args: &[&str], script: &str) -> Outcome {
    folder.run_with_input(THREADS, &[&["connect"], args].concat(), script)
}

#[test]
fn a_script_gives_the_same_output_and_errors_as_without_a_server() {
    let folder = Folder::new();
    let odd = r#":odd :has 1, 01, -1.50, .5, 1e3, true, "tab\t\"é😀 .\n"@en-gb, "", "x"^^:type, <a:b#c> ."#;
    folder.write("data.ttl", format!("{PREFIX} {odd}\n{}", numbered_lines(2500).concat()));
    folder.write("relative.rq", "SELECT (<here> AS ?iri) {}");
    let mut script = format!(
        "{PREFIX}\n.run relative.rq\nBASE <http://example.org/a/>;\nBASE <b/> SELECT (<c> AS ?c) {{}};\n"
    );
    for format in ["table", "tsv", "csv", "csv-safe", "json", "xml", "ttl"] {
        script += &format!(
            ".format {format}
             SELECT ?o ?unbound {{ :odd :has ?o }} ORDER BY STR(?o);
             SELECT ?unbound {{ VALUES ?x {{ 1 2 }} }};
             SELECT * {{}};
             SELECT * {{ :odd :lacks ?o }};
             ASK {{ :odd :has 1 }};
             ASK {{ :odd :has 2 }};
             CONSTRUCT {{ :a :b ?o }} {{ :odd :has ?o FILTER(LANG(?o) != '') }};
            "
        );
    }
    script += &format!(
        ".format tsv\n{EVERY_TRIPLE} ORDER BY ?s STR(?o);\nASK {{ :odd :has ?o }};\n.explain\nASK {{\n?s }};\n.heat\n.replicas\n"
    );
    let local = folder.run_with_input(THREADS, &["-q", "data.ttl"], &script);
    assert!(local.stdout.contains("a/b/c>") && local.stdout.lines().count() > 2500, "{}", local.stderr);
    for launch in Launch::threads_and_mpi() {
        let server = Server::start(&folder, launch, &["-d", "data.ttl"]);
        let remote = connect(&folder, &["-q", server.address()], &script);
        assert_eq!(remote.stderr, local.stderr);
        assert_eq!(remote.assert_failure(1, "input, line ").stdout, local.stdout);
    }
}

#[test]
fn updates_need_the_token_and_say_what_they_did() {
    let folder = Folder::new();
    let server = Server::writable(&folder, THREADS, &["--store", "store"]);
    let endpoint = format!("{}/sparql", server.url);
    let script = format!("{PREFIX}\nINSERT DATA {{ :s :p 1, 2 }};\n.checkpoint\n.stats\n{EVERY_TRIPLE};");
    let refused = connect(&folder, &[&endpoint], &script);
    assert!(refused.assert_failure(1, "0 rows in").stderr.contains("--token-file"));

    let allowed = connect(&folder, &[&endpoint, "--token-file", "token"], &script);
    assert!(allowed.text().starts_with("triples     2\n"), "{}", allowed.stdout);
    for said in ["inserted 2 triples and deleted 0", "wrote a checkpoint", "2 rows in", "parallel mode"] {
        assert!(allowed.stderr.contains(said), "{}", allowed.stderr);
    }
    let load = format!("LOAD <file://{ACADEMIC}>;");
    connect(&folder, &[&endpoint, "--token-file", "token"], &load).assert_failure(1, "LOAD is not allowed");
}

#[test]
fn a_query_that_fails_on_the_server_says_why_even_midway() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--timeout", "2s"]);
    connect(&folder, &[&server.url], HEAVY).assert_failure(1, "timeout of 2s");
    let cut = connect(&folder, &[&server.url], &format!("{ENDLESS};\n{SMALL};"));
    assert!(cut.assert_failure(1, "timeout of 2s").stderr.contains("1 row in"), "{}", cut.stderr);
    assert!(cut.stdout.contains("\"INCOMPLETE"));
}

#[test]
fn a_wrong_address_or_token_is_found_at_once() {
    let folder = Folder::new();
    folder.write("reader", "only-for-reading");
    let server = Server::start(&folder, THREADS, &["--read-token-file", "reader"]);
    connect(&folder, &[&server.url], "").assert_failure(1, "--token-file");
    connect(&folder, &[&server.url, "--token-file", "reader"], "").assert_success();
    let elsewhere = format!("{}/elsewhere", server.url);
    connect(&folder, &[&elsewhere, "--token-file", "reader"], "").assert_failure(1, "there is nothing at");
    connect(&folder, &[&server.url, "-d", ACADEMIC], "").assert_failure(2, "no data of its own");
    connect(&folder, &[&server.url, "--ca-file", "reader"], "").assert_failure(2, "no PEM certificate");
    connect(&folder, &[&server.url.replace("http", "ftp")], "").assert_failure(2, "a URL such as");

    let rude = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = rude.local_addr().unwrap().to_string();
    std::thread::spawn(move || drop(rude.accept()));
    connect(&folder, &[&address], "").assert_failure(1, "check the address");
}

/// Starts a reverse proxy with the folder's `cert.pem` and `key.pem`, and returns its URL.
fn tls_proxy(folder: &Folder, server: &Server) -> String {
    let certificate = CertificateDer::from_pem_file(folder.path("cert.pem")).unwrap();
    let key = PrivateKeyDer::from_pem_file(folder.path("key.pem")).unwrap();
    #[allow(deprecated, reason = "it takes ring, the one provider that is built")]
    let config = ServerConfig::builder().with_no_client_auth().with_single_cert(vec![certificate], key);
    let (config, listener) = (Arc::new(config.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
    let (url, behind) = (format!("https://{}", listener.local_addr().unwrap()), server.address().to_owned());
    let relay = move |stream: TcpStream| -> io::Result<()> {
        let mut client =
            BufReader::new(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream));
        let head = client.by_ref().lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
        let head = head.collect::<io::Result<Vec<_>>>()?;
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut server = TcpStream::connect(&behind)?;
        write!(server, "{}\r\nconnection: close\r\n\r\n", head.join("\r\n"))?;
        io::copy(&mut client.by_ref().take(length.unwrap_or(0)), &mut server)?;
        io::copy(&mut server, client.get_mut())?;
        client.get_mut().flush()
    };
    std::thread::spawn(move || listener.incoming().for_each(|stream| _ = stream.and_then(&relay)));
    url
}

#[test]
fn https_works_through_a_proxy_whose_certificate_is_trusted() {
    let folder = Folder::new();
    let options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem \
        -subj /CN=proxy -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    let Ok(made) = Command::new("openssl").args(options.split(' ')).current_dir(folder.path("")).output()
    else {
        return skip("there is no openssl, which ./run.sh test installs");
    };
    assert!(made.status.success(), "{made:?}");
    let server = numbered(&folder, THREADS, &[]);
    let url = tls_proxy(&folder, &server);
    connect(&folder, &[&url], SMALL).assert_failure(1, "--ca-file");
    let trusted = connect(&folder, &[&url, "--ca-file", "cert.pem", "--format", "tsv"], EVERY_TRIPLE);
    assert_eq!(trusted.answer(), server.select(EVERY_TRIPLE));
}
