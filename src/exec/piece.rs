//! Joining rows with a piece, on this worker alone.
//!
//! The patterns are joined one after another by index look-ups, depth first, so at most one batch a pattern
//! exists at any time.

use std::rc::Rc;

use futures_util::TryStreamExt;

use super::batch::passing;
use super::matcher::{Cursor, Matcher, Source, estimate, sources};
use super::rows::{Rows, generate};
use super::{Batch, Partition};
use crate::cluster::yield_now;
use crate::plan::{Cardinality, Pattern, Piece, Slot, Var, local_order};
use crate::store::{Copies, Graph};

/// The rank looks at its messages after about this many rows.
const ROWS_PER_TURN: usize = 16_384;

/// A pattern to join, and the core if this is where it gets its values.
type Stage = (Matcher, Option<Var>);

pub(super) fn join(partition: Rc<Partition>, graph: Rc<Graph>, piece: Piece, mut input: Rows) -> Rows {
    generate(async move |output| {
        let (me, workers) = (partition.worker, partition.node.workers());
        // Holding the modules keeps them on the ledger for as long as their tables are in use.
        let mut modules = Vec::with_capacity(piece.modules.len());
        for &(pattern, module) in &piece.modules {
            modules.push((pattern, partition.copies.get(module)?));
        }
        let mut compiled = None;
        let mut work = 0;
        while let Some(batch) = input.try_next().await? {
            let is_elsewhere =
                piece.core.as_ref().and_then(Slot::id).is_some_and(|core| core.owner(workers) != me);
            let compile = || (!is_elsewhere).then(|| compile(&graph, &modules, &piece, batch.len()))?;
            // A pattern without matches here means that this worker has nothing to add.
            let Some(stages) = compiled.get_or_insert_with(compile) else { break };
            let mut cursors = vec![Cursor::new(&stages[0].0, batch)];
            while let Some(depth) = cursors.len().checked_sub(1) {
                let (matcher, core) = &stages[depth];
                let keep_owned = |batch: Batch| match core.map(|core| batch.column(core)) {
                    Some(cores) => batch.select(&passing(cores.len(), |row| cores[row].owner(workers) == me)),
                    None => batch,
                };
                match cursors[depth].next(matcher, &mut work).map(keep_owned) {
                    None => _ = cursors.pop(),
                    Some(batch) if batch.is_empty() => {}
                    Some(mut batch) if depth + 1 == stages.len() => {
                        batch.retain_columns(&piece.keep);
                        output.emit(batch).await;
                    }
                    Some(batch) => cursors.push(Cursor::new(&stages[depth + 1].0, batch)),
                }
                if work >= ROWS_PER_TURN {
                    work = 0;
                    yield_now().await;
                }
            }
        }
        Ok(())
    })
}

/// Orders the patterns by this worker's own counts, for batches of about `rows` rows.
fn compile(graph: &Graph, modules: &[(usize, Rc<Copies>)], piece: &Piece, rows: usize) -> Option<Vec<Stage>> {
    let mut sources: Vec<Vec<Source>> =
        piece.patterns.iter().map(|pattern| sources(graph, pattern)).collect();
    for (pattern, copies) in modules {
        sources[*pattern].extend(Source::of_copies(&piece.patterns[*pattern], copies));
    }
    let estimates: Vec<_> =
        piece.patterns.iter().zip(&sources).map(|(pattern, sources)| estimate(pattern, sources)).collect();
    if estimates.iter().any(|estimate| estimate.matches == 0.0) {
        return None;
    }
    let mut input = Cardinality::new(rows as f64);
    piece.keys.iter().for_each(|&var| input.bind(var, rows as f64));
    let mut order = local_order(&piece.patterns.iter().zip(&estimates).collect::<Vec<_>>(), &input).order;

    let mut bound = piece.keys.clone();
    let mut stages = Vec::with_capacity(order.len());
    while !order.is_empty() {
        let next = order.remove(0);
        let pattern = &piece.patterns[next];
        // Other workers hold the same copies, so a row counts only on the owner of its core.
        let is_own_subject =
            |core| pattern.subject.variable() == Some(core) && modules.iter().all(|module| module.0 != next);
        let core = piece.core.as_ref().and_then(Slot::variable).filter(|&core| {
            !bound.contains(&core) && pattern.variables().any(|var| var == core) && !is_own_subject(core)
        });
        let mut matcher = Matcher::new(pattern, std::mem::take(&mut sources[next]), &bound);
        if let Some(position) =
            order.iter().position(|&other| matcher.can_intersect(&piece.patterns[other], &bound))
        {
            let other = order.remove(position);
            matcher.intersect(&piece.patterns[other], std::mem::take(&mut sources[other]));
        }
        bound.extend(pattern.variables());
        let later = order.iter().map(|&later| &piece.patterns[later]).flat_map(Pattern::variables);
        matcher.keep = later.chain(piece.keep.iter().copied()).chain(core).collect();
        matcher.keep.sort_unstable();
        matcher.keep.dedup();
        stages.push((matcher, core));
    }
    Some(stages)
}
