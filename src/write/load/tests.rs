//! Differential tests of the N-Triples and N-Quads fast path against `oxttl`, through a whole load.

use std::collections::BTreeSet;
use std::path::Path;

use futures_util::TryStreamExt;
use oxrdf::{GraphName, Quad};
use oxttl::{NQuadsParser, NTriplesParser};

use crate::coordinator::{CoordinatorSettings, on_threads};
use crate::error::Result;
use crate::io::parse::chunk::{ChunkInput, ChunkSyntax};
use crate::io::{Chunk, DataSource, InputEvent, ParseOptions, ReadOptions, Reject};
use crate::worker::WorkerSettings;
use crate::worker::dump::LineFormat;
use crate::write::*;

const RESOURCES: [&str; 8] =
    ["<a:s>", "<h://e/a>", "<h://e/b#c>", "<h://e/é>", "<h://e/\\u0061>", "_:b", "_:b.1", "_:0-_"];
const LITERALS: [&str; 11] = [
    r#""a""#,
    r#""""#,
    r#""\u0061""#,
    r#""é \"\\""#,
    "\"a\tb> .\"",
    r#""a"@en-gb"#,
    r#""a"@EN"#,
    r#""a"^^<a:t>"#,
    r#""a"^^<http://www.w3.org/2001/XMLSchema#string>"#,
    r#""1"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    r#""01"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
];
const STRAY_BYTES: &[u8] = b"<>\"\\_:.#@^-%/ \t\r\n\0\x0C\x7F\xC3\xFFaA1{|";

fn random_text(rng: &mut fastrand::Rng, lines: usize, is_nquads: bool, mutations: usize) -> Vec<u8> {
    let mut text = Vec::new();
    for _ in 0..lines {
        let objects: &[&str] = if rng.bool() { &RESOURCES } else { &LITERALS };
        let graphs: &[&str] = if is_nquads && rng.bool() { &RESOURCES } else { &[""] };
        for choices in [&RESOURCES, &RESOURCES[..5], objects, graphs, &[".", ".", ".", ". # c"]] {
            text.extend_from_slice(rng.choice(choices).unwrap().as_bytes());
            text.extend_from_slice(rng.choice([" ", " ", " ", "", "\t "]).unwrap().as_bytes());
        }
        text.extend_from_slice(rng.choice(["\n", "\n", "\r\n", "\r", "\n\n"]).unwrap().as_bytes());
    }
    text.truncate(text.len() - rng.usize(..2));
    for _ in 0..mutations {
        let at = rng.usize(..text.len());
        let stray = rng.choice(STRAY_BYTES).copied().filter(|_| rng.u8(..4) > 0);
        text.splice(at..at + rng.usize(..2), stray);
    }
    text
}

/// The quads of the valid lines, and the line numbers of the invalid ones.
#[derive(Debug, Default, PartialEq)]
struct Reading {
    quads: BTreeSet<String>,
    bad_lines: Vec<usize>,
}

impl LoadObserver for Reading {
    fn reject(&mut self, reject: Reject) -> Result<()> {
        self.bad_lines.push(line_of(&reject.error));
        Ok(())
    }
}

fn line_of(error: &crate::Error) -> usize {
    error.to_string().strip_prefix("text, line ").unwrap().split(':').next().unwrap().parse().unwrap()
}

fn parse(text: &[u8], is_nquads: bool) -> Option<Vec<Quad>> {
    let triples = NTriplesParser::new().for_slice(text);
    match is_nquads {
        true => NQuadsParser::new().for_slice(text).map(Result::ok).collect(),
        false => triples.map(|triple| Some(triple.ok()?.in_graph(GraphName::DefaultGraph))).collect(),
    }
}

/// The quad of a line whose only error is a language tag that the grammar allows, and BCP 47 does not.
fn repaired(line: &[u8], is_nquads: bool) -> Option<String> {
    let tag = regex::bytes::Regex::new("\"@[a-zA-Z]+(-[a-zA-Z0-9]+)*").unwrap();
    let written = String::from_utf8_lossy(tag.find(line)?.as_bytes()).to_lowercase();
    Some(parse(&tag.replace(line, b"\"@en"), is_nquads)?.first()?.to_string().replace("\"@en", &written))
}

