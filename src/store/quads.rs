//! One worker's quads of one predicate, as three ordinary tables.
//!
//! Each distinct (subject, object) pair has a number, and each table pairs numbers with one column. So a quad
//! pattern is three joins of the usual kind, a triple in many graphs is stored once, and a graph costs no table
//! of its own.

use hashbrown::HashMap;

use super::codec::{Codec, CodecBuilder};
use super::{LayeredTable, Side, TableBuilder};
use crate::error::Result;
use crate::sys::bit_packed::PackedArray;
use crate::term::Id;

/// Adding more than `1 / REBUILT_FROM` of the stored quads rebuilds the tables, which is faster than a look-up per
/// quad.
const REBUILT_FROM: usize = 16;

/// The quads of one predicate. A pair's number is an inline integer that has meaning only in these three tables: other
/// predicates and other workers reuse the same numbers.
#[derive(Clone, Default)]
pub(crate) struct QuadTables {
    /// The table of (subject, pair number).
    pub(crate) subjects: LayeredTable,
    /// The table of (pair number, object).
    pub(crate) objects: LayeredTable,
    /// The table of (pair number, graph name).
    pub(crate) graphs: LayeredTable,
    /// The next pair number to assign. Neither it nor any higher one has been used.
    pub(crate) next: u64,
}

fn number(number: u64) -> Id {
    Id::integer(number as i64).expect("there have been fewer than 2^59 pairs")
}

impl QuadTables {
    pub(crate) fn len(&self) -> usize {
        self.graphs.len()
    }

    pub(crate) fn columns(&self) -> [&LayeredTable; 3] {
        [&self.subjects, &self.objects, &self.graphs]
    }

    /// The number of a (subject, object) pair, if some named graph holds the pair.
    pub(crate) fn number_of(&self, subject: Id, object: Id) -> Option<Id> {
        if self.subjects.degree(Side::Subject, subject) <= self.objects.degree(Side::Object, object) {
            self.subjects
                .neighbours(Side::Subject, subject)
                .find(|&number| self.objects.contains(number, object))
        } else {
            self.objects
                .neighbours(Side::Object, object)
                .find(|&number| self.subjects.contains(subject, number))
        }
    }

    /// The subject, the object and the graph of each quad.
    pub(crate) fn rows(&self) -> impl Iterator<Item = [Id; 3]> {
        self.subjects.pairs().flat_map(move |(subject, number)| {
            let object = self.objects.neighbours(Side::Subject, number).next().expect("a pair has an object");
            self.graphs.neighbours(Side::Subject, number).map(move |graph| [subject, object, graph])
        })
    }

    pub(crate) fn add(&mut self, mut quads: QuadTablesBuilder) -> Result<()> {
        if quads.len() * REBUILT_FROM > self.len() {
            self.rows().for_each(|[subject, object, graph]| quads.push(subject, object, graph));
            *self = quads.finish()?;
            return Ok(());
        }
        let ([mut subjects, mut objects, mut graphs], mut new) =
            (<[TableBuilder; 3]>::default(), HashMap::new());
        for [subject, object, graph] in quads.rows() {
            let unused = number(self.next + new.len() as u64);
            let known = self.number_of(subject, object);
            graphs.push(known.unwrap_or_else(|| *new.entry((subject, object)).or_insert(unused)), graph);
        }
        self.next += new.len() as u64;
        for ((subject, object), number) in new {
            subjects.push(subject, number);
            objects.push(number, object);
        }
        self.subjects.add(subjects.finish()?)?;
        self.objects.add(objects.finish()?)?;
        self.graphs.add(graphs.finish()?)
    }

    pub(crate) fn remove(&mut self, quads: &QuadTablesBuilder) -> Result<()> {
        let [mut subjects, mut objects, mut graphs] = <[TableBuilder; 3]>::default();
        for [subject, object, graph] in quads.rows() {
            if let Some(number) = self.number_of(subject, object) {
                graphs.push(number, graph);
            }
        }
        self.graphs.remove(graphs.finish()?)?;
        for [subject, object, _] in quads.rows() {
            let is_in_no_graph = |&number: &Id| self.graphs.degree(Side::Subject, number) == 0;
            if let Some(number) = self.number_of(subject, object).filter(is_in_no_graph) {
                subjects.push(subject, number);
                objects.push(number, object);
            }
        }
        self.subjects.remove(subjects.finish()?)?;
        self.objects.remove(objects.finish()?)
    }
}

/// Collects quads in any order, with duplicates. Like a [`TableBuilder`], it bit-packs them in blocks as they arrive.
#[derive(Default)]
pub(crate) struct QuadTablesBuilder {
    open: Vec<[Id; 3]>,
    sealed: Vec<QuadBlock>,
}

