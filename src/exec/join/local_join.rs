//! The local join: rows joined with a *piece*, a set of triple patterns that one worker can match without the others.
//!
//! The patterns are joined one after another by index look-ups, depth first, so at most one batch for each pattern
//! exists at any time.

use std::rc::Rc;

use futures_util::TryStreamExt;

use super::atom::{Atom, atoms};
use super::index_join::{AtomSource, JoinCursor, PatternMatcher, estimate};
use crate::cluster::{Meter, yield_now};
use crate::exec::Batch;
use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{BatchStream, generate};
use crate::partition::Partition;
use crate::sparql::local_order;
use crate::sparql::{Cardinality, Pattern, Piece, Slot, Var};
use crate::store::{Copies, Graph, SemanticFilter};

/// A local join yields to the event loop after about this many rows.
const ROWS_PER_YIELD: usize = 16_384;

/// One stage of a local join: a table look-up, and the ownership and duplicate checks on its output.
struct JoinStage {
    matcher: PatternMatcher,
    /// The piece's core, if this stage binds it and may find values that other workers own.
    core: Option<Var>,
    /// The stage's table look-up, if it binds the graph of a triple in a merge of graphs, whose duplicates must be
    /// dropped.
    merging: Option<Atom>,
}

/// Joins `input`, which binds `keys`, with this worker's matches of `piece`. The output has the columns `keep`.
pub(crate) fn join(
    partition: Rc<Partition>,
    graph: Rc<Graph>,
    piece: &Piece,
    keys: &[Var],
    keep: &[Var],
    mut input: BatchStream,
    meter: &Meter,
) -> BatchStream {
    let (piece, keys, keep, meter) = (piece.clone(), keys.to_vec(), keep.to_vec(), meter.clone());
    generate(async move |output| {
        let (me, workers) = (partition.worker, partition.node.workers());
        // Other workers hold the same copies, so a row counts only on the owner of its core.
        let keep_owned = |batch: Batch, core: Option<Var>| match core.map(|core| batch.column(core)) {
            Some(cores) => batch.select(&rows_where(cores.len(), |row| cores[row].owner(workers) == me)),
            None => batch,
        };
        // Holding the storage modules keeps them counted against the replica budget while their tables are in use.
        let mut modules = Vec::with_capacity(piece.modules.len());
        for &(pattern, module) in &piece.modules {
            modules.push((pattern, partition.copies.get(module)?));
        }
        let mut filters = Vec::with_capacity(piece.filters.len());
        for &(pattern, filter) in &piece.filters {
            filters.push((pattern, partition.filters.get(filter)?));
        }
        let mut compiled = None;
        let mut work = 0;
        while let Some(batch) = input.try_next().await? {
            let is_elsewhere =
                piece.core.as_ref().and_then(Slot::id).is_some_and(|core| core.owner(workers) != me);
            let compile = || {
                (!is_elsewhere)
                    .then(|| compile(&graph, &modules, &filters, &piece, &keys, &keep, batch.len()))?
            };
            // A pattern without matches on this worker means that its local join has no output.
            let Some(stages) = compiled.get_or_insert_with(compile) else { break };
            let batch = keep_owned(
                batch,
                piece.core.as_ref().and_then(Slot::variable).filter(|core| keys.contains(core)),
            );
            let mut cursors =
                Vec::from_iter((!batch.is_empty()).then(|| JoinCursor::new(&stages[0].matcher, batch)));
            while let Some(depth) = cursors.len().checked_sub(1) {
                let JoinStage { matcher, core, merging } = &stages[depth];
                let check = |batch: Batch| match merging {
                    Some(atom @ Atom { merged: Some(merged), .. }) => atom.keep_first_graph(merged, &batch),
                    _ => keep_owned(batch, *core),
                };
                let next = cursors[depth].next(matcher, &mut work);
                if let Some(batch) = &next {
                    meter.count_rows(batch.len());
                }
                match next.map(check) {
                    None => _ = cursors.pop(),
                    Some(batch) if batch.is_empty() => {}
                    Some(mut batch) if depth + 1 == stages.len() => {
                        batch.retain_columns(&keep);
                        output.emit(batch).await;
                    }
                    Some(batch) => cursors.push(JoinCursor::new(&stages[depth + 1].matcher, batch)),
                }
                if work >= ROWS_PER_YIELD {
                    work = 0;
                    yield_now().await;
                }
            }
        }
        Ok(())
    })
}

