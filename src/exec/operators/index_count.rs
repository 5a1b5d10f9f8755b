//! COUNT from the indexes: a pattern's matches are counted by the lengths of their runs, without being read.

use std::ops::Range;

use hashbrown::HashMap;

use crate::cluster::yield_now;
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::batch::term_set::TermSet;
use crate::exec::context::QueryContext;
use crate::exec::join::atom::{Atom, AtomSource, estimate};
use crate::expr::{Evaluator, Expr, KeyRange, Value};
use crate::sparql::{IndexCount, Slot, Var};
use crate::store::{Graph, Label, Side, TablePart};
use crate::sys::partition_point;
use crate::term::Id;

/// Output rows in columns. Each row counts triples of one predicate.
#[derive(Default)]
struct CountColumns {
    predicates: Vec<Id>,
    /// The subjects, the objects or the graphs, if one of those is a grouping key.
    ends: Vec<Id>,
    counts: Vec<Id>,
}

/// Whether the rows of `spec` have distinct keys, so that they need no grouping: one index gives them all, or they are
/// deduplicated here.
pub(crate) fn has_distinct_keys(context: &QueryContext, spec: &IndexCount) -> bool {
    lists_one_end(spec) || !spec.keys.is_empty() && sources(&context.graph, spec).len() == 1
}

/// The tables to count. If the predicate is a key, each has one predicate.
fn sources(graph: &Graph, IndexCount { pattern, keys, .. }: &IndexCount) -> Vec<AtomSource> {
    match pattern.predicate.variable().filter(|var| keys.contains(var)) {
        Some(_) => Atom::on_tables(pattern, graph.tables_of(pattern.graph_kind())).sources,
        None => Atom::new(graph, pattern).sources,
    }
}

/// Whether `spec` asks only for the distinct subjects, objects or graphs.
fn lists_one_end(IndexCount { pattern, keys, outputs, .. }: &IndexCount) -> bool {
    outputs.is_empty() && matches!(keys[..], [key] if pattern.predicate.variable() != Some(key))
}

pub(crate) fn count(context: &QueryContext, spec: &IndexCount) -> BatchStream {
    let (graph, meter, spec) = (context.graph.clone(), context.meter.clone(), spec.clone());
    let account = context.account("DISTINCT");
    stream::generate(async move |output| {
        let IndexCount { pattern, keys, outputs, interval } = &spec;
        let interval = interval.as_ref().map(|filter| Interval::new(filter, keys[0]));
        let sources = sources(&graph, &spec);
        let key = |slot: &Slot| slot.variable().filter(|var| keys.contains(var));
        let end = [(Side::Subject, &pattern.subject), (Side::Object, &pattern.object)]
            .into_iter()
            .find_map(|(side, slot)| Some((side, key(slot)?)));
        let graph_key = pattern.graph.as_ref().and_then(|graph| key(&graph.name));
        let mut seen = (lists_one_end(&spec) && sources.len() > 1).then(TermSet::new);
        let mut emit = async |CountColumns { predicates, mut ends, counts }| -> Result<()> {
            meter.count_rows(counts.len());
            if let Some(seen) = &mut seen {
                ends = seen.insert_new(&ends);
                account.set(seen.bytes())?;
            }
            let mut batch = Batch::new(if seen.is_some() { ends.len() } else { counts.len() });
            key(&pattern.predicate).into_iter().zip([predicates]).for_each(|(var, ids)| batch.set(var, ids));
            end.map(|(_, var)| var)
                .or(graph_key)
                .into_iter()
                .zip([ends])
                .for_each(|(var, ids)| batch.set(var, ids));
            outputs.iter().for_each(|&var| batch.set(var, counts.clone()));
            output.emit(batch).await;
            Ok(())
        };
        let mut columns = CountColumns::default();
        // A delta's parts are counted with their table, as only their sum is exact.
        for sources in sources.chunk_by(|a, b| a.predicate == b.predicate) {
            if end.is_none() && graph_key.is_none() {
                columns.add_count(estimate(pattern, sources).matches as usize);
                columns.predicates.resize(columns.counts.len(), sources[0].predicate);
                continue;
            }
            let side = end.map(|(side, _)| side);
            for source in sources {
                let keys = KeyCounts::new(source, side);
                let left = match &interval {
                    Some(interval) => interval.count(&source.part, &mut columns),
                    None => std::iter::once(0..keys.len()).collect(),
                };
                columns.predicates.resize(columns.counts.len(), source.predicate);
                for mut ranks in left {
                    while !ranks.is_empty() {
                        keys.take(&mut ranks, &mut columns);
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
                columns.add_count(
                    part.table.statements(Side::Object, index.between(exact.start, exact.end)).len(),
                );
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
}

/// The subjects, the objects or the graphs of a table, each with its number of statements.
struct KeyCounts<'a> {
    source: &'a AtomSource,
    /// The side of the keys; `None` for graphs.
    side: Option<Side>,
    /// For each key, how many of its statements later deltas have removed.
    hidden: HashMap<Id, usize>,
}

impl<'a> KeyCounts<'a> {
    fn new(source: &'a AtomSource, side: Option<Side>) -> Self {
        let (mut hidden, position) = (HashMap::new(), side.map_or(Label::Graph as usize, Side::position));
        source.part.hidden().for_each(|row| *hidden.entry(row[position]).or_default() += 1);
        Self { source, side, hidden }
    }

    fn graphs(&self) -> &[Id] {
        self.source.labels(Label::Graph).map_or(&[], |graphs| graphs.distinct())
    }

    fn len(&self) -> usize {
        self.side.map_or_else(|| self.graphs().len(), |side| self.source.part.table.index(side).key_count())
    }

    /// Takes up to a batch of keys from the start of `ranks`, and adds the count of each to `columns`.
    fn take(&self, ranks: &mut Range<usize>, columns: &mut CountColumns) {
        let (table, mut keys) = (&self.source.part.table, Vec::new());
        let taken = ranks.start..ranks.end.min(ranks.start + BATCH_ROWS);
        ranks.start = taken.end;
        let counts: Vec<u32> = match self.side {
            Some(side) => {
                table.index(side).read_keys(taken.clone(), &mut keys);
                table.degrees(side, taken)
            }
            None => {
                keys.extend(&self.graphs()[taken]);
                keys.iter().map(|&graph| table.count([None, None, None, Some(graph)]) as u32).collect()
            }
        };
        if self.hidden.is_empty() {
            columns.counts.extend(counts.into_iter().map(|count| Id(Id::ZERO.0 + u64::from(count))));
            return columns.ends.extend(keys);
        }
        for (key, count) in keys.into_iter().zip(counts) {
            if columns.add_count(count as usize - self.hidden.get(&key).unwrap_or(&0)) {
                columns.ends.push(key);
            }
        }
    }
}
