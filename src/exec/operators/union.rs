//! UNION: runs every branch on each input batch, so a branch looks up only the matches of the rows so far.

use futures_util::TryStreamExt;

use crate::cluster::yield_now;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::parallel::{Steps, chain};
use crate::sparql::Pipeline;

pub(crate) fn union(context: &QueryContext, branches: &[Pipeline], input: BatchStream) -> BatchStream {
    let (context, branches, mut input) = (context.clone(), branches.to_vec(), context.coalesce(input));
    stream::generate(async move |output| {
        while let Some(batch) = input.try_next().await? {
            for branch in &branches {
                let mut rows = chain(&context, &Steps::all(branch), stream::once(batch.clone()));
                while let Some(rows) = rows.try_next().await? {
                    output.emit(rows).await;
                }
                yield_now().await;
            }
        }
        Ok(())
    })
}
