//! Evaluating a condition on one variable where the terms' texts are.

use std::sync::Arc;
use std::time::Instant;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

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

/// Evaluates a condition on one variable for each of `ids`, on the worker that owns the term's text.
pub(super) async fn test(condition: &CompiledExpr, context: &QueryContext, ids: &[Id]) -> Result<Vec<Id>> {
    let (node, me, scope) = (context.node(), context.partition.worker, context.scope());
    if node.workers() == 1 {
        return test_locally(condition, &context.partition, scope, ids).await;
    }
    let shares = scatter(ids.len(), node.workers(), |at| {
        if ids[at].has_entry() { ids[at].owner(node.workers()) } else { me }
    });
    let share = |owner: usize| shares[owner].iter().map(|&at| ids[at as usize]).collect::<Vec<Id>>();
    let ask = |owner| {
        let request = EvaluateFilter { scope, expr: condition.expr.clone(), ids: Ids(share(owner)) };
        (owner, node.call(owner, request, &context.meter))
    };
    let calls: Vec<_> =
        (0..node.workers()).filter(|&owner| owner != me && !shares[owner].is_empty()).map(ask).collect();
    let mut truths = vec![Id::UNBOUND; ids.len()];
    let own = test_locally(condition, &context.partition, scope, &share(me)).await?;
    shares[me].iter().zip(own).for_each(|(&at, id)| truths[at as usize] = id);
    for (owner, mut call) in calls {
        for (&at, answer) in shares[owner].iter().zip(call.try_next().await?.unwrap_or_default()) {
            truths[at as usize] = truth((answer < 2).then_some(answer == 1));
        }
    }
    Ok(truths)
}

/// Evaluates the condition for each of `ids`, which must be inline or owned by this worker.
async fn test_locally(
    condition: &CompiledExpr,
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
) -> Result<Vec<Id>> {
    if !condition.expr.ignores_text() {
        return test_texts(condition, partition, scope, ids).await;
    }
    let (distinct, numbers) = representatives::number_locally(partition, scope, ids)?;
    let truths = test_texts(condition, partition, scope, &distinct).await?;
    Ok(numbers.into_iter().map(|number| truths[number as usize]).collect())
}

async fn test_texts(
    condition: &CompiledExpr,
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
) -> Result<Vec<Id>> {
    let ((evaluator, text_test), mut texts) = (condition.general(), Texts::default());
    let (mut truths, mut slice_start, mut evaluated) = (Vec::with_capacity(ids.len()), Instant::now(), 0);
    for ids in ids.chunks(distributed_dictionary::text_chunk_len(partition, scope).min(CHUNK_TEXTS)) {
        texts.clear();
        distributed_dictionary::write_local_texts(partition, scope, ids, &mut texts)?;
        let decided = text_test.as_ref().map_or_else(Vec::new, |test| test.decide(&texts));
        for (at, &id) in ids.iter().enumerate() {
            if let Some(&Some(truth)) = decided.get(at) {
                truths.push(Id::boolean(truth));
                continue;
            }
            let value =
                if id.has_entry() { Some(Value::parse(texts.get_str(at))) } else { Value::inline(id) };
            truths.push(truth(
                evaluator.evaluate(&[value.as_ref()]).and_then(|value| value.effective_boolean()),
            ));
            evaluated += 1;
            if evaluated % ROWS_PER_CLOCK_CHECK == 0 {
                yield_if_due(&mut slice_start).await;
            }
        }
        yield_if_due(&mut slice_start).await;
    }
    Ok(truths)
}

/// Asks the owner of some terms to evaluate a condition on one variable for each of them.
#[derive(Serialize, Deserialize)]
pub(crate) struct EvaluateFilter {
    scope: IdScope,
    expr: Expr,
    ids: Ids,
}

impl Request for EvaluateFilter {
    /// The filter's result for each term: 0 for false, 1 for true and 2 for an error.
    type Reply = ByteBuf;

    fn purpose(&self) -> Purpose {
        Purpose::Text
    }
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    request: EvaluateFilter,
    _: Responder<ByteBuf>,
) -> Result<Option<ByteBuf>> {
    let condition = executor.queries.wait_for(request.scope.query).await.compiled(&request.expr);
    let truths = test_locally(&condition, &executor.partition, request.scope, &request.ids.0).await?;
    Ok(Some(
        Vec::from_iter(truths.into_iter().map(|id| if id.is_bound() { id.low() as u8 } else { 2 })).into(),
    ))
}
