//! The suites of the SPARQL Protocol and of the Graph Store Protocol, whose manifests spell out each request.

use oxrdfio::RdfFormat;
use sparesults::QueryResultsFormat;

use super::manifest::{Node, Suite};
use super::results::{SuiteResults, filter};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::server::{AUTHORIZED, Reply, Server, encoded};

#[test]
fn the_sparql_protocol_suite_passes() {
    run("sparql/sparql11/protocol/manifest.ttl", &[]);
}

#[test]
fn the_graph_store_protocol_suite_passes() {
    // The manifest defines this test, but leaves it out of its list.
    run("sparql/sparql11/graph-store-protocol/manifest.ttl", &["head_non_existing_direct"]);
}

fn run(manifest: &str, unlisted: &[&str]) {
    let Some(suite) = Suite::open() else { return };
    let mut tests = suite.entries(manifest);
    tests.extend(unlisted.iter().map(|name| tests[0].sibling(name)).collect::<Vec<_>>());
    tests.retain(|test| filter().is_none_or(|text| test.text().contains(&text)));
    for launch in Launch::threads_and_mpi().filter(|_| !tests.is_empty() || filter().is_none()) {
        let folder = Folder::new();
        let (server, mut results) = (Server::writable(&folder, launch, &[]), SuiteResults::default());
        for test in &tests {
            let fault = run_requests(&suite, &server, test).err();
            results.record(test.text(), test.has("dawgt:approval", "dawgt:Approved"), fault);
        }
        let failures = results.finish(&format!("{manifest} on {launch:?}"));
        assert!(failures.is_empty(), "{failures}");
    }
}

fn run_requests(suite: &Suite, server: &Server, test: &Node) -> Result<(), String> {
    server.update("DROP ALL").expect(204, "");
    for data in test.all("ut:graphData") {
        let path = format!("/store?graph={}", encoded(data.one("rdfs:label").text()));
        let headers = [("Content-Type", "application/n-triples"), AUTHORIZED];
        server.send("PUT", &path, &headers, &suite.read(data.one("ut:graph").text())).expect(201, "");
    }
    // The name of a template variable, and its value.
    let mut location: Option<(String, String)> = None;
    for request in test.one("mf:action").one("ht:requests").items() {
        let fill =
            |text: &str| location.as_ref().map_or(text.into(), |(name, value)| text.replace(name, value));
        let path = request.one("ht:absolutePath").text().replacen("/sparql/", "/sparql", 1);
        let path = fill(&path.strip_prefix("/gsp").map_or(path.clone(), |rest| format!("/store{rest}")));
        let body = request.get("ht:body").map_or(Vec::new(), |body| {
            let text = fill(body.one("cnt:chars").text());
            match body.one("cnt:characterEncoding").text() {
                "UTF-16" => format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
                _ => text.into_bytes(),
            }
        });
        let (method, given) = (request.one("ht:methodName"), headers(&request));
        let given: Vec<_> =
            given.iter().map(|(name, value)| (&**name, &**value)).chain([AUTHORIZED]).collect();
        let reply =
            server.try_send(method.text(), &path, &given, &body).map_err(|error| error.to_string())?;
        let expected = request.one("ht:resp");
        check(&reply, &expected)
            .map_err(|fault| format!("{} {path}: {fault}\n{} {}", method.text(), reply.status, reply.text))?;
        if let Some(name) = expected.get("mf:expectedLocation") {
            location =
                Some((name.text().into(), reply.header("location").ok_or("there is no Location")?.into()));
        }
    }
    Ok(())
}

fn headers(message: &Node) -> Vec<(String, String)> {
    let fields = message.get("ht:headers").map_or(Vec::new(), Node::items);
    fields
        .iter()
        .map(|field| (field.one("ht:fieldName").text().into(), field.one("ht:fieldValue").text().into()))
        .collect()
}

fn check(reply: &Reply, expected: &Node) -> Result<(), String> {
    let is_allowed = |status: &Node| match status.text().rsplit_once('#').unwrap().1 {
        "OK" => reply.status == 200,
        "Created" => reply.status == 201,
        "NoContent" => reply.status == 204,
        "NotFound" => reply.status == 404,
        class => class == format!("StatusCode{}xx", reply.status / 100),
    };
    if !expected.all("mf:expectedStatus").iter().any(is_allowed) {
        return Err("the status is wrong".into());
    }
    if let Some((name, value)) =
        headers(expected).iter().find(|(name, value)| reply.header(name) != Some(value))
    {
        return Err(format!("{name} is not {value}"));
    }
    let media = reply.header("content-type").unwrap_or_default();
    let graph = |text| Answer::parse_graph(text, RdfFormat::from_media_type(media).expect(media));
    let results = || Answer::parse(&reply.text, QueryResultsFormat::from_media_type(media).expect(media));
    if let Some(body) = expected.get("ht:body") {
        return graph(&reply.text).difference(&graph(body.one("cnt:chars").text())).map_or(Ok(()), Err);
    }
    let is_right = match (expected.get("mf:expectedBoolean"), expected.get("mf:expectedFormat")) {
        (Some(boolean), _) => results() == Answer::Boolean(boolean.text() == "true"),
        (None, Some(format)) if format.text() == "RDF" => graph(&reply.text).variables().len() == 3,
        (None, Some(format)) => matches!(results(), Answer::Boolean(_)) == (format.text() == "boolean"),
        (None, None) => true,
    };
    if is_right { Ok(()) } else { Err("the answer is wrong".into()) }
}
