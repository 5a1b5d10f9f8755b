//! Late materialization: the last step of a query, which turns a batch of ids into rows of text.

use super::Batch;
use super::batch::row_set::number_terms;
use super::context::QueryContext;
use crate::error::Result;
use crate::io::results::{ArrowBatchBuilder, Cells, TextRows, WorkerFormat};
use crate::partition::distributed_dictionary::FetchedTexts;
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
    format: Option<&WorkerFormat>,
) -> Result<TextRows> {
    let scratch = context.account(IN_FLIGHT);
    scratch.set(CELL_BYTES * batch.len() * variables.len())?;
    if let Some(&WorkerFormat::Arrow { is_exact }) = format {
        return build_arrow(context, &batch, variables, is_exact).await;
    }
    let (fetched, columns) = fetch_columns(context, &batch, variables).await?;
    let repeats = batch.len() * variables.len() / fetched.positions.len().max(1);
    if let Some(WorkerFormat::Rows(format)) = format
        && (repeats <= MAX_REPEATS || context.node().is_in_process())
        && let Some(written) = format.write_ahead(&Vec::from_iter(fetched.iter()), &columns, batch.len())
    {
        return Ok(written);
    }
    Ok(TextRows { range: 0..batch.len(), texts: fetched.concatenate().0, columns, is_written: false })
}

/// The texts of the terms in the `variables` columns, and for each cell the position of its text.
async fn fetch_columns(
    context: &QueryContext,
    batch: &Batch,
    variables: &[Var],
) -> Result<(FetchedTexts, Vec<Cells>)> {
    let (ids, numbers) = number_terms(batch, variables);
    let mut columns: Vec<Cells> = numbers.into_iter().map(Cells).collect();
    let fetched = context.fetch_parts(&ids).await?;
    columns
        .iter_mut()
        .flat_map(|cells| &mut cells.0)
        .for_each(|cell| *cell = fetched.positions[*cell as usize]);
    Ok((fetched, columns))
}

/// The `variables` columns as Arrow's buffers. A column of inline values goes from its ids to those, with no text.
async fn build_arrow(
    context: &QueryContext,
    batch: &Batch,
    variables: &[Var],
    is_exact: bool,
) -> Result<TextRows> {
    let mut builder = ArrowBatchBuilder::new(batch.len(), is_exact);
    let stored =
        Vec::from_iter(variables.iter().copied().filter(|&var| !builder.is_inline(&batch.full_column(var))));
    let (fetched, columns) = fetch_columns(context, batch, &stored).await?;
    let terms = Vec::from_iter(fetched.iter());
    for &var in variables {
        match stored.iter().position(|&other| other == var) {
            Some(at) => builder.push_terms(&terms, &columns[at].0)?,
            None => builder.push_inline(&batch.full_column(var)),
        }
    }
    Ok(builder.finish())
}
