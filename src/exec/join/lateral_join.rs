//! LATERAL with a subquery that groups, sorts or slices: the subplan runs once for each distinct row.
//!
//! Its joins bring every match to the row's own worker, so its pipeline breakers involve no other. Several rows run at
//! once, to hide the latency of those joins.

use futures_util::{StreamExt, TryStreamExt};

use super::hash_join::{ProbePosition, RowsByKey};
use crate::error::Error;
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::row_set::distinct_rows;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::parallel::{Flow, Steps};
use crate::exec::pipeline;
use crate::sparql::Subplan;
use crate::term::Id;

const ROWS_IN_FLIGHT: usize = 32;

pub(crate) fn join(context: &QueryContext, inner: &Subplan, mut input: BatchStream) -> BatchStream {
    let (context, inner) = (QueryContext { is_alone: true, ..context.outside_flow() }, inner.clone());
    stream::generate(async move |output| {
        while let Some(batch) = input.try_next().await? {
            let (keys, key_of_row) = distinct_rows(&batch, &inner.inputs);
            let run = async |key: usize| {
                let start = Flow::of_batch(keys.slice(key..key + 1));
                let mut rows = pipeline::flow(start, Steps::all(&inner.pipeline), false).rows(&context);
                let (mut all, account) = (Batch::default(), context.account("LATERAL"));
                while let Some(mut more) = rows.try_next().await? {
                    more.retain_columns(&inner.outputs);
                    all.append(more.uncharged());
                    account.set(all.bytes())?;
                }
                Ok::<_, Error>((key, all, account))
            };
            let mut answers = futures_util::stream::iter(0..keys.len()).map(run).buffered(ROWS_IN_FLIGHT);
            let (mut matches, mut key_of_match) = (Batch::default(), Vec::new());
            while let Some((key, rows, _account)) = answers.try_next().await? {
                key_of_match.extend(std::iter::repeat_n(key as u32, rows.len()));
                matches.append(rows);
                if matches.len() < BATCH_ROWS && key + 1 < keys.len() {
                    continue;
                }
                let by_key = RowsByKey::new(&std::mem::take(&mut key_of_match), keys.len(), None);
                let (matches, mut position) = (std::mem::take(&mut matches), ProbePosition::default());
                while position.row < batch.len() {
                    let (rows, found) = by_key.pairs(&key_of_row, &[], &mut position);
                    output.emit(merged(batch.select(&rows), &matches.select(&found))).await;
                }
            }
        }
        Ok(())
    })
}

/// `rows` with the values of their `matches`. Where both bind a variable, the subplan has kept the row's value.
fn merged(mut rows: Batch, matches: &Batch) -> Batch {
    for var in matches.variables() {
        let ours = rows.full_column(var);
        let either: Vec<Id> =
            ours.iter().zip(matches.column(var)).map(|(&ours, &theirs)| ours.max(theirs)).collect();
        rows.set(var, either);
    }
    rows
}
