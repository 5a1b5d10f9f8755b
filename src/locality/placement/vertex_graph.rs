//! The distributed graph that layout algorithms work on: IRIs and blank nodes, each on its owner, and the edges between
//! them.
//!
//! A worker numbers its vertices densely, so an algorithm keeps its per-vertex state in plain arrays. The async methods
//! are collective: every worker must call them in the same order.

use serde::{Deserialize, Serialize};

use super::superstep::Supersteps;
use crate::cluster::wire::Ids;
use crate::error::Result;
use crate::store::Side;
use crate::sys::scatter;
use crate::term::{Id, Kind};

/// An upper bound on the bytes of memory that a vertex graph and the messages along its edges take, for each triple.
pub(crate) const BYTES_PER_TRIPLE: usize = 48;

pub(crate) struct VertexGraph {
    pub(crate) supersteps: Supersteps,
    /// The number of IRIs. They get the lowest vertex numbers, and the blank nodes follow.
    iris: usize,
    /// For each vertex, the number of triples that have it as subject, whether they are edges or not.
    pub(crate) triples: Vec<u64>,
    /// The outgoing and the incoming edges, indexed by the side that the vertex is on.
    edges: [AdjacencyList; 2],
}

#[derive(Default)]
struct AdjacencyList {
    starts: Vec<usize>,
    /// The predicate and the other end of each edge, grouped by vertex.
    all: Vec<[Id; 2]>,
}

