//! FILTER: keeps the rows for which an expression is true. A row for which it is an error is dropped.

use std::sync::Arc;

use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{BatchStream, map_batches};
use crate::exec::context::QueryContext;

use crate::expr::Expr;
use crate::term::Id;

pub(crate) fn filter(context: &QueryContext, expr: &Expr, input: BatchStream) -> BatchStream {
    let shared = Arc::new((context.outside_flow(), context.state.compiled(expr)));
    map_batches(context, input, move |batch| {
        let shared = shared.clone();
        async move {
            let truths = shared.1.truths(&shared.0, &batch).await?;
            let rows = rows_where(batch.len(), |row| truths[row] == Id::boolean(true));
            Ok(if rows.len() == batch.len() { batch } else { batch.select(&rows) })
        }
    })
}
