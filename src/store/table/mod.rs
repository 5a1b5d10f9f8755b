//! The triples of one predicate, as the PS and PO indexes (AdHash, section 3.2).
//!
//! Each index maps a key to a sorted run of neighbours in one flat, bit-packed array. In a table of quads, or of
//! several predicates, the pairs also have `labels`.

mod builder;
mod labelled_builder;
mod labels;

pub(crate) use self::builder::TableBuilder;
pub(crate) use self::labelled_builder::LabelledBuilder;
pub(crate) use self::labels::{Label, LabelColumn, Labels};

use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::codec::Codec;
use super::delta_bloom_filter::DeltaBloomFilter;
use super::rank_index::RankIndex;
use super::secondary_index::LazyIndex;
use super::value_list::ValueList;
use crate::error::Result;
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::PackedArray;
use crate::sys::cpu_features::with_cpu_features;
use crate::sys::partition_point;
use crate::term::Id;

/// The most inline forms that an index tells apart, and the rows that it must have for each, as a search costs about as
/// much as scanning those. With other figures, value lists need another section name.
const MAX_FORMS: usize = 512;
const ROWS_PER_FORM: usize = 128;
/// The fewest keys that are worth the two searches with which a merge begins.
const MIN_MERGED_KEYS: usize = 256;
/// The most keys of a sparse index for which a batch remembers its recent look-ups.
const FEW_KEYS: usize = 64;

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

/// The ranks of an index's keys, by what their order says of their values.
pub(crate) struct KeySections {
    /// For each inline form, its keys, which are in the order of their values.
    pub(crate) forms: Vec<Range<usize>>,
    /// The keys that are in a dictionary, and the inline ones of further forms if there are too many to search each. A
    /// stored value list has just these.
    pub(crate) unsorted: [Range<usize>; 2],
}

/// An immutable, non-empty set of (subject, object) pairs, indexed both ways.
pub(crate) struct Table {
    by_subject: Index,
    by_object: Index,
    /// The objects that many subjects share, such as classes, each with a bitmap of its subjects, indexed by their
    /// frame-of-reference codes.
    common_objects: Vec<(Id, Vec<u64>)>,
    pub(crate) list: LazyIndex<ValueList>,
    labels: Option<Box<Labels>>,
}

