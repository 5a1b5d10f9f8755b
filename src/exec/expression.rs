//! Evaluating an expression over a batch, with as little text as possible.
//!
//! Ids alone decide whether a variable is bound, what kind a term is, whether two IRIs are equal, and how small
//! integers compare. For the rest, each distinct row is evaluated once, on texts that are fetched once. A condition on
//! one variable is pushed to the owners of the terms instead, since a truth value is smaller than a text.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use futures_util::future::LocalBoxFuture;
use futures_util::{FutureExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::batch::row_set::{distinct_rows, number_terms};
use super::batch::{BATCH_ROWS, rows_where};
use super::context::QueryContext;
use super::{Batch, Executor};
use crate::cluster::wire::Ids;
use crate::cluster::{Purpose, Request, Responder, yield_now};
use crate::error::Result;
use crate::expr::{Evaluator, Expr, Function, Value};
use crate::partition::{Partition, distributed_dictionary};
use crate::sparql::Var;
use crate::sys::scatter;
use crate::term::{Id, Kind, Texts};

/// Expression evaluation yields to the event loop this often. It goes by the clock, as one row can take any amount of
/// time.
const TIME_SLICE: Duration = Duration::from_micros(300);
/// Expression evaluation reads the clock once in this many rows, to see whether to yield.
const ROWS_PER_CLOCK_CHECK: usize = 16;
/// After a large batch with few repeated terms, this many batches are evaluated without deduplicating their rows.
const BATCHES_WITHOUT_DEDUP: u32 = 8;

/// An expression that is prepared for evaluation over batches.
pub(crate) struct CompiledExpr {
    expr: Expr,
    variables: Vec<Var>,
    /// The operands of `&&`, `||` or `!`, if they are evaluated separately, with short-circuiting; otherwise empty.
    operands: Vec<CompiledExpr>,
    evaluator: OnceLock<Evaluator>,
    /// The sorted ids of the expression's constant arguments, interned on first use.
    constants: OnceLock<Vec<Id>>,
    /// How many more batches are evaluated without deduplicating their rows.
    batches_without_dedup: AtomicU32,
}

/// A truth value as a boolean id. An error, `None`, is the unbound id.
fn truth(value: Option<bool>) -> Id {
    value.map_or(Id::UNBOUND, Id::boolean)
}

impl CompiledExpr {
    pub(crate) fn new(expr: &Expr) -> Self {
        let operands = match expr {
            // A long chain of `&&` or `||` is evaluated whole: it usually tests one variable, whose text should be read
            // only once.
            Expr::Call(Function::And | Function::Or | Function::Not, operands) if operands.len() <= 8 => {
                operands.iter().map(Self::new).collect()
            }
            _ => Vec::new(),
        };
        Self {
            expr: expr.clone(),
            variables: expr.variables(),
            operands,
            evaluator: OnceLock::new(),
            constants: OnceLock::new(),
            batches_without_dedup: AtomicU32::new(0),
        }
    }

    /// The expression's value for each row, or the unbound id for an error.
    pub(crate) async fn values(&self, context: &QueryContext, batch: &Batch) -> Result<Vec<Id>> {
        match &self.expr {
            Expr::Variable(var) => Ok(batch.full_column(*var).into_owned()),
            Expr::Constant(_) => Ok(vec![self.constants(context).await?[0]; batch.len()]),
            Expr::Bound(_) => self.truths(context, batch).await,
            Expr::Call(..) if !self.operands.is_empty() => self.truths(context, batch).await,
            Expr::Call(..) => self.evaluate_on_texts(context, batch, false).await,
        }
    }

    /// The effective boolean value for each row, or the unbound id for an error.
    pub(crate) fn truths<'a>(
        &'a self,
        context: &'a QueryContext,
        batch: &'a Batch,
    ) -> LocalBoxFuture<'a, Result<Vec<Id>>> {
        async move {
            if let (Expr::Call(function, _), [first, rest @ ..]) = (&self.expr, &self.operands[..]) {
                let mut truths = first.truths(context, batch).await?;
                if *function == Function::Not {
                    return Ok(truths
                        .into_iter()
                        .map(|id| truth(id.is_bound().then(|| id == Id::boolean(false))))
                        .collect());
                }
                let decisive = Id::boolean(*function == Function::Or);
                for operand in rest {
                    let undecided = rows_where(truths.len(), |row| truths[row] != decisive);
                    let next = operand
                        .truths(context, &batch.select_columns(&undecided, operand.variables.iter().copied()))
                        .await?;
                    for (row, next) in undecided
                        .into_iter()
                        .zip(next)
                        .filter(|(_, next)| *next == decisive || !next.is_bound())
                    {
                        truths[row as usize] = next;
                    }
                }
                return Ok(truths);
            }
            let decided = self.evaluate_on_ids(context, batch).await?;
            if decided.iter().all(Option::is_none) && !batch.is_empty() {
                return self.truths_of_texts(context, batch).await;
            }
            let undecided = rows_where(batch.len(), |row| decided[row].is_none());
            let mut truths: Vec<Id> = decided.into_iter().map(Option::unwrap_or_default).collect();
            if !undecided.is_empty() {
                let rows = batch.select_columns(&undecided, self.variables.iter().copied());
                let found = self.truths_of_texts(context, &rows).await?;
                undecided.into_iter().zip(found).for_each(|(row, id)| truths[row as usize] = id);
            }
            Ok(truths)
        }
        .boxed_local()
    }

    /// The effective boolean values of rows that ids alone cannot decide.
    async fn truths_of_texts(&self, context: &QueryContext, batch: &Batch) -> Result<Vec<Id>> {
        let var = match self.variables[..] {
            [var] if self.expr.is_deterministic() => var,
            _ => return self.evaluate_on_texts(context, batch, true).await,
        };
        if let Some(left) = self.batches_without_dedup.load(Relaxed).checked_sub(1) {
            self.batches_without_dedup.store(left, Relaxed);
            return self.evaluate_at_owners(context, &batch.full_column(var)).await;
        }
        let (ids, numbers) = number_terms(batch, &[var]);
        if batch.len() >= BATCH_ROWS && ids.len() > batch.len() / 16 * 15 {
            self.batches_without_dedup.store(BATCHES_WITHOUT_DEDUP, Relaxed);
        }
        let truths = self.evaluate_at_owners(context, &ids).await?;
        Ok(numbers[0].iter().map(|&number| truths[number as usize]).collect())
    }

    async fn constants(&self, context: &QueryContext) -> Result<&[Id]> {
        if self.constants.get().is_none() {
            let arguments = if let Expr::Call(_, arguments) = &self.expr {
                arguments
            } else {
                std::slice::from_ref(&self.expr)
            };
            let texts = arguments.iter().filter_map(|argument| {
                if let Expr::Constant(text) = argument { Some(text.as_bytes()) } else { None }
            });
            let mut ids = context.intern(texts).await?;
            ids.sort_unstable();
            _ = self.constants.set(ids);
        }
        Ok(self.constants.get().map_or(&[], Vec::as_slice))
    }

    /// Each row's truth value, where ids alone decide it. The result is empty if they never can for this expression.
    async fn evaluate_on_ids(&self, context: &QueryContext, batch: &Batch) -> Result<Vec<Option<Id>>> {
        let each = |var: &Var, decide: &dyn Fn(Id) -> Option<Id>| -> Vec<Option<Id>> {
            batch
                .full_column(*var)
                .iter()
                .map(|&id| if id.is_bound() { decide(id) } else { Some(Id::UNBOUND) })
                .collect()
        };
        let (function, arguments) = match &self.expr {
            Expr::Bound(var) => {
                return Ok(batch
                    .full_column(*var)
                    .iter()
                    .map(|id| Some(Id::boolean(id.is_bound())))
                    .collect());
            }
            Expr::Variable(var) => return Ok(each(var, &|id| (id.kind() == Kind::Boolean).then_some(id))),
            Expr::Constant(_) => return Ok(Vec::new()),
            Expr::Call(function, arguments) => (*function, &arguments[..]),
        };
        let is_constant = |argument: &Expr| matches!(argument, Expr::Constant(_));
        Ok(match (function, arguments) {
            (Function::IsIri, [Expr::Variable(var)]) => {
                each(var, &|id| Some(Id::boolean(id.kind() == Kind::Iri)))
            }
            (Function::IsBlank, [Expr::Variable(var)]) => {
                each(var, &|id| Some(Id::boolean(id.kind() == Kind::Blank)))
            }
            (Function::IsLiteral, [Expr::Variable(var)]) => {
                each(var, &|id| Some(Id::boolean(id.is_literal())))
            }
            (Function::In, [Expr::Variable(var), list @ ..])
                if !list.is_empty() && list.iter().all(is_constant) =>
            {
                let list = self.constants(context).await?;
                let has_literal = list.iter().any(|id| id.is_literal());
                each(var, &|id| {
                    (!id.is_literal() || !has_literal).then(|| Id::boolean(list.binary_search(&id).is_ok()))
                })
            }
            (_, [Expr::Variable(a), Expr::Variable(b)]) if is_comparison(function) => {
                let (a, b) = (batch.full_column(*a), batch.full_column(*b));
                a.iter().zip(&*b).map(|(&a, &b)| compare(function, a, b)).collect()
            }
            (_, [Expr::Variable(var), Expr::Constant(_)]) if is_comparison(function) => {
                let constant = self.constants(context).await?[0];
                each(var, &|id| compare(function, id, constant))
            }
            (_, [Expr::Constant(_), Expr::Variable(var)]) if is_comparison(function) => {
                let constant = self.constants(context).await?[0];
                each(var, &|id| compare(function, constant, id))
            }
            _ => Vec::new(),
        })
    }

    fn evaluator(&self) -> &Evaluator {
        self.evaluator.get_or_init(|| Evaluator::new(&self.expr, &self.variables))
    }

    /// Fetches the rows' texts and evaluates the expression on this worker. With `as_truth`, the results are effective
    /// boolean values.
    async fn evaluate_on_texts(
        &self,
        context: &QueryContext,
        batch: &Batch,
        as_truth: bool,
    ) -> Result<Vec<Id>> {
        let distinct = self.expr.is_deterministic().then(|| distinct_rows(batch, &self.variables));
        let rows = distinct.as_ref().map_or(batch, |distinct| &distinct.0);
        let terms = FetchedTerms::fetch(context, rows, &self.variables).await?;
        let (values, mut arguments) = (terms.values(), Vec::with_capacity(self.variables.len()));
        let (mut results, mut texts, mut pending) =
            (vec![Id::UNBOUND; rows.len()], Texts::default(), Vec::new());
        let (account, mut slice_start) = (context.account("an expression"), Instant::now());
        for (row, result) in results.iter_mut().enumerate() {
            arguments.clear();
            arguments.extend(terms.columns.iter().map(|cells| values[cells[row] as usize].as_ref()));
            match self.evaluator().evaluate(&arguments) {
                Some(value) if as_truth => *result = truth(value.effective_boolean()),
                Some(value) => {
                    *result = value.to_inline().unwrap_or_else(|| {
                        texts.push_with(|out| value.write(out));
                        pending.push(row);
                        Id::UNBOUND
                    });
                }
                None => {}
            }
            account.set(texts.total_bytes())?;
            if row % ROWS_PER_CLOCK_CHECK == 0 {
                yield_if_due(&mut slice_start).await;
            }
        }
        pending.into_iter().zip(context.intern(texts.iter()).await?).for_each(|(row, id)| results[row] = id);
        let Some((_, numbers)) = distinct else { return Ok(results) };
        Ok(numbers.into_iter().map(|number| results[number as usize]).collect())
    }

    /// Evaluates a condition on one variable for each of `ids`, on the worker that owns the term's text.
    async fn evaluate_at_owners(&self, context: &QueryContext, ids: &[Id]) -> Result<Vec<Id>> {
        let (node, me) = (context.node(), context.partition.worker);
        let shares = scatter(ids.len(), node.workers(), |at| {
            if ids[at].has_entry() { ids[at].owner(node.workers()) } else { me }
        });
        let share = |owner: usize| shares[owner].iter().map(|&at| ids[at as usize]).collect::<Vec<Id>>();
        let ask = |owner| {
            (
                owner,
                node.call(
                    owner,
                    EvaluateFilter {
                        scope: context.scope(),
                        expr: self.expr.clone(),
                        ids: Ids(share(owner)),
                    },
                    &context.meter,
                ),
            )
        };
        let calls: Vec<_> =
            (0..node.workers()).filter(|&owner| owner != me && !shares[owner].is_empty()).map(ask).collect();
        let mut truths = vec![Id::UNBOUND; ids.len()];
        let own = evaluate_locally(&context.partition, context.scope(), self.evaluator(), &share(me)).await?;
        shares[me].iter().zip(own).for_each(|(&at, id)| truths[at as usize] = id);
        for (owner, mut call) in calls {
            let answers = call.try_next().await?.unwrap_or_default();
            shares[owner]
                .iter()
                .zip(answers)
                .for_each(|(&at, answer)| truths[at as usize] = truth((answer < 2).then_some(answer == 1)));
        }
        Ok(truths)
    }
}

