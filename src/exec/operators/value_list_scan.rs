//! A scan of a value list (DiploCloud's template list), which has a pattern's triples in the order of their objects. It
//! serves range filters, top-k, MIN and MAX.
//!
//! Inline objects need no list: those of each form are in order in the table's own index, from the first query on. A
//! list of the other objects is built on demand.
//!
//! A scan only yields candidate pairs of a subject and an object. The plan's own operators then match, filter and sort
//! them, as they would any row. Under a limit they get more and more blocks, until enough rows have come out. A worker
//! that would read more than a fraction of what a full scan does falls back to that scan, so a list never costs much.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::{StreamExt, TryStreamExt};

use super::distinct::SeenRows;
use super::order_by;
use crate::cluster::yield_now;
use crate::error::{ErrorKind, Result};
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::stream::{self, BatchSink, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::join::atom::Atom;
use crate::exec::parallel::{Flow, Steps, chain};
use crate::exec::pipeline;
use crate::exec::profile::count_rows;
use crate::expr::{KeyRange, inline_order_key};
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::{Join, Lookup, LookupSource, Operator, Pipeline, RowDemand, Step, ValueListScan, Var};
use crate::store::{Index, Run, SecondaryIndex, Side, Table, TablePart, ValueList, ValueListBuilder};
use crate::sys::partition_point;
use crate::term::{Id, Texts};

/// A table of fewer rows than this gets no value list.
const MIN_TABLE_ROWS: usize = 256;
/// A value list scan may read at most 1 / `BUDGET_DIVISOR` as many rows as a full scan would.
const BUDGET_DIVISOR: usize = 4;
/// How many times faster a full scan is on inline values, which need no text.
const INLINE_SPEEDUP: usize = 4;
/// Under a limit, each round of a value list scan reads this many times as many candidates as the last.
const GROWTH: usize = 4;
/// An upper bound on the bytes of working memory for each (subject, object) pair read from a value list.
const PAIR_BYTES: usize = 64;

/// Runs the `operators` that `spec` spans, at the start of a pipeline: on the value list if that pays, or else on a
/// full scan.
pub(crate) fn start(
    context: &QueryContext,
    number: usize,
    spec: &ValueListScan,
    steps: Steps,
    is_ordered: bool,
) -> BatchStream {
    let (context, spec) = (context.clone(), spec.clone());
    stream::generate(async move |output| {
        let mut list_scan = ListScan::new(&context, number, &spec, steps.operators());
        if let Some(list_scan) = &mut list_scan
            && list_scan.run(&output).await?
        {
            return Ok(());
        }
        let first = Flow::of_batch(Batch::new(1));
        let mut scanned = match steps.operators().iter().any(|operator| operator.step.is_breaker()) {
            true => pipeline::flow(first.with_order(is_ordered), steps, false).rows(&context),
            false => chain(&context, &steps, stream::once(Batch::new(1))),
        };
        while let Some(batch) = scanned.try_next().await? {
            output.emit(batch).await;
        }
        if let Some(list_scan) = &list_scan {
            list_scan.add_demand();
        }
        Ok(())
    })
}

/// One attempt to answer from the value lists of a table and its deltas.
struct ListScan<'a> {
    context: &'a QueryContext,
    number: usize,
    spec: &'a ValueListScan,
    /// The operators that a value list's (subject, object) pairs pass through. The first takes the pattern's subject
    /// and object as its keys.
    operators: Pipeline,
    /// The pattern's subject and object variables.
    ends: [Var; 2],
    /// The predicate's base table, and then its deltas.
    parts: Vec<TablePart>,
    /// The cost of a full scan, in rows.
    scan: usize,
    /// How many more (subject, object) pairs may be read from value lists before falling back to a full scan.
    budget: usize,
}

/// The unread blocks of some objects of one table or delta. The blocks are in the order of their values.
struct BlockCursor<'a> {
    part: &'a TablePart,
    blocks: Blocks<'a>,
    left: Range<usize>,
}

enum Blocks<'a> {
    List(&'a ValueList),
    /// Each object of one inline form is a block, numbered by its rank in the index.
    Inline,
    /// The objects with these ranks, in no known order, are one block.
    Unsorted(Range<usize>),
}

