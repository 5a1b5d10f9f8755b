//! Changing an engine's data.

use super::{Engine, wait};
use crate::error::Result;
use crate::sparql::{Prologue, Update};

/// What an update did. A triple that was there already does not count as inserted, nor a missing one as deleted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    /// The triples and quads that it added.
    pub inserted: u64,
    /// The triples and quads that it removed.
    pub deleted: u64,
}

impl Engine {
    /// Applies a SPARQL Update request: all of its operations, or on an error none. Its LOAD reads any local file
    /// that this process can.
    ///
    /// ```
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(2))?;
    /// let changes = engine.update("INSERT DATA { <urn:ada> <urn:knows> <urn:bob>, <urn:eve> }")?;
    /// assert_eq!((changes.inserted, changes.deleted), (2, 0));
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn update(&self, sparql: &str) -> Result<Changes> {
        let (sparql, files) = (sparql.to_owned(), self.files.clone());
        self.finish(&self.jobs.start(async move |coordinator, outcome| {
            let commit =
                async { coordinator.update(Update::parse(&sparql, &Prologue::default())?, &files).await };
            _ = outcome.send(commit.await).await;
        }))
    }

    /// Writes the store anew, which empties its log and gives back the space of deleted data. The engine also does
    /// so by itself as the log grows.
    pub fn checkpoint(&self) -> Result<()> {
        wait(
            &self
                .jobs
                .start(async |coordinator, outcome| _ = outcome.send(coordinator.checkpoint().await).await),
        )
    }
}