fn by_the_library(text: &[u8], is_nquads: bool, is_lenient: bool) -> Reading {
    let mut reading = Reading::default();
    for (before, line) in regex::bytes::Regex::new("\r\n|\r|\n").unwrap().split(text).enumerate() {
        match parse(line, is_nquads) {
            Some(quads) => reading.quads.extend(quads.iter().map(Quad::to_string)),
            None => match repaired(line, is_nquads).filter(|_| is_lenient) {
                Some(quad) => _ = reading.quads.insert(quad),
                None => reading.bad_lines.push(before + 1),
            },
        }
    }
    assert!(
        is_lenient || parse(text, is_nquads).is_some() == reading.bad_lines.is_empty(),
        "{}",
        text.escape_ascii()
    );
    reading
}

/// Loads `file` as two ranges that meet at `offset`.
fn by_the_loader(file: &Path, offset: u64, is_nquads: bool, is_lenient: bool) -> Reading {
    let (sender, events) = async_channel::unbounded();
    for range in
        [0..offset, offset..file.metadata().unwrap().len()].into_iter().filter(|range| !range.is_empty())
    {
        let syntax = if is_nquads { ChunkSyntax::NQuads } else { ChunkSyntax::NTriples };
        sender
            .try_send(Ok(InputEvent::Chunks(vec![Chunk::new(ChunkInput::Range(file.into(), range), syntax)])))
            .unwrap();
    }
    sender.try_send(Ok(InputEvent::End)).unwrap();
    let options = ReadOptions {
        parsing: ParseOptions { is_lenient, ..ParseOptions::default() },
        ..ReadOptions::default()
    };
    let (mut reading, mut dump) = (Reading::default(), String::new());
    let workers = WorkerSettings { threads: 2, morsel_rows: None, functions: Default::default() };
    on_threads(1 + offset as usize % 2, workers, CoordinatorSettings::default(), async |coordinator| {
        let source = DataSource::Events { name: "text".into(), events };
        let loaded =
            async { coordinator.bulk_load(vec![source], &options, &mut reading).await?.commit().await };
        if let Err(error) = loaded.await {
            reading.bad_lines.push(line_of(&error));
        }
        dump = coordinator.view().dump(LineFormat::NQuads, None).try_collect().await?;
        Ok(())
    })
    .unwrap();
    // The load takes id 1, so its input has blank node scope 2.
    let dump = dump.replace("_:f2_", "_:");
    let quads: Vec<Quad> = NQuadsParser::new().lenient().for_slice(&dump).map(Result::unwrap).collect();
    reading.quads = quads.iter().map(Quad::to_string).collect();
    assert_eq!(reading.quads.len(), quads.len(), "one term has two texts in {dump}");
    reading
}

/// Compares the loader with `oxttl` on one random text, and returns the counts of valid quads and invalid lines.
fn check(seed: u64, lines: usize, mutations: usize, step: usize) -> [usize; 2] {
    let (is_nquads, file) = (seed % 2 == 1, tempfile::NamedTempFile::new().unwrap());
    let text = random_text(&mut fastrand::Rng::with_seed(seed), lines, is_nquads, mutations);
    std::fs::write(&file, &text).unwrap();
    let [strict, lenient] = [false, true].map(|is_lenient| by_the_library(&text, is_nquads, is_lenient));
    let refused =
        strict.bad_lines.first().map(|&first| Reading { bad_lines: vec![first], ..Reading::default() });
    for offset in (0..text.len() as u64).step_by(step) {
        for (is_lenient, expected) in [(true, &lenient), (false, refused.as_ref().unwrap_or(&lenient))] {
            let reading = by_the_loader(file.path(), offset, is_nquads, is_lenient);
            assert_eq!(&reading, expected, "seed {seed}, offset {offset}");
        }
    }
    [lenient.quads.len(), lenient.bad_lines.len()]
}

#[test]
fn a_chunk_may_end_at_every_offset() {
    let counts: Vec<_> = (0..18).map(|seed| check(seed, 5, seed as usize % 3 * 2, 1)).collect();
    assert!(counts.iter().any(|[_, bad]| *bad == 0) && counts.iter().any(|[good, bad]| good * bad > 0));
}

#[test]
fn mutated_lines_are_read_as_the_library_reads_them() {
    for seed in 100..140 {
        let [good, bad] = check(seed, 2000, 1500, 50_000);
        assert!(good > 300 && bad > 300, "{good} good and {bad} bad lines");
    }
}
