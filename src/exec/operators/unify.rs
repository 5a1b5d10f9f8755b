//! Unifying two variables, as a join does with one that may be unbound on either side.
//!
//! The planner uses this where scoping made it rename a variable in one side of a join.

use futures_util::{StreamExt, TryStreamExt};

use crate::exec::Batch;
use crate::exec::batch::rows_where;
use crate::exec::batch::stream::BatchStream;
use crate::sparql::Var;

/// Keeps the rows where `var` and `other` are equal or either is unbound, and binds `var` to whichever is bound.
pub(crate) fn unify(var: Var, other: Var, input: BatchStream) -> BatchStream {
    let unify = move |mut batch: Batch| {
        let (ours, theirs) = (batch.full_column(var), batch.full_column(other));
        let compatible = rows_where(batch.len(), |row| {
            ours[row] == theirs[row] || !ours[row].is_bound() || !theirs[row].is_bound()
        });
        let either = ours.iter().zip(&*theirs).map(|(&ours, &theirs)| ours.max(theirs)).collect();
        batch.set(var, either);
        batch.select(&compatible)
    };
    input.map_ok(unify).try_filter(|batch| std::future::ready(!batch.is_empty())).boxed_local()
}
