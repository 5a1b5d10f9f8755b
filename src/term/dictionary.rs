//! One worker's share of the dictionary, which maps the terms that it owns between text and id.
//!
//! An entry is the number of a shared affix (an IRI's namespace, a literal's datatype or language) and the
//! rest of the text. Each kind of term is numbered densely, which keeps the tables' bitmaps small.

use std::hash::BuildHasher;
use std::io;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::{Id, Kind, Texts, text};
use crate::error::{Error, Result};
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::cpu_features::prefetch_texts;

const PREFETCH_BATCH: usize = 128;
/// A chunk of a partition file ends once its strings reach this many bytes.
const CHUNK_BYTES: usize = 1 << 20;

pub(crate) struct Dictionary {
    owner: usize,
    is_for_query: bool,
    longest: usize,
    affixes: StringInterner,
    /// The dictionary's entries, by kind of term: IRIs, blank nodes and literals.
    entries: [StringInterner; 3],
    scratch: Vec<u8>,
    forwarding: Option<Box<Forwarding>>,
}

/// Forwarding entries, for terms whose home is this worker but which a placement has assigned to other owners.
struct Forwarding {
    texts: Dictionary,
    /// The real ids of the forwarded terms, by their kind and their index in `texts`.
    ids: [Vec<Id>; 3],
}

impl Dictionary {
    pub(crate) fn new(owner: usize) -> Self {
        Self {
            owner,
            is_for_query: false,
            longest: 0,
            affixes: StringInterner::default(),
            entries: Default::default(),
            scratch: Vec::new(),
            forwarding: None,
        }
    }

    /// Creates a dictionary for the terms that one query computes. Its ids differ from all stored ids.
    pub(crate) fn for_query(owner: usize) -> Self {
        Self { is_for_query: true, ..Self::new(owner) }
    }

    fn id(&self, kind: Kind, index: u32) -> Id {
        let id = Id::stored(kind, self.owner, index);
        if self.is_for_query { id.into_computed() } else { id }
    }

    #[inline]
    fn strings(&self, kind: Kind) -> &StringInterner {
        &self.entries[kind as usize - 1]
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.iter().map(StringInterner::len).sum()
    }

    /// The number of terms of one kind. Their indexes are `0..count`.
    pub(crate) fn count(&self, kind: Kind) -> usize {
        self.strings(kind).len()
    }

    /// Serialises the dictionary's next chunk of a partition file; `None` at the end. The cursor is the index of a
    /// string list, and how many of its strings have been written.
    pub(crate) fn write_chunk(&self, (list, done): &mut (usize, u32)) -> Option<Vec<u8>> {
        let strings = [&self.affixes].into_iter().chain(&self.entries).nth(*list)?;
        let (mut out, mut lengths, mut bytes) = (Encoder::default(), Vec::new(), Vec::new());
        if *done == 0 {
            [self.longest, strings.len(), strings.list.bytes.len()]
                .into_iter()
                .for_each(|size| out.size(size));
        }
        while (*done as usize) < strings.len() && bytes.len() < CHUNK_BYTES {
            lengths.extend_from_slice(&(strings.get(*done).len() as u32).to_le_bytes());
            bytes.extend_from_slice(strings.get(*done));
            *done += 1;
        }
        if !lengths.is_empty() {
            out.bytes(&lengths);
            out.bytes(&bytes);
        }
        if *done as usize == strings.len() {
            (*list, *done) = (*list + 1, 0);
        }
        Some(out.0)
    }

    /// Reads a dictionary that finds no text until it is [indexed](Self::index).
    pub(crate) fn read(input: &mut Decoder<'_>, owner: usize) -> io::Result<Self> {
        let mut dictionary = Self::new(owner);
        for strings in [&mut dictionary.affixes].into_iter().chain(&mut dictionary.entries) {
            dictionary.longest = input.size()?;
            strings.list = StringList::read(input)?;
        }
        Ok(dictionary)
    }

