//! DISTINCT on one worker, by hashing. It streams: a row is emitted the first time that it is seen.

use futures_util::TryStreamExt;

use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::exec::batch::stream::{BatchStream, generate};
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::Var;

pub(crate) fn distinct(account: MemoryAccount, mut input: BatchStream, variables: Vec<Var>) -> BatchStream {
    generate(async move |output| {
        let mut seen = RowSet::new(variables.len(), 0);
        while let Some(batch) = input.try_next().await? {
            let firsts = seen.insert_new(&full_columns(&batch, &variables), batch.len());
            account.set(seen.bytes())?;
            output.emit(batch.select_columns(&firsts, variables.iter().copied())).await;
        }
        Ok(())
    })
}
