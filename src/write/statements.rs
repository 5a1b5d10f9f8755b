//! Batches of triples and quads as columns of ids, in which they travel to the owners of their subjects.

use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::store::EncodedQuad;
use crate::sys::scatter;
use crate::term::Id;

/// Whether statements are removed or added. A change applies its removals first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Sign {
    Remove,
    Add,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Statements {
    /// The subject, predicate and object columns of the default graph's triples.
    triples: [Ids; 3],
    /// The subject, predicate, object and graph columns of the quads.
    quads: [Ids; 4],
}

impl Statements {
    pub(crate) fn len(&self) -> usize {
        self.triples[0].0.len() + self.quads[0].0.len()
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = EncodedQuad> {
        let triples = (0..self.triples[0].0.len()).map(|row| {
            let [subject, predicate, object] = self.triples.each_ref().map(|column| column.0[row]);
            [subject, predicate, object, Id::UNBOUND]
        });
        triples.chain((0..self.quads[0].0.len()).map(|row| self.quads.each_ref().map(|column| column.0[row])))
    }

    #[inline]
    pub(crate) fn push(&mut self, triple @ [subject, predicate, object]: [Id; 3], graph: Option<Id>) {
        match graph {
            None => push_row(&mut self.triples, triple),
            Some(graph) => push_row(&mut self.quads, [subject, predicate, object, graph]),
        }
    }

    /// Adds a row of the table of graph names for each graph in the batch. The row is a triple, which routes it to the
    /// name's owner.
    pub(crate) fn add_graph_names(&mut self) {
        let mut names = self.quads[3].0.clone();
        names.retain(|&name| name != Id::INFERRED);
        names.sort_unstable();
        names.dedup();
        names.into_iter().for_each(|name| self.push([name, Id::GRAPH_NAMES, Id::boolean(true)], None));
    }

    /// Keeps the inferred triples that pass the test which `test_of` gives for their predicate, and all else.
    pub(crate) fn retain_inferred<T: Fn(Id, Id) -> bool>(&mut self, test_of: impl Fn(Id) -> T) {
        let [subjects, predicates, objects, graphs] = self.quads.each_mut().map(|column| &mut column.0);
        let (mut kept, mut last) = (0, None);
        for row in 0..subjects.len() {
            let quad = [subjects[row], predicates[row], objects[row], graphs[row]];
            if quad[3] == Id::INFERRED {
                last.take_if(|(predicate, _)| *predicate != quad[1]);
                if !last.get_or_insert_with(|| (quad[1], test_of(quad[1]))).1(quad[0], quad[2]) {
                    continue;
                }
            }
            [subjects[kept], predicates[kept], objects[kept], graphs[kept]] = quad;
            kept += 1;
        }
        self.quads.iter_mut().for_each(|column| column.0.truncate(kept));
    }

    /// Partitions the batch by the owners of its subjects, with one part for each worker.
    pub(crate) fn by_owner(self, workers: usize) -> Vec<Self> {
        if workers == 1 {
            return vec![self];
        }
        let shares = shares(&self.triples, workers).zip(shares(&self.quads, workers));
        shares.map(|(triples, quads)| Self { triples, quads }).collect()
    }
}

impl FromIterator<EncodedQuad> for Statements {
    fn from_iter<T: IntoIterator<Item = EncodedQuad>>(rows: T) -> Self {
        let mut statements = Self::default();
        for [subject, predicate, object, graph] in rows {
            statements.push([subject, predicate, object], graph.is_bound().then_some(graph));
        }
        statements
    }
}

#[inline]
fn push_row<const N: usize>(columns: &mut [Ids; N], row: [Id; N]) {
    columns.iter_mut().zip(row).for_each(|(column, id)| column.0.push(id));
}

fn shares<const N: usize>(columns: &[Ids; N], workers: usize) -> impl Iterator<Item = [Ids; N]> {
    let subjects = &columns[0].0;
    scatter(subjects.len(), workers, |row| subjects[row].owner(workers)).into_iter().map(|rows| {
        columns.each_ref().map(|column| Ids(rows.iter().map(|&row| column.0[row as usize]).collect()))
    })
}
