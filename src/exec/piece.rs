//! Joining rows with a piece, on this worker alone.
//!
//! The patterns are joined one after another by index look-ups, depth first, so at most one batch a pattern
//! exists at any time.

use std::rc::Rc;

use futures_util::TryStreamExt;

use super::matcher::{Cursor, Matcher, Source, estimate, sources};
use super::rows::{Rows, generate};
use crate::cluster::yield_now;
use crate::plan::{Cardinality, Pattern, Piece, Var, local_order};
use crate::store::Graph;

/// The rank looks at its messages after about this many rows.
const ROWS_PER_TURN: usize = 16_384;

pub(super) fn join(graph: Rc<Graph>, piece: Piece, mut input: Rows) -> Rows {
    generate(async move |output| {
        let mut compiled = None;
        let mut work = 0;
        while let Some(batch) = input.try_next().await? {
            // A pattern without matches here means that this worker has nothing to add.
            let Some(matchers) = compiled.get_or_insert_with(|| compile(&graph, &piece, batch.len())) else {
                break;
            };
            let mut cursors = vec![Cursor::new(&matchers[0], batch)];
            while let Some(depth) = cursors.len().checked_sub(1) {
                match cursors[depth].next(&matchers[depth], &mut work) {
                    None => _ = cursors.pop(),
                    Some(batch) if batch.is_empty() => {}
                    Some(batch) if depth + 1 == matchers.len() => output.emit(batch).await,
                    Some(batch) => cursors.push(Cursor::new(&matchers[depth + 1], batch)),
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
fn compile(graph: &Graph, piece: &Piece, rows: usize) -> Option<Vec<Matcher>> {
    let mut sources: Vec<Vec<Source>> =
        piece.patterns.iter().map(|pattern| sources(graph, pattern)).collect();
    let estimates: Vec<_> =
        piece.patterns.iter().zip(&sources).map(|(pattern, sources)| estimate(pattern, sources)).collect();
    if estimates.iter().any(|estimate| estimate.matches == 0.0) {
        return None;
    }
    let mut input = Cardinality::new(rows as f64);
    piece.keys.iter().for_each(|&var| input.bind(var, rows as f64));
    let mut order = local_order(&piece.patterns.iter().zip(&estimates).collect::<Vec<_>>(), &input).order;

    let mut bound = piece.keys.clone();
    let mut matchers = Vec::with_capacity(order.len());
    while !order.is_empty() {
        let next = order.remove(0);
        let mut matcher = Matcher::new(&piece.patterns[next], std::mem::take(&mut sources[next]), &bound);
        if let Some(position) =
            order.iter().position(|&other| matcher.can_intersect(&piece.patterns[other], &bound))
        {
            let other = order.remove(position);
            matcher.intersect(&piece.patterns[other], std::mem::take(&mut sources[other]));
        }
        bound.extend(piece.patterns[next].variables());
        let later = order.iter().map(|&later| &piece.patterns[later]).flat_map(Pattern::variables);
        let mut keep: Vec<Var> = later.chain(piece.keep.iter().copied()).collect();
        keep.sort_unstable();
        keep.dedup();
        matcher.keep = keep;
        matchers.push(matcher);
    }
    Some(matchers)
}
