//! Hash aggregation of one stream of rows, on one thread.
//!
//! The results are ordinary terms, so the same code merges the partial aggregates of threads and of workers. As
//! the specification says, an error or an unbound value makes a group's aggregate an error, except for COUNT and
//! SAMPLE.

use std::cmp::Ordering;
use std::sync::Arc;

use futures_util::TryStreamExt;
use oxrdf::vocab::xsd;

use super::distinct::SeenRows;
use super::extremes::Extremes;
use crate::cluster::yield_now;
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::batch::{BATCH_ROWS, multiplicity};
use crate::exec::context::QueryContext;
use crate::exec::expression::FetchedTerms;
use crate::expr::{Sums, Value};
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::{Aggregate, SetFunction, Var};
use crate::term::{Id, Texts};

/// Groups `input` by `keys`. With `has_empty_group`, there is one group even when there is no row. `seen` has, for each
/// aggregate that is DISTINCT, the combinations of keys and arguments that any thread has counted.
pub(crate) fn aggregate(
    context: &QueryContext,
    keys: Vec<Var>,
    aggregates: Vec<(Aggregate, Option<Arc<SeenRows>>)>,
    has_empty_group: bool,
    input: BatchStream,
) -> BatchStream {
    let (context, mut input) = (context.outside_flow(), context.coalesce(input));
    stream::generate(async move |output| {
        let mut groups = RowSet::new(keys.len(), 0);
        if has_empty_group {
            groups.insert(&full_columns(&Batch::new(1), &[]), 1);
        }
        let mut accumulators: Vec<Accumulator> = aggregates.into_iter().map(Accumulator::new).collect();
        let (account, on_heap) = (context.account("GROUP BY"), context.account("GROUP BY"));
        while let Some(batch) = input.try_next().await? {
            let group_of_row = match groups.len() {
                1 if keys.is_empty() => vec![0; batch.len()],
                _ => groups.insert(&full_columns(&batch, &keys), batch.len()),
            };
            for accumulator in &mut accumulators {
                accumulator.add(&context, &batch, &group_of_row, groups.len(), &on_heap).await?;
            }
            account.set(groups.bytes() + accumulators.iter().map(Accumulator::bytes).sum::<usize>())?;
            yield_now().await;
        }
        let (count, columns) = (groups.len(), groups.into_columns());
        for first in (0..count).step_by(8 * BATCH_ROWS) {
            let range = first..count.min(first + 8 * BATCH_ROWS);
            let mut batch = Batch::new(range.len());
            keys.iter()
                .zip(&columns)
                .for_each(|(&key, column)| batch.set(key, column[range.clone()].to_vec()));
            for accumulator in &mut accumulators {
                accumulator.state.grow(count);
                batch.set(
                    accumulator.aggregate.output,
                    accumulator.state.finish(&context, range.clone()).await?,
                );
            }
            output.emit(batch).await;
        }
        Ok(())
    })
}

/// One aggregate's running state, for all groups.
struct Accumulator {
    aggregate: Aggregate,
    /// The combinations of keys and arguments that have been seen, if the aggregate is DISTINCT.
    seen: Option<Arc<SeenRows>>,
    state: AggregateState,
}

/// The partial results of one aggregate, indexed by group number.
enum AggregateState {
    Counts(Vec<i64>),
    /// Counts of rows that have multiplicities, which may pass 64 bits.
    Weights(Vec<i128>),
    Sums(Sums),
    Samples(Vec<Id>),
    Extremes(Extremes),
    /// GROUP_CONCAT's text so far, after one marker character that tells an empty string from no value. `None` after an
    /// error.
    Strings(Vec<Option<String>>),
}

impl Accumulator {
    fn new((aggregate, seen): (Aggregate, Option<Arc<SeenRows>>)) -> Self {
        let state = match &aggregate.function {
            SetFunction::Count if aggregate.weight.is_none() => AggregateState::Counts(Vec::new()),
            SetFunction::Count => AggregateState::Weights(Vec::new()),
            SetFunction::Sum => AggregateState::Sums(Sums::default()),
            SetFunction::Sample => AggregateState::Samples(Vec::new()),
            SetFunction::Min => AggregateState::Extremes(Extremes::new(Ordering::Less)),
            SetFunction::Max => AggregateState::Extremes(Extremes::new(Ordering::Greater)),
            SetFunction::GroupConcat(_) => AggregateState::Strings(Vec::new()),
        };
        Self { seen, state, aggregate }
    }

