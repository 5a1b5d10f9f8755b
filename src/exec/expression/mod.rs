//! Evaluating an expression over a batch, with as little text as possible.
//!
//! The [column evaluator](ColumnEvaluator) decides most rows from their ids alone. For the rest, each distinct row is
//! evaluated once, on `fetched_terms`. An expression of one variable is evaluated `at_owners` of the terms instead,
//! if it gives truths or other inline values, which are smaller than texts.

pub(crate) mod at_owners;
mod fetched_terms;

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;

pub(crate) use self::fetched_terms::FetchedTerms;
use super::Batch;
use super::batch::row_set::{distinct_rows, full_columns, number_terms};
use super::batch::{BATCH_ROWS, rows_where};
use super::context::QueryContext;
use crate::cluster::yield_now;
use crate::error::{Error, Result};
use crate::expr::{ColumnEvaluator, ColumnResults, Evaluator, Expr, Function, StoredScalars, TextTest};
use crate::partition::representatives;
use crate::sparql::Var;
use crate::term::{Id, Texts};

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
    /// Made on first use, when its constants are interned. `None` if the expression has no column form.
    columnar: OnceLock<Option<ColumnEvaluator>>,
    general: OnceLock<(Evaluator, Option<TextTest>)>,
    /// How many more batches are evaluated without deduplicating their rows.
    batches_without_dedup: AtomicU32,
    /// Whether most of the values are expected to be inline.
    gives_inline: AtomicBool,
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
            columnar: OnceLock::new(),
            general: OnceLock::new(),
            batches_without_dedup: AtomicU32::new(0),
            gives_inline: AtomicBool::new(
                !expr.makes_string()
                    && !expr.ignores_text()
                    && !matches!(expr, Expr::Call(Function::Iri | Function::StrLang, _)),
            ),
        }
    }

    /// What to warn of, after the rows so far.
    pub(super) fn faults(&self) -> Vec<Error> {
        let own = self.general.get().into_iter().flat_map(|(evaluator, _)| evaluator.faults());
        own.chain(self.operands.iter().flat_map(Self::faults)).collect()
    }

    /// The expression's value for each row, or the unbound id for an error.
    pub(crate) async fn values(&self, context: &QueryContext, batch: &Batch) -> Result<Vec<Id>> {
        match &self.expr {
            Expr::Variable(var) => Ok(batch.full_column(*var).into_owned()),
            _ if !self.operands.is_empty() => self.truths(context, batch).await,
            _ => self.evaluate(context, batch, false).await,
        }
    }

    /// The effective boolean value for each row, or the unbound id for an error.
    pub(crate) fn truths<'a>(
        &'a self,
        context: &'a QueryContext,
        batch: &'a Batch,
    ) -> LocalBoxFuture<'a, Result<Vec<Id>>> {
        async move {
            let (Expr::Call(function, _), [first, rest @ ..]) = (&self.expr, &self.operands[..]) else {
                return self.evaluate(context, batch, true).await;
            };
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
                let rows = batch.select_columns(&undecided, operand.variables.iter().copied());
                for (row, next) in undecided.into_iter().zip(operand.truths(context, &rows).await?) {
                    let known = &mut truths[row as usize];
                    *known = if next == decisive || !next.is_bound() { next } else { *known };
                }
            }
            Ok(truths)
        }
        .boxed_local()
    }

    /// The result for each row. With `as_truth`, the results are effective boolean values.
    async fn evaluate(&self, context: &QueryContext, batch: &Batch, as_truth: bool) -> Result<Vec<Id>> {
        if batch.is_empty() {
            return Ok(Vec::new());
        }
        let columnar = self.columnar(context).await?;
        let ColumnResults { mut ids, undecided } =
            self.by_columns(columnar, batch, &StoredScalars::default(), as_truth);
        if undecided.len() == batch.len() {
            return self.evaluate_undecided(context, batch, as_truth).await;
        } else if !undecided.is_empty() {
            let rows = batch.select_columns(&undecided, self.variables.iter().copied());
            let found = self.evaluate_undecided(context, &rows, as_truth).await?;
            undecided.into_iter().zip(found).for_each(|(row, id)| ids[row as usize] = id);
        }
        Ok(ids)
    }

    async fn columnar(&self, context: &QueryContext) -> Result<Option<&ColumnEvaluator>> {
        if self.columnar.get().is_none() {
            // The first compilation only lists the constants.
            let mut texts = Texts::default();
            let mut columnar = ColumnEvaluator::new(&self.expr, &self.variables, &mut |text| {
                texts.push(text.as_bytes());
                Id::UNBOUND
            });
            if columnar.is_some() && !texts.is_empty() {
                let mut ids = context.intern(texts.iter()).await?.into_iter();
                columnar = ColumnEvaluator::new(&self.expr, &self.variables, &mut |_| {
                    ids.next().unwrap_or_default()
                });
            }
            _ = self.columnar.set(columnar);
        }
        Ok(self.columnar.get().and_then(Option::as_ref))
    }

    fn by_columns(
        &self,
        columnar: Option<&ColumnEvaluator>,
        batch: &Batch,
        stored: &StoredScalars,
        as_truth: bool,
    ) -> ColumnResults {
        let Some(columnar) = columnar else {
            return ColumnResults {
                ids: vec![Id::UNBOUND; batch.len()],
                undecided: (0..batch.len() as u32).collect(),
            };
        };
        let columns = full_columns(batch, &self.variables);
        columnar.evaluate(&Vec::from_iter(columns.iter().map(AsRef::as_ref)), batch.len(), stored, as_truth)
    }

    fn general(&self) -> &(Evaluator, Option<TextTest>) {
        self.general.get_or_init(|| (Evaluator::new(&self.expr, &self.variables), TextTest::new(&self.expr)))
    }

    /// The results of rows that ids alone cannot decide.
    async fn evaluate_undecided(
        &self,
        context: &QueryContext,
        batch: &Batch,
        as_truth: bool,
    ) -> Result<Vec<Id>> {
        match self.variables[..] {
            [var] if self.expr.is_deterministic() && (as_truth || self.gives_inline.load(Relaxed)) => {
                let mut results = self.evaluate_at_owners(context, batch, var, as_truth).await?;
                let others = rows_where(results.len(), |row| results[row] == at_owners::NOT_INLINE);
                if !others.is_empty() {
                    self.gives_inline.store(others.len() < batch.len() / 4, Relaxed);
                    let found =
                        self.evaluate_on_texts(context, &batch.select_columns(&others, [var]), false).await?;
                    others.into_iter().zip(found).for_each(|(row, id)| results[row as usize] = id);
                }
                Ok(results)
            }
            _ if self.expr.ignores_text() => {
                let mut alike = Batch::new(batch.len());
                for &var in &self.variables {
                    let (partition, ids) = (&context.partition, batch.full_column(var));
                    alike.set(
                        var,
                        representatives::find(partition, context.scope(), &ids, &context.meter).await?,
                    );
                }
                self.evaluate_on_texts(context, &alike, as_truth).await
            }
            _ => self.evaluate_on_texts(context, batch, as_truth).await,
        }
    }

    /// The results of an expression of `var` alone, as far as they are inline.
    async fn evaluate_at_owners(
        &self,
        context: &QueryContext,
        batch: &Batch,
        var: Var,
        as_truth: bool,
    ) -> Result<Vec<Id>> {
        if let Some(left) = self.batches_without_dedup.load(Relaxed).checked_sub(1) {
            self.batches_without_dedup.store(left, Relaxed);
            return at_owners::evaluate(self, context, &batch.full_column(var), as_truth).await;
        }
        let (ids, numbers) = number_terms(batch, &[var]);
        if batch.len() >= BATCH_ROWS && ids.len() > batch.len() / 16 * 15 {
            self.batches_without_dedup.store(BATCHES_WITHOUT_DEDUP, Relaxed);
        }
        let results = at_owners::evaluate(self, context, &ids, as_truth).await?;
        Ok(numbers[0].iter().map(|&number| results[number as usize]).collect())
    }

    /// Fetches the rows' texts, and evaluates the expression on this worker.
    async fn evaluate_on_texts(
        &self,
        context: &QueryContext,
        batch: &Batch,
        as_truth: bool,
    ) -> Result<Vec<Id>> {
        let distinct = self.expr.is_deterministic().then(|| distinct_rows(batch, &self.variables));
        let rows = distinct.as_ref().map_or(batch, |distinct| &distinct.0);
        let terms = FetchedTerms::fetch(context, rows, &self.variables).await?;
        let (values, mut stored) = (terms.values(), StoredScalars::default());
        // With one variable, parsing each term is most of the work, and columns would save little.
        let columnar = self.columnar(context).await?.filter(|_| self.variables.len() > 1);
        if columnar.is_some() {
            values.stored().for_each(|(id, value)| stored.insert(id, value));
        }
        let ColumnResults { ids: mut results, undecided } =
            self.by_columns(columnar.filter(|_| !stored.is_empty()), rows, &stored, as_truth);

        let (mut arguments, mut texts, mut pending) = (Vec::new(), Texts::default(), Vec::new());
        let (account, mut slice_start) = (context.account("an expression"), Instant::now());
        for (done, row) in undecided.into_iter().map(|row| row as usize).enumerate() {
            arguments.clear();
            arguments.extend(terms.columns.iter().map(|cells| values.get(cells[row])));
            results[row] = match self.general().0.evaluate(&arguments) {
                Some(value) if as_truth => truth(value.effective_boolean()),
                Some(value) => value.to_inline().unwrap_or_else(|| {
                    texts.push_with(|out| value.write(out));
                    pending.push(row);
                    Id::UNBOUND
                }),
                None => Id::UNBOUND,
            };
            account.set(texts.total_bytes())?;
            if done % ROWS_PER_CLOCK_CHECK == 0 {
                yield_if_due(&mut slice_start).await;
            }
        }
        pending.into_iter().zip(context.intern(texts.iter()).await?).for_each(|(row, id)| results[row] = id);
        let Some((_, numbers)) = distinct else { return Ok(results) };
        Ok(numbers.into_iter().map(|number| results[number as usize]).collect())
    }
}

async fn yield_if_due(slice_start: &mut Instant) {
    if slice_start.elapsed() > TIME_SLICE {
        yield_now().await;
        *slice_start = Instant::now();
    }
}
