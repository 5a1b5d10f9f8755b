//! A SERVICE gives what the same data gives as a named graph, and sends few requests.

use std::fmt::Write;

use adhash::{Engine, Options};

use crate::reasoning::{PREFIXES, open_with, update};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::server::Server;

const PEOPLE: usize = 1200;

/// Patterns in which `@` stands for the other endpoint.
const PATTERNS: &[&str] = &[
    "@ { ?s :age ?age FILTER(?age > 88) }",
    "?s :in :t1 @ { ?s :age ?age }",
    "@ { ?s :age ?age } ?s :in ?town",
    "@ { ?s :age 7 } ?s :in ?town",
    "?s :in ?town OPTIONAL { @ { ?s :nick ?nick } }",
    "?s :in ?town OPTIONAL { @ { ?s :age ?age } FILTER(?age < 10 && ?town = :t1) }",
    "?s :in ?town FILTER NOT EXISTS { @ { ?s :nick ?nick } }",
    "?s :in ?town . ?town :size ?size FILTER EXISTS { @ { ?s :age ?age FILTER(?age = ?size) } }",
    "?s :in ?town MINUS { @ { ?s :age ?age FILTER(?age > 3) } }",
    "?s :in :t2 OPTIONAL { ?s :called ?nick } @ { ?s :age ?age OPTIONAL { ?s :nick ?nick } }",
    "?s :in :t2 OPTIONAL { ?s :called ?nick } @ { ?other :nick ?nick ; :age 0 }",
    "?s :in :t3 @ { ?other :age 89 }",
    "?s :in ?town @ { SELECT ?town (COUNT(*) AS ?n) { [] :visits ?town } GROUP BY ?town }",
    "?s :in :t4 @ { ?s :age ?key0 FILTER(!BOUND(?town)) # a comment }\n }",
    "?s :in :t5 { @ { ?s :nick ?x } } UNION { @ { ?s :visits/:near* ?x } }",
    "?s :in :t6 @ { ?s :age ?age } @ { ?s :visits ?town } ?town :size ?size",
    "?blank :size 0 @ { :p1 :age ?age OPTIONAL { ?blank :visits :nowhere } }",
    "?blank :size 0 @ { ?blank :age ?age }",
];

