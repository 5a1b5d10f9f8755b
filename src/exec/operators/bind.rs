//! BIND, and the expressions of a SELECT clause: the algebra's Extend. An error leaves the variable unbound.

use std::sync::Arc;

use crate::exec::batch::stream::{BatchStream, map_batches};
use crate::exec::context::QueryContext;

use crate::expr::Expr;
use crate::sparql::Var;

pub(crate) fn bind(context: &QueryContext, var: Var, expr: &Expr, input: BatchStream) -> BatchStream {
    let shared = Arc::new((context.outside_flow(), context.state.compiled(expr)));
    map_batches(context, input, move |mut batch| {
        let shared = shared.clone();
        async move {
            batch.set(var, shared.1.values(&shared.0, &batch).await?);
            Ok(batch)
        }
    })
}
