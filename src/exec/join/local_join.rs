//! The local join: rows joined with a *piece*, a set of triple patterns that one worker can match without the others.
//!
//! The patterns are joined one after another by index look-ups, depth first, so at most one batch for each pattern
//! exists at any time. When another thread wants work, it gets half of what is left of the earliest look-up.

use std::sync::Arc;

use futures_util::TryStreamExt;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::atom::{Atom, atoms};
use super::index_join::{AtomSource, PatternMatcher, estimate};
use super::join_cursor::JoinCursor;
use super::recent_rows::RecentRows;
use crate::cluster::{Meter, yield_now};
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{BatchSink, BatchStream, generate};
use crate::exec::executor::QueryState;
use crate::exec::parallel::Continuation;
use crate::partition::Partition;
use crate::sparql::local_order;
use crate::sparql::{Cardinality, Lookup, LookupSource, Pattern, Piece, Slot, Var};
use crate::store::{Copies, Graph, SemanticFilter};
use crate::term::Id;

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
    /// Whether the stage may give duplicate rows, which later stages need not see.
    may_repeat: bool,
}

/// What a local join reads, and whom it reports to.
#[derive(Clone)]
pub(crate) struct JoinScope {
    pub(crate) partition: Arc<Partition>,
    pub(crate) graph: Arc<Graph>,
    pub(crate) meter: Meter,
    /// The query that keeps the compiled piece, if it runs on this worker.
    pub(crate) state: Option<Arc<QueryState>>,
    /// What follows the join, and the fewest rows of a morsel, if other threads may take a part of its work.
    pub(crate) continuation: Option<(Arc<Continuation>, usize)>,
}

/// A piece with its patterns in order, ready to run on any thread.
pub(crate) struct CompiledPiece {
    /// The stages; none if a pattern has no match on this worker, so that the join has no output.
    stages: Vec<JoinStage>,
    keep: Vec<Var>,
    /// Holding the storage modules and filters keeps them counted against their budgets while they are in use.
    _modules: Vec<(usize, Arc<Copies>)>,
    _filters: Vec<(usize, Arc<SemanticFilter>)>,
}

/// A query's compiled pieces, by operator number, by the number of keys, which a value list scan adds to, and by the
/// size class of the input, since the best order for a few keys may be a bad one for thousands.
#[derive(Default)]
pub(crate) struct CompiledPieces(Mutex<HashMap<(usize, usize, u32), Arc<CompiledPiece>>>);

impl JoinScope {
    fn compiled(
        &self,
        operator: usize,
        piece: &Piece,
        lookup: &Lookup,
        rows: usize,
    ) -> Result<Arc<CompiledPiece>> {
        let (mut known, key) = (
            self.state.as_ref().map(|state| state.pieces.0.lock()),
            (operator, lookup.keys.len(), rows.ilog2() / 4),
        );
        if let Some(compiled) = known.as_ref().and_then(|known| known.get(&key)) {
            return Ok(compiled.clone());
        }
        let Partition { copies, filters, .. } = &*self.partition;
        let modules = piece.modules.iter().map(|&(pattern, module)| Ok((pattern, copies.get(module)?)));
        let filters = piece.filters.iter().map(|&(pattern, filter)| Ok((pattern, filters.get(filter)?)));
        let (modules, filters) = (modules.collect::<Result<Vec<_>>>()?, filters.collect::<Result<Vec<_>>>()?);
        let is_here = piece.core.as_ref().and_then(Slot::id).is_none_or(|core| self.owns(core));
        let stages = is_here
            .then(|| compile(&self.graph, &modules, &filters, piece, &lookup.keys, &lookup.keep, rows));
        let (stages, keep) = (stages.flatten().unwrap_or_default(), lookup.keep.clone());
        let compiled = Arc::new(CompiledPiece { stages, keep, _modules: modules, _filters: filters });
        if let Some(known) = &mut known {
            known.insert(key, compiled.clone());
        }
        Ok(compiled)
    }

    fn owns(&self, core: Id) -> bool {
        core.owner(self.partition.node.workers()) == self.partition.worker
    }

    /// Other workers hold the same copies, so a row counts only on the owner of its core.
    fn keep_owned(&self, batch: Batch, core: Option<Var>) -> Batch {
        let (me, workers) = (self.partition.worker, self.partition.node.workers());
        match core.map(|core| batch.column(core)) {
            Some(cores) => batch.select(&rows_where(cores.len(), |row| cores[row].owner(workers) == me)),
            None => batch,
        }
    }

