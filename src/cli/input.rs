//! The text of a query or an update, and where it came from, so that an error can point there.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::engine::{Prologue, Query, Update, is_update};
use crate::error::{Error, Result};
use crate::io::{file_iri, read_text};

#[derive(Clone)]
pub(super) struct QueryText {
    pub(super) text: String,
    pub(super) source: String,
    /// The number of lines in the source before this query or update, for error positions.
    pub(super) lines_before: u64,
    /// The IRI of the file that holds the query or update, which relative IRIs resolve against.
    pub(super) location: Option<String>,
}

impl QueryText {
    pub(super) fn given(source: &str, text: String) -> Self {
        Self { text, source: source.into(), lines_before: 0, location: None }
    }

    /// Reads a file, which may be compressed or in UTF-16, or standard input for `-`.
    pub(super) fn read(path: &Path) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let source = if is_stdin { "standard input".into() } else { path.display().to_string() };
        let text = if is_stdin {
            read_text(io::stdin())
        } else {
            File::open(path).map_err(Error::from).and_then(read_text)
        };
        let mut text = text.map_err(|error| error.in_source(&source))?;
        // Treat CR as a line end only in a file with no LF. Elsewhere a CR may be part of a long string.
        if !text.trim_end().contains('\n') {
            text = text.replace('\r', "\n");
        }
        let location = std::path::absolute(path).ok().filter(|_| !is_stdin).map(|path| file_iri(&path));
        Ok(Self { text, source, lines_before: 0, location })
    }

    /// An excerpt from the same source: `text`, which starts after `lines_before` lines.
    pub(super) fn excerpt(&self, text: &str, lines_before: u64) -> Self {
        Self { text: text.into(), source: self.source.clone(), lines_before, location: self.location.clone() }
    }

    pub(super) fn parse(&self, prologue: &Prologue) -> Result<Query> {
        let mut query = self.parse_by(Query::parse, prologue)?;
        query.warnings.relocate(|warning| self.locate(warning));
        Ok(query)
    }

    pub(super) fn parse_update(&self, prologue: &Prologue) -> Result<Update> {
        let mut update = self.parse_by(Update::parse, prologue)?;
        update.warnings.relocate(|warning| self.locate(warning));
        Ok(update)
    }

    pub(super) fn is_update(&self) -> bool {
        is_update(&self.text)
    }

    /// A copy of `prologue` whose base, if it has none, is the file's IRI.
    pub(super) fn own_prologue(&self, prologue: &Prologue) -> Result<Prologue> {
        prologue.clone().or_base(self.location.as_deref())
    }

    fn parse_by<T>(&self, parse: fn(&str, &Prologue) -> Result<T>, prologue: &Prologue) -> Result<T> {
        parse(&self.text, &self.own_prologue(prologue)?).map_err(|error| self.locate(error))
    }

    fn locate(&self, error: Error) -> Error {
        error.after_lines(self.lines_before).in_source(&self.source)
    }
}
