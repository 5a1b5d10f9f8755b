//! Prepared queries, custom functions, plans, result writers, cancellation and the positions of errors.

use std::sync::{Arc, Mutex};

use adhash::oxrdf::{Literal, NamedNode, Term};
use adhash::{
    CancellationToken, DataFormat, Engine, ErrorKind, Merging, Options, Placement, QueryResults,
    ReplicaBudget, Replication, ResultFormat, Threshold,
};
use fastrand::Rng;

use super::{ENDLESS, academic, empty, iri, quad};
use crate::support::command::Folder;
use crate::support::{ACADEMIC, PREFIX};

fn written(results: adhash::Result<QueryResults>, format: ResultFormat) -> String {
    let mut bytes = Vec::new();
    results.unwrap().write(format, &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// The lines of an answer without its header, sorted, and without the `urn:` and the brackets of IRIs.
fn lines(results: adhash::Result<QueryResults>) -> Vec<String> {
    let is_select = matches!(results, Ok(QueryResults::Rows(_)));
    let text = written(results, ResultFormat::Tsv).replace("<urn:", "").replace('>', "").replace('\t', " ");
    let mut lines: Vec<_> = text.lines().skip(usize::from(is_select)).map(String::from).collect();
    lines.sort();
    lines
}

#[test]
fn a_bound_variable_has_its_value_in_every_part_of_a_query() {
    let cases: [(&str, &[&str]); 20] = [
        ("SELECT ?o { ?x :p ?o }", &["b", "c"]),
        ("SELECT * { ?x :q :d }", &["a"]),
        ("SELECT ?x {}", &["a"]),
        ("SELECT ?s { ?s :p ?o FILTER(?s != ?x) }", &["b"]),
        ("SELECT ?s { ?s :p ?o { FILTER(BOUND(?x)) } }", &["a", "a", "b"]),
        ("SELECT ?y { BIND(?x AS ?y) }", &["a"]),
        ("SELECT ?x (COUNT(*) AS ?n) { ?x :p ?o } GROUP BY ?x", &["a 2"]),
        ("SELECT ?o { ?x :p ?o MINUS { ?x :q ?other } }", &[]),
        ("SELECT ?o { ?x :p ?o MINUS { ?unrelated :q ?other } }", &["b", "c"]),
        ("SELECT ?o { ?x :p ?o MINUS { ?s :q ?other FILTER(?s = ?x) } }", &["b", "c"]),
        ("SELECT ?o { ?x :p ?o MINUS { GRAPH ?x { ?s ?p ?other } } }", &[]),
        ("SELECT ?s ?o { ?s :p :c OPTIONAL { ?x :q ?o } }", &["a d", "b d"]),
        ("SELECT ?o { ?x :p+ ?o }", &["b", "c"]),
        ("SELECT ?o { VALUES (?x ?o) { (:a :b) (:b :c) (UNDEF :d) } }", &["b", "d"]),
        ("SELECT ?o { { SELECT ?x ?o { ?x :p ?o } ORDER BY DESC(?x) ?o LIMIT 1 } }", &["b"]),
        ("SELECT ?x ?n { { SELECT (COUNT(*) AS ?n) { ?x :p ?o } } }", &["a 3"]),
        ("SELECT ?s { GRAPH ?x { ?s ?p ?o } }", &["e"]),
        ("CONSTRUCT { ?x :r ?o } WHERE { :b :p ?o }", &["a r c ."]),
        ("DESCRIBE ?x", &["a p b .", "a p c .", "a q d ."]),
        ("ASK { :b :p ?x }", &["false"]),
    ];
    for workers in [1, 3] {
        let engine = Engine::open(Options::new().workers(workers)).unwrap();
        let data = ":a :p :b, :c ; :q :d . :b :p :c . GRAPH :a { :e :p :f } GRAPH :b { :g :p :h }";
        engine.update(&format!("PREFIX : <urn:> INSERT DATA {{ {data} }}")).unwrap();
        for (query, expected) in cases {
            let bound =
                engine.prepare(&format!("PREFIX : <urn:> {query}")).unwrap().bind("x", &iri("a")).unwrap();
            assert_eq!(lines(bound.execute()), expected, "{query}");
            assert_eq!(
                lines(engine.transaction().unwrap().execute(&bound)),
                lines(bound.execute()),
                "{query}"
            );
        }
    }
}

#[test]
fn each_execution_of_a_prepared_query_has_its_own_values_and_the_latest_data() {
    let (engine, mut rng) = (empty(), Rng::with_seed(1));
    let (query, mut counts) = (engine.prepare("SELECT ?o { $s <urn:p> ?o }").unwrap(), [0; 3]);
    for step in 0..60 {
        let subject = rng.usize(..3);
        if rng.usize(..5) == 0 {
            engine.insert(&quad(&subject.to_string(), &step.to_string())).unwrap();
            counts[subject] += 1;
        }
        assert_eq!(
            lines(query.bind("s", &iri(&subject.to_string())).unwrap().execute()).len(),
            counts[subject]
        );
    }
}

#[test]
fn a_value_is_never_read_as_sparql_and_a_wrong_binding_is_refused() {
    let (engine, text) = (empty(), Literal::from("\" } UNION { ?s ?p ?o } #"));
    let row = engine.prepare("SELECT ?v {}").unwrap().bind("v", &text).unwrap().execute().unwrap();
    assert_eq!(row.into_rows().unwrap().next().unwrap().unwrap().get("v"), Some(&text.clone().into()));
    let query = engine.prepare("SELECT * { ?s ?p ?o BIND(1 AS ?one) }").unwrap();
    let errors = [
        query.bind("?s", &text).unwrap_err(),
        query.bind("one", &text).unwrap().execute().unwrap_err(),
        query.bind("s", &NamedNode::new_unchecked("a b")).unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Usage, ErrorKind::Usage, ErrorKind::Syntax]);
}

#[test]
fn an_error_gives_its_input_line_and_column() {
    let error = empty().prepare("SELECT *\n  { ?s ?p }").unwrap_err();
    assert_eq!((error.kind(), error.line(), error.column()), (ErrorKind::Syntax, Some(2), Some(11)));
    assert_eq!(error.to_string(), format!("line 2, column 11: {}", error.message()));
    let folder = Folder::new();
    let path = folder.write("bad.nt", "<urn:a> <urn:b> <urn:c> .\n<urn:a> <urn:b> .\n");
    let error = empty().load_files([&path]).unwrap_err();
    assert_eq!((error.input(), error.line()), (path.to_str(), Some(2)));
}

#[test]
fn plans_statistics_and_written_answers_are_those_of_the_command() {
    let (engine, folder) = (academic(), Folder::new());
    let command = |args: &[&str]| {
        let launch = crate::support::launch::Launch::Threads(3);
        folder.run_on(launch, &[args, &["-d", ACADEMIC]].concat())
    };
    let select = format!("{PREFIX} SELECT * {{ ?s :advisor ?p . ?p :gradFrom ?u }} ORDER BY ?s ?p");
    let query = engine.prepare(&select).unwrap();
    assert_eq!(query.explain().unwrap().to_string(), command(&["explain", "-e", &select]).text());
    assert_eq!(serde_json::to_value(query.analyze().unwrap()).unwrap()["total"]["rows"], 4);
    let construct = format!("{PREFIX} CONSTRUCT WHERE {{ :Fred :advisor ?p }}");
    for (query, format, name) in [
        (&*select, ResultFormat::Json, "json"),
        (&select, ResultFormat::Table, "table"),
        (&construct, ResultFormat::Turtle, "ttl"),
        ("ASK {}", ResultFormat::Xml, "xml"),
        ("ASK { FILTER(false) }", ResultFormat::Json, "json"),
    ] {
        assert_eq!(
            written(engine.query(query), format),
            command(&["query", "-e", query, "--format", name]).text()
        );
    }
    let (stats, json) = (engine.statistics().unwrap(), command(&["stats", "--json"]).json());
    assert_eq!((stats.triples, stats.workers), (14, 3));
    for (own, shown) in
        stats.predicate_statistics.iter().zip(json["predicate_statistics"].as_array().unwrap())
    {
        assert_eq!(
            (&*own.predicate, own.subjects),
            (shown["predicate"].as_str().unwrap(), shown["subjects"].as_u64().unwrap())
        );
    }
    assert!(stats.to_string().starts_with("triples     14\n"));
}

#[test]
fn a_custom_function_runs_on_every_worker_of_its_own_engine_only() {
    let twice = |arguments: &[Term]| match arguments {
        [Term::Literal(text)] if text.value() == "panic" => panic!("a fault in the function"),
        [Term::Literal(text)] if text.value() == "invalid" => Some(NamedNode::new_unchecked("a b").into()),
        [Term::Literal(text)] => Some(Literal::from(text.value().repeat(2)).into()),
        _ => None,
    };
    let warnings = Arc::new(Mutex::new(0));
    let count = warnings.clone();
    let options = Options::new().workers(3).on_warning(move |_| *count.lock().unwrap() += 1);
    let engine = Engine::open(options.clone().function(iri("twice"), twice)).unwrap();
    let data = "<urn:a> <urn:p> 'x' . <urn:b> <urn:p> 7 . <urn:c> <urn:p> 'panic', 'invalid', <urn:o>";
    engine.update(&format!("INSERT DATA {{ {data} }}")).unwrap();
    let query = "SELECT ?s (<urn:twice>(?o) AS ?t) { ?s <urn:p> ?o }";
    assert_eq!(lines(engine.query(query)), ["a \"xx\"", "b \"77\"", "c ", "c ", "c "]);
    assert_eq!(lines(engine.query("SELECT ?s { ?s ?p ?o FILTER(<urn:twice>(?o) = 'xx') }")), ["a"]);
    assert_eq!(
        engine
            .update("INSERT { ?s <urn:q> ?t } WHERE { ?s ?p ?o BIND(<urn:twice>(?o) AS ?t) }")
            .unwrap()
            .inserted,
        2
    );
    assert_eq!(*warnings.lock().unwrap(), 0);

    let other = Engine::open(options.clone()).unwrap();
    assert_eq!(lines(other.query("SELECT (<urn:twice>('x') AS ?t) {}")), [""]);
    assert_eq!(*warnings.lock().unwrap(), 1);
    let cast = options.function(adhash::oxrdf::vocab::xsd::INTEGER, twice);
    assert_eq!(Engine::open(cast).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn cancelling_ends_a_query_and_undoes_a_transaction_and_spares_other_handles() {
    let (engine, token) = (empty(), CancellationToken::new());
    engine.extend((0..1000).map(|n| quad(&n.to_string(), "o"))).unwrap();
    let cancellable = engine.with_cancellation(&token);
    let mut rows = cancellable.query(ENDLESS).unwrap().into_rows().unwrap();
    rows.next().unwrap().unwrap();
    let mut transaction = cancellable.transaction().unwrap();
    transaction.clear().unwrap();
    token.cancel();
    let errors = [
        rows.find_map(Result::err),
        transaction.commit().err(),
        cancellable.update("CLEAR ALL").err(),
        cancellable.load_files([ACADEMIC]).err(),
        cancellable.dump(DataFormat::NQuads, Vec::new()).err(),
    ];
    assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::Cancelled; 5]);
    assert!(rows.next().is_none() && engine.insert(&quad("new", "o")).unwrap());
    assert_eq!(engine.len().unwrap(), 1001);
}

#[test]
fn cancelling_from_another_thread_ends_an_update_that_is_running() {
    let (started, start) = std::sync::mpsc::channel();
    let note = move |_: &[Term]| started.send(()).ok().and(None);
    let (engine, token) = (
        Engine::open(Options::new().workers(2).function(iri("note"), note)).unwrap(),
        CancellationToken::new(),
    );
    engine.extend((0..1000).map(|n| quad(&n.to_string(), "o"))).unwrap();
    let update =
        format!("DELETE {{ ?a ?b ?c }} WHERE {{ {{ {ENDLESS} }} FILTER(<urn:note>(?a, ?d, ?g, ?j)) }}");
    let cancellable = engine.with_cancellation(&token);
    let writer = std::thread::spawn(move || cancellable.update(&update));
    start.recv().unwrap();
    token.cancel();
    assert_eq!(writer.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(engine.insert(&quad("new", "o")).unwrap());
}

#[test]
fn typed_options_act_as_their_string_forms_and_are_checked() {
    let copies = |options: Options| {
        let engine = Engine::open(options.workers(3)).unwrap();
        engine.load_files([ACADEMIC]).unwrap();
        let stats = serde_json::to_value(engine.statistics().unwrap()).unwrap();
        ["placement", "layout", "replica_triples", "replica_caps"].map(|field| stats[field].clone())
    };
    let typed = Options::new()
        .with_placement(Placement::Path(Merging::ByVertex))
        .with_replication(Replication::Forward(2))
        .with_replica_budget(ReplicaBudget::Bytes(1024));
    let text =
        Options::new().placement("path:bm").unwrap().replicate("forward:2").unwrap().replica_budget("1KiB");
    assert_eq!(copies(typed.clone()), copies(text.unwrap()));
    assert_ne!(copies(typed), copies(Options::new()));
    let errors = [
        Engine::open(Options::new().with_replication(Replication::Both(0))).unwrap_err(),
        Engine::open(Options::new().with_hot_threshold(Threshold::Queries(0))).unwrap_err(),
        Engine::open(Options::new().with_replica_budget(ReplicaBudget::Share(f64::NAN))).unwrap_err(),
        Options::new().with_max_statement_size(10).unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Usage; 4]);
}

#[test]
fn a_prepared_query_writes_what_its_results_would() {
    let engine = Engine::open(Options::new().workers(2)).unwrap();
    let triples = String::from_iter((0..100).map(|n| format!("<urn:s{n}> <urn:n> {n} . ")));
    engine.update(&format!("INSERT DATA {{ {triples} }}")).unwrap();
    let query = engine.prepare("SELECT ?s ?n { ?s ?p ?n } ORDER BY ?n OFFSET 3 LIMIT 50").unwrap();
    let query = query.bind("p", &iri("n")).unwrap();
    for format in [ResultFormat::Json, ResultFormat::Table, ResultFormat::Arrow, ResultFormat::ArrowTerms] {
        let (mut by_workers, mut by_caller) = (Vec::new(), Vec::new());
        query.write(format, &mut by_workers).unwrap();
        query.execute().unwrap().write(format, &mut by_caller).unwrap();
        assert!(by_workers.windows(7).any(|bytes| bytes == b"urn:s52"), "{format:?}");
        assert_eq!(by_workers, by_caller, "{format:?}");
    }
}
