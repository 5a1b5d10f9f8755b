//! Quads are loaded into their named graphs, which the default graph includes only with `--union-default-graph`.

use adhash::{Engine, Options};

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::{EVERY_TRIPLE, numbered_lines};

const UNION: &str = "--union-default-graph";

/// The `triples`, `quads` and `named_graphs` of `stats`.
#[track_caller]
fn counts(folder: &Folder, launch: Launch, args: &[&str]) -> [u64; 3] {
    let stats = folder.run_on(launch, &[&["stats", "--json"], args].concat()).json();
    let shares = stats["worker_triples"].as_array().unwrap().iter().map(|share| share.as_u64().unwrap());
    assert_eq!(stats["triples"], shares.sum::<u64>());
    ["triples", "quads", "named_graphs"].map(|field| stats[field].as_u64().unwrap())
}

fn in_graph(line: &str, graph: &str) -> String {
    line.replace(" .\n", &format!(" {graph} .\n"))
}

#[test]
fn queries_see_named_graphs_only_in_the_union() {
    let folder = Folder::new();
    folder.write(
        "data.nq",
        "<a:s> <a:p> <a:t> .\n\
         <a:s> <a:p> <a:t> <a:g> .\n\
         <a:s>\t<a:p> <a:t><a:\\u0067>. # the same again\n\
         <a:t> <a:q> \"x\"@en <a:g> .\n\
         <a:t> <a:q> \"x\"@EN _:h .\n\
         <a:t> <a:p> _:o _:h.\r\n",
    );
    folder.write(
        "data.trig",
        "PREFIX : <a:> :s :p :t . GRAPH :g { :s :p :t . :t :q 'x'@en } _:h { :t :q 'x'@en ; :p [] } { :s :p :t }",
    );
    let queries = [EVERY_TRIPLE, "SELECT * { ?s <a:p> ?t . ?t <a:q> ?x }"];
    let cases = |turtle| queries.map(|query| Oracle::new(turtle).expect(query));
    let (default, union) =
        (cases("<a:s> <a:p> <a:t> ."), cases("<a:s> <a:p> <a:t> . <a:t> <a:q> 'x'@en ; <a:p> [] ."));
    for (name, launch) in [("data.nq", Threads(1)), ("data.nq", Threads(5)), ("data.trig", Threads(3))] {
        for (args, cases, predicates) in [(&["-d", name][..], &default, 1), (&["-d", name, UNION], &union, 2)]
        {
            assert_eq!(folder.assert_answers(launch, args, cases).triples, 5);
            assert_eq!(counts(&folder, launch, args), [5, 4, 2]);
            assert_eq!(folder.run(&[&["stats", "--json"], args].concat()).json()["predicates"], predicates);
        }
    }
    // Each file has a `_:h` and a blank object of its own.
    assert_eq!(counts(&folder, Threads(2), &["-d", "data.nq", "-d", "data.trig"]), [7, 6, 3]);
    let outcome = folder.run(&["stats", "-d", "data.nq"]);
    assert!(outcome.text().contains("\nquads       4 of those, in 2 named graphs\n"), "{}", outcome.stdout);
    assert!(outcome.stderr.contains("loaded 5 triples"), "{}", outcome.stderr);
}

#[test]
fn big_files_give_the_same_quads_however_they_are_cut() {
    let (folder, lines) = (Folder::new(), numbered_lines(30_000));
    let graphs = [("<a:g>", &lines[..]), ("_:h", &lines[5000..])];
    let quads: String =
        graphs.iter().flat_map(|(graph, lines)| lines.iter().map(|line| in_graph(line, graph))).collect();
    folder.write("data.nq", &quads);
    folder.write("data.nq.zst", zstd::encode_all(quads.as_bytes(), 1).unwrap());
    folder.write(
        "data.trig",
        graphs.map(|(graph, lines)| format!("GRAPH {graph} {{\n{}}}\n", lines.concat())).concat(),
    );
    let cases = [Oracle::new(&lines.concat()).expect(EVERY_TRIPLE)];
    for launch in Launch::threads_and_mpi() {
        for name in ["data.nq", "data.nq.zst", "data.trig"] {
            assert_eq!(counts(&folder, launch, &["-d", name]), [55_000, 55_000, 2]);
            folder.assert_answers(launch, &["-d", name, UNION], &cases);
        }
    }
}