impl<'a> ListScan<'a> {
    /// Prepares a value list scan; `None` if a full scan is sure to be as fast.
    fn new(
        context: &'a QueryContext,
        number: usize,
        spec: &'a ValueListScan,
        operators: &[Operator],
    ) -> Option<Self> {
        let Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) =
            &operators[0].step
        else {
            unreachable!("a list comes before a piece")
        };
        let matches = |pattern| Atom::new(&context.graph, pattern).estimate().matches as usize;
        let mut scan = piece.patterns.iter().map(matches).min().filter(|&rows| rows >= MIN_TABLE_ROWS)?;
        let pattern = &piece.patterns[spec.pattern];
        let ends = [pattern.subject.variable()?, spec.object];
        let parts: Vec<TablePart> = context.graph.table(pattern.table_id()?)?.parts().collect();
        let mut budget = context.memory().available() / PAIR_BYTES;
        if let RowDemand::All { limit } = spec.demand {
            // Ids with a dictionary entry sort first, so if the first object is inline, all are.
            parts[0].table.index(Side::Object).visit_from(0, |object, _| {
                scan /= if object.has_entry() { 1 } else { INLINE_SPEEDUP };
                false
            });
            // With a limit, a wide range lets a full scan stop early too. A value list costs the same at the geometric
            // mean of the limit and the scan's rows.
            let balance =
                |limit: u64| limit.max(BATCH_ROWS as u64).saturating_mul(scan as u64).isqrt() as usize;
            budget = budget.min(limit.map_or(usize::MAX, |limit| balance(limit) / BUDGET_DIVISOR));
        }
        let mut operators = operators.to_vec();
        if let Step::Join(join) = &mut operators[0].step {
            join.lookup.keys = ends.to_vec();
        }
        Some(Self {
            context,
            number,
            spec,
            operators: Arc::new(operators),
            ends,
            parts,
            scan,
            budget: budget.min(scan / BUDGET_DIVISOR),
        })
    }

    /// Records the cost of a full scan, which counts towards building the missing value lists.
    fn add_demand(&self) {
        for TablePart { table, .. } in &self.parts {
            table.list.demand.fetch_add(self.scan as isize, Relaxed);
        }
    }

    /// Emits all rows that the plan needs, and returns true. Returns false if the value list scan's budget of rows or
    /// memory does not suffice, and the caller must do a full scan.
    async fn run(&mut self, output: &BatchSink) -> Result<bool> {
        let parts = self.parts.clone();
        for TablePart { table, .. } in &parts {
            build_if_due(self.context, self.number, table).await?;
        }
        let range = self.spec.range.clone().unwrap_or_else(KeyRange::all);
        let all = || parts.iter().flat_map(|part| BlockCursor::all(part, &range));
        let account = self.context.account("a template list");
        let mut found = Batch::default();
        match self.spec.demand {
            RowDemand::All { .. } => {
                let all = Vec::from_iter(all());
                if all.iter().map(|blocks| blocks.size(blocks.left.clone(), false)).sum::<usize>()
                    > self.budget
                {
                    return Ok(false);
                }
                for blocks in all {
                    let mut rows = self.run_candidates(&blocks, blocks.left.clone(), false).await?;
                    while let Some(batch) = rows.try_next().await? {
                        output.emit(batch).await;
                    }
                }
                return Ok(true);
            }
            RowDemand::TopK { rows, descending } => {
                let rows = usize::try_from(rows).unwrap_or(usize::MAX);
                for blocks in all() {
                    if !self.top_k(blocks, rows, descending, false, &mut found, &account).await? {
                        return Ok(false);
                    }
                }
            }
            RowDemand::MinMax { least, greatest, is_object_only } => {
                for descending in [least.then_some(false), greatest.then_some(true)].into_iter().flatten() {
                    for blocks in all() {
                        if !self.top_k(blocks, 1, descending, is_object_only, &mut found, &account).await? {
                            return Ok(false);
                        }
                    }
                }
            }
        }
        let batches = (0..found.len()).step_by(BATCH_ROWS).map(move |first| {
            Ok(found.select(&Vec::from_iter(first as u32..found.len().min(first + BATCH_ROWS) as u32)))
        });
        let mut rows = futures_util::stream::iter(batches).boxed_local();
        // The same value may come from the table and from a delta, so DISTINCT is applied again over their combined
        // rows.
        if let Some(Operator { step: Step::Distinct(variables), .. }) = self.operators.last() {
            rows = Arc::new(SeenRows::new(self.context, "DISTINCT", variables.clone(), 1)).filter(rows);
        }
        while let Some(batch) = rows.try_next().await? {
            output.emit(batch).await;
        }
        Ok(true)
    }

    /// Adds a table's or delta's top `wanted` rows, with ties, to `found`. Returns false if that exceeds the row or
    /// memory budget.
    async fn top_k(
        &mut self,
        mut blocks: BlockCursor<'_>,
        wanted: usize,
        descending: bool,
        one_each: bool,
        found: &mut Batch,
        account: &MemoryAccount,
    ) -> Result<bool> {
        let (enough, mut pairs) = (found.len().saturating_add(wanted), wanted);
        while found.len() < enough && !blocks.left.is_empty() {
            let next = blocks.take(pairs, descending, one_each);
            let size = blocks.size(next.clone(), one_each);
            let Some(budget) = self.budget.checked_sub(size) else { return Ok(false) };
            (self.budget, pairs) = (budget, size.saturating_mul(GROWTH));
            let mut rows = self.run_candidates(&blocks, next, one_each).await?;
            while let Some(batch) = rows.try_next().await? {
                found.append(batch);
                // Fall back if candidates fan out to too many rows: a top-k sort of a full scan needs less memory.
                if found.bytes() > self.context.memory().available() / 2
                    || account.set(found.bytes()).is_err()
                {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Runs the operators on the triples in a `range` of value list blocks; with `one_each`, on only one triple for
    /// each object.
    async fn run_candidates(
        &self,
        blocks: &BlockCursor<'_>,
        range: Range<usize>,
        one_each: bool,
    ) -> Result<BatchStream> {
        let (part, mut pairs) = (blocks.part, Vec::new());
        let index = part.table.index(Side::Object);
        let is_shown = part.shows_pair(&self.parts);
        let mut add = |object: Id, run: Run| {
            let shown = index.values(run).filter(|&subject| is_shown(subject, object));
            pairs.extend(shown.take(if one_each { 1 } else { usize::MAX }).map(|subject| (subject, object)));
        };
        let range = if let Blocks::Unsorted(ranks) = &blocks.blocks { ranks.clone() } else { range };
        for first in range.clone().step_by(BATCH_ROWS) {
            let mut some = first..range.end.min(first + BATCH_ROWS);
            match blocks.blocks {
                Blocks::List(list) => list.probe(&some, index, |object, run, _| add(object, run))?,
                _ => index.visit_from(first, |object, run| {
                    add(object, run);
                    some.start += 1;
                    !some.is_empty()
                }),
            }
            yield_now().await;
        }
        // Sorting by subject makes the look-ups fast, and gives tied rows the same order as a full scan does.
        pairs.sort_unstable();
        count_rows(self.context, self.number, pairs.len());
        let ends = self.ends;
        let batches = (0..pairs.len()).step_by(BATCH_ROWS).map(move |first| {
            let (subjects, objects): (Vec<_>, _) = pairs[first..].iter().take(BATCH_ROWS).copied().unzip();
            let mut batch = Batch::new(subjects.len());
            batch.set(ends[0], subjects);
            batch.set(ends[1], objects);
            Ok(batch)
        });
        let pairs = Flow::new(|_| futures_util::stream::iter(batches).boxed_local()).with_order(true);
        Ok(pipeline::flow(pairs, Steps::all(&self.operators), false).rows(self.context))
    }
}

impl<'a> BlockCursor<'a> {
    /// Cursors that together cover all objects of `part` in `range`.
    fn all(part: &'a TablePart, range: &KeyRange) -> Vec<Self> {
        let index = part.table.index(Side::Object);
        let sections = index.sections();
        let unsorted = |ranks: Range<usize>| (0..ranks.len().min(1), Blocks::Unsorted(ranks));
        let others = match part.table.list.get() {
            Some(list) => vec![(list.blocks(&range.low, &range.high), Blocks::List(list))],
            None => sections.unsorted.map(unsorted).into(),
        };
        let forms = sections
            .forms
            .into_iter()
            .map(|ranks| (range.within(ranks, |rank| index.key(rank)), Blocks::Inline));
        let all = others.into_iter().chain(forms);
        all.filter(|(left, _)| !left.is_empty()).map(|(left, blocks)| Self { part, blocks, left }).collect()
    }

    fn index(&self) -> &Index {
        self.part.table.index(Side::Object)
    }

    /// An upper bound on the number of (subject, object) pairs in these `blocks`.
    fn size(&self, blocks: Range<usize>, one_each: bool) -> usize {
        let of_ranks =
            |ranks: &Range<usize>| [ranks.len(), self.index().between(ranks.start, ranks.end).len()];
        let [objects, triples] = match &self.blocks {
            Blocks::List(list) => list.estimate(&blocks),
            Blocks::Inline => of_ranks(&blocks),
            Blocks::Unsorted(ranks) => of_ranks(ranks),
        };
        if one_each { objects } else { triples }
    }

    /// Whether equal values lie on both sides of the start of `block`, as different floats of one form can.
    fn splits_tie(&self, block: usize) -> bool {
        let key = |rank| {
            let mut key = Vec::new();
            inline_order_key(self.index().key(rank), &mut key);
            key
        };
        matches!(self.blocks, Blocks::Inline) && key(block - 1) == key(block)
    }

    /// Takes blocks from a value list's low end, or its high end if `descending`, until they hold at least `pairs`
    /// candidates.
    fn take(&mut self, pairs: usize, descending: bool, one_each: bool) -> Range<usize> {
        let Range { start, end } = self.left;
        let taken = |count: usize| if descending { end - count..end } else { start..start + count };
        let enough = partition_point(1..end - start, |count| self.size(taken(count), one_each) < pairs);
        let count = (enough..end - start)
            .find(|&count| !self.splits_tie(if descending { end - count } else { start + count }));
        let taken = taken(count.unwrap_or(end - start));
        self.left = if descending { start..taken.start } else { taken.end..end };
        taken
    }
}

/// Builds the value list of the objects that the table does not have in order, once the full scans that it would have
/// saved add up to their triples.
async fn build_if_due(context: &QueryContext, number: usize, table: &Arc<Table>) -> Result<()> {
    let (index, demand) = (table.index(Side::Object), &table.list.demand);
    if table.list.get().is_some() || demand.load(Relaxed) <= 0 {
        return Ok(());
    }
    let unsorted = index.sections().unsorted;
    let size =
        unsorted.iter().map(|ranks| index.between(ranks.start, ranks.end).len() as isize).sum::<isize>();
    if size < MIN_TABLE_ROWS as isize || demand.load(Relaxed) < size {
        return Ok(());
    }
    // Back off: other queries scan while this one builds the value list, and if the build runs out of memory or is
    // cancelled, the next attempt is delayed.
    if demand.swap(-4 * size, Relaxed) < size {
        return Ok(());
    }
    let ([object, place], source) = ([Var(0), Var(1)], table.clone());
    let slices =
        |ranks: Range<usize>| ranks.clone().step_by(BATCH_ROWS).map(move |first| (first, ranks.end - first));
    let batches = unsorted.into_iter().flat_map(slices).map(move |(first, left)| {
        let (mut objects, mut places) = (Vec::new(), Vec::new());
        source.index(Side::Object).visit_from(first, |object, run| {
            places.push(Id(((first + objects.len()) as u64) << 32 | run.len() as u64));
            objects.push(object);
            objects.len() < BATCH_ROWS.min(left)
        });
        let mut batch = Batch::new(objects.len());
        batch.set(object, objects);
        batch.set(place, places);
        Ok(batch)
    });
    let (mut builder, objects) =
        (ValueListBuilder::default(), Flow::new(|_| futures_util::stream::iter(batches).boxed_local()));
    let add = |batch: &Batch, keys: &Texts| {
        keys.iter()
            .zip(batch.column(place))
            .for_each(|(key, place)| builder.push(key, place.high(), place.low()));
    };
    match order_by::visit_in_order(context, number, object, objects, add).await {
        Ok(()) => table.list.build(builder),
        Err(error) if error.kind() == ErrorKind::Limit => {}
        Err(error) => return Err(error),
    }
    Ok(())
}
