//! What the fuzz targets share. They drive a whole engine, so an input goes the way that a user's does.
//!
//! libFuzzer's panic hook aborts, so a panic counts even where the engine would catch it.

use std::cell::RefCell;
use std::time::Duration;

use adhash::{Engine, ErrorKind, Options, Result};
use tempfile::TempDir;

/// An engine is replaced after this many inputs, so that their data does not pile up.
const LIFETIME: usize = 200;

struct Subject {
    strict: Engine,
    lenient: Engine,
    folder: TempDir,
    inputs: usize,
}

impl Subject {
    fn new() -> Self {
        let options =
            || Options::new().workers(1).timeout(Some(Duration::from_secs(1))).memory_limit(64 << 20);
        let [strict, lenient] =
            [false, true].map(|lenient| Engine::open(options().lenient(lenient)).unwrap());
        Self { strict, lenient, folder: TempDir::new().unwrap(), inputs: 0 }
    }
}

fn with_subject(work: impl FnOnce(&Subject)) {
    thread_local!(static SUBJECT: RefCell<Option<Subject>> = const { RefCell::new(None) });
    SUBJECT.with_borrow_mut(|slot| {
        slot.take_if(|subject| subject.inputs == LIFETIME);
        let subject = slot.get_or_insert_with(Subject::new);
        subject.inputs += 1;
        work(subject);
    });
}

/// Bad input may fail in any way but as a fault of the engine's own.
fn assert_no_fault<T>(outcome: &Result<T>) {
    if let Err(error) = outcome {
        assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
    }
}

/// Loads `content` as a file called `name`: strictly, and if that fails, leniently.
pub fn load(name: &str, content: &[u8]) {
    with_subject(|subject| {
        let path = subject.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        assert_no_fault(&subject.strict.load_files([&path]).or_else(|error| {
            assert_no_fault::<()>(&Err(error));
            subject.lenient.load_files([&path])
        }));
    });
}

/// Runs `text` as a query, and if it is none, as an update. One that may read a file is left out.
pub fn request(text: &str) {
    with_subject(|Subject { strict: engine, .. }| {
        let rows = engine.query(text).map(|results| results.into_rows().into_iter().flatten());
        assert_no_fault(&rows);
        match rows {
            Ok(rows) => rows.take(100).for_each(|row| assert_no_fault(&row)),
            Err(_) if text.to_lowercase().contains("load") => {}
            Err(_) => assert_no_fault(&engine.update(text)),
        }
    });
}
