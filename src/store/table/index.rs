//! One index of a table: look-ups of one key or of a batch, and the runs of values that they give.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use super::Run;
use crate::store::codec::Codec;
use crate::store::delta_bloom_filter::DeltaBloomFilter;
use crate::store::rank_index::RankIndex;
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

/// The ranks of an index's keys, by what their order says of their values.
pub(crate) struct KeySections {
    /// For each inline form, its keys, which are in the order of their values.
    pub(crate) forms: Vec<Range<usize>>,
    /// The keys that are in a dictionary, and the inline ones of further forms if there are too many to search each. A
    /// stored value list has just these.
    pub(crate) unsorted: [Range<usize>; 2],
}

/// One direction of a table, in compressed sparse row form: each key's rank selects a sorted run of values.
pub(crate) struct Index {
    pub(super) key_codec: Codec,
    pub(super) keys: RankIndex,
    pub(super) key_count: usize,
    /// The start of each key's run, and the end of the last run. `None` when every run has exactly one value.
    pub(super) starts: Option<PackedArray>,
    pub(super) value_codec: Codec,
    pub(super) values: PackedArray,
    pub(super) bloom_filter: OnceLock<DeltaBloomFilter>,
}

impl Index {
    pub(super) fn write(&self, out: &mut Encoder) {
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

    pub(super) fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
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

    pub(super) fn bytes(&self) -> usize {
        let codecs = self.key_codec.bytes() + self.value_codec.bytes();
        let keys = self.keys.bytes() + self.bloom_filter.get().map_or(0, DeltaBloomFilter::bytes);
        codecs + keys + self.starts.as_ref().map_or(0, PackedArray::bytes) + self.values.bytes()
    }

    /// Builds a bitmap for each key's run of values that is long, and dense enough to take at most four bytes a value.
    pub(super) fn bitmaps(&self) -> Vec<(Id, Vec<u64>)> {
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
