//! A store in each format, which every later version must open. Once a format is released, neither its fixture nor the
//! expected contents may change.

use std::path::Path;

use adhash::{Engine, Options};
use oxrdfio::RdfFormat;

use super::{ask, copy_folder, files, open, read_only, update};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::replay::ADAPT_AT_ONCE;
use crate::support::{PREFIX, XSD};

const STORE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/store-1");
const STORE_2: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/store-2");
const HOT: &str = "SELECT * { ?fan :likes ?shop . ?shop :offers ?item }";

/// Data for the fixture: every kind of term, and tables of every shape (dense and sparse, single- and multi-valued).
fn fixture_data() -> String {
    let fan = |n| {
        format!(":f{n} a :Fan ; :likes <urn:shop/{}/it> . <urn:shop/{0}/it> :offers {} .\n", n % 150, n % 300)
    };
    let fans: String = (0..1200).map(fan).collect();
    fans + r#":f3 :rare :f1100, -5, 9999999999, true . :f900 :rare "01"^^xsd:integer, 1.50, 99999999999999999999 .
        _:a :says "tab\t, line\n and \"quote\"", "Grüße"@de, "", "2020-02-29"^^xsd:date ; :knows [ :knows _:a ] .
        GRAPH :g { :f1 :likes :f2, :f3 } GRAPH :h { :f1 :likes :f2 . _:a :rare false }
    "#
}

const DELETED: &str = ":f1 a :Critic . GRAPH :g { :f2 :likes :f1 }";
const LOGGED: &str = r#":f1200 a :Fan . _:new :says "tab\tin the log"@en, 7 . GRAPH :i { :f1 :likes :f2 }"#;

/// What the fixture of format 2 has besides: every inline form, and enough literals to be compressed and to get a list.
fn format_2_data() -> String {
    let names: String = (0..17_000).map(|n| format!(":n{} :name 'Número {n}' .\n", n % 10)).collect();
    names
        + r#":f0 :value -0.001, "7"^^xsd:int, "0.25"^^xsd:double, 1.5e+03, 1.0E0, 2.9802322387695313E-8, "1.0E0"^^xsd:float,
        "0.30000000000000004"^^xsd:double, "2018-10-09T11:36:44.313-05:00"^^xsd:dateTime, "-0132"^^xsd:gYear,
        "23:59:59Z"^^xsd:time, "0275-10"^^xsd:gYearMonth, "2020-01-01T00:00:00Z"^^xsd:dateTimeStamp .
    "#
}

const FIRST_NAMES: &str = "SELECT * { ?s :name ?name } ORDER BY ?name LIMIT 3";

#[test]
#[ignore = "it wrote the fixture of the newest format, and shows how"]
fn write_the_fixture() {
    assert!(!Path::new(STORE_2).exists(), "{STORE_2} must never change");
    let folder = Folder::new();
    let engine = open(&folder.path("db"), 2);
    let data = format!(
        "{PREFIX} {XSD} {} {} {DELETED} GRAPH :dropped {{ :f1 :rare 1 }}",
        fixture_data(),
        format_2_data()
    );
    engine.load_files([folder.write("data.trig", data)]).unwrap();
    update(&engine, "CREATE GRAPH :empty");
    (0..2).for_each(|_| _ = ask(&engine, FIRST_NAMES));
    engine.checkpoint().unwrap();
    update(&engine, &format!("DELETE DATA {{ {DELETED} }}; INSERT DATA {{ {LOGGED} }}"));
    update(&engine, "DROP GRAPH :dropped; CREATE GRAPH :logged");
    drop(engine);
    folder.write("hot.rq", format!("{PREFIX} {HOT}"));
    folder.replay(Threads(2), &[&["--store", "db", "hot.rq"], &ADAPT_AT_ONCE[..]].concat());
    std::fs::remove_file(folder.path("db/lock")).unwrap();
    copy_folder(&folder.path("db"), Path::new(STORE_2));
}

#[test]
fn a_store_in_format_1_opens_with_any_number_of_workers() {
    assert_opens_whole(STORE, &fixture_data());
}

#[test]
fn a_store_in_format_2_opens_with_any_number_of_workers() {
    assert_opens_whole(STORE_2, &(fixture_data() + &format_2_data()));
}

#[test]
fn a_saved_value_list_serves_the_first_query() {
    let query = format!("{PREFIX} {FIRST_NAMES}");
    let plan =
        Folder::new().run_on(Threads(2), &["explain", "--analyze", "--store", STORE_2, "-e", &query]).text();
    let step = plan.lines().find(|line| line.contains("list of ?name")).unwrap();
    let rows: usize = step.split_once("actual ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
    assert!((3..200).contains(&rows), "{plan}");
}

fn assert_opens_whole(store: &str, data: &str) {
    let (folder, before) = (Folder::new(), files(Path::new(store)));
    let data = format!("{PREFIX} {XSD} {data} {LOGGED}");
    let loaded = Engine::open(Options::new().workers(2)).unwrap();
    loaded.load_files([folder.write("data.trig", &data)]).unwrap();
    update(&loaded, "CREATE GRAPH :empty; CREATE GRAPH :logged");
    for launch in Launch::available([Threads(1), Threads(2), Launch::Mpi(3), Threads(5)]) {
        let dump = folder.run_on(launch, &["dump", "--store", store]).text();
        let expected = Answer::parse_quads(&data, RdfFormat::TriG);
        assert_eq!(Answer::parse_quads(&dump, RdfFormat::NQuads).difference(&expected), None, "{launch:?}");
        // These queries need the object index, and need each constant to hash to the same home worker as when it was
        // written.
        let engine = read_only(Path::new(store), launch.workers()).unwrap();
        for query in [
            HOT,
            "SELECT * { ?fan a :Fan ; :likes <urn:shop/7/it> }",
            "SELECT * { VALUES ?o { -5 true 1.50 'Grüße'@de '' :f1100 } ?s ?p ?o }",
            "SELECT * { GRAPH ?g { ?s :likes :f2 } }",
            "SELECT * { GRAPH ?g {} }",
            "SELECT * { VALUES ?o { 'Número 77' 1.5e+03 1.0E0 -0.001 } ?s ?p ?o }",
            FIRST_NAMES,
        ] {
            assert_eq!(ask(&engine, query).difference(&ask(&loaded, query)), None, "{launch:?}: {query}");
        }
    }
    assert!(files(Path::new(store)) == before);
}

#[test]
fn a_store_in_format_1_warms_its_pattern_and_takes_updates() {
    let folder = Folder::new();
    copy_folder(Path::new(STORE), &folder.path("db"));
    // After its first entry, a replay waits until the saved hot patterns are copied again.
    folder.write("work.txt", format!("ASK {{}}\n{PREFIX} {HOT}\n"));
    assert!(
        folder.replay(Threads(2), &["--store", "db", "--replica-budget", "1GiB", "work.txt"]).queries[1]
            .used_copies
    );
    let engine = open(&folder.path("db"), 2);
    assert_eq!(
        update(&engine, "INSERT DATA { _:new :says 7 . :f0 a :Fan GRAPH :g { :f1 :likes :f4 } }"),
        (2, 0)
    );
    engine.checkpoint().unwrap();
    let expected = Answer::of_all_quads(&engine);
    drop(engine);
    assert_eq!(Answer::of_all_quads(&open(&folder.path("db"), 3)), expected);
}
