//! Loading real-world files (formats, encodings, archives, errors and limits), and dumping them again.

mod dump;
mod formats;
mod large;
mod lenient;
mod limits;
mod loading;
mod options;
mod packaging;
mod read_back;
mod text;

use oxrdfio::RdfFormat;

use crate::support::answer::Answer;
use crate::support::command::{Folder, Outcome};

fn graph(trig: &str) -> Answer {
    Answer::parse_quads(trig, RdfFormat::TriG)
}

/// Parses the N-Quads that `dump` wrote, and asserts that no quad repeats.
#[track_caller]
fn dumped(outcome: &Outcome) -> Answer {
    let answer = Answer::parse_quads(&outcome.text(), RdfFormat::NQuads);
    assert_eq!(answer.len(), outcome.stdout.lines().count(), "a quad was dumped twice");
    answer
}

#[track_caller]
fn assert_dumped(outcome: &Outcome, trig: &str) {
    assert_eq!(dumped(outcome).difference(&graph(trig)), None, "{}", outcome.stderr);
}

/// Asserts that a file with this name and content loads to the quads in `trig`.
#[track_caller]
fn assert_loads(name: &str, content: impl AsRef<[u8]>, trig: &str) {
    let folder = Folder::new();
    folder.write(name, content);
    assert_eq!(dumped(&folder.run(&["dump", "-d", name])).difference(&graph(trig)), None, "{name}");
}

/// Asserts that the file fails to load, both strictly and leniently, with `message` after its name in the error.
#[track_caller]
fn assert_always_refused(name: &str, content: impl AsRef<[u8]>, message: &str) {
    let folder = Folder::new();
    folder.write(name, content);
    for args in [&["dump", "-d", name][..], &["dump", "-d", name, "--lenient"]] {
        assert_eq!(folder.run(args).assert_failure(1, &format!("error: {name}{message}")).stdout, "");
    }
}

/// An RDF/XML document whose `body` starts on line 2, with `a:` as the default namespace.
fn rdf_xml(body: &str) -> String {
    format!(
        "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns='a:'>\n{body}\n</rdf:RDF>\n"
    )
}

/// An RDF/XML document that gives `<a:s>` these properties.
fn description(properties: &str) -> String {
    rdf_xml(&format!("<rdf:Description rdf:about='a:s'>{properties}</rdf:Description>"))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    use std::io::Write;
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
