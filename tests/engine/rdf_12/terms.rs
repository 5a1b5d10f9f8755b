//! Triple terms and directions, against the oracle, and on their way through formats, the store and copies.

use std::fmt::Write;

use adhash::{Engine, Options};
use oxrdfio::RdfFormat;
use sparesults::QueryResultsFormat;

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::replay::{ADAPT_AT_ONCE, TINY_MORSELS};
use crate::support::server::Server;
use crate::support::{EVERY_QUAD, EVERY_TRIPLE, PREFIX};

const ODD_TERMS: &str = r#"VERSION "1.2"
    PREFIX : <http://example.org/>
    :a :says <<( _:x :likes <<( :b :name "ب \"<<( _:y\"\n"@ar--rtl )>> )>>, <<( :b :age 1.50 )>>, "x"@en--ltr, "x"@en .
    _:x :name "<&>" ~ :claim {| :by _:x |} ."#;

/// People who know each other, with the sources of those claims.
fn claims(people: usize) -> String {
    let mut data = format!("{PREFIX}\n");
    for n in 0..people {
        let (friend, source) = ((n * 7 + 3) % people, n % 3);
        _ = writeln!(
            data,
            ":n{n} :knows :n{friend} ~ :r{n} {{| :source :s{source} |}} ; :name 'N{n}'@en--ltr ."
        );
        _ = writeln!(data, ":n{friend} :doubts <<( :n{n} :says <<( :n{friend} :age {} )>> )>> .", n % 5);
        _ = writeln!(data, ":g{source} {{ << :n{n} :age {} ~ :q{n} >> :sure true }}", n % 4);
    }
    data
}

#[test]
fn patterns_have_the_answers_of_the_oracle_under_every_layout() {
    let (folder, data) = (Folder::new(), claims(40));
    folder.write("data.trig", &data);
    let oracle = Oracle::new(&data);
    let cases = [
        "?a :knows ?b {| :source ?s |}",
        ":n3 :knows ?b {| :source ?s |} . ?b :name ?name",
        "<< ?a :knows ?b >> :source :s1 . ?a :name ?name",
        "?a :name 'N4'@en--ltr . << ?a ?p ?b ~ ?r >> :source ?s",
        "?a :knows ?b . ?b :doubts <<( ?a :says <<( ?b :age ?age )>> )>>",
        "?a :knows/:doubts ?t FILTER(isTRIPLE(?t) && !isLiteral(?t)) BIND(OBJECT(OBJECT(?t)) AS ?age)",
        "?a :knows? ?b . ?b :doubts <<( ?c ?p <<( ?a ?q 2 )>> )>>",
        "?a :name ?n OPTIONAL { GRAPH ?g { << ?a :age 1 >> :sure ?sure } }",
        "?a :name ?n FILTER NOT EXISTS { << ?a :knows ?b >> :source :s0 }",
        "?a :doubts ?t . ?b :doubts ?u FILTER(?t = ?u)",
        "?a :doubts <<( ?x :says <<( ?x :age ?n )>> )>>",
        "?a :doubts <<( 1 :says ?x )>>",
        "?a :name ?n BIND(LANGDIR(?n) AS ?d) BIND(LANG(?n) AS ?l) BIND(DATATYPE(?n) AS ?t) BIND(UCASE(?n) AS ?u)",
        "VALUES ?t { <<( :n1 :knows :n10 )>> <<( :n1 :knows :n2 )>> } ?r ?p ?t",
    ];
    let cases = cases.map(|pattern| oracle.expect(&format!("{PREFIX} SELECT * {{ {pattern} }}")));
    assert!(cases.iter().filter(|case| case.whole.len() > 0).count() >= 12);
    let thrice = Vec::from_iter(cases.iter().cycle().take(3 * cases.len()).cloned());
    for launch in Launch::threads_and_mpi() {
        folder.assert_answers(launch, &[&["-d", "data.trig"], &TINY_MORSELS[..]].concat(), &cases);
    }
    let report =
        folder.assert_answers(Threads(4), &[&["-d", "data.trig"], &ADAPT_AT_ONCE[..]].concat(), &thrice);
    assert!(report.queries.iter().any(|run| run.used_copies));
    for layout in
        [["--placement", "path"], ["--replicate", "forward:2"], ["--adapt", "literals"], ["--gather", "1000"]]
    {
        folder.assert_answers(Threads(3), &[&["-d", "data.trig"], &layout[..]].concat(), &cases);
    }
}

