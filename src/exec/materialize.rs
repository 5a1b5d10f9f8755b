//! Late materialization: the last step of a query, which turns a batch of ids into rows of text.

use super::Batch;
use super::batch::row_set::number_terms;
use super::context::QueryContext;
use crate::error::Result;
use crate::io::results::{Cells, TextRows};
use crate::sparql::Var;

/// The `variables` columns of `batch` as text. Each distinct term of a column is fetched once.
pub(super) async fn materialize(context: &QueryContext, batch: Batch, variables: &[Var]) -> Result<TextRows> {
    let (ids, numbers) = number_terms(&batch, variables);
    let mut columns: Vec<Cells> = numbers.into_iter().map(Cells).collect();
    let (texts, positions) = context.fetch_texts(&ids).await?;
    columns.iter_mut().flat_map(|cells| &mut cells.0).for_each(|cell| *cell = positions[*cell as usize]);
    Ok(TextRows { range: 0..batch.len(), texts, columns })
}
