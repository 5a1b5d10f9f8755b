//! Loading gives exactly the graph in the files, whatever their format and size.

use std::io::Write;

use oxttl::TurtleParser;

use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::{EVERY_TRIPLE, numbered_lines};

#[test]
fn turtle_and_ntriples_give_the_same_graph() {
    // The data is several chunks long. A prefix keeps being redefined, and one blank node appears in every chunk.
    let statement = |n: usize| {
        format!(
            "@prefix : <http://example.org/{}/> . # a \"comment\" .\n\
             :s{n} a :Thing ; :list (1 2.5) ; :nested [ :says '''two .\nlines, {n}'''@en ] ;\n  \
             :shares _:everywhere ; :escaped \"\\u00E9\\t\\\"\" .\n",
            n % 7
        )
    };
    let turtle: String = (0..13_000).map(statement).collect();
    assert!(turtle.len() > 2 << 20);
    let triples = TurtleParser::new().for_slice(&turtle);
    let folder = Folder::new();
    folder.write("data.nt", triples.map(|triple| format!("{} .\n", triple.unwrap())).collect::<String>());
    folder.write("data.ttl", &turtle);
    let cases = [Oracle::new(&turtle).expect(EVERY_TRIPLE)];
    for name in ["data.ttl", "data.nt"] {
        folder.assert_answers(Threads(3), &["-d", name], &cases);
    }
}

#[test]
fn a_published_vocabulary_is_the_same_in_turtle_and_ntriples() {
    let Some(root) = test_data("data/schemaorg") else { return };
    let [turtle, ntriples] = ["ttl", "nt"].map(|extension| {
        Folder::new()
            .run(&["query", "-d", &format!("{root}/schemaorg.{extension}.gz"), "-e", EVERY_TRIPLE])
            .answer()
    });
    assert!(ntriples.len() > 10_000);
    assert_eq!(turtle.difference(&ntriples), None);
}

#[test]
fn duplicates_are_dropped_across_chunks_and_files() {
    let (folder, data) = (Folder::new(), numbered_lines(20_000).concat());
    folder.write("twice.nt", data.repeat(2));
    folder.write("again.ttl", &data);
    let cases = [Oracle::new(&data).expect(EVERY_TRIPLE)];
    for launch in Launch::threads_and_mpi() {
        let report = folder.assert_answers(launch, &["-d", "twice.nt", "-d", "again.ttl"], &cases);
        assert_eq!(report.triples, 20_000);
    }
}

#[test]
fn different_spellings_of_a_triple_are_duplicates() {
    let data = "<a:s> <a:p> \"é\" .\n\
                <a:s>\t<a:p>  \"\\u00E9\". # a comment\r\n\
                <a:\\u0073> <a:p> \"é\"^^<http://www.w3.org/2001/XMLSchema#string> .\n\
                <a:s> <a:p> \"x\"@en-gb .\n\
                <a:s> <a:p> \"x\"@EN-GB .\n\
                <a:s> <a:p> \"a\tb\" .\n\
                <a:s> <a:p> \"a\\tb\" .";
    let folder = Folder::new();
    folder.write("data.nt", data);
    let cases = [Oracle::new(data).expect(EVERY_TRIPLE)];
    for workers in [1, 7] {
        assert_eq!(folder.assert_answers(Threads(workers), &["-d", "data.nt"], &cases).triples, 3);
    }
}

#[test]
fn each_file_has_its_own_blank_nodes() {
    let folder = Folder::new();
    folder.write("a.nt", "_:x <a:p> \"1\" .\n_:x <a:q> \"2\" .\n");
    folder.write("b.nt", "_:x <a:p> \"1\" .\n");
    let query = "SELECT DISTINCT ?s { ?s ?p ?o }";
    assert_eq!(folder.run(&["query", "-d", "a.nt", "-d", "b.nt", "-e", query]).answer().len(), 2);
}

#[test]
fn compressed_files_and_standard_input_load_like_plain_files() {
    let (folder, data) = (Folder::new(), numbered_lines(1000).concat());
    let file = |name| std::fs::File::create(folder.path(name)).unwrap();
    let encoders: [Box<dyn Write>; 4] = [
        Box::new(flate2::write::GzEncoder::new(file("a.nt.gz"), Default::default())),
        Box::new(bzip2::write::BzEncoder::new(file("a.nt.bz2"), Default::default())),
        Box::new(liblzma::write::XzEncoder::new(file("a.nt.xz"), 1)),
        Box::new(zstd::Encoder::new(file("a.nt.zst"), 1).unwrap().auto_finish()),
    ];
    encoders.into_iter().for_each(|mut encoder| encoder.write_all(data.as_bytes()).unwrap());
    let expected = Oracle::new(&data).expect(EVERY_TRIPLE);
    for name in ["a.nt.gz", "a.nt.bz2", "a.nt.xz", "a.nt.zst"] {
        expected.assert_met_by(&folder.run(&["query", "-d", name, "-e", EVERY_TRIPLE]).answer(), name);
    }
    for launch in Launch::threads_and_mpi() {
        let outcome = folder.run_with_input(launch, &["query", "-d", "-", "-e", EVERY_TRIPLE], &data);
        expected.assert_met_by(&outcome.answer(), &format!("standard input on {launch:?}"));
    }
}

#[test]
fn relative_iris_resolve_against_the_base() {
    let folder = Folder::new();
    folder.write("data.ttl", "<s> <p> <../o> .");
    let args =
        ["query", "--base", "http://example.org/a/", "-d", "data.ttl", "-e", "SELECT * { <s> <p> ?o }"];
    assert_eq!(folder.run(&args).text(), "?o\n<http://example.org/o>\n");
}
