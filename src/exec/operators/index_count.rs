//! COUNT from the indexes: a pattern's matches are counted by the lengths of their runs, without being read.

use std::ops::Range;

use crate::cluster::yield_now;
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::batch::term_set::TermSet;
use crate::exec::context::QueryContext;
use crate::exec::join::atom::atoms;
use crate::exec::join::index_join::estimate;
use crate::expr::{Evaluator, Expr, KeyRange, Value};
use crate::sparql::{IndexCount, Slot, Var};
use crate::store::{Side, TablePart};
use crate::sys::partition_point;
use crate::term::Id;

/// Output rows in columns. Each row counts triples of one predicate.
#[derive(Default)]
struct CountColumns {
    predicates: Vec<Id>,
    /// The subjects or the objects, if either is a grouping key.
    ends: Vec<Id>,
    counts: Vec<Id>,
}

/// Whether the rows of `spec` have distinct keys, so that they need no grouping: one index gives them all, or they are
/// deduplicated here.
pub(crate) fn has_distinct_keys(context: &QueryContext, spec: &IndexCount) -> bool {
    lists_one_end(spec)
        || !spec.keys.is_empty() && atoms(&context.graph, &spec.pattern, Var(u32::MAX))[0].sources.len() == 1
}

/// Whether `spec` asks only for the distinct subjects, or the distinct objects.
fn lists_one_end(IndexCount { pattern, keys, outputs, .. }: &IndexCount) -> bool {
    outputs.is_empty() && matches!(keys[..], [key] if pattern.predicate.variable() != Some(key))
}

pub(crate) fn count(context: &QueryContext, spec: &IndexCount) -> BatchStream {
    let (graph, meter, spec) = (context.graph.clone(), context.meter.clone(), spec.clone());
    let account = context.account("DISTINCT");
    stream::generate(async move |output| {
        let IndexCount { pattern, keys, outputs, interval } = &spec;
        let interval = interval.as_ref().map(|filter| Interval::new(filter, keys[0]));
        let sources = atoms(&graph, pattern, Var(u32::MAX)).swap_remove(0).sources;
        let key = |slot: &Slot| slot.variable().filter(|var| keys.contains(var));
        let end = [(Side::Subject, &pattern.subject), (Side::Object, &pattern.object)]
            .into_iter()
            .find_map(|(side, slot)| Some((side, key(slot)?)));
        let mut seen = (lists_one_end(&spec) && sources.len() > 1).then(TermSet::new);
        let mut emit = async |CountColumns { predicates, mut ends, counts }| -> Result<()> {
            meter.count_rows(counts.len());
            if let Some(seen) = &mut seen {
                ends = seen.insert_new(&ends);
                account.set(seen.bytes())?;
            }
            let mut batch = Batch::new(if seen.is_some() { ends.len() } else { counts.len() });
            key(&pattern.predicate).into_iter().zip([predicates]).for_each(|(var, ids)| batch.set(var, ids));
            end.into_iter().zip([ends]).for_each(|((_, var), ids)| batch.set(var, ids));
            outputs.iter().for_each(|&var| batch.set(var, counts.clone()));
            output.emit(batch).await;
            Ok(())
        };
        let mut columns = CountColumns::default();
        // A delta's parts are counted with their table, as only their sum is exact.
        for sources in sources.chunk_by(|a, b| a.predicate == b.predicate) {
            let Some((side, _)) = end else {
                columns.add_count(estimate(pattern, sources).matches as usize);
                columns.predicates.resize(columns.counts.len(), sources[0].predicate);
                continue;
            };
            for source in sources {
                let (part, all) = (&source.part, 0..source.part.table.index(side).key_count());
                let left = interval
                    .as_ref()
                    .map_or_else(|| vec![all], |interval| interval.count(part, &mut columns));
                columns.predicates.resize(columns.counts.len(), source.predicate);
                for mut ranks in left {
                    while !ranks.is_empty() {
                        columns.add_keys(part, side, &mut ranks);
                        columns.predicates.resize(columns.counts.len(), source.predicate);
                        if columns.counts.len() >= BATCH_ROWS {
                            emit(std::mem::take(&mut columns)).await?;
                            yield_now().await;
                        }
                    }
                }
            }
        }
        emit(columns).await
    })
}

/// An [interval filter](KeyRange::is_interval) on a pattern's object.
struct Interval {
    range: KeyRange,
    filter: Evaluator,
}

impl Interval {
    fn new(filter: &Expr, object: Var) -> Self {
        let mut range = KeyRange::all();
        range.narrow(filter, object);
        Self { range, filter: Evaluator::new(filter, &[object]) }
    }

    /// Adds one row for the objects of each inline form that pass, found by binary search. Returns the ranks of the
    /// objects that must be counted one by one.
    fn count(&self, part: &TablePart, columns: &mut CountColumns) -> Vec<Range<usize>> {
        let index = part.table.index(Side::Object);
        let passes = |rank: usize| {
            let truth = self
                .filter
                .evaluate(&[Value::inline(index.key(rank)).as_ref()])
                .map(|truth| truth.effective_boolean());
            truth == Some(Some(true))
        };
        let sections = index.sections();
        let mut left = Vec::from(sections.unsorted);
        for ranks in sections.forms.into_iter().map(|ranks| self.range.within(ranks, |rank| index.key(rank)))
        {
            let middle = ranks.start.midpoint(ranks.end);
            if ranks.is_empty() || !passes(middle) {
                left.push(ranks);
                continue;
            }
            let exact = partition_point(ranks.start..middle, |rank| !passes(rank))
                ..partition_point(middle..ranks.end, passes);
            if part.masks.is_empty() {
                columns.add_count(index.between(exact.start, exact.end).len());
                columns.ends.push(index.key(middle));
            } else {
                left.push(exact);
            }
        }
        left
    }
}

impl CountColumns {
    /// Adds a group's `count` to the output unless it is zero, since an empty group has no row. Returns whether it was
    /// added.
    #[inline]
    fn add_count(&mut self, count: usize) -> bool {
        self.counts.extend(Id::integer(count as i64).filter(|_| count > 0));
        count > 0
    }

    /// Takes keys of `part` from the start of `ranks`, and adds the count of each, until the batch is full.
    fn add_keys(&mut self, part: &TablePart, side: Side, ranks: &mut Range<usize>) {
        part.table.index(side).visit_from(ranks.start, |key, run| {
            let mut count = run.len();
            if part.masks.iter().any(|mask| mask.index(side).bloom_filter().may_contain(key)) {
                count = 0;
                part.visit_visible(side, key, run, |shown| count += shown.len());
            }
            if self.add_count(count) {
                self.ends.push(key);
            }
            ranks.start += 1;
            self.counts.len() < BATCH_ROWS && ranks.start < ranks.end
        });
    }
}