    /// The accumulator's memory, without strings and sort keys, which are accounted for as they are added.
    fn bytes(&self) -> usize {
        match &self.state {
            AggregateState::Counts(counts) => size_of_val(&counts[..]),
            AggregateState::Weights(counts) => size_of_val(&counts[..]),
            AggregateState::Sums(sums) => sums.bytes(),
            AggregateState::Samples(samples) => size_of_val(&samples[..]),
            AggregateState::Extremes(extremes) => extremes.bytes(),
            AggregateState::Strings(strings) => size_of_val(&strings[..]),
        }
    }

    async fn add(
        &mut self,
        context: &QueryContext,
        batch: &Batch,
        group_of_row: &[u32],
        groups: usize,
        on_heap: &MemoryAccount,
    ) -> Result<()> {
        let Aggregate { function, arguments, weight, .. } = &self.aggregate;
        let new = self.seen.as_ref().map(|seen| seen.insert(batch)).transpose()?.map(|firsts| {
            (
                batch.select_columns(&firsts, arguments.iter().copied()),
                firsts.iter().map(|&row| group_of_row[row as usize]).collect::<Vec<u32>>(),
            )
        });
        let (batch, group_of_row) =
            new.as_ref().map_or((batch, group_of_row), |(batch, groups)| (batch, groups));
        self.state.grow(groups);
        let groups = group_of_row.iter().map(|&group| group as usize);
        let ids = match (&arguments[..], &mut self.state) {
            (_, AggregateState::Weights(counts)) => {
                add_weights(
                    counts,
                    batch,
                    group_of_row,
                    weight.map_or(&[], |weight| batch.column(weight)),
                    arguments,
                );
                return Ok(());
            }
            ([var], _) => batch.full_column(*var),
            (_, AggregateState::Counts(counts)) => {
                match &mut counts[..] {
                    [only] => *only += batch.len() as i64,
                    counts => groups.for_each(|group| counts[group] += 1),
                }
                return Ok(());
            }
            _ => unreachable!("only COUNT is of whole rows"),
        };
        match &mut self.state {
            AggregateState::Counts(counts) => {
                groups.zip(&*ids).for_each(|(group, id)| counts[group] += i64::from(id.is_bound()))
            }
            AggregateState::Weights(_) => unreachable!("they are added above"),
            AggregateState::Samples(samples) => {
                groups.zip(&*ids).filter(|(_, id)| id.is_bound()).for_each(|(group, id)| samples[group] = *id)
            }
            AggregateState::Sums(sums) => {
                let weights = weight.map_or(&[][..], |weight| batch.column(weight));
                let rows = sums.add_column(group_of_row, &ids);
                for ((&group, &id), &own) in group_of_row.iter().zip(&*ids).zip(weights) {
                    if multiplicity(own) > 1 && !id.has_entry() {
                        sums.add_inline_multiple(group as usize, id, multiplicity(own) - 1);
                    }
                }
                if let Some(terms) = fetch_rows(context, batch, &rows, arguments).await? {
                    let values = terms.values();
                    for (&row, &term) in rows.iter().zip(&terms.columns[0]) {
                        let times = weights.get(row as usize).map_or(1, |&own| multiplicity(own));
                        sums.add_multiple(group_of_row[row as usize] as usize, values.get(term), times);
                    }
                }
            }
            AggregateState::Extremes(extremes) => {
                let rows = extremes.add_column(group_of_row, &ids);
                if let Some(terms) = fetch_rows(context, batch, &rows, arguments).await? {
                    let keys = terms.order_keys();
                    for (row, &term) in rows.into_iter().map(|row| row as usize).zip(&terms.columns[0]) {
                        extremes.add_stored(
                            group_of_row[row] as usize,
                            ids[row],
                            keys.get(term as usize),
                            on_heap,
                        )?;
                    }
                }
            }
            AggregateState::Strings(strings) => {
                let SetFunction::GroupConcat(separator) = function else {
                    unreachable!("the state is made for the function")
                };
                let terms = FetchedTerms::fetch(context, batch, arguments).await?;
                let values = terms.values();
                for (group, &term) in groups.zip(&terms.columns[0]) {
                    match (&mut strings[group], values.get(term).and_then(Value::lexical)) {
                        (Some(all), Some(next)) => on_heap.add(separator.len() + next.len()).map(|()| {
                            all.extend([if all.is_empty() { " " } else { separator.as_str() }, &*next])
                        })?,
                        (all, _) => *all = None,
                    }
                }
            }
        }
        Ok(())
    }
}

