//! Property paths with `*`, `+` or `?`, as a breadth-first search from each distinct start vertex.
//!
//! A search runs the path's automaton, and visits each pair of a vertex and a state once. The searches of a batch
//! advance together: their frontier for a step is one batch, and the step is an ordinary join, which asks the owner of
//! each distinct vertex once. Threads share out the start vertices, or else the frontier.

use futures_util::TryStreamExt;

use crate::cluster::yield_now;
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, distinct_rows};
use crate::exec::batch::rows_where;
use crate::exec::batch::stream::{self, BatchSink, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::join::hash_join::{ProbePosition, RowsByKey};
use crate::exec::pipeline::subplan;
use crate::sparql::{TransitivePath, Var};
use crate::term::Id;

/// How many breadth-first searches of a path run together. Each keeps its visited set, so this bounds the memory.
const CONCURRENT_SEARCHES: usize = 2048;
/// How many searches run first where threads may share the rest. The number then doubles.
const FIRST_SEARCHES: usize = 16;

pub(crate) fn search(context: &QueryContext, path: &TransitivePath, input: BatchStream) -> BatchStream {
    let (context, search, mut input) = (context.clone(), path.clone(), context.coalesce(input));
    stream::generate(async move |output| {
        let keys: Vec<Var> = [search.start].into_iter().chain(search.graph).collect();
        while let Some(batch) = input.try_next().await? {
            let (starts, start_of_row) = distinct_rows(&batch, &keys);
            let ends = search.end_is_bound.then(|| batch.column(search.end));
            let searches = BreadthFirstSearch {
                context: &context,
                search: &search,
                rows: &batch,
                by_start: RowsByKey::new(&start_of_row, starts.len(), ends),
                starts,
            };
            // With no other worker a round is cheap, so the first searches are few, and the rest can be shared out.
            let is_shared = context.continuation.is_some() && context.node().workers() == 1;
            let mut count =
                if is_shared { context.morsel_rows().min(FIRST_SEARCHES) } else { CONCURRENT_SEARCHES };
            let mut left = 0..searches.starts.len();
            while !left.is_empty() {
                if let Some(continuation) =
                    context.continuation.as_ref().filter(|next| left.len() > count && next.wants_morsel())
                {
                    let given = left.start.midpoint(left.end)..left.end;
                    let rows = batch.select(&rows_where(batch.len(), |row| {
                        given.contains(&(start_of_row[row] as usize))
                    }));
                    let (context, path) = (context.clone(), search.clone());
                    continuation.share(Box::new(move || self::search(&context, &path, stream::once(rows))));
                    left.end = given.start;
                }
                let next = left.start..left.end.min(left.start + count);
                (left.start, count) = (next.end, CONCURRENT_SEARCHES.min(2 * count));
                searches.run(next, &output).await?;
            }
        }
        Ok(())
    })
}

/// A property path's breadth-first searches for one input batch.
struct BreadthFirstSearch<'a> {
    context: &'a QueryContext,
    search: &'a TransitivePath,
    rows: &'a Batch,
    /// The distinct start vertices of `rows`, each with its graph if the path reads one from the row.
    starts: Batch,
    /// The input rows of each start vertex, sorted by the path's end if that is bound.
    by_start: RowsByKey,
}

