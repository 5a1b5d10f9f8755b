//! Building a table from unsorted pairs: they are buffered in bit-packed blocks, and then sorted once per index.

use std::ops::{BitOr, Shl, Shr};
use std::sync::OnceLock;

use super::{Index, Table};
use crate::error::{Error, Result};
use crate::store::codec::{Codec, CodecBuilder};
use crate::store::rank_index::RankIndex;
use crate::sys::bit_packed::{PackedArray, bits_for};
use crate::sys::parallel_sort;
use crate::term::Id;

/// The frame-of-reference codes of two ids in one integer, so that sorting the integers sorts the pairs.
trait CodePair:
    Copy + Ord + Send + From<u64> + Shl<u32, Output = Self> + Shr<u32, Output = Self> + BitOr<Output = Self>
{
    fn truncate(self) -> u64;

    #[inline(always)]
    fn join(first: u64, second: u64, second_bits: u32) -> Self {
        Self::from(first) << second_bits | Self::from(second)
    }

    #[inline(always)]
    fn split(self, second_bits: u32) -> (u64, u64) {
        ((self >> second_bits).truncate(), self.truncate() & ((1_u128 << second_bits) - 1) as u64)
    }
}

impl CodePair for u64 {
    fn truncate(self) -> u64 {
        self
    }
}

impl CodePair for u128 {
    fn truncate(self) -> u64 {
        self as u64
    }
}

/// Collects pairs in any order, with duplicates. It bit-packs them in blocks as they arrive, so that loading needs
/// little more memory than the finished table.
#[derive(Default)]
pub(crate) struct TableBuilder {
    open: Vec<[Id; 2]>,
    /// The full blocks of buffered pairs, each with its own frame-of-reference codec for subjects and for objects.
    sealed: Vec<[(Codec, PackedArray); 2]>,
    codecs: [CodecBuilder; 2],
    len: usize,
    /// How many threads may sort the pairs.
    threads: usize,
}

impl TableBuilder {
    const BLOCK: usize = 8192;

    #[inline]
    pub(crate) fn push(&mut self, subject: Id, object: Id) {
        self.open.push([subject, object]);
        self.len += 1;
        if self.open.len() == Self::BLOCK {
            self.seal();
        }
    }

    /// The number of pairs pushed, duplicates included.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Adds all pairs of `other`.
    pub(crate) fn append(&mut self, mut other: Self) {
        if self.len == 0 {
            return *self = other;
        }
        self.len += other.len - other.open.len();
        self.sealed.append(&mut other.sealed);
        self.codecs.iter_mut().zip(&other.codecs).for_each(|(ours, theirs)| ours.absorb(theirs));
        other.open.into_iter().for_each(|[subject, object]| self.push(subject, object));
    }

    /// Lets [`Self::finish`] use up to `threads`.
    pub(crate) fn sort_on(&mut self, threads: usize) {
        self.threads = threads;
    }

    /// Adds the pairs of `table` that pass `test`.
    pub(in crate::store) fn extend_from(&mut self, table: &Table, test: impl Fn(Id, Id) -> bool) {
        table.by_subject.for_each(|subject, object| {
            if test(subject, object) {
                self.push(subject, object);
            }
        });
    }

    fn seal(&mut self) {
        self.sealed.push([0, 1].map(|side| {
            let ids = self.open.iter().map(|pair| pair[side]);
            let block = CodecBuilder::of(ids.clone());
            self.codecs[side].absorb(&block);
            let codec = block.finish();
            let packed =
                PackedArray::new(codec.bits(), self.open.len(), ids.map(|id| codec.encode_member(id)));
            (codec, packed)
        }));
        self.open.clear();
    }

    /// Sorts and deduplicates the pairs into a table. `None` if there are no pairs.
    pub(crate) fn finish(mut self) -> Result<Option<Table>> {
        if self.len == 0 {
            return Ok(None);
        }
        if self.len >= u32::MAX as usize {
            return Err(Error::limit("one worker cannot hold more than 4 billion triples of one predicate")
                .with_help("use more workers"));
        }
        self.seal();
        let codecs = [self.codecs[0].finish(), self.codecs[1].finish()];
        let narrow = codecs[0].bits() + codecs[1].bits() < 64;
        Ok(Some(if narrow { self.sort::<u64>(&codecs) } else { self.sort::<u128>(&codecs) }))
    }

    fn sort<P: CodePair>(self, [subjects, objects]: &[Codec; 2]) -> Table {
        let (subject_bits, object_bits) = (subjects.bits(), objects.bits());
        let mut pairs = Vec::with_capacity(self.len);
        for block in self.sealed {
            let id = |side: usize, row| block[side].0.decode(block[side].1.get(row));
            pairs.extend((0..block[0].1.len()).map(|row| {
                P::join(subjects.encode_member(id(0, row)), objects.encode_member(id(1, row)), object_bits)
            }));
        }
        parallel_sort(&mut pairs, self.threads);
        pairs.dedup();
        let by_subject = Index::new(&pairs, subjects, objects);
        for pair in &mut pairs {
            let (subject, object) = pair.split(object_bits);
            *pair = P::join(object, subject, subject_bits);
        }
        parallel_sort(&mut pairs, self.threads);
        Table::new(by_subject, Index::new(&pairs, objects, subjects))
    }
}

impl Index {
    /// Builds an index from sorted, distinct (key, value) pairs of frame-of-reference codes.
    fn new<P: CodePair>(pairs: &[P], key_codec: &Codec, value_codec: &Codec) -> Self {
        let bits = value_codec.bits();
        let key = |position: usize| pairs[position].split(bits).0;
        let starts = (0..pairs.len()).filter(|&position| position == 0 || key(position) != key(position - 1));
        let key_count = starts.clone().count();
        let bounds = starts.clone().chain([pairs.len()]).map(|position| position as u64);
        Self {
            key_codec: key_codec.clone(),
            keys: RankIndex::new(key_count, key(pairs.len() - 1), starts.map(key)),
            key_count,
            starts: (key_count < pairs.len())
                .then(|| PackedArray::new(bits_for(pairs.len() as u64), key_count + 1, bounds)),
            value_codec: value_codec.clone(),
            values: PackedArray::new(bits, pairs.len(), pairs.iter().map(|pair| pair.split(bits).1)),
            bloom_filter: OnceLock::new(),
        }
    }
}