/// Picks a join order from this worker's own cardinalities, for input batches of about `rows` rows. Returns `None` if a
/// pattern has no match here.
fn compile(
    graph: &Graph,
    modules: &[(usize, Rc<Copies>)],
    filters: &[(usize, Rc<SemanticFilter>)],
    piece: &Piece,
    keys: &[Var],
    keep: &[Var],
    rows: usize,
) -> Option<Vec<JoinStage>> {
    let used = piece.patterns.iter().flat_map(Pattern::variables).chain(keep.iter().copied());
    let (spare, mut all) =
        (used.map(|var| var.0 + 1).max().unwrap_or(0), Vec::with_capacity(piece.patterns.len()));
    for (at, pattern) in piece.patterns.iter().enumerate() {
        let mut own = atoms(graph, pattern, Var(spare + at as u32));
        for (_, filter) in filters.iter().filter(|filter| filter.0 == at) {
            own[0].sources.iter_mut().for_each(|source| filter.apply(&mut source.part));
        }
        let (module, count) = (modules.iter().find(|module| module.0 == at), own[0].sources.len());
        own[0]
            .sources
            .extend(module.into_iter().flat_map(|module| AtomSource::of_copies(pattern, &module.1)));
        let has_copies = own[0].sources.len() > count;
        if has_copies {
            own[0].sources.sort_by_key(|source| source.predicate);
        }
        all.extend(own.into_iter().map(|atom| (atom, has_copies)));
    }
    let estimates: Vec<_> = all.iter().map(|(atom, _)| estimate(&atom.pattern, &atom.sources)).collect();
    if estimates.iter().any(|estimate| estimate.matches == 0.0) {
        return None;
    }
    let mut input = Cardinality::new(rows as f64);
    keys.iter().for_each(|&var| input.bind(var, rows as f64));
    let mut order =
        local_order(&all.iter().map(|(atom, _)| &atom.pattern).zip(&estimates).collect::<Vec<_>>(), &input)
            .order;

    let mut bound = keys.to_vec();
    let mut stages = Vec::with_capacity(order.len());
    while !order.is_empty() {
        let next = order.remove(0);
        let (sources, (Atom { pattern, merged, .. }, has_copies)) =
            (std::mem::take(&mut all[next].0.sources), &all[next]);
        let core = piece.core.as_ref().and_then(Slot::variable).filter(|&core| {
            let is_own_subject = pattern.subject.variable() == Some(core) && !has_copies;
            !bound.contains(&core) && pattern.variables().any(|var| var == core) && !is_own_subject
        });
        let merging = merged.is_some().then(|| Atom {
            pattern: pattern.clone(),
            sources: sources.clone(),
            merged: merged.clone(),
        });
        let mut matcher = PatternMatcher::new(pattern, sources, &bound);
        let closes = |&other: &usize| {
            all[other].0.merged.is_none() && matcher.can_intersect(&all[other].0.pattern, &bound)
        };
        if let Some(position) = order.iter().position(closes) {
            let other = &all[order.remove(position)].0;
            matcher.intersect(&other.pattern, other.sources.clone());
        }
        bound.extend(pattern.variables());
        let later = order
            .iter()
            .map(|&later| &all[later].0.pattern)
            .chain(merging.as_ref().map(|atom| &atom.pattern));
        matcher.keep = later.flat_map(Pattern::variables).chain(keep.iter().copied()).chain(core).collect();
        matcher.is_set = piece.is_set;
        matcher.keep.sort_unstable();
        matcher.keep.dedup();
        stages.push(JoinStage { matcher, core, merging });
    }
    Some(stages)
}
