//! Changing the data.

use std::path::Path;

use super::Coordinator;
use crate::error::{Error, Result};
use crate::load::{LoadOptions, Observer, Source};
use crate::plan::Update;

/// How many triples and quads were really added and removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Changes {
    pub(crate) inserted: u64,
    pub(crate) deleted: u64,
}

/// What a process may do to a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    /// Nothing on disk changes. Updates are refused, and loads stay in memory.
    Read,
    /// The same, but that hot patterns are remembered, where the folder allows it.
    Watch,
    /// It takes the lock, and makes the store if the folder is missing or empty.
    Write,
}

/// Changes that all happen, or none. Dropping it undoes them.
pub(crate) struct Transaction(());

impl Coordinator {
    pub(crate) async fn open_store(&self, _folder: &Path, _access: Access) -> Result<()> {
        Err(Error::unsupported("a store"))
    }

    pub(crate) fn has_store(&self) -> bool {
        false
    }

    pub(crate) async fn checkpoint(&self) -> Result<()> {
        Ok(())
    }

    pub(crate) async fn begin(&self) -> Result<Transaction> {
        Err(Error::unsupported("SPARQL Update"))
    }

    /// One whole request, whose LOAD may read local files.
    pub(crate) async fn update(&self, update: Update, options: &LoadOptions) -> Result<Changes> {
        let mut transaction = self.begin().await?;
        transaction.apply(update, Some(options)).await?;
        transaction.commit().await
    }
}

impl Transaction {
    /// Without `files`, which says how to read them, LOAD is refused.
    pub(crate) async fn apply(&mut self, _update: Update, _files: Option<&LoadOptions>) -> Result<()> {
        Ok(())
    }

    pub(crate) async fn load(&mut self, _: Vec<Source>, _: &LoadOptions, _: &mut dyn Observer) -> Result<()> {
        Ok(())
    }

    pub(crate) async fn has_graph(&self, _name: &oxrdf::NamedNode) -> Result<bool> {
        Ok(false)
    }

    pub(crate) async fn commit(self) -> Result<Changes> {
        Ok(Changes::default())
    }
}
