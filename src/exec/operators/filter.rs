//! Operators that look at one row at a time: FILTER, BIND and their like.

use std::future::Future;
use std::rc::Rc;

use futures_util::{StreamExt, TryStreamExt};

use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::passing;
use crate::exec::batch::stream::{self, Rows};
use crate::exec::context::Context;
use crate::exec::expression::Compiled;
use crate::expr::Expr;
use crate::partition::distributed_dictionary;
use crate::sparql::{InlineData, Var};
use crate::term::Id;

/// How many batches may be waiting for texts or ids at once.
const BATCHES_IN_FLIGHT: usize = 2;

fn each_batch<F: Future<Output = Result<Batch>> + 'static>(
    input: Rows,
    change: impl FnMut(Batch) -> F + 'static,
) -> Rows {
    let changed = stream::coalesce(input).map_ok(change).try_buffered(BATCHES_IN_FLIGHT);
    changed.try_filter(|batch| std::future::ready(!batch.is_empty())).boxed_local()
}

pub(crate) fn filter(context: &Context, expr: &Expr, input: Rows) -> Rows {
    let shared = Rc::new((context.clone(), Compiled::new(expr)));
    each_batch(input, move |batch| {
        let shared = shared.clone();
        async move {
            let truths = shared.1.truths(&shared.0, &batch).await?;
            let rows = passing(batch.len(), |row| truths[row] == Id::boolean(true));
            Ok(if rows.len() == batch.len() { batch } else { batch.select(&rows) })
        }
    })
}

pub(crate) fn extend(context: &Context, var: Var, expr: &Expr, input: Rows) -> Rows {
    let shared = Rc::new((context.clone(), Compiled::new(expr)));
    each_batch(input, move |mut batch| {
        let shared = shared.clone();
        async move {
            batch.set(var, shared.1.values(&shared.0, &batch).await?);
            Ok(batch)
        }
    })
}

pub(crate) fn unify(var: Var, other: Var, input: Rows) -> Rows {
    each_batch(input, move |mut batch| {
        let (ours, theirs) = (batch.full_column(var), batch.full_column(other));
        let compatible = passing(batch.len(), |row| {
            ours[row] == theirs[row] || !ours[row].is_bound() || !theirs[row].is_bound()
        });
        let either = ours.iter().zip(&*theirs).map(|(&ours, &theirs)| ours.max(theirs)).collect();
        batch.set(var, either);
        std::future::ready(Ok(batch.select(&compatible)))
    })
}

pub(crate) fn project(variables: Vec<Var>, input: Rows) -> Rows {
    let keep = move |mut batch: Batch| {
        batch.retain_columns(&variables);
        batch
    };
    input.map_ok(keep).boxed_local()
}

pub(crate) fn values(context: &Context, constants: &InlineData) -> Rows {
    let (context, constants) = (context.clone(), constants.clone());
    stream::generate(async move |output| {
        let mut batch = Batch::new(constants.rows);
        for (var, texts) in &constants.columns {
            let mut ids =
                distributed_dictionary::intern(&context, texts.iter().filter(|text| !text.is_empty()))
                    .await?
                    .into_iter();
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