fn data() -> [String; 2] {
    let [mut own, mut remote] = ["_:b :size 0 .".to_owned(), ":t1 :near :t2 .".to_owned()];
    for n in 0..PEOPLE {
        write!(own, ":p{n} :in :t{} . :t{0} :size {} .", n % 7, n % 7 + 1).unwrap();
        write!(remote, ":p{n} :age {} ; :visits :t{} .", n % 90, n % 5).unwrap();
        if n % 3 == 0 {
            write!(own, r#":p{n} :called "n\"{}\\é\n"@en ."#, n % 4).unwrap();
        }
        if n % 2 == 0 {
            write!(remote, r#":p{n} :nick "n\"{}\\é\n"@en ."#, n % 8).unwrap();
        }
    }
    [own, remote]
}

fn endpoint(folder: &Folder, data: &str) -> (Server, String) {
    folder.write("remote.ttl", format!("{PREFIXES}{data}"));
    let server = Server::start(folder, Threads(1), &["-d", "remote.ttl"]);
    let url = format!("http://{}/sparql", server.address());
    (server, url)
}

fn answer(engine: &Engine, pattern: &str) -> Answer {
    Answer::from_library(engine.query(&format!("{PREFIXES}SELECT * {{ {pattern} }}")).unwrap())
}

#[test]
fn a_service_answers_as_a_named_graph_does() {
    let (folder, [own, remote]) = (Folder::new(), data());
    let (_server, url) = endpoint(&folder, &remote);
    let local = open_with(Options::new(), &format!("{own} GRAPH :g {{ {remote} }}"));
    folder.write("own.ttl", format!("{PREFIXES}{own}"));
    for launch in Launch::available([Threads(1), Threads(2), Threads(5), Mpi(3)]) {
        let server = Server::start(&folder, launch, &["-d", "own.ttl", "--allow-service", &url]);
        for pattern in PATTERNS {
            let expected = answer(&local, &pattern.replace('@', "GRAPH :g"));
            assert!(expected.len() > 0 || pattern.ends_with("{ ?blank :age ?age }"), "{pattern}");
            for silent in ["", "SILENT"] {
                let pattern = pattern.replace('@', &format!("SERVICE {silent} <{url}>"));
                let found = server.select(&format!("{PREFIXES}SELECT * {{ {pattern} }}"));
                assert_eq!(found.difference(&expected), None, "{launch:?}: {pattern}");
            }
        }
    }
}

#[test]
fn the_side_with_fewer_rows_goes_first_and_an_update_may_call_too() {
    let (folder, [own, remote]) = (Folder::new(), data());
    let (_server, url) = endpoint(&folder, &remote);
    let engine = open_with(Options::new().workers(1).allow_service(&url).unwrap(), &own);
    let plan = |pattern: &str| {
        folder.write("own.ttl", format!("{PREFIXES}{own}"));
        let query = format!("{PREFIXES}SELECT * {{ {} }}", pattern.replace('@', &format!("SERVICE <{url}>")));
        folder.run(&["explain", "-d", "own.ttl", "--allow-service", &url, "-e", &query]).text()
    };
    assert!(
        plan("@ { ?s :age ?age } ?s :in :t1").contains("sending ?s: { ?s <http://example.org/age> ?age }")
    );
    assert!(plan("?s :in ?town . ?t :in ?town @ { ?s :age 7 }").contains("sending no variable"));

    update(
        &engine,
        &format!("INSERT {{ ?s :age ?age }} WHERE {{ ?s :in ?town SERVICE <{url}> {{ ?s :age ?age }} }}"),
    );
    assert_eq!(answer(&engine, "?s :age ?age").len(), PEOPLE);
}

#[test]
fn a_variable_endpoint_is_bound_first_wherever_it_is_written() {
    let folders = [Folder::new(), Folder::new()];
    let [(_first, one), (_second, other)] =
        [0, 1].map(|n| endpoint(&folders[n], &format!(":a :value {n} .")));
    let options = Options::new().workers(2).allow_service(&one).unwrap().allow_service(&other).unwrap();
    let engine =
        open_with(options, &format!(":a :at <{one}> , <{other}> . :b :at <{one}> . :c :off <a:off>"));
    let values = answer(&engine, "SELECT ?s ?value { SERVICE ?at { ?s :value ?value } ?s :at ?at }");
    assert_eq!(values.difference(&answer(&engine, "VALUES (?s ?value) { (:a 0) (:a 1) }")), None);
    assert_eq!(answer(&engine, "?s :off ?at SERVICE SILENT ?at { ?s :value ?value }").len(), 1);
    for (pattern, message) in [("?s :off ?at", "SERVICE <a:off> is not allowed"), ("", "is unbound")] {
        let outcome = engine.query(&format!("{PREFIXES}ASK {{ {pattern} SERVICE ?at {{}} }}"));
        assert!(outcome.unwrap_err().to_string().contains(message), "{pattern}");
    }
}

#[test]
fn a_remote_blank_node_is_one_node_and_none_of_the_stores() {
    let folder = Folder::new();
    let (_server, url) = endpoint(&folder, "_:b :p 1 , 2 .");
    let engine = Engine::open(Options::new().allow_service(&url).unwrap()).unwrap();
    engine.load_files([folder.path("remote.ttl")]).unwrap();
    assert_eq!(
        answer(
            &engine,
            &format!("SELECT DISTINCT ?s {{ {{ ?s :p ?o }} UNION {{ SERVICE <{url}> {{ ?s :p ?o }} }} }}")
        )
        .len(),
        2
    );
}
