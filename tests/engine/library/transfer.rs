//! Loading from readers, dumps and backups.

use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};

use adhash::oxrdf::GraphNameRef;
use adhash::{DataFormat, Engine, ErrorKind, LoadOptions, Options};

use super::{empty, iri, quad};
use crate::support::command::Folder;
use crate::support::numbered_lines;

fn dumped(engine: &Engine) -> Vec<String> {
    let mut bytes = Vec::new();
    engine.dump(DataFormat::NQuads, &mut bytes).unwrap();
    let mut lines: Vec<_> = String::from_utf8(bytes).unwrap().lines().map(String::from).collect();
    lines.sort();
    lines
}

#[test]
fn a_reader_is_loaded_with_its_format_base_and_graph() {
    let engine = empty();
    let options =
        LoadOptions::new().format(DataFormat::Turtle).base_iri("http://a/b/").unwrap().graph(iri("g"));
    assert_eq!(engine.load_reader(&b"<s> <../p> <o> ."[..], options).unwrap().inserted, 1);
    assert_eq!(dumped(&engine), ["<http://a/b/s> <http://a/p> <http://a/b/o> <urn:g> ."]);
    assert_eq!(LoadOptions::new().base_iri("no iri").unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn a_large_compressed_reader_reports_its_progress() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    gzip.write_all(numbered_lines(100_000).concat().as_bytes()).unwrap();
    let (gzip, mut reports) = (gzip.finish().unwrap(), Vec::new());
    let options = LoadOptions::new().on_progress(|progress| reports.push(progress));
    assert_eq!(empty().load_reader(&gzip[..], options).unwrap().inserted, 100_000);
    assert!(reports.len() > 2 && reports.is_sorted_by_key(|progress| progress.triples), "{reports:?}");
    let last = reports.last().unwrap();
    assert_eq!((last.triples, last.bytes, last.indexing), (100_000, gzip.len() as u64, true));
}

#[test]
fn a_lenient_load_tells_of_every_skipped_statement() {
    let (data, warnings) =
        ("<urn:a> <urn:p> <urn:o> .\nbad\n<urn:b> <urn:p> .\n".as_bytes(), Arc::new(Mutex::new(Vec::new())));
    let heard = warnings.clone();
    let options =
        Options::new().workers(2).on_warning(move |warning| heard.lock().unwrap().push(warning.to_string()));
    let (engine, lines) =
        (Engine::open(options).unwrap(), || LoadOptions::new().format(DataFormat::NTriples));
    assert_eq!(engine.load_reader(data, lines()).unwrap_err().line(), Some(2));
    let mut skipped = Vec::new();
    let options = LoadOptions::new()
        .format(DataFormat::NTriples)
        .lenient(true)
        .on_skip(|error, text| skipped.push((error.line(), text.to_vec())));
    assert_eq!(engine.load_reader(data, options).unwrap().inserted, 1);
    assert_eq!(skipped, [(Some(2), b"bad".to_vec()), (Some(3), b"<urn:b> <urn:p> .".to_vec())]);
    assert!(warnings.lock().unwrap().is_empty());
    engine.load_reader(data, lines().lenient(true)).unwrap();
    assert!(
        warnings.lock().unwrap()[0].starts_with("skipped 2 bad statements; the first: the reader, line 2")
    );
}

#[test]
fn a_callback_can_cancel_a_load_even_after_all_of_it_is_read() {
    let (engine, token) = (empty(), adhash::CancellationToken::new());
    let options = LoadOptions::new().format(DataFormat::NTriples).lenient(true).on_skip(|_, _| {
        std::thread::sleep(std::time::Duration::from_millis(200));
        token.cancel();
    });
    let outcome =
        engine.with_cancellation(&token).load_reader(&b"<urn:a> <urn:p> <urn:o> .\nbad\n"[..], options);
    assert_eq!((outcome.unwrap_err().kind(), engine.len().unwrap()), (ErrorKind::Cancelled, 0));
}

struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("the disk is gone"))
    }
}

