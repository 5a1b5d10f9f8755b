//! The local join: rows joined with a *piece*, a set of triple patterns that one worker can match without the others.
//!
//! The patterns are joined one after another by index look-ups, depth first, so at most one batch for each pattern
//! exists at any time. When another thread wants work, it gets half of what is left of the earliest look-up.

use std::sync::Arc;

use futures_util::TryStreamExt;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::compiled_piece::{CompiledPiece, JoinStage, PieceSettings};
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
use crate::sparql::{Lookup, LookupSource, Piece, Slot, Var};
use crate::store::Graph;
use crate::term::Id;

/// A local join yields to the event loop after about this many rows.
const ROWS_PER_YIELD: usize = 16_384;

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

/// A look-up in progress, at one stage of a piece.
struct RunningStage {
    piece: Arc<CompiledPiece>,
    stage: usize,
    cursor: JoinCursor,
}

impl RunningStage {
    fn new(piece: &Arc<CompiledPiece>, stage: usize, input: Batch) -> Self {
        Self { piece: piece.clone(), stage, cursor: JoinCursor::new(&piece.stages[stage].matcher, input) }
    }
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
        let settings = Arc::new(PieceSettings::new(piece, lookup.keep.clone(), modules, filters));
        let atoms = if is_here { settings.atoms(&self.graph, piece) } else { Vec::new() };
        let compiled = Arc::new(CompiledPiece::new(settings, atoms, lookup.keys.clone(), rows, None));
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

    /// Runs `first`, and the later stages on its output. Counts rows in `work`.
    async fn run(&self, first: RunningStage, work: &mut usize, output: &BatchSink) -> Result<()> {
        let (mut running, mut recent) = (vec![first], HashMap::<usize, RecentRows>::new());
        while let Some(depth) = running.len().checked_sub(1) {
            self.share(&mut running);
            let RunningStage { piece, stage, cursor } = &mut running[depth];
            let JoinStage { matcher, core, may_repeat, .. } = &piece.stages[*stage];
            let next = cursor.next(matcher, work).map(|batch| {
                self.meter.count_rows(batch.len());
                let batch = self.keep_owned(batch, *core);
                if !may_repeat {
                    return batch;
                }
                // A stage is known by its address, as a new plan may put another at the same depth.
                recent.entry(std::ptr::from_ref(matcher).addr()).or_default().reduce(batch, matcher)
            });
            match next {
                None => _ = running.pop(),
                Some(batch) if batch.is_empty() => {}
                Some(mut batch) if *stage + 1 == piece.stages.len() => {
                    batch.retain_columns(&piece.settings.keep);
                    output.emit(batch).await;
                }
                Some(mut batch) => {
                    if let Some(state) = &self.state {
                        batch = batch.charged(&state.resources.memory)?;
                    }
                    let next = match piece.replanned(*stage, &batch) {
                        Some(rest) => RunningStage::new(rest, 0, batch),
                        None => RunningStage::new(piece, *stage + 1, batch),
                    };
                    running.push(next);
                }
            }
            if *work >= ROWS_PER_YIELD {
                *work = 0;
                yield_now().await;
            }
        }
        Ok(())
    }

    /// Gives each lane that wants work a half of the earliest look-up that can be split, as that has most left.
    fn share(&self, running: &mut [RunningStage]) {
        let Some((continuation, min_rows)) = &self.continuation else { return };
        for RunningStage { piece, stage, cursor } in running {
            while continuation.wants_morsel()
                && let Some(cursor) = cursor.split(&piece.stages[*stage].matcher, *min_rows)
            {
                let (scope, half) =
                    (self.clone(), RunningStage { piece: piece.clone(), stage: *stage, cursor });
                continuation.share(Box::new(move || {
                    generate(async move |output| scope.run(half, &mut 0, &output).await)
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
            if compiled.stages.is_empty() {
                break;
            }
            let batch = scope.keep_owned(batch, core);
            if !batch.is_empty() {
                compiled.count_input(batch.len());
                scope.run(RunningStage::new(compiled, 0, batch), &mut work, &output).await?;
            }
        }
        Ok(())
    })
}
