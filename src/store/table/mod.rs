//! The triples of one predicate, as the PS and PO indexes (AdHash, section 3.2).
//!
//! Each index maps a key to a sorted run of neighbours in one flat, bit-packed array. In a table of quads, or of
//! several predicates, the pairs also have `labels`.

mod builder;
mod index;
mod labelled_builder;
mod labels;

pub(crate) use self::builder::TableBuilder;
pub(crate) use self::index::Index;
pub(crate) use self::labelled_builder::LabelledBuilder;
pub(crate) use self::labels::{Label, LabelColumn, Labels};

use std::io;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::secondary::{GeometryIndex, LazyIndex, TextIndex, ValueList};
use crate::error::Result;
use crate::sys::binary::{Decoder, Encoder};
use crate::term::{Id, Kind};

/// The ids of a subject, a predicate, an object and a graph. The graph is unbound for the default graph.
pub(crate) type EncodedQuad = [Id; 4];

/// The subject or the object position of a triple.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Side {
    Subject,
    Object,
}

impl Side {
    pub(crate) fn other(self) -> Self {
        if self == Self::Subject { Self::Object } else { Self::Subject }
    }

    /// The side's position in an [`EncodedQuad`].
    pub(crate) fn position(self) -> usize {
        2 * self as usize
    }
}

/// A range of positions in an [`Index`], usually those of one key's values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Run {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Run {
    pub(crate) fn at(position: u32) -> Self {
        Self { start: position, end: position + 1 }
    }

    pub(crate) fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    pub(crate) fn is_empty(self) -> bool {
        self.start == self.end
    }
}

/// An immutable, non-empty set of (subject, object) pairs, indexed both ways.
pub(crate) struct Table {
    by_subject: Index,
    by_object: Index,
    /// The objects that many subjects share, such as classes, each with a bitmap of its subjects, indexed by their
    /// frame-of-reference codes.
    common_objects: Vec<(Id, Vec<u64>)>,
    pub(crate) list: LazyIndex<ValueList>,
    pub(super) text: LazyIndex<TextIndex>,
    pub(super) geometries: LazyIndex<GeometryIndex>,
    labels: Option<Box<Labels>>,
}

impl Table {
    fn new(by_subject: Index, by_object: Index) -> Self {
        let common_objects = by_object.bitmaps();
        let (list, text, geometries) = Default::default();
        Self { by_subject, by_object, common_objects, list, text, geometries, labels: None }
    }

    /// The number of pairs.
    pub(crate) fn len(&self) -> usize {
        self.by_subject.values.len()
    }

    /// The number of statements, which is that of the pairs unless they have labels.
    pub(crate) fn statement_count(&self) -> usize {
        self.labels().map_or(self.len(), Labels::len)
    }

    #[inline]
    pub(crate) fn labels(&self) -> Option<&Labels> {
        self.labels.as_deref()
    }

    /// The statements of the `pairs` at some positions in the index of `side`.
    #[inline]
    pub(crate) fn statements(&self, side: Side, pairs: Run) -> Run {
        self.labels().map_or(pairs, |labels| labels.statements(side, pairs))
    }

    /// The number of statements of each key of `side` that has one of these `ranks`.
    pub(crate) fn degrees(&self, side: Side, ranks: Range<usize>) -> Vec<u32> {
        let mut bounds = self.index(side).run_bounds(ranks);
        if let Some(labels) = self.labels().filter(|labels| labels.repeats_pairs()) {
            bounds
                .iter_mut()
                .for_each(|bound| *bound = labels.statements(side, Run { start: 0, end: *bound }).end);
        }
        bounds.iter().zip(&bounds[1..]).map(|(start, end)| end - start).collect()
    }

    /// The statements of one pair, by their numbers in the index by subject.
    #[inline]
    pub(crate) fn statements_of(&self, subject: Id, object: Id) -> Run {
        let position = self.by_subject.find(self.by_subject.run(subject), object);
        position.map_or_else(Run::default, |position| self.statements(Side::Subject, Run::at(position)))
    }

    /// The number of statements that have the `known` terms. It may be too high if a label and another term are known.
    pub(crate) fn count(&self, known: [Option<Id>; 4]) -> usize {
        let of_key = |side, key| self.statements(side, self.index(side).run(key)).len();
        let by_ends = match (known[0], known[2]) {
            (Some(subject), Some(object)) => self.statements_of(subject, object).len(),
            (Some(subject), None) => of_key(Side::Subject, subject),
            (None, Some(object)) => of_key(Side::Object, object),
            (None, None) => self.statement_count(),
        };
        let by_label =
            |label: Label| {
                let (column, wanted) = (self.labels()?.column(label), known[label as usize]?);
                Some(column.only().map_or_else(
                    || column.run(wanted).len(),
                    |only| if only == wanted { by_ends } else { 0 },
                ))
            };
        Label::ALL.into_iter().filter_map(by_label).fold(by_ends, usize::min)
    }