impl Write for Broken {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        Err(io::Error::other("the disk is full"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_reader_or_a_writer_that_fails_is_an_error_and_loads_nothing() {
    let (engine, lines) = (empty(), numbered_lines(50_000).concat());
    let error = engine.load_reader(lines.as_bytes().chain(Broken), LoadOptions::new()).unwrap_err();
    assert_eq!(
        (error.kind(), error.message(), engine.len().unwrap()),
        (ErrorKind::Io, "the disk is gone", 0)
    );
    // A load that has failed must stop reading.
    let endless = b"<urn:a> <urn:b> .\n".chain(io::repeat(b'\n'));
    assert_eq!(engine.load_reader(endless, LoadOptions::new()).unwrap_err().kind(), ErrorKind::Syntax);
    engine.insert(&quad("s", "o")).unwrap();
    assert_eq!(engine.dump(DataFormat::Turtle, Broken).unwrap_err().message(), "the disk is full");
    let answer = engine.query("SELECT * { ?s ?p ?o }").unwrap();
    assert_eq!(answer.write(adhash::ResultFormat::Json, Broken).unwrap_err().message(), "the disk is full");
}

#[test]
fn a_transaction_replaces_a_graph_with_a_document() {
    let engine = empty();
    engine.update("INSERT DATA { GRAPH <urn:g> { <urn:old> <urn:p> <urn:o> } }").unwrap();
    let mut transaction = engine.transaction().unwrap();
    transaction.clear_graph(&iri("g")).unwrap();
    transaction.load_reader(&b"<urn:new> <urn:p> <urn:o> ."[..], LoadOptions::new().graph(iri("g"))).unwrap();
    assert_eq!(dumped(&engine), ["<urn:old> <urn:p> <urn:o> <urn:g> ."]);
    assert_eq!(transaction.named_graphs().unwrap(), [iri("g").into()]);
    transaction.commit().unwrap();
    assert_eq!(dumped(&engine), ["<urn:new> <urn:p> <urn:o> <urn:g> ."]);
}

#[test]
fn a_dump_loads_again_in_every_format_that_can_hold_it() {
    use DataFormat::{JsonLd, NQuads, NTriples, RdfXml, TriG, Turtle};
    let engine = empty();
    engine
        .update("INSERT DATA { <urn:a> <http://a/p> 'x'@en . GRAPH <urn:g> { <urn:b> <http://a/p> 1.50 } }")
        .unwrap();
    let [in_default, in_named] = <[String; 2]>::try_from(dumped(&engine)).unwrap();
    for format in [NQuads, TriG, JsonLd, NTriples, Turtle, RdfXml] {
        let reloaded = |dump: &dyn Fn(&mut Vec<u8>) -> adhash::Result<()>| {
            let (mut bytes, copy) = (Vec::new(), empty());
            dump(&mut bytes)?;
            copy.load_reader(&bytes[..], LoadOptions::new().format(format)).map(|_| dumped(&copy))
        };
        let (all, holds_graphs) =
            (reloaded(&|out| engine.dump(format, out)), matches!(format, NQuads | TriG | JsonLd));
        let expected = if holds_graphs { Ok(dumped(&engine)) } else { Err(ErrorKind::Unsupported) };
        assert_eq!(all.map_err(|error| error.kind()), expected);
        assert_eq!(
            reloaded(&|out| engine.dump_graph(GraphNameRef::DefaultGraph, format, out)).unwrap(),
            [&*in_default]
        );
        let named = if holds_graphs { in_named.clone() } else { in_named.replace(" <urn:g>", "") };
        assert_eq!(reloaded(&|out| engine.dump_graph(&iri("g"), format, out)).unwrap(), [named]);
    }
}

#[test]
fn a_backup_opens_as_a_store_with_the_data_of_its_moment() {
    let folder = Folder::new();
    let stored = Options::new().store(folder.path("db")).placement("uri").unwrap();
    for (number, options) in [Options::new(), stored].into_iter().enumerate() {
        let (engine, [before, after]) = (
            Engine::open(options.workers(2)).unwrap(),
            ["before", "after"].map(|name| folder.path(&format!("{name}{number}"))),
        );
        engine.backup(&before).unwrap();
        engine.load_reader(numbered_lines(1000).concat().as_bytes(), LoadOptions::new()).unwrap();
        engine.update("INSERT DATA { GRAPH <urn:g> { [] <urn:p> 1 } } ; CREATE GRAPH <urn:empty>").unwrap();
        let expected = dumped(&engine);
        engine.backup(&after).unwrap();
        engine.clear().unwrap();
        assert_eq!(engine.backup(&after).unwrap_err().kind(), ErrorKind::Usage);
        assert!(Engine::open(Options::new().store(&before)).unwrap().is_empty().unwrap());
        for workers in [2, 3] {
            let restored =
                Engine::open(Options::new().workers(workers).store(&after).read_only(true)).unwrap();
            assert_eq!((dumped(&restored), restored.named_graphs().unwrap().len()), (expected.clone(), 2));
        }
        // A new blank node must not get the label of a stored one.
        let restored = Engine::open(Options::new().workers(2).store(&after)).unwrap();
        assert_eq!(restored.update("INSERT DATA { GRAPH <urn:g> { [] <urn:p> 1 } }").unwrap().inserted, 1);
    }
}

#[test]
fn many_bad_statements_on_one_line_each_get_that_line_and_its_text() {
    let data = format!("<urn:a> <urn:p> 1 .\n{}\n}} <urn:b> <urn:p> 2 .\n", "}".repeat(50_000));
    let mut skipped = Vec::new();
    let note =
        |error: &adhash::Error, _: &[u8]| skipped.push((error.line(), error.message().ends_with("2 .")));
    let options = LoadOptions::new().format(DataFormat::TriG).lenient(true).on_skip(note);
    assert_eq!(empty().load_reader(data.as_bytes(), options).unwrap().inserted, 2);
    assert_eq!(skipped.pop(), Some((Some(3), true)));
    assert!(skipped == [(Some(2), false)].repeat(50_000));
}