/// A block of quads, as bit-packed columns of subjects, objects and graphs.
struct QuadBlock([(Codec, PackedArray); 3]);

impl QuadBlock {
    const ROWS: usize = 8192;

    fn new(rows: &[[Id; 3]]) -> Self {
        Self([0, 1, 2].map(|column| {
            let ids = rows.iter().map(|row| row[column]);
            let codec = CodecBuilder::of(ids.clone()).finish();
            let packed = PackedArray::new(codec.bits(), rows.len(), ids.map(|id| codec.encode_member(id)));
            (codec, packed)
        }))
    }

    fn rows(&self) -> impl Iterator<Item = [Id; 3]> {
        (0..self.0[0].1.len())
            .map(|row| self.0.each_ref().map(|(codec, packed)| codec.decode(packed.get(row))))
    }
}

impl QuadTablesBuilder {
    #[inline]
    pub(crate) fn push(&mut self, subject: Id, object: Id, graph: Id) {
        self.open.push([subject, object, graph]);
        if self.open.len() == QuadBlock::ROWS {
            self.sealed.push(QuadBlock::new(&self.open));
            self.open.clear();
        }
    }

    /// Adds all quads of `other`.
    pub(crate) fn append(&mut self, mut other: Self) {
        self.sealed.append(&mut other.sealed);
        other.open.into_iter().for_each(|[subject, object, graph]| self.push(subject, object, graph));
    }

    /// The number of quads pushed, duplicates included.
    pub(crate) fn len(&self) -> usize {
        self.sealed.len() * QuadBlock::ROWS + self.open.len()
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = [Id; 3]> {
        self.sealed.iter().flat_map(QuadBlock::rows).chain(self.open.iter().copied())
    }

    fn finish(self) -> Result<QuadTables> {
        let [mut pairs, mut subjects, mut objects, mut graphs] = <[TableBuilder; 4]>::default();
        self.rows().for_each(|[subject, object, _]| pairs.push(subject, object));
        let Some(pairs) = pairs.finish()? else { return Ok(QuadTables::default()) };

        // A pair's number is its position in the subject index, so a subject's numbers are consecutive.
        let index = pairs.index(Side::Subject);
        let (next, number) = (pairs.len() as u64, |position: u32| number(position.into()));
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

        let table = |builder: TableBuilder| {
            builder.finish().map(|table| table.map_or_else(LayeredTable::default, LayeredTable::from))
        };
        Ok(QuadTables { subjects: table(subjects)?, objects: table(objects)?, graphs: table(graphs)?, next })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::term::Kind;

    #[test]
    fn joining_the_three_tables_gives_each_quad_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (count, range) in [(1, 1), (50, 2), (QuadBlock::ROWS, 9), (20_000, 15), (20_000, u32::MAX)] {
            let mut id =
                |kinds: [Kind; 2]| Id::stored(kinds[rng.usize(..2)], rng.usize(..2), rng.u32(..range));
            let kinds = [[Kind::Iri, Kind::Blank], [Kind::Iri, Kind::Literal], [Kind::Iri, Kind::Blank]];
            let rows: Vec<[Id; 3]> = (0..2 * count).map(|_| kinds.map(&mut id)).collect();
            let builder = |rows: &[[Id; 3]]| {
                let mut builder = QuadTablesBuilder::default();
                rows.iter().for_each(|&[subject, object, graph]| builder.push(subject, object, graph));
                builder
            };
            let (mut quads, mut joined) = (QuadTables::default(), Vec::new());
            let mut expected = BTreeSet::from_iter(rows.iter().copied());
            rows.chunks(count).for_each(|load| quads.add(builder(load)).unwrap());
            for (round, some) in rows.chunks(count / 100 + 1).take(12).enumerate() {
                quads.remove(&builder(some)).unwrap();
                some.iter().for_each(|row| _ = expected.remove(row));
                let back = &some[..some.len() * (round % 3) / 2];
                quads.add(builder(back)).unwrap();
                expected.extend(back);
            }
            for (number, graph) in quads.graphs.pairs() {
                for subject in quads.subjects.neighbours(Side::Object, number) {
                    let objects = quads.objects.neighbours(Side::Subject, number);
                    joined.extend(objects.map(|object| [subject, object, graph]));
                }
            }
            joined.sort_unstable();
            assert!(joined.iter().eq(&expected));
            assert_eq!(BTreeSet::from_iter(quads.rows()), expected);
            let pairs: BTreeSet<_> = expected.iter().map(|&[subject, object, _]| (subject, object)).collect();
            assert_eq!((quads.len(), quads.objects.len()), (expected.len(), pairs.len()));
        }
    }
}
