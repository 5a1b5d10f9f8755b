//! Unifying two variables, as a join does with one that may be unbound on either side.
//!
//! The planner uses this where scoping made it rename a variable in one side of a join.

use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{BatchStream, map_batches};
use crate::sparql::Var;

/// Keeps the rows where `var` and `other` are equal or either is unbound, and binds `var` to whichever is bound.
pub(crate) fn unify(var: Var, other: Var, input: BatchStream) -> BatchStream {
    map_batches(input, move |mut batch| {
        let (ours, theirs) = (batch.full_column(var), batch.full_column(other));
        let compatible = rows_where(batch.len(), |row| {
            ours[row] == theirs[row] || !ours[row].is_bound() || !theirs[row].is_bound()
        });
        let either = ours.iter().zip(&*theirs).map(|(&ours, &theirs)| ours.max(theirs)).collect();
        batch.set(var, either);
        std::future::ready(Ok(batch.select(&compatible)))
    })
}
