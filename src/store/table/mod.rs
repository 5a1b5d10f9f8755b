//! The triples of one predicate, as the PS and PO indexes (AdHash, section 3.2).
//!
//! Each index maps a key to a sorted run of neighbours in one flat, bit-packed array.

pub(crate) mod builder;

pub(crate) use self::builder::TableBuilder;

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::codec::Codec;
use super::delta_bloom_filter::DeltaBloomFilter;
use super::rank_index::RankIndex;
use super::secondary_index::LazyIndex;
use super::value_list::ValueList;
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::PackedArray;
use crate::sys::cpu_features::with_cpu_features;
use crate::sys::partition_point;
use crate::term::Id;

/// The most inline forms that an index tells apart, and the rows that it must have for each, as a search costs about as
/// much as scanning those. With other figures, value lists need another section name.
const MAX_FORMS: usize = 512;
const ROWS_PER_FORM: usize = 128;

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
}

/// A range of positions in an [`Index`], usually those of one key's values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Run {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Run {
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
}

impl Table {
    fn new(by_subject: Index, by_object: Index) -> Self {
        Self { by_subject, common_objects: by_object.bitmaps(), by_object, list: LazyIndex::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.by_subject.values.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        let bitmaps: usize = self.common_objects.iter().map(|(_, bits)| bits.len() * 8).sum();
        size_of::<Self>() + self.by_subject.bytes() + self.by_object.bytes() + bitmaps + self.list.bytes()
    }

    pub(crate) fn write(&self, out: &mut Encoder) {
        self.by_subject.write(out);
        self.by_object.write(out);
        self.list.write_section(out);
        out.bytes(b"");
    }

    /// Reads a table. From `format` 2 on, named sections follow it, of which unknown ones are skipped.
    pub(crate) fn read(input: &mut Decoder<'_>, format: u32) -> io::Result<Self> {
        let table = Self::new(Index::read(input)?, Index::read(input)?);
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
        let sample = &keys[..keys.len().min(256)];
        if sample.windows(2).filter(|pair| pair[0] == pair[1]).count() * 4 <= sample.len() * 3 {
            let mut runs = vec![Run::default(); keys.len()];
            with_cpu_features(
                #[inline(always)]
                || {
                    for (run, &key) in runs.iter_mut().zip(keys) {
                        *run = self.run(key);
                    }
                },
            );
            return runs;
        }
        let mut runs = Vec::with_capacity(keys.len());
        keys.chunk_by(Id::eq).for_each(|same| runs.resize(runs.len() + same.len(), self.run(same[0])));
        runs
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
            let after = |starts: &PackedArray| starts.lower_bound(0, starts.len(), u64::from(first) + 1);
            self.visit_from(
                self.starts.as_ref().map_or(first as usize, |starts| after(starts) - 1),
                |key, run| {
                    let inside = positions.iter().take_while(|&&position| position < run.end).count();
                    keys.extend(std::iter::repeat_n(key, inside));
                    positions = &positions[inside..];
                    positions.first().is_some_and(|&next| ((next - run.end) as usize) < short_gap)
                },
            );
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
                    let (keys, ends) = (Vec::from_iter(keys), |run: Run| (run.start, run.end));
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