    /// Builds the hash tables of a dictionary that has just been read.
    pub(crate) fn index(&mut self) {
        for strings in [&mut self.affixes].into_iter().chain(&mut self.entries) {
            strings.index(0, strings.len() + strings.len() / 16);
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        let forwarding = self.forwarding.as_ref().map_or(0, |own| own.texts.bytes() + 8 * own.texts.len());
        self.affixes.bytes() + self.entries.iter().map(StringInterner::bytes).sum::<usize>() + forwarding
    }

    /// How many texts to send per message, so that a message stays of modest size even if all are the longest text.
    pub(crate) fn texts_per_message(&self) -> usize {
        (4 * CHUNK_BYTES / self.longest.max(1)).clamp(1, 8192)
    }

    /// Adds a forwarding entry, so that look-ups of `text` give `id`, which another worker owns. `text` must be new
    /// here.
    pub(crate) fn forward(&mut self, text: &[u8], id: Id) -> Result<()> {
        let new = || Box::new(Forwarding { texts: Self::new(self.owner), ids: Default::default() });
        let Forwarding { texts, ids } = &mut **self.forwarding.get_or_insert_with(new);
        texts.intern(text, true).map(|entry| ids[entry.kind() as usize - 1].push(id))
    }

    fn forwarded(&self, text: &[u8]) -> Option<Id> {
        let Forwarding { texts, ids } = self.forwarding.as_deref()?;
        let entry = Some(texts.find(text)).filter(|entry| entry.is_bound())?;
        Some(ids[entry.kind() as usize - 1][entry.low() as usize])
    }

    /// The length in bytes of the longest text in the dictionary.
    pub(crate) fn longest(&self) -> usize {
        self.longest
    }

    /// Looks up the id of `text`. An unknown text gives [`Id::UNBOUND`].
    pub(crate) fn find(&self, text: &[u8]) -> Id {
        if let Some(id) = self.forwarded(text) {
            return id;
        }
        let kind = text::kind(text);
        let (affix, rest) = text::split(kind, text);
        let Some(affix) = self.affixes.find(affix) else { return Id::UNBOUND };
        let mut entry = SmallVec::<[u8; 128]>::from_iter(affix_bytes(affix));
        entry.extend_from_slice(rest);
        self.strings(kind).find(&entry).map_or(Id::UNBOUND, |index| self.id(kind, index))
    }

    /// Looks up the id of `text`, and adds the term if it is new. Unless `trusted`, a new text that is not valid and
    /// canonical is refused with [`Id::UNBOUND`]. So each distinct term is validated once, at its home.
    pub(crate) fn intern(&mut self, text: &[u8], trusted: bool) -> Result<Id> {
        if let Some(id) = self.forwarded(text) {
            return Ok(id);
        }
        let kind = text::kind(text);
        let (affix, rest) = text::split(kind, text);
        let known_affix = self.affixes.find(affix);
        let found = known_affix.map_or(Id::UNBOUND, |number| self.find_entry(kind, number, rest));
        if found.is_bound() {
            return Ok(found);
        }
        // A blank node needs no validation when it is interned: the loader validates its label when it rewrites it.
        let valid = trusted
            || kind == Kind::Blank
            || known_affix.is_some()
                && !affix.is_empty()
                && text::is_canonical_beside_known_affix(kind, rest)
            || text::is_canonical(text);
        if !valid {
            return Ok(Id::UNBOUND);
        }
        if known_affix.is_none() {
            let number = self.affixes.insert(affix)?;
            self.encode_entry(number, rest);
        }
        self.longest = self.longest.max(text.len());
        let index = self.entries[kind as usize - 1].insert(&self.scratch)?;
        Ok(self.id(kind, index))
    }

    /// Interns each of `texts`. Look-ups are prefetched in batches, so that their cache misses overlap.
    pub(crate) fn intern_all(&mut self, texts: &Texts, trusted: bool) -> Result<Vec<Id>> {
        let (texts, mut ids) = (Vec::from_iter(texts.iter()), Vec::with_capacity(texts.len()));
        let (mut entries, mut places) = (Texts::default(), Vec::new());
        for some in texts.chunks(PREFETCH_BATCH) {
            for text in some {
                let kind = text::kind(text);
                let (affix, rest) = text::split(kind, text);
                // No dictionary entry has affix number `u32::MAX`, so a text with an unknown affix finds nothing.
                self.encode_entry(self.affixes.find(affix).unwrap_or(u32::MAX), rest);
                places.push((kind, self.strings(kind).hasher.hash_one(&self.scratch[..])));
                entries.push(&self.scratch);
            }
            let likely = |&(kind, hash)| Some((kind, *self.strings(kind).numbers.find(hash, |_| true)?));
            prefetch_texts(places.iter().filter_map(likely), |(kind, number)| self.strings(kind).get(number));
            for ((text, entry), (kind, hash)) in some.iter().zip(entries.iter()).zip(places.drain(..)) {
                ids.push(match self.strings(kind).find_by_hash(entry, hash) {
                    Some(index) => self.id(kind, index),
                    None => self.intern(text, trusted)?,
                });
            }
            entries.clear();
        }
        Ok(ids)
    }

    /// Appends the texts of `ids` to `out`. Each id must come from this dictionary.
    pub(crate) fn write_all(&self, ids: &[Id], out: &mut Texts) {
        let mut entries: Vec<&[u8]> = Vec::with_capacity(PREFETCH_BATCH.min(ids.len()));
        for (round, some) in ids.chunks(PREFETCH_BATCH).enumerate() {
            if round == 1 {
                out.reserve(ids.len() - PREFETCH_BATCH);
            }
            // Locate all dictionary entries and prefetch them before copying: cache misses overlap in these loops, but
            // not in a copy.
            entries.extend(some.iter().map(|id| self.strings(id.kind()).get(id.low())));
            std::hint::black_box(entries.iter().fold(0, |all, entry| all ^ entry[0]));
            for (id, entry) in some.iter().zip(entries.drain(..)) {
                out.push_with(|out| self.write(id.kind(), entry, out));
            }
        }
    }

    /// The shared affix of the term `id`: an IRI's namespace, or a literal's datatype or language.
    pub(crate) fn affix(&self, id: Id) -> &[u8] {
        self.split_entry(self.strings(id.kind()).get(id.low())).0
    }

    /// Decodes a dictionary entry into its affix (a namespace, datatype or language) and the rest of the term's text.
    #[inline(always)]
    fn split_entry<'a>(&'a self, mut rest: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let mut affix = 0;
        while let [byte, tail @ ..] = rest {
            affix = affix << 7 | u32::from(byte & 0x7F);
            rest = tail;
            if byte & 0x80 == 0 {
                break;
            }
        }
        (self.affixes.get(affix), rest)
    }