    /// Runs `cursor`, which is at the stage `first`, and the later stages on its output. Counts rows in `work`.
    async fn run(
        &self,
        piece: &Arc<CompiledPiece>,
        first: usize,
        cursor: JoinCursor,
        work: &mut usize,
        output: &BatchSink,
    ) {
        let (stages, mut cursors) = (&piece.stages[first..], vec![cursor]);
        let mut recent: Vec<RecentRows> = Vec::new();
        while let Some(depth) = cursors.len().checked_sub(1) {
            self.share(piece, first, &mut cursors);
            let JoinStage { matcher, core, merging, may_repeat } = &stages[depth];
            let check = |batch: Batch| match merging {
                Some(atom @ Atom { merged: Some(merged), .. }) => atom.keep_first_graph(merged, &batch),
                _ => self.keep_owned(batch, *core),
            };
            let next = cursors[depth].next(matcher, work);
            if let Some(batch) = &next {
                self.meter.count_rows(batch.len());
            }
            let next = next.map(check).map(|batch| {
                if !may_repeat {
                    return batch;
                }
                recent.resize_with(recent.len().max(depth + 1), RecentRows::default);
                recent[depth].drop_repeats(batch, &matcher.keep)
            });
            match next {
                None => _ = cursors.pop(),
                Some(batch) if batch.is_empty() => {}
                Some(mut batch) if depth + 1 == stages.len() => {
                    batch.retain_columns(&piece.keep);
                    output.emit(batch).await;
                }
                Some(batch) => cursors.push(JoinCursor::new(&stages[depth + 1].matcher, batch)),
            }
            if *work >= ROWS_PER_YIELD {
                *work = 0;
                yield_now().await;
            }
        }
    }

    /// Gives each lane that wants work a half of the earliest of `cursors` that can be split, as that has most left.
    fn share(&self, piece: &Arc<CompiledPiece>, first: usize, cursors: &mut [JoinCursor]) {
        let Some((continuation, min_rows)) = &self.continuation else { return };
        for (stage, cursor) in (first..).zip(cursors) {
            while continuation.wants_morsel()
                && let Some(half) = cursor.split(&piece.stages[stage].matcher, *min_rows)
            {
                let (scope, piece) = (self.clone(), piece.clone());
                continuation.share(Box::new(move || {
                    generate(async move |output| {
                        scope.run(&piece, stage, half, &mut 0, &output).await;
                        Ok(())
                    })
                }));
            }
        }
    }
}

/// Joins `input` with this worker's matches of the piece of `lookup`, which is the plan's `operator`.
pub(crate) fn join(scope: JoinScope, operator: usize, lookup: Lookup, mut input: BatchStream) -> BatchStream {
    generate(async move |output| {
        let LookupSource::Piece(piece) = &lookup.source else { unreachable!("a local join reads a piece") };
        let (mut compiled, mut work) = (None, 0);
        let core = piece.core.as_ref().and_then(Slot::variable).filter(|core| lookup.keys.contains(core));
        while let Some(batch) = input.try_next().await? {
            let compiled = match &compiled {
                Some(compiled) => compiled,
                None => compiled.insert(scope.compiled(operator, piece, &lookup, batch.len())?),
            };
            let (Some(stage), batch) = (compiled.stages.first(), scope.keep_owned(batch, core)) else {
                break;
            };
            if !batch.is_empty() {
                scope.run(compiled, 0, JoinCursor::new(&stage.matcher, batch), &mut work, &output).await;
            }
        }
        Ok(())
    })
}

/// Picks a join order from this worker's own cardinalities, for input batches of about `rows` rows. Returns `None` if a
/// pattern has no match here.
fn compile(
    graph: &Graph,
    modules: &[(usize, Arc<Copies>)],
    filters: &[(usize, Arc<SemanticFilter>)],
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
        let keys_used =
            Vec::from_iter(pattern.variables().filter(|var| bound.contains(var) && matcher.expands()));
        bound.extend(pattern.variables());
        let later = order
            .iter()
            .map(|&later| &all[later].0.pattern)
            .chain(merging.as_ref().map(|atom| &atom.pattern));
        matcher.keep = later.flat_map(Pattern::variables).chain(keep.iter().copied()).chain(core).collect();
        (matcher.is_set, matcher.weight, matcher.max_matches) =
            (piece.is_set, piece.weight, piece.max_matches);
        matcher.keep.sort_unstable();
        matcher.keep.dedup();
        // Rows that differed only in a variable that is now dropped would each repeat the later look-ups.
        let may_repeat = piece.is_set && keys_used.iter().any(|var| !matcher.keep.contains(var));
        stages.push(JoinStage { matcher, core, merging, may_repeat });
    }
    // Dropping duplicates pays only before a look-up that multiplies rows.
    let last_growth = stages.iter().rposition(|stage| stage.matcher.reads_runs()).unwrap_or(0);
    stages[last_growth..].iter_mut().for_each(|stage| stage.may_repeat = false);
    Some(stages)
}
