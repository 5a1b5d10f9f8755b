//! Projection: drops the columns that no later operator reads.

use futures_util::{StreamExt, TryStreamExt};

use crate::exec::Batch;
use crate::exec::batch::stream::BatchStream;
use crate::sparql::Var;

pub(crate) fn project(variables: Vec<Var>, input: BatchStream) -> BatchStream {
    let keep = move |mut batch: Batch| {
        batch.retain_columns(&variables);
        batch
    };
    input.map_ok(keep).boxed_local()
}
