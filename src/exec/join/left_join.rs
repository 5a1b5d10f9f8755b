//! OPTIONAL: a left join that runs its right side as an inner pipeline on each batch of the left side.
//!
//! The inner pipeline starts from the columns that it reads of the batch's own rows, so it looks up only their matches,
//! and its rows stay on this worker. A batch whose rows have at most one match each just gains columns, so a long chain
//! of OPTIONALs neither copies nor holds it again and again.

use futures_util::TryStreamExt;

use crate::exec::Batch;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::batch::{BATCH_ROWS, rows_where};
use crate::exec::context::QueryContext;
use crate::exec::pipeline::inner_pipeline;
use crate::sparql::Subplan;
use crate::term::Id;

pub(crate) fn left_join(context: &QueryContext, inner: &Subplan, input: BatchStream) -> BatchStream {
    let (context, inner, mut input) = (context.clone(), inner.clone(), context.coalesce(input));
    stream::generate(async move |output| {
        while let Some(mut batch) = input.try_next().await? {
            let (mut has_match, mut held) = (vec![false; batch.len()], Batch::default());
            let mut read = Batch::new(batch.len());
            inner.inputs.iter().for_each(|&var| read.set(var, batch.column(var).to_vec()));
            let mut matches = inner_pipeline(&context, &inner, read);
            let mut is_one_each = true;
            while let Some(found) = matches.try_next().await? {
                for row in found.column(inner.tag) {
                    is_one_each &= !std::mem::replace(&mut has_match[row.0 as usize], true);
                }
                held.append(found);
                if !is_one_each && held.len() >= BATCH_ROWS {
                    output.emit(extended(&batch, &inner, std::mem::take(&mut held))).await;
                }
            }
            drop(matches);
            if is_one_each {
                extend_in_place(&mut batch, &inner, &held);
            } else {
                let unmatched = batch.select(&rows_where(batch.len(), |row| !has_match[row]));
                batch = extended(&batch, &inner, std::mem::take(&mut held));
                batch.append(unmatched);
            }
            drop((has_match, held));
            output.emit(batch).await;
        }
        Ok(())
    })
}

/// A row of `batch` for each of its `matches`, with what that binds.
fn extended(batch: &Batch, inner: &Subplan, mut matches: Batch) -> Batch {
    let rows = Vec::from_iter(matches.column(inner.tag).iter().map(|row| row.low()));
    let mut joined =
        batch.select_columns(&rows, batch.variables().filter(|var| !inner.outputs.contains(var)));
    inner.outputs.iter().for_each(|&var| joined.set(var, matches.take(var)));
    joined
}

/// Gives the rows of `batch` what their `matches` bind, of which none has more than one.
fn extend_in_place(batch: &mut Batch, inner: &Subplan, matches: &Batch) {
    for &var in inner.outputs.iter().filter(|&&var| !matches.column(var).is_empty()) {
        let mut column = batch.take(var);
        column.resize(batch.len(), Id::UNBOUND);
        matches
            .column(inner.tag)
            .iter()
            .zip(matches.column(var))
            .for_each(|(row, &id)| column[row.0 as usize] = id);
        batch.set(var, column);
    }
}
