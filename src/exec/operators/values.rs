//! VALUES: rows that are written in the query. Their terms get ids as computed terms do, since they need not be stored.

use crate::exec::Batch;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::sparql::InlineData;

pub(crate) fn values(context: &QueryContext, data: &InlineData) -> BatchStream {
    let (context, data) = (context.clone(), data.clone());
    stream::generate(async move |output| {
        let mut batch = Batch::new(data.rows);
        for (var, texts) in &data.columns {
            batch.set(*var, context.intern_cells(texts).await?);
        }
        output.emit(batch).await;
        Ok(())
    })
}
