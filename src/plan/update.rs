//! A parsed SPARQL Update request.

use spargebra::{GraphUpdateOperation, SparqlParser};

use crate::error::{Error, Result};

/// It may be parsed on any thread.
#[derive(Clone, Debug, Default)]
pub(crate) struct Update {
    pub(crate) operations: Vec<GraphUpdateOperation>,
    pub(crate) base: Option<String>,
}

impl Update {
    pub(crate) fn parse(text: &str, parser: SparqlParser) -> Result<Self> {
        let update = parser.parse_update(text).map_err(Error::syntax)?;
        Ok(Self { operations: update.operations, base: update.base_iri.map(oxiri::Iri::into_inner) })
    }
}
