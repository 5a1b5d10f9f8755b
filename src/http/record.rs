//! `--record`: the queries that clients send, as a workload for `replay`.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::error::{Error, Result};
use crate::plan::lexer::{Token, tokens};

pub(crate) struct Recorder {
    path: PathBuf,
    /// It is gone after a failure.
    file: Mutex<Option<File>>,
}

impl Recorder {
    /// What separates the entries of a workload.
    pub(crate) const SEPARATOR: &str = "#EOQ#";

    /// What the file holds already is kept.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file =
            File::options().create(true).append(true).open(path).map_err(|error| Error::file(path, error))?;
        Ok(Self { path: path.into(), file: Mutex::new(Some(file)) })
    }

    /// Each entry is one write, so the file is a whole workload at any time.
    pub(super) fn add(&self, base: &str, query: &str) {
        let (mut entry, mut done) = (format!("BASE <{base}>\n"), 0);
        // A comment of the query must not pass for its end.
        for (token, place) in tokens(query) {
            if token == Token::Comment && query[place.clone()].starts_with(Self::SEPARATOR) {
                entry += &query[done..place.start];
                done = place.end;
            }
        }
        entry.extend([query[done..].trim_end(), "\n", Self::SEPARATOR, "\n"]);
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(Err(error)) = file.as_mut().map(|file| file.write_all(entry.as_bytes())) {
            log::warn!("{}: {error}; no more queries are recorded", self.path.display());
            *file = None;
        }
    }
}
