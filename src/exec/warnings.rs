//! Warnings that arise while a query runs, such as of a bad geometry in the data.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Executor;
use crate::cluster::{QueryId, Request, Responder};
use crate::error::{Error, Result};

/// Asks a worker for the warnings of a query. It is sent after the last row, as one worker evaluates for others too.
#[derive(Serialize, Deserialize)]
pub(crate) struct FetchWarnings(pub(crate) QueryId);

impl Request for FetchWarnings {
    type Reply = Vec<Error>;
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    FetchWarnings(query): FetchWarnings,
    _: Responder<Vec<Error>>,
) -> Result<Option<Vec<Error>>> {
    Ok(Some(executor.queries.find(query).map_or_else(Vec::new, |state| state.warnings())))
}
