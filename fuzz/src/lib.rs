//! The harness of the fuzz targets. They drive a whole engine, so an input takes the same path as a user's.
//!
//! libFuzzer's panic hook aborts, so a panic counts even where the engine would catch it.

use std::cell::RefCell;
use std::time::Duration;

use adhash::{Engine, ErrorKind, LoadOptions, Options, Result};
use tempfile::TempDir;

/// An engine is replaced after this many inputs, so that their data does not pile up.
const INPUTS_PER_ENGINE: usize = 200;

struct Harness {
    engine: Engine,
    folder: TempDir,
    inputs: usize,
}

impl Harness {
    fn new() -> Self {
        let options = Options::new().workers(1).timeout(Some(Duration::from_secs(1))).memory_limit(64 << 20);
        Self { engine: Engine::open(options).unwrap(), folder: TempDir::new().unwrap(), inputs: 0 }
    }
}

fn with_harness(work: impl FnOnce(&Harness)) {
    thread_local!(static HARNESS: RefCell<Option<Harness>> = const { RefCell::new(None) });
    HARNESS.with_borrow_mut(|slot| {
        slot.take_if(|harness| harness.inputs == INPUTS_PER_ENGINE);
        let harness = slot.get_or_insert_with(Harness::new);
        harness.inputs += 1;
        work(harness);
    });
}

/// Asserts that the outcome is not an internal error. Bad input may fail in any other way.
fn assert_not_internal<T>(outcome: &Result<T>) {
    if let Err(error) = outcome {
        assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
    }
}

/// Loads `content` as a file called `name`: strictly, and if that fails, leniently.
pub fn load(name: &str, content: &[u8]) {
    with_harness(|harness| {
        let path = harness.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        assert_not_internal(&harness.engine.load_files([&path]).or_else(|error| {
            assert_not_internal::<()>(&Err(error));
            harness.engine.load_files_with([&path], LoadOptions::new().lenient(true)).map(drop)
        }));
    });
}

/// Runs `text` as a query, or else as an update. An update that may hold a LOAD is skipped, as it would read a file.
pub fn request(text: &str) {
    with_harness(|Harness { engine, .. }| {
        let rows = engine.query(text).map(|results| results.into_rows().into_iter().flatten());
        assert_not_internal(&rows);
        match rows {
            Ok(rows) => rows.take(100).for_each(|row| assert_not_internal(&row)),
            Err(_) if text.to_lowercase().contains("load") => {}
            Err(_) => assert_not_internal(&engine.update(text)),
        }
    });
}