/// Adds the weight of each row of `batch` to its group's COUNT of `arguments`, unless it leaves the one argument
/// unbound.
fn add_weights(counts: &mut [i128], batch: &Batch, group_of_row: &[u32], weights: &[Id], arguments: &[Var]) {
    let weight = |row: usize| i128::from(weights.get(row).map_or(1, |&own| multiplicity(own)));
    match (counts, arguments) {
        ([only], []) if weights.is_empty() => *only += batch.len() as i128,
        ([only], []) => {
            // Sixteen weights fit into 64 bits.
            let sum = |some: &[Id]| i128::from(some.iter().map(|&own| multiplicity(own)).sum::<i64>());
            *only += weights.chunks(16).map(sum).sum::<i128>();
        }
        (counts, _) => {
            let counted = arguments.first().map(|&var| batch.full_column(var));
            for (row, &group) in group_of_row.iter().enumerate() {
                counts[group as usize] +=
                    if counted.as_ref().is_none_or(|ids| ids[row].is_bound()) { weight(row) } else { 0 };
            }
        }
    }
}

/// The terms in some `rows` of `batch`; `None` if there are no rows.
async fn fetch_rows(
    context: &QueryContext,
    batch: &Batch,
    rows: &[u32],
    variables: &[Var],
) -> Result<Option<FetchedTerms>> {
    if rows.is_empty() {
        return Ok(None);
    }
    FetchedTerms::fetch(context, &batch.select_columns(rows, variables.iter().copied()), variables)
        .await
        .map(Some)
}

impl AggregateState {
    fn grow(&mut self, groups: usize) {
        match self {
            Self::Counts(counts) => counts.resize(groups, 0),
            Self::Weights(counts) => counts.resize(groups, 0),
            Self::Sums(sums) => sums.grow(groups),
            Self::Samples(samples) => samples.resize(groups, Id::UNBOUND),
            Self::Extremes(extremes) => extremes.grow(groups),
            Self::Strings(strings) => strings.resize(groups, Some(String::new())),
        }
    }

    /// The final values of `groups` as ids, with the unbound id for an error.
    async fn finish(&mut self, context: &QueryContext, groups: std::ops::Range<usize>) -> Result<Vec<Id>> {
        let values: Vec<Option<Value<'static>>> = match self {
            Self::Counts(counts) => {
                return Ok(counts[groups]
                    .iter()
                    .map(|&count| Id::integer(count).unwrap_or_default())
                    .collect());
            }
            Self::Weights(counts) => {
                let inline = |&count: &i128| Id::integer(count.try_into().ok()?);
                if let Some(ids) = counts[groups.clone()].iter().map(inline).collect() {
                    return Ok(ids);
                }
                let mut texts = Texts::default();
                counts[groups]
                    .iter()
                    .for_each(|count| texts.push(format!("\"{count}\"^^{}", xsd::INTEGER).as_bytes()));
                return context.intern(texts.iter()).await;
            }
            Self::Samples(samples) => return Ok(samples[groups].to_vec()),
            Self::Extremes(extremes) => return Ok(groups.map(|group| extremes.finish(group)).collect()),
            Self::Sums(sums) => match sums.inline_integers(groups.clone()) {
                Some(ids) => return Ok(ids),
                None => groups.map(|group| sums.finish(group)).collect(),
            },
            Self::Strings(strings) => strings[groups]
                .iter_mut()
                .map(|all| all.take().map(|all| Value::of_string(all.get(1..).unwrap_or_default().into())))
                .collect(),
        };
        let (mut texts, mut pending, mut ids) =
            (Texts::default(), Vec::new(), vec![Id::UNBOUND; values.len()]);
        for (at, value) in values.iter().enumerate().filter_map(|(at, value)| Some((at, value.as_ref()?))) {
            if let Some(id) = value.to_inline() {
                ids[at] = id;
            } else {
                texts.push_with(|out| value.write(out));
                pending.push(at);
            }
        }
        pending.into_iter().zip(context.intern(texts.iter()).await?).for_each(|(at, id)| ids[at] = id);
        Ok(ids)
    }
}
