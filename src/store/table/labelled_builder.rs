//! Building a table whose pairs have [labels](super::labels), from unsorted statements.

use super::labels::Labels;
use super::{EncodedQuad, Table, TableBuilder};
use crate::error::Result;
use crate::store::codec::{Codec, CodecBuilder};
use crate::sys::bit_packed::PackedArray;
use crate::term::Id;

/// Collects statements in any order, with duplicates. Like a [`TableBuilder`], it bit-packs them in blocks as they
/// arrive.
#[derive(Default)]
pub(crate) struct LabelledBuilder {
    open: Vec<EncodedQuad>,
    sealed: Vec<StatementBlock>,
    /// How many threads may sort the statements.
    threads: usize,
}

/// A block of statements, as four bit-packed columns.
struct StatementBlock([(Codec, PackedArray); 4]);

impl StatementBlock {
    const ROWS: usize = 8192;

    fn new(rows: &[EncodedQuad]) -> Self {
        Self([0, 1, 2, 3].map(|column| {
            let ids = rows.iter().map(|row| row[column]);
            let codec = CodecBuilder::of(ids.clone()).finish();
            let packed = PackedArray::new(codec.bits(), rows.len(), ids.map(|id| codec.encode_member(id)));
            (codec, packed)
        }))
    }

    fn rows(&self) -> impl Iterator<Item = EncodedQuad> + Clone {
        (0..Self::ROWS).map(|row| self.0.each_ref().map(|(codec, packed)| codec.decode(packed.get(row))))
    }
}

impl LabelledBuilder {
    #[inline]
    pub(crate) fn push(&mut self, row: EncodedQuad) {
        self.open.push(row);
        if self.open.len() == StatementBlock::ROWS {
            self.sealed.push(StatementBlock::new(&self.open));
            self.open.clear();
        }
    }

    /// Adds a quad to the table of its own predicate, which so needs no label for that.
    #[inline]
    pub(crate) fn push_quad(&mut self, subject: Id, object: Id, graph: Id) {
        self.push([subject, Id::UNBOUND, object, graph]);
    }

    /// Adds all statements of `other`.
    pub(crate) fn append(&mut self, mut other: Self) {
        self.sealed.append(&mut other.sealed);
        other.open.into_iter().for_each(|row| self.push(row));
    }

    /// The number of statements pushed, duplicates included.
    pub(crate) fn len(&self) -> usize {
        self.sealed.len() * StatementBlock::ROWS + self.open.len()
    }

    /// Lets [`Self::finish`] use up to `threads`.
    pub(crate) fn sort_on(&mut self, threads: usize) {
        self.threads = threads;
    }

    /// Sorts and deduplicates the statements into a table. `None` if there are none.
    pub(crate) fn finish(self) -> Result<Option<Table>> {
        let rows = self.sealed.iter().flat_map(StatementBlock::rows).chain(self.open.iter().copied());
        let mut pairs = TableBuilder::default();
        rows.clone().for_each(|[subject, _, object, _]| pairs.push(subject, object));
        pairs.sort_on(self.threads);
        let Some(mut table) = pairs.finish()? else { return Ok(None) };
        table.labels = Some(Box::new(Labels::new(&table, rows, self.threads)));
        Ok(Some(table))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::Arc;

    use super::*;
    use crate::store::{Label, LayeredTable, Run, Side};
    use crate::term::Kind;

    fn table(rows: &[EncodedQuad]) -> Option<Arc<Table>> {
        let mut builder = LabelledBuilder::default();
        rows.iter().for_each(|&row| builder.push(row));
        builder.finish().unwrap().map(Arc::new)
    }

    /// The statements as the index by object has them, and as the run of each graph does.
    fn by_object_and_by_graph(table: &Table) -> [BTreeSet<EncodedQuad>; 2] {
        let (labels, mut found) = (table.labels().unwrap(), [BTreeSet::new(), BTreeSet::new()]);
        let row = |side, subject, object, statement| {
            let [predicate, graph] = Label::ALL.map(|label| labels.column(label).get(side, statement));
            [subject, predicate, object, graph]
        };
        let index = table.index(Side::Object);
        index.visit_from(0, |object, run| {
            for pair in run.start..run.end {
                let Run { start, end } = labels.statements(Side::Object, Run { start: pair, end: pair + 1 });
                found[0].extend((start..end).map(|at| row(Side::Object, index.value(pair), object, at)));
            }
            true
        });
        let (graphs, pairs) = (labels.column(Label::Graph), Vec::from_iter(table.pairs()));
        if graphs.only().is_some() {
            return [found[0].clone(), table.rows().collect()];
        }
        for &graph in graphs.distinct() {
            let run = graphs.run(graph);
            found[1].extend((run.start..run.end).map(|place| graphs.statement_at(place)).map(|at| {
                let (subject, object) = pairs[labels.pair_of(at) as usize];
                [subject, row(Side::Subject, subject, object, at)[1], object, graph]
            }));
        }
        found
    }

    #[test]
    fn labelled_layers_agree_with_a_plain_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        let cases = [
            (1, [1; 4]),
            (50, [3; 4]),
            (900, [40, 1, 40, 1]),
            (StatementBlock::ROWS, [30, 1, 30, 9]),
            (9000, [u32::MAX, 70, u32::MAX, 1]),
            (9000, [u32::MAX; 4]),
        ];
        for (count, ranges) in cases {
            let row = |_| ranges.map(|range| Id::stored(Kind::Iri, 0, rng.u32(..range)));
            let rows = Vec::from_iter((0..2 * count).map(row));
            let (mut layers, mut expected) = (LayeredTable::default(), BTreeSet::from_iter(rows.clone()));
            rows.chunks(count).for_each(|load| layers.add(table(load)).unwrap());
            for (round, some) in rows.chunks(count / 100 + 1).take(12).enumerate() {
                layers.remove(table(some)).unwrap();
                some.iter().for_each(|row| _ = expected.remove(row));
                let back = &some[..some.len() * (round % 3) / 2];
                layers.add(table(back)).unwrap();
                expected.extend(back);
            }
            assert!(rows.iter().all(|row| layers.holds(*row) == expected.contains(row)));
            assert_eq!((layers.len(), &BTreeSet::from_iter(layers.rows())), (expected.len(), &expected));
            let Some(folded) = layers.folded().unwrap() else { continue };
            assert_eq!(by_object_and_by_graph(&folded), [expected.clone(), expected]);
        }
    }
}