    #[inline]
    fn write(&self, kind: Kind, entry: &[u8], out: &mut Vec<u8>) {
        let (affix, rest) = self.split_entry(entry);
        let (first, second) = if kind == Kind::Literal { (rest, affix) } else { (affix, rest) };
        out.extend_from_slice(first);
        out.extend_from_slice(second);
    }

    /// Looks up the id of the term whose text splits into `affix` and `rest`. The encoded entry stays in `scratch`,
    /// whether it is found or not.
    fn find_entry(&mut self, kind: Kind, affix: u32, rest: &[u8]) -> Id {
        self.encode_entry(affix, rest);
        let index = self.strings(kind).find(&self.scratch);
        index.map_or(Id::UNBOUND, |index| self.id(kind, index))
    }

    /// Encodes a dictionary entry into `scratch`: the affix's number, and then the rest of the text.
    fn encode_entry(&mut self, affix: u32, rest: &[u8]) {
        self.scratch.clear();
        affix_bytes(affix).for_each(|byte| self.scratch.push(byte));
        self.scratch.extend_from_slice(rest);
    }
}

/// An affix's number as a big-endian varint.
#[inline]
fn affix_bytes(affix: u32) -> impl Iterator<Item = u8> {
    let leading =
        (1..(affix | 1).ilog2() / 7 + 1).rev().map(move |group| (affix >> (7 * group)) as u8 | 0x80);
    leading.chain([affix as u8 & 0x7F])
}

/// A set of byte strings, numbered in order of insertion.
#[derive(Default)]
struct StringInterner {
    list: StringList,
    numbers: HashTable<u32>,
    hasher: RandomState,
}

impl StringInterner {
    fn len(&self) -> usize {
        self.list.ends.len()
    }

    fn bytes(&self) -> usize {
        self.list.bytes.len() + self.list.ends.len() * 4 + self.numbers.allocation_size()
    }

    #[inline]
    fn get(&self, number: u32) -> &[u8] {
        self.list.get(number)
    }

    #[inline]
    fn find(&self, string: &[u8]) -> Option<u32> {
        self.find_by_hash(string, self.hasher.hash_one(string))
    }

    #[inline]
    fn find_by_hash(&self, string: &[u8], hash: u64) -> Option<u32> {
        self.numbers.find(hash, |&number| self.get(number) == string).copied()
    }

    /// Adds a string that is not interned yet, and returns its number.
    fn insert(&mut self, string: &[u8]) -> Result<u32> {
        let Some(number) = u32::try_from(self.len()).ok().filter(|&number| number < u32::MAX) else {
            return Err(Error::limit("one worker cannot own more than 4 billion terms of one kind")
                .with_help("use more workers"));
        };
        self.list.push(string);
        // Rebuild the hash table to grow it: its own rehash goes in bucket order, with a cache miss for every string.
        if self.numbers.len() == self.numbers.capacity() {
            self.numbers = HashTable::new();
            self.index(0, 2 * number as usize + 1);
        } else {
            self.index(number, 0);
        }
        Ok(number)
    }

