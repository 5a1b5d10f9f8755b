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
            let mut ids = context.intern(texts.iter().filter(|text| !text.is_empty())).await?.into_iter();
            batch.set(
                *var,
                texts
                    .iter()
                    .map(|text| if text.is_empty() { None } else { ids.next() }.unwrap_or_default())
                    .collect(),
            );
        }
        output.emit(batch).await;
        Ok(())
    })
}
