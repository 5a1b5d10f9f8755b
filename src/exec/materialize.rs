//! Late materialization: the last step of a query, which turns a batch of ids into rows of text.

use super::Batch;
use super::batch::row_set::number_terms;
use super::context::QueryContext;
use crate::error::Result;
use crate::io::results::{Cells, RowFormat, TextRows};
use crate::partition::memory_limit::IN_FLIGHT;
use crate::sparql::Var;

/// Rows that repeat each term more often than this cost more to send to another process than to write there.
const MAX_REPEATS: usize = 16;
/// About the bytes that a cell takes while it is turned into text, beside the text itself.
const CELL_BYTES: usize = 48;

/// The `variables` columns of `batch` as text, and if possible written in `format`. Each distinct term of a column is
/// fetched once.
pub(super) async fn materialize(
    context: &QueryContext,
    batch: Batch,
    variables: &[Var],
    format: Option<&RowFormat>,
) -> Result<TextRows> {
    let scratch = context.account(IN_FLIGHT);
    scratch.set(CELL_BYTES * batch.len() * variables.len())?;
    let (ids, numbers) = number_terms(&batch, variables);
    let mut columns: Vec<Cells> = numbers.into_iter().map(Cells).collect();
    let fetched = context.fetch_parts(&ids).await?;
    columns
        .iter_mut()
        .flat_map(|cells| &mut cells.0)
        .for_each(|cell| *cell = fetched.positions[*cell as usize]);
    let repeats = batch.len() * variables.len() / ids.len().max(1);
    if let Some(format) = format
        && (repeats <= MAX_REPEATS || context.node().is_in_process())
        && let Some(written) = format.write_ahead(&Vec::from_iter(fetched.iter()), &columns, batch.len())
    {
        return Ok(written);
    }
    Ok(TextRows { range: 0..batch.len(), texts: fetched.concatenate().0, columns, is_written: false })
}