    pub(crate) fn bytes(&self) -> usize {
        let bitmaps: usize = self.common_objects.iter().map(|(_, bits)| bits.len() * 8).sum();
        let others = bitmaps + self.list.bytes() + self.labels().map_or(0, Labels::bytes);
        size_of::<Self>() + self.by_subject.bytes() + self.by_object.bytes() + others
    }

    /// The sizes of the text index and of the geometry index, which [`Self::bytes`] leaves out.
    pub(crate) fn search_bytes(&self) -> [usize; 2] {
        [self.text.bytes(), self.geometries.bytes()]
    }

    /// The ranks of the objects that are literals in a dictionary.
    pub(crate) fn literal_ranks(&self) -> Range<usize> {
        let [start, end] =
            [Kind::Literal, Kind::Triple].map(|kind| self.by_object.keys_below(Id::stored(kind, 0, 0)));
        start..end
    }

    pub(crate) fn write(&self, out: &mut Encoder) {
        self.by_subject.write(out);
        self.by_object.write(out);
        out.number(self.labels.is_some().into());
        self.labels.iter().for_each(|labels| labels.write(out));
        self.list.write_section(out);
        self.text.write_section(out);
        self.geometries.write_section(out);
        out.bytes(b"");
    }

    /// Reads a table. From `format` 2 on, its labels follow it, and named sections, of which unknown ones are skipped.
    pub(crate) fn read(input: &mut Decoder<'_>, format: u32) -> io::Result<Self> {
        let mut table = Self::new(Index::read(input)?, Index::read(input)?);
        if format > 1 && input.number()? != 0 {
            table.labels = Some(Box::new(Labels::read(input)?));
        }
        while format > 1
            && let name @ [_, ..] = &input.bytes()?[..]
        {
            let section = input.bytes()?;
            table.list.read_section(name, &section);
            table.text.read_section(name, &section);
            table.geometries.read_section(name, &section);
        }
        Ok(table)
    }

    #[inline]
    pub(crate) fn contains(&self, subject: Id, object: Id) -> bool {
        let run = self.by_subject.run(subject);
        !run.is_empty() && self.by_subject.find(run, object).is_some()
    }

    /// Whether the table has the statement `row`, in which a label that the table does not have must be unbound.
    #[inline]
    pub(crate) fn holds(&self, [subject, predicate, object, graph]: EncodedQuad) -> bool {
        let Some(labels) = self.labels() else { return self.contains(subject, object) };
        let Run { start, end } = labels.in_graph(Side::Subject, self.statements_of(subject, object), graph);
        (start..end).any(|at| labels.column(Label::Predicate).get(Side::Subject, at) == predicate)
    }

    /// Iterates over all statements in the order of their pairs. A label that the table does not have is unbound.
    pub(crate) fn rows(&self) -> impl Iterator<Item = EncodedQuad> {
        self.pairs().zip(0..).flat_map(move |((subject, object), pair)| {
            let Run { start, end } = self.statements(Side::Subject, Run::at(pair));
            let label = move |label, at| {
                self.labels().map_or(Id::UNBOUND, |all| all.column(label).get(Side::Subject, at))
            };
            (start..end)
                .map(move |at| [subject, label(Label::Predicate, at), object, label(Label::Graph, at)])
        })
    }

    /// A table of the statements of `sources` that pass their tests. Either all of them have labels, or none.
    pub(super) fn of_selections<'a>(
        sources: impl IntoIterator<Item = (&'a Self, impl Fn(EncodedQuad) -> bool)>,
    ) -> Result<Option<Arc<Self>>> {
        let (mut pairs, mut labelled) = (TableBuilder::default(), LabelledBuilder::default());
        for (table, test) in sources {
            match table.labels {
                Some(_) => table.rows().filter(|&row| test(row)).for_each(|row| labelled.push(row)),
                None => pairs
                    .extend_from(table, |subject, object| test([subject, Id::UNBOUND, object, Id::UNBOUND])),
            }
        }
        Ok(pairs.finish()?.or(labelled.finish()?).map(Arc::new))
    }