impl Table {
    fn new(by_subject: Index, by_object: Index) -> Self {
        let common_objects = by_object.bitmaps();
        Self { by_subject, by_object, common_objects, list: LazyIndex::default(), labels: None }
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

    pub(crate) fn write(&self, out: &mut Encoder) {
        self.by_subject.write(out);
        self.by_object.write(out);
        out.number(self.labels.is_some().into());
        self.labels.iter().for_each(|labels| labels.write(out));
        self.list.write_section(out);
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
            table.list.read_section(name, &input.bytes()?)?;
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

/// One direction of a table, in compressed sparse row form: each key's rank selects a sorted run of values.
pub(crate) struct Index {
    key_codec: Codec,
    keys: RankIndex,
    key_count: usize,
    /// The start of each key's run, and the end of the last run. `None` when every run has exactly one value.
    starts: Option<PackedArray>,
    value_codec: Codec,
    values: PackedArray,
    bloom_filter: OnceLock<DeltaBloomFilter>,
}

impl Index {
    fn write(&self, out: &mut Encoder) {
        self.key_codec.write(out);
        self.keys.write(out);
        out.size(self.key_count);
        out.number(self.starts.is_some().into());
        if let Some(starts) = &self.starts {
            starts.write(out);
        }
        self.value_codec.write(out);
        self.values.write(out);
    }

    fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        Ok(Self {
            key_codec: Codec::read(input)?,
            keys: RankIndex::read(input)?,
            key_count: input.size()?,
            starts: (input.number()? != 0).then(|| PackedArray::read(input)).transpose()?,
            value_codec: Codec::read(input)?,
            values: PackedArray::read(input)?,
            bloom_filter: OnceLock::new(),
        })
    }

    fn bytes(&self) -> usize {
        let codecs = self.key_codec.bytes() + self.value_codec.bytes();
        let keys = self.keys.bytes() + self.bloom_filter.get().map_or(0, DeltaBloomFilter::bytes);
        codecs + keys + self.starts.as_ref().map_or(0, PackedArray::bytes) + self.values.bytes()
    }

    /// Builds a bitmap for each key's run of values that is long, and dense enough to take at most four bytes a value.
    fn bitmaps(&self) -> Vec<(Id, Vec<u64>)> {
        let mut bitmaps = Vec::new();
        self.visit_from(0, |key, run| {
            let words = || (self.values.get(run.end as usize - 1) / 64) as usize + 1;
            if run.len() >= 512 && words() <= run.len() / 2 {
                let mut bits = vec![0; words()];
                let codes = (run.start..run.end).map(|position| self.values.get(position as usize));
                codes.for_each(|code| bits[(code / 64) as usize] |= 1 << (code % 64));
                bitmaps.push((key, bits));
            }
            true
        });
        bitmaps
    }

    /// The distinct values in `runs`, sorted.
    pub(crate) fn distinct_values(&self, runs: impl Iterator<Item = Run> + Clone) -> Vec<Id> {
        let count: usize = runs.clone().map(Run::len).sum();
        let codes =
            runs.flat_map(|run| run.start..run.end).map(|position| self.values.get(position as usize));
        let words = (1_u128 << self.value_codec.bits()).div_ceil(64);
        if words > count as u128 {
            let mut ids: Vec<Id> = codes.map(|code| self.value_codec.decode(code)).collect();
            ids.sort_unstable();
            ids.dedup();
            return ids;
        }
        let mut bits = vec![0_u64; words as usize];
        codes.for_each(|code| bits[(code / 64) as usize] |= 1 << (code % 64));
        let mut ids = Vec::new();
        for (word, mut bits) in (0..).zip(bits) {
            while bits != 0 {
                ids.push(self.value_codec.decode(word * 64 + u64::from(bits.trailing_zeros())));
                bits &= bits - 1;
            }
        }
        ids
    }

    /// Prefetches the start of each run. The cache misses overlap in this loop, which they cannot do in a loop that
    /// branches on what it reads.
    pub(crate) fn prefetch(&self, runs: &[Run]) {
        std::hint::black_box(runs.iter().fold(0, |all, run| all ^ self.values.get(run.start as usize)));
    }

    /// A Bloom filter of the keys. It is built on first use, and is worth its memory only for a delta.
    pub(crate) fn bloom_filter(&self) -> &DeltaBloomFilter {
        self.bloom_filter.get_or_init(|| {
            let mut bloom_filter = DeltaBloomFilter::with_capacity(self.key_count);
            self.visit_from(0, |key, _| {
                bloom_filter.insert(key);
                true
            });
            bloom_filter
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn key_count(&self) -> usize {
        self.key_count
    }

    /// The positions of the values of `key`; an empty run if `key` is absent.
    #[inline(always)]
    pub(crate) fn run(&self, key: Id) -> Run {
        let (is_key, rank) = self.keys.find(self.key_codec.encode_or_max(key));
        self.between(rank, rank + usize::from(is_key))
    }

    /// Looks up the run of each of `keys`. If most keys repeat their predecessor, as after a one-to-many join, the
    /// repeats share one look-up.
    pub(crate) fn runs(&self, keys: &[Id]) -> Vec<Run> {
        if let Some(merged) = self.merge(keys) {
            return merged;
        }
        let sample = &keys[..keys.len().min(256)];
        if sample.windows(2).filter(|pair| pair[0] == pair[1]).count() * 4 <= sample.len() * 3 {
            return match &self.keys {
                RankIndex::Dense(members) => self.runs_by(
                    keys,
                    #[inline(always)]
                    |code| members.find(code),
                ),
                // Keys that are looked up in a small table, as classes are, repeat often.
                ranks @ RankIndex::Sparse { .. } if self.key_count <= FEW_KEYS => {
                    let mut recent = [(u64::MAX, (false, 0)); 64];
                    self.runs_by(
                        keys,
                        #[inline(always)]
                        |code| {
                            let slot = &mut recent[(code.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 58) as usize];
                            if slot.0 != code {
                                *slot = (code, ranks.find(code));
                            }
                            slot.1
                        },
                    )
                }
                ranks => self.runs_by(
                    keys,
                    #[inline(always)]
                    |code| ranks.find(code),
                ),
            };
        }
        let mut runs = Vec::with_capacity(keys.len());
        keys.chunk_by(Id::eq).for_each(|same| runs.resize(runs.len() + same.len(), self.run(same[0])));
        runs
    }

    /// The runs of `keys`, whose codes `find` looks up. Each kind of index gets a loop without branches of its own.
    #[inline(always)]
    fn runs_by(&self, keys: &[Id], mut find: impl FnMut(u64) -> (bool, usize)) -> Vec<Run> {
        let mut runs = vec![Run::default(); keys.len()];
        with_cpu_features(
            #[inline(always)]
            || {
                let slots = runs.iter_mut().zip(keys);
                match &self.starts {
                    None => self.key_codec.encode_each(
                        slots,
                        #[inline(always)]
                        |run, code| {
                            let (is_key, rank) = find(code);
                            *run = Run { start: rank as u32, end: rank as u32 + u32::from(is_key) };
                        },
                    ),
                    Some(starts) => self.key_codec.encode_each(
                        slots,
                        #[inline(always)]
                        |run, code| {
                            let (is_key, rank) = find(code);
                            let [start, end] = starts.get_pair(rank).map(|position| position as u32);
                            *run = Run { start, end: std::hint::select_unpredictable(is_key, end, start) };
                        },
                    ),
                }
            },
        );
        runs
    }

    /// The runs of `keys` by a merge join, if they are many and sorted, and the index has fewer keys in their range.
    /// Only sparse keys are merged, since a look-up in a bitmap takes no more than a step of a merge.
    fn merge(&self, keys: &[Id]) -> Option<Vec<Run>> {
        if keys.len() < MIN_MERGED_KEYS || !matches!(self.keys, RankIndex::Sparse { .. }) || !keys.is_sorted()
        {
            return None;
        }
        let (first, last) = (keys[0], keys[keys.len() - 1]);
        let start = self.keys_below(first);
        if self.keys_below(last) - start > keys.len() / 4 {
            return None;
        }
        let (mut runs, mut at) = (vec![Run::default(); keys.len()], 0);
        self.visit_from(start, |key, run| {
            at += keys[at..].partition_point(|&other| other < key);
            while keys.get(at) == Some(&key) {
                runs[at] = run;
                at += 1;
            }
            key < last
        });
        Some(runs)
    }

    /// The positions of the values of all keys with a rank in `first..end`.
    #[inline(always)]
    pub(crate) fn between(&self, first: usize, end: usize) -> Run {
        match &self.starts {
            Some(starts) => Run { start: starts.get(first) as u32, end: starts.get(end) as u32 },
            None => Run { start: first as u32, end: end as u32 },
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self, position: u32) -> Id {
        self.value_codec.decode(self.values.get(position as usize))
    }

    /// Appends the value at each of `positions` to `values`.
    pub(crate) fn read_values(&self, positions: impl ExactSizeIterator<Item = u32>, values: &mut Vec<Id>) {
        let before = values.len();
        values.resize(before + positions.len(), Id::UNBOUND);
        with_cpu_features(
            #[inline(always)]
            || {
                for (value, position) in values[before..].iter_mut().zip(positions) {
                    *value = self.value(position);
                }
            },
        );
    }

    pub(crate) fn values(&self, run: Run) -> impl Iterator<Item = Id> {
        (run.start..run.end).map(|position| self.value(position))
    }

    /// The position of `value` in `run`.
    #[inline(always)]
    pub(crate) fn find(&self, run: Run, value: Id) -> Option<u32> {
        let code = self.value_codec.encode(value)?;
        let position = self.values.lower_bound(run.start as usize, run.end as usize, code);
        (position < run.end as usize && self.values.get(position) == code).then_some(position as u32)
    }

    /// The first position in `run` whose value is at least `target`. It uses galloping search, so that intersecting two
    /// runs costs little more than reading the shorter.
    #[inline(always)]
    pub(crate) fn seek(&self, run: Run, target: Id) -> u32 {
        let (code, end) = (self.value_codec.ceiling(target), run.end as usize);
        // The galloping search's steps grow eightfold, which leaves most of the distance to the branch-free binary
        // search.
        let (mut low, mut step) = (run.start as usize, 4);
        while end - low > step && self.values.get(low + step - 1) < code {
            low += step;
            step *= 8;
        }
        self.values.lower_bound(low, end.min(low + step), code) as u32
    }

    /// Calls `visit` with each key and its run, starting at rank `first`, until it returns `false`.
    #[inline(always)]
    pub(crate) fn visit_from(&self, first: usize, mut visit: impl FnMut(Id, Run) -> bool) {
        let mut rank = first;
        self.keys.visit_from(
            first,
            #[inline(always)]
            |code| {
                rank += 1;
                visit(self.key_codec.decode(code), self.between(rank - 1, rank))
            },
        );
    }

    /// The start of the run of each key with one of these `ranks`, and the end of the last.
    pub(crate) fn run_bounds(&self, ranks: Range<usize>) -> Vec<u32> {
        let mut bounds = Vec::from_iter(ranks.start as u32..ranks.end as u32 + 1);
        if let Some(starts) = &self.starts {
            with_cpu_features(
                #[inline(always)]
                || {
                    for bound in &mut bounds {
                        *bound = starts.get(*bound as usize) as u32
                    }
                },
            );
        }
        bounds
    }

    /// The rank of the key that has the value at `position`, or the number of keys if that is the end.
    pub(crate) fn rank_at(&self, position: u32) -> usize {
        let after = |starts: &PackedArray| starts.lower_bound(0, starts.len(), u64::from(position) + 1);
        self.starts.as_ref().map_or(position as usize, |starts| after(starts) - 1)
    }

    /// Appends to `keys` the key of each of `positions`, which must not be empty.
    pub(crate) fn read_keys_of(&self, positions: Range<u32>, keys: &mut Vec<Id>) {
        let ranks = self.rank_at(positions.start)..self.rank_at(positions.end - 1) + 1;
        if ranks.len() == positions.len() {
            return self.read_keys(ranks, keys);
        }
        // Marking the starts of the runs, and summing the marks, has no branch on their lengths.
        let (mut distinct, mut is_start, mut rank) = (Vec::new(), vec![0_u8; positions.len()], 0);
        self.read_keys(ranks.clone(), &mut distinct);
        let bounds = self.run_bounds(ranks.clone());
        bounds[1..ranks.len()].iter().for_each(|&start| is_start[(start - positions.start) as usize] = 1);
        keys.extend(is_start.into_iter().map(|is_start| {
            rank += usize::from(is_start);
            distinct[rank]
        }));
    }

    /// Appends the keys with these `ranks` to `keys`.
    pub(crate) fn read_keys(&self, ranks: Range<usize>, keys: &mut Vec<Id>) {
        let before = keys.len();
        keys.resize(before + ranks.len(), Id::UNBOUND);
        let mut slots = keys[before..].iter_mut();
        with_cpu_features(
            #[inline(always)]
            || {
                self.keys.visit_from(
                    ranks.start,
                    #[inline(always)]
                    |code| slots.next().map(|slot| *slot = self.key_codec.decode(code)).is_some(),
                )
            },
        );
    }

    /// The number of keys below `bound`, which is the rank of the first key that is not.
    pub(crate) fn keys_below(&self, bound: Id) -> usize {
        partition_point(0..self.key_count, |rank| self.key(rank) < bound)
    }

    /// The key that has this `rank`.
    pub(crate) fn key(&self, rank: usize) -> Id {
        let mut found = Id::UNBOUND;
        self.visit_from(rank, |key, _| {
            found = key;
            false
        });
        found
    }

    /// Divides the keys into those that are in the order of their values, and the others.
    pub(crate) fn sections(&self) -> KeySections {
        let (stored, mut forms) = (0..self.keys_below(Id::FIRST_INLINE), Vec::new());
        let mut start = stored.end;
        while start < self.key_count && forms.len() < (self.len() / ROWS_PER_FORM).clamp(1, MAX_FORMS) {
            let end = self.keys_below(self.key(start).same_form().end);
            forms.push(std::mem::replace(&mut start, end)..end);
        }
        KeySections { forms, unsorted: [stored, start..self.key_count] }
    }

    /// Appends to `keys` the key of each of the sorted `positions`. It scans over short gaps, and searches over long
    /// ones.
    pub(crate) fn keys_at(&self, mut positions: &[u32], keys: &mut Vec<Id>) {
        let short_gap = 32 * (self.values.len() / self.key_count);
        while let Some(&first) = positions.first() {
            self.visit_from(self.rank_at(first), |key, run| {
                let inside = positions.iter().take_while(|&&position| position < run.end).count();
                keys.extend(std::iter::repeat_n(key, inside));
                positions = &positions[inside..];
                positions.first().is_some_and(|&next| ((next - run.end) as usize) < short_gap)
            });
        }
    }

    /// Calls `visit` with every (key, value) pair of the index.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(Id, Id)) {
        self.visit_from(0, |key, run| {
            (run.start..run.end).for_each(|position| visit(key, self.value(position)));
            true
        });
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;
    use crate::term::Kind;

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
