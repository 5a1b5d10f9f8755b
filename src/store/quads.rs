//! One worker's quads of one predicate, as three ordinary tables.
//!
//! Each distinct (subject, object) pair has a number, and each table pairs numbers with one column. So a quad
//! pattern is three joins of the usual kind, a triple in many graphs is stored once, and a graph costs no table
//! of its own.

use std::rc::Rc;

use super::codec::{Codec, CodecBuilder};
use super::packed::Packed;
use super::{Side, Table, TableBuilder};
use crate::error::Result;
use crate::term::Id;

/// A non-empty set of quads. A number is an inline integer, and has a meaning only in these three tables: other
/// predicates and other workers use the same ones.
#[derive(Clone)]
pub(crate) struct Quads {
    /// Pairs of a subject and a number.
    pub(crate) subjects: Rc<Table>,
    /// Pairs of a number and an object.
    pub(crate) objects: Rc<Table>,
    /// Pairs of a number and a graph's name.
    pub(crate) graphs: Rc<Table>,
}

impl Quads {
    pub(crate) fn len(&self) -> usize {
        self.graphs.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.subjects.bytes() + self.objects.bytes() + self.graphs.bytes()
    }

    /// Calls `visit` with the subject, the object and the number of each distinct pair.
    pub(super) fn for_each_pair(&self, mut visit: impl FnMut(Id, Id, Id)) {
        let objects = self.objects.index(Side::Subject);
        self.subjects
            .index(Side::Subject)
            .for_each(|subject, number| visit(subject, objects.value(objects.run(number).start), number));
    }

    /// Calls `visit` with the subject, the object and the graph of each quad.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(Id, Id, Id)) {
        let graphs = self.graphs.index(Side::Subject);
        self.for_each_pair(|subject, object, number| {
            let run = graphs.run(number);
            (run.start..run.end).for_each(|position| visit(subject, object, graphs.value(position)));
        });
    }
}

/// Collects quads in any order, with duplicates. Like a [`TableBuilder`], it packs them as they come.
#[derive(Default)]
pub(crate) struct QuadsBuilder {
    open: Vec<[Id; 3]>,
    sealed: Vec<Block>,
}

/// Columns of subjects, objects and graphs.
struct Block([(Codec, Packed); 3]);

impl Block {
    const ROWS: usize = 8192;

    fn new(rows: &[[Id; 3]]) -> Self {
        Self([0, 1, 2].map(|column| {
            let ids = rows.iter().map(|row| row[column]);
            let codec = CodecBuilder::of(ids.clone()).finish();
            let packed = Packed::new(codec.bits(), rows.len(), ids.map(|id| codec.encode_member(id)));
            (codec, packed)
        }))
    }

    fn rows(&self) -> impl Iterator<Item = [Id; 3]> {
        (0..self.0[0].1.len())
            .map(|row| self.0.each_ref().map(|(codec, packed)| codec.decode(packed.get(row))))
    }
}

impl QuadsBuilder {
    #[inline]
    pub(crate) fn push(&mut self, subject: Id, object: Id, graph: Id) {
        self.open.push([subject, object, graph]);
        if self.open.len() == Block::ROWS {
            self.sealed.push(Block::new(&self.open));
            self.open.clear();
        }
    }

    /// The quads so far, duplicates included.
    pub(crate) fn len(&self) -> usize {
        self.sealed.len() * Block::ROWS + self.open.len()
    }

    pub(super) fn extend_from(&mut self, quads: &Quads) {
        quads.for_each(|subject, object, graph| self.push(subject, object, graph));
    }

    /// The distinct quads, if there are any.
    pub(super) fn finish(self) -> Result<Option<Quads>> {
        let [mut pairs, mut subjects, mut objects, mut graphs] = <[TableBuilder; 4]>::default();
        let rows = self.sealed.iter().flat_map(Block::rows).chain(self.open.iter().copied());
        rows.for_each(|[subject, object, _]| pairs.push(subject, object));
        let Some(pairs) = pairs.finish()? else { return Ok(None) };

        // A pair's number is its position here, so a subject's numbers are consecutive.
        let index = pairs.index(Side::Subject);
        let number = |position: u32| Id::integer(position.into()).expect("32 bits fit in an id");
        let mut add = |[subject, object, graph]: [Id; 3]| {
            let position = index.find(index.run(subject), object).expect("every pair is in the table");
            graphs.push(number(position), graph);
        };
        self.sealed.into_iter().for_each(|block| block.rows().for_each(&mut add));
        self.open.into_iter().for_each(add);
        index.visit_from(0, |subject, run| {
            for position in run.start..run.end {
                subjects.push(subject, number(position));
                objects.push(number(position), index.value(position));
            }
            true
        });
        drop(pairs);

        let table = |builder: TableBuilder| -> Result<_> {
            Ok(Rc::new(builder.finish()?.expect("there is at least one pair")))
        };
        Ok(Some(Quads { subjects: table(subjects)?, objects: table(objects)?, graphs: table(graphs)? }))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::term::Kind;

    fn neighbours(table: &Table, side: Side, key: Id) -> Vec<Id> {
        let index = table.index(side);
        let run = index.run(key);
        (run.start..run.end).map(|position| index.value(position)).collect()
    }

    #[test]
    fn joining_the_three_tables_gives_each_quad_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (count, range) in [(1, 1), (50, 2), (Block::ROWS, 9), (20_000, 15), (20_000, u32::MAX)] {
            let mut id =
                |kinds: [Kind; 2]| Id::stored(kinds[rng.usize(..2)], rng.usize(..2), rng.u32(..range));
            let kinds = [[Kind::Iri, Kind::Blank], [Kind::Iri, Kind::Literal], [Kind::Iri, Kind::Blank]];
            let rows: Vec<[Id; 3]> = (0..2 * count).map(|_| kinds.map(&mut id)).collect();
            let mut quads = None;
            for load in rows.chunks(count) {
                let mut builder = QuadsBuilder::default();
                load.iter().for_each(|&[subject, object, graph]| builder.push(subject, object, graph));
                quads.inspect(|old| builder.extend_from(old));
                quads = builder.finish().unwrap();
            }
            let (quads, mut joined) = (quads.unwrap(), Vec::new());
            quads.graphs.index(Side::Object).for_each(|graph, number| {
                for subject in neighbours(&quads.subjects, Side::Object, number) {
                    let objects = neighbours(&quads.objects, Side::Subject, number);
                    joined.extend(objects.into_iter().map(|object| [subject, object, graph]));
                }
            });
            joined.sort_unstable();
            let expected = BTreeSet::from_iter(rows);
            assert!(joined.iter().eq(&expected));
            let pairs: BTreeSet<_> = expected.iter().map(|&[subject, object, _]| (subject, object)).collect();
            assert_eq!((quads.len(), quads.objects.len()), (expected.len(), pairs.len()));
        }
        assert!(QuadsBuilder::default().finish().unwrap().is_none());
    }
}