#[test]
fn triple_terms_are_equal_by_value_and_the_same_by_text() {
    let folder = Folder::new();
    folder.write(
        "data.ttl",
        format!("{PREFIX} :a :p <<( :s :p 1 )>> . :b :q <<( :s :p 1.0 )>>, <<( :s :p 2 )>> ."),
    );
    for (filter, rows) in [
        ("?t = ?u", 1),
        ("sameTerm(?t, ?u)", 0),
        ("?u IN (<<( :s :p 01 )>>, <<( :s :p 3 )>>)", 1),
        ("STR(?t) != ''", 0),
    ] {
        let query = format!("{PREFIX} SELECT * {{ ?a :p ?t . ?b :q ?u FILTER({filter}) }}");
        assert_eq!(
            folder.run_on(Threads(3), &["query", "-d", "data.ttl", "-e", &query]).answer().len(),
            rows,
            "{filter}"
        );
    }
}

#[test]
fn every_format_gives_the_terms_back() {
    let folder = Folder::new();
    folder.write("data.ttl", ODD_TERMS);
    let expected = Answer::parse_graph(ODD_TERMS, RdfFormat::Turtle);
    for extension in ["nt", "nq", "ttl", "trig", "rdf"] {
        let name = format!("dump.{extension}");
        folder.run_on(Threads(3), &["dump", "-d", "data.ttl", "-o", &name]).assert_success();
        assert_eq!(
            Answer::parse_graph(&folder.read(&name), RdfFormat::from_extension(extension).unwrap()),
            expected
        );
        let again = folder.run_on(Threads(2), &["dump", "-d", &name]).text();
        assert_eq!(Answer::parse_graph(&again, RdfFormat::NQuads), expected, "{extension}");
    }
    let run = |query: &str, format| {
        folder.run_on(Threads(2), &["query", "-d", "data.ttl", "-e", query, "--format", format])
    };
    let rows = Oracle::new(ODD_TERMS).expect(EVERY_TRIPLE).whole;
    for format in ["tsv", "json", "xml"] {
        assert_eq!(
            Answer::parse(
                &run(EVERY_TRIPLE, format).text(),
                QueryResultsFormat::from_extension(format).unwrap()
            ),
            rows
        );
    }
    assert!(
        run(EVERY_TRIPLE, "csv")
            .text()
            .contains("\"<<( <http://example.org/b> <http://example.org/age> \"\"1.50")
    );
    run("CONSTRUCT WHERE { ?s ?p ?o }", "jsonld")
        .assert_failure(1, "a triple term, which JSON-LD cannot hold");
    let strings = run("CONSTRUCT { ?s ?p ?o } { ?s ?p ?o FILTER hasLANGDIR(?o) }", "jsonld").text();
    assert!(strings.contains(r#"{"@value":"x","@language":"en","@direction":"ltr"}"#), "{strings}");
}

#[test]
fn a_store_keeps_them_through_its_log_a_checkpoint_and_other_workers() {
    let folder = Folder::new();
    let open = |workers| Engine::open(Options::new().workers(workers).store(folder.path("db"))).unwrap();
    let engine = open(2);
    engine.load_files([folder.write("data.ttl", ODD_TERMS)]).unwrap();
    let update = "INSERT DATA { GRAPH :g { _:n :p 1 {| :q <<( _:n :p 'y'@he--rtl )>> |} } } ;
        DELETE DATA { :a :says <<( :b :age 1.50 )>> } ;
        INSERT { << ?s :name ?o >> :seen <<( [] :at ?s )>> } WHERE { ?s :name ?o }";
    engine.update(&format!("{PREFIX} {update}")).unwrap();
    let expected = Answer::of_all_quads(&engine);
    assert_eq!(expected.len(), 7 + 3 - 1 + 2);
    let ties = "ASK { ?x :name ?n . << ?x :name ?n >> :by ?x . :a :says <<( ?x :likes ?y )>>
        GRAPH :g { ?m :p 1 {| :q <<( ?m :p ?z )>> |} } }";
    drop(engine);
    for workers in [2, 5, 1] {
        let engine = open(workers);
        assert_eq!(Answer::of_all_quads(&engine), expected);
        assert_eq!(engine.query(&format!("{PREFIX} {ties}")).unwrap().into_boolean(), Some(true));
        engine.checkpoint().unwrap();
    }
}

#[test]
fn service_and_connect_carry_them() {
    let folder = Folder::new();
    folder.write("data.ttl", ODD_TERMS);
    let server = Server::start(&folder, Threads(2), &["-d", "data.ttl"]);
    let (url, expected) = (format!("http://{}/sparql", server.address()), server.select(EVERY_TRIPLE));
    assert_eq!(expected.len(), 7);
    let federated = format!("SELECT ?s ?p ?o {{ SERVICE <{url}> {{ ?s ?p ?o }} }}");
    assert_eq!(folder.run(&["query", "--allow-service", &url, "-e", &federated]).answer(), expected);
    let typed = format!("{EVERY_TRIPLE};\n");
    assert_eq!(
        folder.run_with_input(Threads(2), &["connect", &url, "--format", "tsv"], &typed).answer(),
        expected
    );
}

#[test]
fn what_rdf_does_not_allow_is_refused() {
    let folder = Folder::new();
    let deep = |open: &str, close: &str| {
        format!("<a:s> <a:p> {}<a:o>{} .\n", open.repeat(200_000), close.repeat(200_000))
    };
    for name in ["deep.nt", "deep.ttl", "deep"] {
        folder.write(name, deep("<<( <a:s> <a:p> ", " )>>"));
        folder.run(&["stats", "-d", name]).assert_failure(1, "are nested more than");
    }
    let engine = Engine::open(Options::new()).unwrap();
    for (update, message) in [
        ("INSERT DATA { <<( <a:s> <a:p> 1 )>> <a:p> 2 }", "a triple term cannot be the subject"),
        ("INSERT DATA { <a:s> <a:p> <<( 1 <a:p> 1 )>> }", "a literal cannot be the subject"),
        ("INSERT DATA { <a:s> <a:p> <<( <a:s> <a:p> ?o )>> }", "a variable cannot be used"),
        ("DELETE DATA { <a:s> <a:p> <<( _:s <a:p> 1 )>> }", "a blank node cannot be used"),
        ("INSERT DATA { <a:s> <a:p> 'x'@en--up }", "a direction is ltr or rtl"),
    ] {
        let error = engine.update(update).unwrap_err().to_string();
        assert!(error.contains(message), "{update}: {error}");
    }
    engine.update("INSERT { ?t <a:p> 1 . <a:s> <a:p> <<( 1 <a:p> 1 )>> } WHERE { BIND(<<( <a:s> <a:p> 1 )>> AS ?t) }").unwrap();
    assert_eq!(Answer::from_library(engine.query(EVERY_QUAD).unwrap()).len(), 0);
}

#[test]
fn a_large_annotated_trig_file_is_cut_only_between_statements() {
    let (folder, mut data) = (Folder::new(), format!("{PREFIX}\nVERSION '1.2'\n:g {{\n"));
    for n in 0..30_000 {
        _ = writeln!(data, ":s{n} :p {n} {{|\n :q << :s{n} :r '#>'\n>> ;\n :z 1\n|}} .");
    }
    folder.write("data.trig", data + "}\n");
    assert_eq!(
        folder.run_on(Threads(2), &["stats", "--json", "-d", "data.trig"]).json()["quads"],
        5 * 30_000
    );
}

#[test]
fn a_triple_term_has_none_of_the_node_kinds_of_shacl() {
    let folder = Folder::new();
    folder.write("data.nt", "<a:s> <a:p> <<( <a:s> <a:p> <a:o> )>> .");
    for kind in ["Literal", "IRIOrLiteral", "BlankNodeOrIRI", "BlankNodeOrLiteral"] {
        let shape = format!("[] sh:targetObjectsOf <a:p> ; sh:nodeKind sh:{kind} .");
        folder.write("shapes.ttl", format!("PREFIX sh: <http://www.w3.org/ns/shacl#> {shape}"));
        folder.run(&["validate", "shapes.ttl", "-d", "data.nt"]).assert_failure(3, "1 result");
    }
}