impl BreadthFirstSearch<'_> {
    /// Runs the path searches from the start vertices with these `numbers`. A frontier row has its start's number in
    /// the tag column, and its vertex in the hop's first variable.
    async fn run(&self, numbers: std::ops::Range<usize>, output: &BatchSink) -> Result<()> {
        let TransitivePath { steps, automaton, tag, hop: [from, to], start, graph, .. } = self.search;
        let mut starts = Batch::new(numbers.len());
        starts.set(*from, self.starts.column(*start)[numbers.clone()].to_vec());
        starts.set(*tag, numbers.map(|number| Id(number as u64)).collect());
        let (mut progress, account) =
            (SearchProgress::new(self.search, starts.len()), self.context.account("a property path"));
        self.emit(&progress.reach(0, &starts, *from), output).await;
        while progress.frontiers.iter().any(|frontier| !frontier.is_empty()) {
            for (at, &(step, target)) in automaton.transitions.iter().enumerate() {
                let mut frontier = std::mem::take(&mut progress.frontiers[at]);
                if frontier.is_empty() {
                    continue;
                }
                if let Some(graph) = *graph {
                    let graphs = self.starts.column(graph);
                    frontier.set(
                        graph,
                        frontier.column(*tag).iter().map(|number| graphs[number.0 as usize]).collect(),
                    );
                }
                let mut taken = subplan(self.context, &steps[step], frontier);
                while let Some(reached) = taken.try_next().await? {
                    let ends = progress.reach(target, &reached, *to);
                    account.set(progress.bytes())?;
                    self.emit(&ends, output).await;
                }
            }
            yield_now().await;
        }
        Ok(())
    }

    /// Emits the input rows of each search, joined with the vertices that it has reached in `frontier`.
    async fn emit(&self, frontier: &Batch, output: &BatchSink) {
        let TransitivePath { tag, hop: [from, _], end, end_is_bound, .. } = self.search;
        let (numbers, vertices): (Vec<u32>, _) =
            (frontier.column(*tag).iter().map(|number| number.low()).collect(), frontier.column(*from));
        let checks = Vec::from_iter(end_is_bound.then(|| (vertices, self.rows.column(*end))));
        let mut position = ProbePosition::default();
        while position.row < numbers.len() {
            let (reached, rows) = self.by_start.pairs(&numbers, &checks, &mut position);
            let mut batch = self.rows.select(&rows);
            batch.set(*end, reached.into_iter().map(|at| vertices[at as usize]).collect());
            output.emit(batch).await;
        }
    }
}

/// What the searches of a path have visited, and where they go on from.
struct SearchProgress<'a> {
    path: &'a TransitivePath,
    /// For each state, the searches and vertices that have been in it.
    visited: Vec<RowSet>,
    /// The searches and vertices that are ends of the path, if more than one state accepts.
    ends: Option<RowSet>,
    /// For each transition, the searches and vertices that have yet to take it.
    frontiers: Vec<Batch>,
}

impl<'a> SearchProgress<'a> {
    fn new(path: &'a TransitivePath, searches: usize) -> Self {
        let states = &path.automaton.states;
        let accepting = states.iter().filter(|state| state.is_accepting).count();
        Self {
            path,
            visited: states.iter().map(|_| RowSet::new(2, searches)).collect(),
            ends: (accepting > 1).then(|| RowSet::new(2, searches)),
            frontiers: vec![Batch::default(); path.automaton.transitions.len()],
        }
    }

    fn bytes(&self) -> usize {
        let sets = self.visited.iter().chain(&self.ends).map(RowSet::bytes);
        sets.chain(self.frontiers.iter().map(Batch::bytes)).sum()
    }

    /// Notes that the searches of `rows` have come to their `vertex` in `state`. Returns the new ends of the path.
    fn reach(&mut self, state: usize, rows: &Batch, vertex: Var) -> Batch {
        let TransitivePath { automaton, tag, hop: [from, _], .. } = self.path;
        let firsts = self.visited[state].insert_new(&[rows.column(*tag), rows.column(vertex)], rows.len());
        let mut new = rows.select_columns(&firsts, [*tag, vertex]);
        let vertices = new.take(vertex);
        new.set(*from, vertices);
        automaton.states[state].transitions.iter().for_each(|&at| self.frontiers[at].append(new.clone()));
        match &mut self.ends {
            _ if !automaton.states[state].is_accepting => Batch::default(),
            Some(ends) => new.select(&ends.insert_new(&[new.column(*tag), new.column(*from)], new.len())),
            None => new,
        }
    }
}