#[test]
fn a_hundred_thousand_graphs_take_a_few_bytes_each() {
    let folder = Folder::new();
    folder.write(
        "data",
        (0..100_000).map(|n| format!("<a:s{n}> <a:p> <a:o> <a:g{n}> .\n")).collect::<String>(),
    );
    let stats = folder.run(&["stats", "--json", "--data-format", "nq", "-d", "data"]).json();
    assert_eq!([&stats["quads"], &stats["named_graphs"]], [100_000, 100_000]);
    assert!(stats["table_bytes"].as_u64().unwrap() < 32 * 100_000, "{stats}");
}

#[test]
fn the_graph_option_takes_the_triples_that_name_no_graph() {
    let folder = Folder::new();
    folder.write("a.nq", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> <a:o> <a:g> .\n<a:s> <a:p> <a:o> <a:h> .\n");
    folder.write("b.ttl", "<a:s> <a:p> <a:o>, 1 .");
    let args = |graph| ["-d", "a.nq", "-d", "b.ttl", "--graph", graph];
    assert_eq!(counts(&folder, Threads(3), &args("a:g")), [3, 3, 2]);
    assert_eq!(counts(&folder, Threads(3), &args("a:new")), [4, 4, 3]);
    folder.run(&["stats", "--graph", "no iri"]).assert_failure(2, "'no iri' for '--graph");
}

#[test]
fn loads_add_up_in_the_union() {
    let folder = Folder::new();
    let engine = Engine::open(Options::new().workers(3).union_default_graph(true)).unwrap();
    let lines = numbered_lines(50);
    for (load, graph) in ["<a:g>", "", "<a:h>", ""].into_iter().enumerate() {
        let end = 10 * load + 20;
        let quads: String = lines[end - 20..end].iter().map(|line| in_graph(line, graph)).collect();
        engine.load_files([folder.write("data.nq", quads)]).unwrap();
        let answer = Answer::from_library(engine.query(EVERY_TRIPLE).unwrap());
        Oracle::new(&lines[..end].concat())
            .expect(EVERY_TRIPLE)
            .assert_met_by(&answer, &format!("load {load}"));
    }
}

#[test]
fn a_fourth_term_in_ntriples_suggests_nquads() {
    let folder = Folder::new();
    folder.write("data.nt", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> <a:o> <a:g> .\n");
    let outcome = folder.run(&["stats", "-d", "data.nt"]);
    outcome.assert_failure(1, "error: data.nt, line 2: ").assert_failure(1, "--data-format nq");
}

#[test]
fn a_bad_quad_is_refused_with_its_line() {
    let folder = Folder::new();
    for graph in ["\"literal\"", "<relative>", "<a:a space>", "<a:g> <a:fifth>"] {
        folder.write("bad.nq", format!("<a:s> <a:p> <a:o> <a:g> .\n<a:s> <a:p> <a:o> {graph} .\n"));
        folder.run(&["stats", "-d", "bad.nq"]).assert_failure(1, "error: bad.nq, line 2: ");
    }
    let mut lines = numbered_lines(40_000);
    lines[35_000] = "<a:s> <a:p> .\n".into();
    folder.write("bad.trig", format!("<a:g> {{\n{}}}\n", lines.concat()));
    let outcome = folder.run(&["stats", "-d", "bad.trig"]);
    outcome.assert_failure(1, "error: bad.trig, line 35002: ").assert_failure(1, ": <a:s> <a:p> .\n");
}
