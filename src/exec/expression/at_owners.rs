//! Evaluating an expression of one variable where the terms' texts are, for results that are inline.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{CompiledExpr, ROWS_PER_CLOCK_CHECK, truth, yield_if_due};
use crate::cluster::wire::Ids;
use crate::cluster::{Purpose, Request, Responder};
use crate::error::Result;
use crate::exec::Executor;
use crate::exec::context::QueryContext;
use crate::expr::{Expr, Value};
use crate::partition::distributed_dictionary::{self, IdScope};
use crate::partition::{Partition, representatives};
use crate::sys::scatter;
use crate::term::{Id, Texts};

/// Texts are tested in chunks of at most this many, which stay in the processor's cache.
const CHUNK_TEXTS: usize = 512;

/// Stands for a result that is not inline. No term has this id.
pub(super) const NOT_INLINE: Id = Id(1);

/// Stands for an error among truth values on the wire, where it keeps them to a byte each. No term has this id.
fn error_among_truths() -> Id {
    Id(Id::boolean(true).0 + 1)
}

/// Evaluates an expression of one variable for each of `ids`, on the worker that owns the term's text. With `as_truth`,
/// the results are effective boolean values.
pub(super) async fn evaluate(
    expr: &CompiledExpr,
    context: &QueryContext,
    ids: &[Id],
    as_truth: bool,
) -> Result<Vec<Id>> {
    let (node, me, scope) = (context.node(), context.partition.worker, context.scope());
    if node.workers() == 1 {
        return evaluate_locally(expr, &context.partition, scope, ids, as_truth).await;
    }
    let shares = scatter(ids.len(), node.workers(), |at| {
        if ids[at].has_entry() { ids[at].owner(node.workers()) } else { me }
    });
    let share = |owner: usize| shares[owner].iter().map(|&at| ids[at as usize]).collect::<Vec<Id>>();
    let ask = |owner| {
        let request = EvaluateTerms { scope, expr: expr.expr.clone(), ids: Ids(share(owner)), as_truth };
        (owner, node.call(owner, request, &context.meter))
    };
    let calls: Vec<_> =
        (0..node.workers()).filter(|&owner| owner != me && !shares[owner].is_empty()).map(ask).collect();
    let mut results = vec![Id::UNBOUND; ids.len()];
    let own = evaluate_locally(expr, &context.partition, scope, &share(me), as_truth).await?;
    shares[me].iter().zip(own).for_each(|(&at, id)| results[at as usize] = id);
    for (owner, mut call) in calls {
        for (&at, id) in shares[owner].iter().zip(call.reply().await?.0) {
            results[at as usize] = if id == error_among_truths() { Id::UNBOUND } else { id };
        }
    }
    Ok(results)
}

/// Evaluates the expression for each of `ids`, which must be inline or owned by this worker.
async fn evaluate_locally(
    expr: &CompiledExpr,
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
    as_truth: bool,
) -> Result<Vec<Id>> {
    if !expr.expr.ignores_text() {
        return evaluate_texts(expr, partition, scope, ids, as_truth).await;
    }
    let (distinct, numbers) = representatives::number_locally(partition, scope, ids)?;
    let results = evaluate_texts(expr, partition, scope, &distinct, as_truth).await?;
    Ok(numbers.into_iter().map(|number| results[number as usize]).collect())
}

async fn evaluate_texts(
    expr: &CompiledExpr,
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
    as_truth: bool,
) -> Result<Vec<Id>> {
    let ((evaluator, text_test), mut texts) = (expr.general(), Texts::default());
    let (mut results, mut slice_start, mut evaluated) = (Vec::with_capacity(ids.len()), Instant::now(), 0);
    for ids in ids.chunks(distributed_dictionary::text_chunk_len(partition, scope).min(CHUNK_TEXTS)) {
        texts.clear();
        distributed_dictionary::write_local_texts(partition, scope, ids, &mut texts)?;
        let decided = text_test.as_ref().map_or_else(Vec::new, |test| test.decide(&texts));
        let strings = texts.strings();
        for (at, &id) in ids.iter().enumerate() {
            if let Some(&Some(truth)) = decided.get(at) {
                results.push(Id::boolean(truth));
                continue;
            }
            let value = if id.has_entry() { Some(Value::parse(strings(at))) } else { Value::inline(id) };
            results.push(match evaluator.evaluate(&[value.as_ref()]) {
                Some(value) if as_truth => truth(value.effective_boolean()),
                Some(value) => value.to_inline().unwrap_or(NOT_INLINE),
                None => Id::UNBOUND,
            });
            evaluated += 1;
            if evaluated % ROWS_PER_CLOCK_CHECK == 0 {
                yield_if_due(&mut slice_start).await;
            }
        }
        yield_if_due(&mut slice_start).await;
    }
    Ok(results)
}

/// Asks the owner of some terms to evaluate an expression of one variable for each of them.
#[derive(Serialize, Deserialize)]
pub(crate) struct EvaluateTerms {
    scope: IdScope,
    expr: Expr,
    ids: Ids,
    as_truth: bool,
}

impl Request for EvaluateTerms {
    type Reply = Ids;

    fn purpose(&self) -> Purpose {
        Purpose::Text
    }
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    EvaluateTerms { scope, expr, ids, as_truth }: EvaluateTerms,
    _: Responder<Ids>,
) -> Result<Option<Ids>> {
    let expr = executor.queries.wait_for(scope.query).await.compiled(&expr);
    let mut results = evaluate_locally(&expr, &executor.partition, scope, &ids.0, as_truth).await?;
    results.iter_mut().filter(|id| as_truth && !id.is_bound()).for_each(|id| *id = error_among_truths());
    Ok(Some(Ids(results)))
}