impl AdjacencyList {
    fn new(vertices: usize, edges: impl Iterator<Item = (usize, [Id; 2])> + Clone) -> Self {
        let mut starts = vec![0; vertices + 2];
        edges.clone().for_each(|(vertex, _)| starts[vertex + 2] += 1);
        (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut all = vec![[Id::UNBOUND; 2]; starts[vertices + 1]];
        for (vertex, edge) in edges {
            all[starts[vertex + 1]] = edge;
            starts[vertex + 1] += 1;
        }
        Self { starts, all }
    }
}

/// Rows of ids for one worker. `is_busy` says whether the sender has rows for any worker in this superstep.
#[derive(Default, Serialize, Deserialize)]
struct RowMessage {
    columns: Vec<Ids>,
    is_busy: bool,
}

/// A bijective hash of `value`.
pub(crate) fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (value ^ value >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

impl VertexGraph {
    /// Builds this worker's part of the graph from its vertex counts and its `triples`. A triple is no edge if it ends
    /// in a literal, or has one of the `stop_predicates`. Incoming edges are indexed only if `needs_in_edges`.
    pub(crate) async fn new(
        supersteps: Supersteps,
        [iris, blanks]: [usize; 2],
        triples: impl Iterator<Item = [Id; 3]>,
        stop_predicates: &[Id],
        needs_in_edges: bool,
    ) -> Result<Self> {
        let mut graph = Self { supersteps, iris, triples: vec![0; iris + blanks], edges: Default::default() };
        let mut edges = Vec::new();
        for triple @ [subject, predicate, object] in triples {
            let vertex = graph.vertex(subject);
            graph.triples[vertex] += 1;
            edges.extend((!object.is_literal() && !stop_predicates.contains(&predicate)).then_some(triple));
        }
        let forward =
            edges.iter().map(|&[subject, predicate, object]| (graph.vertex(subject), [predicate, object]));
        graph.edges[0] = AdjacencyList::new(graph.len(), forward);
        let rows =
            edges.into_iter().take_while(|_| needs_in_edges).map(|triple| (graph.owner(triple[2]), triple));
        let edges = graph.shuffle(rows).await?.unwrap_or_default();
        let back =
            edges.iter().map(|&[subject, predicate, object]| (graph.vertex(object), [predicate, subject]));
        graph.edges[1] = AdjacencyList::new(graph.len(), back);
        Ok(graph)
    }

    pub(crate) fn len(&self) -> usize {
        self.triples.len()
    }

    pub(crate) fn owner(&self, id: Id) -> usize {
        id.owner(self.supersteps.workers)
    }

    /// The vertex number of `id`, which this worker must own.
    pub(crate) fn vertex(&self, id: Id) -> usize {
        id.low() as usize + if id.kind() == Kind::Blank { self.iris } else { 0 }
    }

    pub(crate) fn id(&self, vertex: usize) -> Id {
        match vertex.checked_sub(self.iris) {
            None => Id::stored(Kind::Iri, self.supersteps.worker, vertex as u32),
            Some(index) => Id::stored(Kind::Blank, self.supersteps.worker, index as u32),
        }
    }

    /// The predicate and the other end of each edge that has `vertex` on `side`.
    pub(crate) fn edges(&self, side: Side, vertex: usize) -> &[[Id; 2]] {
        let edges = &self.edges[side as usize];
        &edges.all[edges.starts[vertex]..edges.starts[vertex + 1]]
    }

    pub(crate) fn neighbours(&self, side: Side, vertex: usize) -> impl Iterator<Item = Id> {
        self.edges(side, vertex).iter().map(|edge| edge[1])
    }

    /// Sends each row to the worker that it is paired with, and returns the rows that arrive here. Returns `None` if no
    /// worker sent any.
    pub(crate) async fn shuffle<const N: usize>(
        &self,
        rows: impl Iterator<Item = (usize, [Id; N])>,
    ) -> Result<Option<Vec<[Id; N]>>> {
        let mut shares = vec![vec![Ids::default(); N]; self.supersteps.workers];
        rows.for_each(|(to, row)| shares[to].iter_mut().zip(row).for_each(|(column, id)| column.0.push(id)));
        let is_busy = shares.iter().any(|columns| !columns[0].0.is_empty());
        let messages = self
            .supersteps
            .all_to_all(shares.into_iter().map(|columns| RowMessage { columns, is_busy }).collect());
        let (mut rows, mut is_busy) = (Vec::new(), false);
        for message in messages.await? {
            is_busy |= message.is_busy;
            let row = |row| std::array::from_fn(|column| message.columns[column].0[row]);
            rows.extend((0..message.columns[0].0.len()).map(row));
        }
        Ok(is_busy.then_some(rows))
    }

    /// Sends each value to a vertex, and returns those that arrive at this worker's vertices. Returns `None` if no
    /// worker sent any.
    pub(crate) async fn send(
        &self,
        values: impl Iterator<Item = (Id, u64)>,
    ) -> Result<Option<Vec<(usize, u64)>>> {
        let rows = self.shuffle(values.map(|(to, value)| (self.owner(to), [to, Id(value)]))).await?;
        Ok(rows.map(|rows| rows.into_iter().map(|[to, value]| (self.vertex(to), value.0)).collect()))
    }

    /// Evaluates `answer` for each of `vertices` on that vertex's owner, and returns the results in order.
    pub(crate) async fn ask(&self, vertices: &[Id], answer: impl Fn(usize) -> u64) -> Result<Vec<u64>> {
        let shares = scatter(vertices.len(), self.supersteps.workers, |at| self.owner(vertices[at]));
        let questions =
            shares.iter().map(|share| Ids(share.iter().map(|&at| vertices[at as usize]).collect()));
        let mut asked = self.supersteps.all_to_all(questions.collect()).await?;
        asked.iter_mut().flat_map(|ids| &mut ids.0).for_each(|id| *id = Id(answer(self.vertex(*id))));
        let mut answers = vec![0; vertices.len()];
        for (share, Ids(values)) in shares.iter().zip(self.supersteps.all_to_all(asked).await?) {
            share.iter().zip(values).for_each(|(&at, value)| answers[at as usize] = value.0);
        }
        Ok(answers)
    }

    /// Propagates per-vertex values (`labels`) from the `frontier`, along the edges that have a vertex on `side`, until
    /// none changes. A vertex takes a new label if `prefers(vertex, new, old)`.
    pub(crate) async fn propagate_labels(
        &self,
        side: Side,
        mut frontier: Vec<usize>,
        labels: &mut [u64],
        prefers: impl Fn(usize, u64, u64) -> bool,
    ) -> Result<()> {
        loop {
            let offers = frontier.iter().flat_map(|&vertex| {
                let label = labels[vertex];
                self.neighbours(side, vertex).map(move |neighbour| (neighbour, label))
            });
            let Some(offers) = self.send(offers).await? else { return Ok(()) };
            frontier.clear();
            for (vertex, label) in offers {
                if prefers(vertex, label, labels[vertex]) {
                    labels[vertex] = label;
                    frontier.push(vertex);
                }
            }
            frontier.sort_unstable();
            frontier.dedup();
        }
    }

    /// This worker's vertices that pass `test`.
    pub(crate) fn vertices_where(&self, test: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.len()).filter(|&vertex| test(vertex)).collect()
    }

    /// For each vertex, whether it is reachable from `from` along the edges that have a vertex on `side`, through
    /// `open` vertices only.
    pub(crate) async fn reached(
        &self,
        side: Side,
        from: Vec<usize>,
        open: impl Fn(usize) -> bool,
    ) -> Result<Vec<bool>> {
        let mut marks = vec![0; self.len()];
        from.iter().for_each(|&vertex| marks[vertex] = 1);
        self.propagate_labels(side, from, &mut marks, |vertex, _, mark| mark == 0 && open(vertex)).await?;
        Ok(marks.into_iter().map(|mark| mark == 1).collect())
    }
}
