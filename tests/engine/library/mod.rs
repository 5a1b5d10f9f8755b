//! The library's front, `Engine`. This file tests plain queries and loads.

mod examples;
mod prepared;
mod quads;
mod released;
mod requests;
mod transfer;

use adhash::oxrdf::{GraphName, NamedNode, Quad};
use adhash::{Engine, ErrorKind, Options, Rows};
use fastrand::Rng;
use rio_turtle::{NTriplesParser, TurtleParser};

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::oracle::Oracle;
use crate::support::random::Graph;
use crate::support::{ACADEMIC, EVERY_TRIPLE, PREFIX, numbered_lines};

/// On a thousand triples it has more rows than anyone could wait for.
const ENDLESS: &str = "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l }";

fn empty() -> Engine {
    Engine::open(Options::new().workers(2)).unwrap()
}

fn iri(name: &str) -> NamedNode {
    NamedNode::new(format!("urn:{name}")).unwrap()
}

/// A triple of the default graph, with the predicate `<urn:p>`.
fn quad(subject: &str, object: &str) -> Quad {
    Quad::new(iri(subject), iri("p"), iri(object), GraphName::DefaultGraph)
}

fn academic() -> Engine {
    let engine = Engine::open(Options::new().workers(3)).unwrap();
    engine.load_files([ACADEMIC]).unwrap();
    engine
}

fn load_lines(engine: &Engine, lines: &[String]) -> adhash::Result<()> {
    engine.load_parser(NTriplesParser::new(lines.concat().as_bytes()))
}

fn rows(engine: &Engine, query: &str) -> Rows {
    engine.query(query).unwrap().into_rows().unwrap()
}

fn answer(engine: &Engine, query: &str) -> Answer {
    Answer::from_library(engine.query(query).unwrap())
}

#[test]
fn rows_give_terms_by_name_and_by_position() {
    let engine = academic();
    let mut rows = rows(&engine, &format!("{PREFIX} SELECT ?none ?who {{ :Fred :advisor ?who }}"));
    assert_eq!(rows.variables(), ["none", "who"]);
    let row = rows.next().unwrap().unwrap();
    let bill = adhash::oxrdf::NamedNode::new("http://example.org/Bill").unwrap().into();
    assert_eq!([row.get("who"), row.get("none"), row.get("other")], [Some(&bill), None, None]);
    assert_eq!(row.values(), [None, Some(bill)]);
    assert!(rows.next().is_none() && rows.next().is_none());
}

#[test]
fn loads_from_parsers_add_up_and_threads_query_them_at_once() {
    let (engine, rng) = (Engine::open(Options::new().workers(3)).unwrap(), &mut Rng::with_seed(2));
    let graph = Graph::random(rng, 200);
    let data = graph.to_ntriples();
    // Each load has blank nodes of its own, so all of them go in one.
    let (blank, ground): (Vec<&str>, Vec<&str>) =
        data.split_inclusive('\n').partition(|line| line.contains("_:"));
    for part in [&ground[..100], &blank, &ground[50..]] {
        engine.load_parser(TurtleParser::new(part.concat().as_bytes(), None)).unwrap();
    }
    let oracle = Oracle::new(&data);
    let cases: Vec<_> =
        (0..200).filter_map(|_| oracle.expect_at_most(&graph.query(rng, 4).to_string(), 2000)).collect();
    assert!(cases.iter().filter(|case| case.rows > 0).count() > 100);
    std::thread::scope(|scope| {
        for cases in cases.chunks(50) {
            scope.spawn(|| {
                cases.iter().for_each(|case| case.assert_met_by(&answer(&engine, &case.query), "seed 2"))
            });
        }
    });
}

#[test]
fn rows_that_are_dropped_or_left_unread_hold_up_nothing() {
    let engine = academic();
    load_lines(&engine, &numbered_lines(1000)).unwrap();
    let mut unread = rows(&engine, ENDLESS);
    for taken in [0, 1, 50_000] {
        assert_eq!(rows(&engine, ENDLESS).take(taken).map(Result::unwrap).count(), taken);
        assert_eq!(answer(&engine, EVERY_TRIPLE).len(), 1014);
    }
    assert!(unread.next().unwrap().is_ok());
}

#[test]
fn rows_that_outlive_their_engine_end_with_an_error() {
    let engine = academic();
    load_lines(&engine, &numbered_lines(1000)).unwrap();
    let rows = rows(&engine, ENDLESS);
    drop(engine);
    assert!(rows.last().unwrap().is_err());
}

#[test]
fn a_query_does_not_see_a_load_that_began_after_it() {
    let (engine, lines) = (academic(), numbered_lines(1000));
    load_lines(&engine, &lines[..486]).unwrap();
    let pairs = rows(&engine, "SELECT ?a ?d { ?a ?b ?c . ?d ?e ?f }");
    load_lines(&engine, &lines).unwrap();
    assert_eq!(pairs.map(Result::unwrap).count(), 500 * 500);
    assert_eq!(answer(&engine, EVERY_TRIPLE).len(), 1014);
}

#[test]
fn a_failed_load_leaves_nothing_behind() {
    let (engine, folder, mut lines) = (academic(), Folder::new(), numbered_lines(50_000));
    let before = answer(&engine, EVERY_TRIPLE);
    let good = folder.write("good.nt", lines[..10].concat());
    lines.push("<a:s> <a:p> .\n".into());
    let bad = folder.write("bad.nt", lines.concat());

    let error = engine.load_files([&good, &bad]).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Syntax && error.to_string().contains("bad.nt, line 50001: "),
        "{error}"
    );
    assert_eq!(engine.load_files([&good, &folder.path("absent.nt")]).unwrap_err().kind(), ErrorKind::Io);
    assert_eq!(load_lines(&engine, &lines).unwrap_err().kind(), ErrorKind::Syntax);
    assert_eq!(answer(&engine, EVERY_TRIPLE).difference(&before), None);

    engine.load_files([good]).unwrap();
    assert_eq!(answer(&engine, EVERY_TRIPLE).len(), before.len() + 10);
}

#[test]
fn errors_tell_their_kind() {
    let engine = academic();
    assert_eq!(engine.query("SELECT * {").unwrap_err().kind(), ErrorKind::Syntax);
    assert_eq!(engine.query("ASK { SERVICE <a:b> {} }").unwrap_err().kind(), ErrorKind::Unsupported);
    assert_eq!(Engine::open(Options::new().workers(0)).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn construct_gives_distinct_triples() {
    let engine = Engine::open(Options::new().workers(3)).unwrap();
    engine.load_files([crate::support::ACADEMIC]).unwrap();
    let query =
        format!("{} CONSTRUCT {{ ?prof a :Advisor }} {{ ?stud :advisor ?prof }}", crate::support::PREFIX);
    let triples = engine.query(&query).unwrap().into_triples().unwrap();
    let mut subjects: Vec<String> = triples.map(|triple| triple.unwrap().subject.to_string()).collect();
    subjects.sort();
    assert_eq!(subjects, ["<http://example.org/Bill>", "<http://example.org/James>"]);
}