fn is_comparison(function: Function) -> bool {
    use Function::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, SameTerm};
    matches!(function, SameTerm | Equal | Less | LessOrEqual | Greater | GreaterOrEqual)
}

/// The truth of a comparison, if the ids are enough to tell.
#[inline]
fn compare(function: Function, a: Id, b: Id) -> Option<Id> {
    let (are_integers, are_literals) =
        (a.kind() == Kind::Integer && b.kind() == Kind::Integer, a.is_literal() && b.is_literal());
    Some(Id::boolean(match function {
        _ if !a.is_bound() || !b.is_bound() => return Some(Id::UNBOUND),
        Function::SameTerm => a == b,
        _ if are_literals && !are_integers => return None,
        Function::Equal => a == b,
        _ if !are_literals => return Some(Id::UNBOUND),
        Function::Less => a < b,
        Function::LessOrEqual => a <= b,
        Function::Greater => a > b,
        _ => a >= b,
    }))
}

/// Evaluates a condition on one variable for each of `ids`, which must be inline or owned by this worker.
async fn evaluate_locally(
    partition: &Partition,
    scope: distributed_dictionary::IdScope,
    evaluator: &Evaluator,
    ids: &[Id],
) -> Result<Vec<Id>> {
    let (mut truths, mut slice_start) = (Vec::with_capacity(ids.len()), Instant::now());
    for ids in ids.chunks(distributed_dictionary::text_chunk_len(partition, scope)) {
        let mut texts = Texts::default();
        distributed_dictionary::write_local_texts(partition, scope, ids, &mut texts)?;
        let mut evaluated = 0;
        for (at, &id) in ids.iter().enumerate() {
            if let Some(truth) = evaluator.test_text(texts.get(at)) {
                truths.push(Id::boolean(truth));
                continue;
            }
            truths.push(truth(
                evaluator
                    .evaluate(&[value_of(id, &texts, at).as_ref()])
                    .and_then(|value| value.effective_boolean()),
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

async fn yield_if_due(slice_start: &mut Instant) {
    if slice_start.elapsed() > TIME_SLICE {
        yield_now().await;
        *slice_start = Instant::now();
    }
}

fn value_of(id: Id, texts: &Texts, position: usize) -> Option<Value<'_>> {
    if id.has_entry() { Some(Value::parse(texts.get_str(position))) } else { Value::inline(id) }
}

/// Asks the owner of some terms to evaluate a condition on one variable for each of them.
#[derive(Serialize, Deserialize)]
pub(crate) struct EvaluateFilter {
    scope: distributed_dictionary::IdScope,
    expr: Expr,
    ids: Ids,
}

impl Request for EvaluateFilter {
    /// The filter's result for each term: 0 for false, 1 for true and 2 for an error.
    type Reply = serde_bytes::ByteBuf;

    fn purpose(&self) -> Purpose {
        Purpose::Text
    }
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    request: EvaluateFilter,
    _: Responder<serde_bytes::ByteBuf>,
) -> Result<Option<serde_bytes::ByteBuf>> {
    let compiled = executor.queries.wait_for(request.scope.query).await.compiled(&request.expr);
    let truths =
        evaluate_locally(&executor.partition, request.scope, compiled.evaluator(), &request.ids.0).await?;
    Ok(Some(
        truths
            .into_iter()
            .map(|id| if id.is_bound() { id.low() as u8 } else { 2 })
            .collect::<Vec<u8>>()
            .into(),
    ))
}

/// The distinct terms of some columns, with their texts.
pub(crate) struct FetchedTerms {
    ids: Vec<Id>,
    texts: Texts,
    /// For each term that has a dictionary entry, the position of its text.
    positions: Vec<u32>,
    /// For each column and row, the position of the cell's term in `ids`.
    pub(crate) columns: Vec<Vec<u32>>,
}

impl FetchedTerms {
    pub(crate) async fn fetch(context: &QueryContext, batch: &Batch, variables: &[Var]) -> Result<Self> {
        let (ids, columns) = number_terms(batch, variables);
        let stored = rows_where(ids.len(), |at| ids[at].has_entry());
        let (texts, found) =
            context.fetch_texts(&stored.iter().map(|&at| ids[at as usize]).collect::<Vec<_>>()).await?;
        let mut positions = vec![0; ids.len()];
        stored.into_iter().zip(found).for_each(|(at, position)| positions[at as usize] = position);
        Ok(Self { ids, texts, positions, columns })
    }

    /// The value of each term, or `None` for the unbound id.
    pub(crate) fn values(&self) -> Vec<Option<Value<'_>>> {
        self.ids
            .iter()
            .zip(&self.positions)
            .map(|(&id, &position)| value_of(id, &self.texts, position as usize))
            .collect()
    }

    /// Each term's sort key: bytes whose order is that of ORDER BY.
    pub(crate) fn order_keys(&self) -> Texts {
        let mut keys = Texts::default();
        for (&id, &position) in self.ids.iter().zip(&self.positions) {
            keys.push_with(|out| match value_of(id, &self.texts, position as usize) {
                Some(value) => value.order_key(out),
                None => out.push(0),
            });
        }
        keys
    }
}
