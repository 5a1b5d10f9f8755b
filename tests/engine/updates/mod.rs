//! SPARQL Update, and the durable store.

mod copies;
mod damage;
mod fixture;
mod followed;
mod garbage;
mod isolation;
mod kills;
pub mod model;
mod requests;
mod second_writer;
mod serialisability;
mod store;
mod syntax;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use adhash::{Changes, Engine, Options};

use crate::support::PREFIX;
use crate::support::answer::Answer;

#[track_caller]
fn open(store: &Path, workers: usize) -> Engine {
    Engine::open(Options::new().workers(workers).store(store)).unwrap()
}

fn read_only(store: &Path, workers: usize) -> adhash::Result<Engine> {
    Engine::open(Options::new().workers(workers).store(store).read_only(true))
}

/// Applies an update that must succeed, and returns the numbers of quads inserted and deleted.
#[track_caller]
fn update(engine: &Engine, request: &str) -> (u64, u64) {
    let Changes { inserted, deleted, .. } = engine.update(&format!("{PREFIX} {request}")).unwrap();
    (inserted, deleted)
}

#[track_caller]
fn ask(engine: &Engine, query: &str) -> Answer {
    Answer::from_library(engine.query(&format!("{PREFIX} {query}")).unwrap())
}

/// The files of a folder, each with its contents and its modification time.
fn files(folder: &Path) -> BTreeMap<PathBuf, (Vec<u8>, SystemTime)> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let state = |path: &Path| (std::fs::read(path).unwrap(), path.metadata().unwrap().modified().unwrap());
    paths.map(|path| (path.clone(), state(&path))).collect()
}

/// The only file in `folder` whose name ends with `ending`.
#[track_caller]
fn file(folder: &Path, ending: &str) -> PathBuf {
    let mut found: Vec<_> =
        files(folder).into_keys().filter(|it| it.to_str().unwrap().ends_with(ending)).collect();
    assert_eq!(found.len(), 1, "{ending}: {found:?}");
    found.remove(0)
}

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for (path, (bytes, _)) in files(from) {
        std::fs::write(to.join(path.file_name().unwrap()), bytes).unwrap();
    }
}
