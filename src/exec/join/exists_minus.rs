//! EXISTS: a mark join, which adds a boolean column that says whether an inner pipeline has a match for the row.
//!
//! NOT EXISTS and MINUS are this operator followed by a filter. The inner pipeline runs on the distinct values of the
//! columns that it reads, and is cancelled as soon as all of them have a match.

use futures_util::TryStreamExt;

use crate::exec::batch::row_set::distinct_rows;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::pipeline::inner_pipeline;
use crate::sparql::{Subplan, Var};
use crate::term::Id;

pub(crate) fn exists(context: &QueryContext, var: Var, inner: &Subplan, input: BatchStream) -> BatchStream {
    let (context, inner, mut input) = (context.clone(), inner.clone(), context.coalesce(input));
    stream::generate(async move |output| {
        while let Some(mut batch) = input.try_next().await? {
            let (keys, key_of_row) = distinct_rows(&batch, &inner.inputs);
            let (mut has_match, mut unmatched) = (vec![false; keys.len()], keys.len());
            let mut matches = inner_pipeline(&context, &inner, keys);
            while unmatched > 0
                && let Some(found) = matches.try_next().await?
            {
                for key in found.column(inner.tag) {
                    unmatched -= usize::from(!std::mem::replace(&mut has_match[key.0 as usize], true));
                }
            }
            drop(matches);
            batch.set(var, key_of_row.into_iter().map(|key| Id::boolean(has_match[key as usize])).collect());
            output.emit(batch).await;
        }
        Ok(())
    })
}
