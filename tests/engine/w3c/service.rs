//! The suites of SPARQL 1.1 Federated Query. A server on loopback takes the place of each endpoint that a test names.

use std::net::TcpListener;

use adhash::{Engine, Options};
use sparesults::QueryResultsFormat;

use super::manifest::{Node, Suite};
use super::results::{SuiteResults, filter};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::server::Server;

fn evaluation_fault(suite: &Suite, case: &Node, launch: Launch) -> Option<String> {
    let (folder, action) = (Folder::new(), case.one("mf:action"));
    let closed = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut urls = vec![(
        "http://invalid.endpoint.org/sparql".to_owned(),
        format!("http://{}/", closed.local_addr().unwrap()),
    )];
    std::thread::spawn(move || closed.incoming().for_each(drop));
    let start = |launch, data: &[String], urls: &[(String, String)]| {
        let allowed = urls.iter().flat_map(|(_, url)| ["--allow-service", url]);
        Server::start(
            &folder,
            launch,
            &Vec::from_iter(allowed.chain(data.iter().flat_map(|file| ["-d", file]))),
        )
    };
    // An endpoint calls only those with a later name, which so start first.
    let (mut endpoints, mut servers) = (action.all("qt:serviceData"), Vec::new());
    endpoints.sort_by_key(|endpoint| endpoint.one("qt:endpoint").text().to_owned());
    for endpoint in endpoints.iter().rev() {
        let server = start(Threads(1), &[suite.path(endpoint.one("qt:data").text())], &urls);
        urls.push((endpoint.one("qt:endpoint").text().into(), format!("http://{}/sparql", server.address())));
        servers.push(server);
    }
    let read =
        |file: Node| urls.iter().fold(suite.read(file.text()), |text, (iri, url)| text.replace(iri, url));
    let data = action.get("qt:data").map(|file| folder.write("data.ttl", read(file)).display().to_string());
    let found = start(launch, data.as_slice(), &urls).select(&read(action.one("qt:query")));
    found.difference(&Answer::parse(&read(case.one("mf:result")), QueryResultsFormat::Xml))
}

fn check(title: &str, manifest: &str, fault: impl Fn(&Suite, &Node) -> Option<String>) {
    let Some(suite) = Suite::open() else { return };
    let (mut cases, mut results) = (suite.entries(manifest), SuiteResults::new(&[]));
    cases.retain(|case| filter().is_none_or(|text| case.text().contains(&text)));
    for case in &cases {
        results.record(case.text(), case.has("dawgt:approval", "dawgt:Approved"), fault(&suite, case));
    }
    if !cases.is_empty() || filter().is_none() {
        let failures = results.finish(title);
        assert!(failures.is_empty(), "{failures}");
    }
}

#[test]
fn the_evaluation_tests_pass() {
    for launch in Launch::available([Threads(1), Threads(2), Threads(5), Mpi(3)]) {
        check(&format!("SERVICE on {launch:?}"), "sparql/sparql11/service/manifest.ttl", |suite, case| {
            evaluation_fault(suite, case, launch)
        });
    }
}

#[test]
fn the_syntax_tests_pass() {
    let engine = Engine::open(Options::new()).unwrap();
    check("The syntax of SERVICE", "sparql/sparql11/syntax-fed/manifest.ttl", |suite, case| {
        engine
            .prepare(&format!("BASE <{}> {}", case.text(), suite.read(case.one("mf:action").text())))
            .err()
            .map(|error| error.to_string())
    });
}
