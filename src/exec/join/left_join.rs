//! OPTIONAL: a left join that runs its right side as an inner pipeline on each batch of the left side.
//!
//! The inner pipeline starts from the batch's own rows, so it looks up only their matches, and its rows stay on this
//! worker. A row with no match is passed on unchanged.

use futures_util::TryStreamExt;

use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::pipeline::inner_pipeline;
use crate::sparql::Subplan;

pub(crate) fn left_join(context: &QueryContext, inner: &Subplan, input: BatchStream) -> BatchStream {
    let (context, inner, mut input) = (context.clone(), inner.clone(), context.coalesce(input));
    stream::generate(async move |output| {
        while let Some(batch) = input.try_next().await? {
            let mut has_match = vec![false; batch.len()];
            let mut matches = inner_pipeline(&context, &inner, batch.clone());
            while let Some(mut extended) = matches.try_next().await? {
                extended.take(inner.tag).into_iter().for_each(|row| has_match[row.0 as usize] = true);
                output.emit(extended).await;
            }
            output.emit(batch.select(&rows_where(batch.len(), |row| !has_match[row]))).await;
        }
        Ok(())
    })
}
