//! Local JSON-LD contexts, a graph for each file, and folders of many small documents.

use std::io::Read;

use super::{assert_dumped, assert_loads, description, gzip};
use crate::support::command::Folder;
use crate::support::launch::Launch;

#[test]
fn a_context_is_read_from_the_file_that_stands_for_its_url() {
    let folder = Folder::new();
    folder.write("context.json", r#"{"@context": {"@vocab": "a:", "id": "@id"}}"#);
    folder.write("page.jsonld", r#"{"@context": "https://schema.org", "id": "a:s", "name": "x"}"#);
    folder.run(&["dump", "-d", "page.jsonld"]).assert_failure(1, "--context");
    for launch in Launch::threads_and_mpi() {
        let args = ["dump", "-d", "page.jsonld", "--context", "https://schema.org=context.json"];
        assert_dumped(&folder.run_on(launch, &args), "<a:s> <a:name> 'x' .");
    }
    folder
        .run(&["dump", "-d", "page.jsonld", "--context", "https://schema.org=missing.json"])
        .assert_failure(1, "missing.json");
}

#[test]
fn each_of_many_small_files_keeps_its_graph_its_blank_nodes_and_its_name() {
    let (folder, mut expected) = (Folder::new(), String::new());
    for n in 0..600 {
        let (extension, content) = match n % 4 {
            0 => ("rdf", description(&format!("<p{n} rdf:nodeID='x'/>"))),
            1 => ("jsonld", format!(r#"{{"@id": "a:s", "a:p{n}": {{"@id": "_:x"}}}}"#)),
            2 => ("ttl", format!("<a:s> <a:p{n}> _:x .")),
            _ => ("nt", format!("<a:s> <a:p{n}> _:x .\n")),
        };
        let path = folder.write(&format!("data/{n}.{extension}"), content).canonicalize().unwrap();
        expected += &format!("<file://{}> {{ <a:s> <a:p{n}> [] }}\n", path.display());
    }
    for launch in Launch::threads_and_mpi() {
        assert_dumped(&folder.run_on(launch, &["dump", "-d", "data", "--graph-per-file"]), &expected);
    }
    folder.write("data/300.rdf", description("\n<p>&unknown;</p>"));
    folder.run(&["dump", "-d", "data"]).assert_failure(1, "data/300.rdf, line 3");
}

#[test]
fn an_archive_may_end_in_zeros_but_in_nothing_else() {
    let line = "<a:s> <a:p> <a:o> .\n";
    let mut bz2 = Vec::new();
    bzip2::read::BzEncoder::new(line.as_bytes(), bzip2::Compression::fast()).read_to_end(&mut bz2).unwrap();
    let archives = [
        ("data.nt.gz", gzip(line.as_bytes())),
        ("data.nt.bz2", bz2),
        ("data.nt.xz", liblzma::encode_all(line.as_bytes(), 1).unwrap()),
        ("data.nt.zst", zstd::encode_all(line.as_bytes(), 1).unwrap()),
    ];
    for (name, archive) in archives {
        for zeros in [1, 511, 10_240] {
            assert_loads(name, [archive.clone(), vec![0; zeros]].concat(), line);
        }
        let folder = Folder::new();
        folder.write(name, [&archive[..], &[0; 512], b"more"].concat());
        folder.run(&["dump", "-d", name]).assert_failure(1, name);
    }
}

#[test]
fn a_document_that_declares_us_ascii_may_hold_utf_8() {
    let document = "<?xml version='1.0' encoding='US-ASCII'?>".to_owned() + &description("<p>Zoë</p>");
    assert_loads("data.rdf", document, "<a:s> <a:p> 'Zoë' .");
}
