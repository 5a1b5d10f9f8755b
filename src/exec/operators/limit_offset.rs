//! LIMIT and OFFSET on one worker: the algebra's Slice.

use futures_util::TryStreamExt;
use hashbrown::HashMap;

use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{BatchStream, generate};
use crate::sparql::Var;

/// Skips `offset` rows and keeps the next `limit`; with `per`, separately for each value of that variable. Without
/// `per`, the input is dropped after the last row, which cancels all upstream work.
pub(crate) fn limit_offset(
    offset: u64,
    limit: Option<u64>,
    per: Option<Var>,
    mut input: BatchStream,
) -> BatchStream {
    let wanted = offset..offset.saturating_add(limit.unwrap_or(u64::MAX));
    generate(async move |output| {
        let (mut seen, mut seen_per) = (0, HashMap::new());
        while (per.is_some() || seen < wanted.end)
            && let Some(batch) = input.try_next().await?
        {
            let values = per.map(|per| batch.full_column(per));
            let rows = rows_where(batch.len(), |row| {
                let seen =
                    values.as_ref().map_or(&mut seen, |values| seen_per.entry(values[row]).or_default());
                *seen += 1;
                wanted.contains(&(*seen - 1))
            });
            output.emit(batch.select(&rows)).await;
        }
        Ok(())
    })
}