    /// Iterates over all (subject, object) pairs in sorted order.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (Id, Id)> {
        const KEYS_PER_BATCH: usize = 2048;
        let index = &self.by_subject;
        let runs = (0..index.key_count).step_by(KEYS_PER_BATCH).flat_map(|first| {
            let mut runs = Vec::new();
            index.visit_from(first, |subject, run| {
                runs.push((subject, run));
                runs.len() < KEYS_PER_BATCH
            });
            runs
        });
        runs.flat_map(move |(subject, run)| index.values(run).map(move |object| (subject, object)))
    }

    /// A single-read test of whether a subject has `object`. `None` unless `object` is common enough to have a bitmap.
    pub(crate) fn subjects_of(&self, object: Id) -> Option<impl Fn(Id) -> bool> {
        let found = self.common_objects.binary_search_by_key(&object, |(common, _)| *common).ok()?;
        let (bits, codec) = (&self.common_objects[found].1, &self.by_object.value_codec);
        Some(move |subject| {
            let code = codec.encode_or_max(subject);
            let last = bits.len() as u64 - 1;
            (code / 64 <= last) & (bits[(code / 64).min(last) as usize] >> (code % 64) & 1 == 1)
        })
    }

    /// The index whose keys are the ids on `side`.
    #[inline]
    pub(crate) fn index(&self, side: Side) -> &Index {
        if side == Side::Subject { &self.by_subject } else { &self.by_object }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    fn random_id(rng: &mut fastrand::Rng, range: u32, mixed: bool) -> Id {
        match if mixed { rng.u8(..5) } else { 0 } {
            0 => Id::stored(Kind::Iri, 0, rng.u32(..range)),
            1 => Id::stored(Kind::Literal, rng.usize(..5), rng.u32(..range)),
            2 => Id::integer(rng.i64(-9..9)).unwrap(),
            3 if range > 5 => Id(rng.u64(6 << 60..14 << 60) & !(rng.u64(..) >> 8)),
            _ => Id::integer(rng.i64(..) >> 5).unwrap(),
        }
    }

    #[test]
    fn a_common_object_knows_its_subjects() {
        let iri = |index| Id::stored(Kind::Iri, 0, index);
        let mut builder = TableBuilder::default();
        (10..3000).for_each(|subject| builder.push(iri(subject), iri(subject % 3 + subject / 2990)));
        let table = builder.finish().unwrap().unwrap();
        let has_zero = table.subjects_of(iri(0)).unwrap();
        assert!((0..9000).filter(|&subject| has_zero(iri(subject))).eq((12..2990).step_by(3)));
        assert!(!has_zero(Id::UNBOUND) && !has_zero(Id::stored(Kind::Iri, 1, 12)));
        assert!(table.subjects_of(iri(3)).is_none());
    }

    #[test]
    fn a_table_answers_as_a_map_of_sets_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for case in 0..120 {
            let (range, mixed) = ([1, 5, 300, 40_000, u32::MAX][case % 5], case % 3 == 0);
            let pairs: Vec<_> = (0..[1, 2, 700, 20_000][case % 4])
                .map(|_| (random_id(&mut rng, range, mixed), random_id(&mut rng, range, mixed)))
                .collect();
            let mut builder = TableBuilder::default();
            pairs.iter().for_each(|&(subject, object)| builder.push(subject, object));
            let table = builder.finish().unwrap().unwrap();
            for side in [Side::Subject, Side::Object] {
                let mut model: BTreeMap<Id, BTreeSet<Id>> = BTreeMap::new();
                for &(subject, object) in &pairs {
                    let (key, value) =
                        if side == Side::Subject { (subject, object) } else { (object, subject) };
                    model.entry(key).or_default().insert(value);
                }
                let index = table.index(side);
                let random_keys: Vec<_> = (0..50).map(|_| random_id(&mut rng, range, true)).collect();
                for &key in model.keys().chain(&random_keys).chain([&Id::UNBOUND]) {
                    let (run, expected) = (index.run(key), model.get(&key).cloned().unwrap_or_default());
                    assert!((run.start..run.end).map(|at| index.value(at)).eq(expected.iter().copied()));
                    let is_mixed = mixed || rng.bool();
                    let probe = random_id(&mut rng, range, is_mixed);
                    assert_eq!(index.find(run, probe).is_some(), expected.contains(&probe));
                    assert_eq!(
                        (index.seek(run, probe) - run.start) as usize,
                        expected.range(..probe).count()
                    );
                }
                for &bound in random_keys.iter().chain(model.keys().take(3)) {
                    assert_eq!(index.keys_below(bound), model.range(..bound).count());
                }
                for copies in [1, 9] {
                    let keys = model.keys().chain(&random_keys).flat_map(|&key| vec![key; copies]);
                    let (mut keys, ends) = (Vec::from_iter(keys), |run: Run| (run.start, run.end));
                    if rng.bool() {
                        keys.sort_unstable();
                    }
                    let expected = keys.iter().map(|&key| ends(index.run(key)));
                    assert!(index.runs(&keys).into_iter().map(ends).eq(expected));
                }
                let values: BTreeSet<Id> = model.values().step_by(2).flatten().copied().collect();
                assert!(
                    index
                        .distinct_values(model.keys().step_by(2).map(|&key| index.run(key)))
                        .iter()
                        .eq(&values)
                );
                let all = model.iter().flat_map(|(key, values)| values.iter().map(move |_| *key));
                let gap = [1, 3, 200][case / 5 % 3];
                let (positions, keys): (Vec<u32>, Vec<Id>) =
                    (0..).zip(all).filter(|_| rng.u32(..gap) == 0).unzip();
                let mut found = Vec::new();
                index.keys_at(&positions, &mut found);
                assert_eq!(found, keys);
                let (first, mut seen) = (rng.usize(..=model.len()), Vec::new());
                index.visit_from(first, |key, _| {
                    seen.push(key);
                    true
                });
                assert!(seen.iter().eq(model.keys().skip(first)));
            }
        }
    }
}