    /// Reserves room for `more` entries in the hash table, and inserts the strings from number `first` on.
    #[inline]
    fn index(&mut self, first: u32, more: usize) {
        let hash = |&number: &u32| self.hasher.hash_one(self.list.get(number));
        self.numbers.reserve(more, hash);
        for number in first..self.list.ends.len() as u32 {
            self.numbers.insert_unique(hash(&number), number, hash);
        }
    }
}

/// Strings concatenated in one buffer. An offset takes four bytes, even if the buffer passes 4 GiB.
#[derive(Default)]
struct StringList {
    bytes: Vec<u8>,
    /// The low 32 bits of each string's end offset.
    ends: Vec<u32>,
    /// For each multiple of 4 GiB, the number of the first string in the buffer that ends at or past it.
    wraps: Vec<u32>,
}

impl StringList {
    fn push(&mut self, string: &[u8]) {
        self.bytes.extend_from_slice(string);
        self.push_end(self.bytes.len());
    }

    #[inline]
    fn push_end(&mut self, end: usize) {
        self.wraps.resize((end as u64 >> 32) as usize, self.ends.len() as u32);
        self.ends.push(end as u32);
    }

    fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        let (count, mut end) = (input.size()?, 0);
        let mut list =
            Self { bytes: vec![0; input.size()?], ends: Vec::with_capacity(count), wraps: Vec::new() };
        while list.ends.len() < count {
            let start = end;
            for &length in input.bytes()?.as_chunks().0 {
                end += u32::from_le_bytes(length) as usize;
                list.push_end(end);
            }
            let size = input.size()?;
            input.0.read_exact(&mut list.bytes[start..start + size])?;
        }
        Ok(list)
    }

    #[inline(always)]
    fn end(&self, number: u32) -> usize {
        let high = if self.wraps.is_empty() {
            0
        } else {
            self.wraps.partition_point(|&first| first <= number) as u64
        };
        (high << 32 | u64::from(self.ends[number as usize])) as usize
    }

    #[inline(always)]
    fn get(&self, number: u32) -> &[u8] {
        &self.bytes[number.checked_sub(1).map_or(0, |previous| self.end(previous))..self.end(number)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_text_gets_one_id_and_comes_back() {
        let texts: Vec<String> = (0..20_000)
            .flat_map(|n| {
                [format!("<http://e/{n}/x>"), format!("\"{n}/\"@en"), format!("_:b{n}"), format!("<a:{n}>")]
            })
            .collect();
        let mut dictionary = Dictionary::new(3);
        let ids: Vec<Id> =
            texts.iter().map(|text| dictionary.intern(text.as_bytes(), false).unwrap()).collect();
        assert_eq!(dictionary.len(), texts.len());
        let mut all = Texts::default();
        dictionary.write_all(&ids, &mut all);
        assert_eq!(all.len(), texts.len());
        for ((text, id), back) in texts.iter().zip(ids).zip(all.iter()) {
            assert_eq!((back, id.owner(7)), (text.as_bytes(), 3));
            assert_eq!(dictionary.find(text.as_bytes()), id);
        }
        assert_eq!(dictionary.find(b"<http://e/1/y>"), Id::UNBOUND);
    }

    #[test]
    fn texts_get_the_same_ids_together_as_one_by_one() {
        let (mut texts, mut rng) = (Texts::default(), fastrand::Rng::with_seed(3));
        for n in (0..5000).map(|_| rng.u32(..400)) {
            let forms =
                [format!("<a:{}/{n}>", n % 150), format!("\"{n}\"@en"), format!("_:{n}"), format!("<{n}>")];
            texts.push(forms[n as usize % 4].as_bytes());
        }
        let [mut together, mut singly] = [0; 2].map(Dictionary::new);
        for dictionary in [&mut together, &mut singly] {
            dictionary.forward(b"_:2", Id::stored(Kind::Blank, 1, 7)).unwrap();
        }
        let expected = Vec::from_iter(texts.iter().map(|text| singly.intern(text, false).unwrap()));
        assert!(expected.contains(&Id::UNBOUND) && expected.contains(&Id::stored(Kind::Blank, 1, 7)));
        assert_eq!(together.intern_all(&texts, false).unwrap(), expected);
    }

    #[test]
    fn a_known_affix_lets_no_invalid_term_in() {
        let mut dictionary = Dictionary::new(0);
        for valid in ["<http://e/a>", "<a:b>", "\"a\""] {
            assert!(dictionary.intern(valid.as_bytes(), false).unwrap().is_bound());
        }
        for invalid in
            [&b"<http://e/a b>"[..], b"<http://e/%>", b"<b>", b"\"\xFF\"", b"\"a\tb\"", b"\"a\"@EN"]
        {
            assert_eq!(dictionary.intern(invalid, false).unwrap(), Id::UNBOUND);
        }
    }
}
