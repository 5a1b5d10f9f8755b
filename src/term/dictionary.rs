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

/// How far a dictionary has been serialised: the list of strings, and how many of those are done.
pub(crate) struct WriteCursor {
    /// The number of strings to write of each list, and their bytes.
    sizes: [(usize, usize); 4],
    list: usize,
    done: u32,
}

/// The outcome of looking up a batch of texts, with all that adding the new ones needs.
pub(crate) struct BatchLookup {
    /// The id of each text; unbound if it is new or not valid.
    ids: Vec<Id>,
    /// For each valid new text, its position, and the hash of its entry if its affix is known.
    new: Vec<(usize, Option<u64>)>,
    /// The entries of the new texts.
    entries: Texts,
}

impl BatchLookup {
    pub(crate) fn has_new(&self) -> bool {
        !self.new.is_empty()
    }

    pub(crate) fn into_ids(self) -> Vec<Id> {
        self.ids
    }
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

    fn lists(&self) -> [&StringInterner; 4] {
        let [iris, blanks, literals] = &self.entries;
        [&self.affixes, iris, blanks, literals]
    }

    /// Starts serialising the terms that the dictionary has now. Any that are added meanwhile are left out.
    pub(crate) fn start_writing(&self) -> WriteCursor {
        let sizes = self.lists().map(|strings| (strings.len(), strings.list.bytes.len()));
        WriteCursor { sizes, list: 0, done: 0 }
    }

    /// Serialises the dictionary's next chunk of a partition file; `None` at the end.
    pub(crate) fn write_chunk(&self, WriteCursor { sizes, list, done }: &mut WriteCursor) -> Option<Vec<u8>> {
        let (strings, (count, all_bytes)) = (*self.lists().get(*list)?, sizes[*list]);
        let (mut out, mut lengths, mut bytes) = (Encoder::default(), Vec::new(), Vec::new());
        if *done == 0 {
            [self.longest, count, all_bytes].into_iter().for_each(|size| out.size(size));
        }
        while (*done as usize) < count && bytes.len() < CHUNK_BYTES {
            lengths.extend_from_slice(&(strings.get(*done).len() as u32).to_le_bytes());
            bytes.extend_from_slice(strings.get(*done));
            *done += 1;
        }
        if !lengths.is_empty() {
            out.bytes(&lengths);
            out.bytes(&bytes);
        }
        if *done as usize == count {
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
            strings.index(strings.len() + strings.len() / 16);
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
        texts.intern(text).map(|entry| ids[entry.kind() as usize - 1].push(id))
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

    /// Looks up the id of `text`, which must be valid and canonical, and adds the term if it is new.
    pub(crate) fn intern(&mut self, text: &[u8]) -> Result<Id> {
        if let Some(id) = self.forwarded(text) {
            return Ok(id);
        }
        let kind = text::kind(text);
        let (affix, rest) = text::split(kind, text);
        let affix = self.affixes.intern(affix, self.affixes.hash(affix))?;
        self.scratch.clear();
        encode_entry(affix, rest, &mut self.scratch);
        self.longest = self.longest.max(text.len());
        let strings = &mut self.entries[kind as usize - 1];
        let index = strings.intern(&self.scratch, strings.hash(&self.scratch))?;
        Ok(self.id(kind, index))
    }

    /// Looks up each of `texts`. This is most of the work of adding them, and threads can do it side by side.
    ///
    /// Unless `trusted`, a new text that is not valid and canonical is refused. So each distinct term is validated at
    /// its home, when it is new. Look-ups are prefetched in batches, so that their cache misses overlap.
    pub(crate) fn find_all(&self, texts: &Texts, trusted: bool) -> BatchLookup {
        let texts = Vec::from_iter(texts.iter());
        let mut found =
            BatchLookup { ids: Vec::with_capacity(texts.len()), new: Vec::new(), entries: Texts::default() };
        let (mut entries, mut places, mut valid_affix) = (Texts::default(), Vec::new(), None);
        for some in texts.chunks(PREFETCH_BATCH) {
            for text in some {
                let kind = text::kind(text);
                let (affix, rest) = text::split(kind, text);
                let number = self.affixes.find(affix);
                entries
                    .push_with(|out| number.into_iter().for_each(|number| encode_entry(number, rest, out)));
                let hash = number.map(|_| self.strings(kind).hash(entries.get(places.len())));
                places.push((kind, hash, affix, rest));
            }
            let likely = places.iter().filter_map(|&(kind, hash, ..)| {
                Some((kind, *self.strings(kind).numbers.find(hash?, |_| true)?))
            });
            prefetch_texts(likely, |(kind, number)| self.strings(kind).get(number));
            for ((text, entry), (kind, hash, affix, rest)) in
                some.iter().zip(entries.iter()).zip(places.drain(..))
            {
                let index = hash.and_then(|hash| self.strings(kind).find_by_hash(entry, hash));
                let id = index.map(|index| self.id(kind, index)).or_else(|| self.forwarded(text));
                let has_valid_affix =
                    !affix.is_empty() && (hash.is_some() || valid_affix == Some((kind, affix)));
                // The loader validates a blank node's label when it rewrites it.
                let is_valid = || {
                    trusted
                        || kind == Kind::Blank
                        || has_valid_affix && text::is_canonical_beside_known_affix(kind, rest)
                        || text::is_canonical(text)
                };
                if id.is_none() && is_valid() {
                    found.new.push((found.ids.len(), hash));
                    found.entries.push(entry);
                    valid_affix = if hash.is_none() { Some((kind, affix)) } else { valid_affix };
                }
                found.ids.push(id.unwrap_or(Id::UNBOUND));
            }
            entries.clear();
        }
        found
    }

    /// Adds the new texts of a look-up of `texts`, unless another thread has since. A refused text's id stays unbound.
    pub(crate) fn add_new(&mut self, texts: &Texts, found: &mut BatchLookup) -> Result<()> {
        for ((position, hash), entry) in found.new.drain(..).zip(found.entries.iter()) {
            let text = texts.get(position);
            found.ids[position] = match hash {
                Some(hash) => {
                    let kind = text::kind(text);
                    self.longest = self.longest.max(text.len());
                    let index = self.entries[kind as usize - 1].intern(entry, hash)?;
                    self.id(kind, index)
                }
                None => self.intern(text)?,
            };
        }
        Ok(())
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
}

/// Appends a dictionary entry to `out`: the affix's number, and then the rest of the text.
#[inline]
fn encode_entry(affix: u32, rest: &[u8], out: &mut Vec<u8>) {
    affix_bytes(affix).for_each(|byte| out.push(byte));
    out.extend_from_slice(rest);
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
    fn hash(&self, string: &[u8]) -> u64 {
        self.hasher.hash_one(string)
    }

    #[inline]
    fn find(&self, string: &[u8]) -> Option<u32> {
        self.find_by_hash(string, self.hash(string))
    }

    #[inline]
    fn find_by_hash(&self, string: &[u8], hash: u64) -> Option<u32> {
        self.numbers.find(hash, |&number| self.get(number) == string).copied()
    }

    /// The number of `string`, whose hash is `hash`. It is added if it is new.
    #[inline]
    fn intern(&mut self, string: &[u8], hash: u64) -> Result<u32> {
        if let Some(number) = self.find_by_hash(string, hash) {
            return Ok(number);
        }
        let Some(number) = u32::try_from(self.len()).ok().filter(|&number| number < u32::MAX) else {
            return Err(Error::limit("one worker cannot own more than 4 billion terms of one kind")
                .with_help("use more workers"));
        };
        self.list.push(string);
        // Rebuild the hash table to grow it: its own rehash goes in bucket order, with a cache miss for every string.
        if self.numbers.len() == self.numbers.capacity() {
            self.index(2 * number as usize + 1);
        } else {
            self.numbers.insert_unique(hash, number, |&number| self.hasher.hash_one(self.list.get(number)));
        }
        Ok(number)
    }

    /// Makes a new hash table of all strings, with room for `capacity`.
    fn index(&mut self, capacity: usize) {
        let hash = |&number: &u32| self.hasher.hash_one(self.list.get(number));
        self.numbers = HashTable::new();
        self.numbers.reserve(capacity, hash);
        let (count, mut hashes) = (self.list.ends.len() as u32, Vec::with_capacity(PREFETCH_BATCH));
        for first in (0..count).step_by(PREFETCH_BATCH) {
            // With the hashing out of the way, the cache misses of the insertions overlap.
            hashes.extend((first..count).take(PREFETCH_BATCH).map(|number| hash(&number)));
            for (own, number) in hashes.drain(..).zip(first..count) {
                self.numbers.insert_unique(own, number, hash);
            }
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

    fn add_all(dictionary: &mut Dictionary, texts: &Texts) -> Vec<Id> {
        let mut found = dictionary.find_all(texts, false);
        dictionary.add_new(texts, &mut found).unwrap();
        found.into_ids()
    }

    fn batch<'a>(all: impl IntoIterator<Item = &'a [u8]>) -> Texts {
        let mut texts = Texts::default();
        all.into_iter().for_each(|text| texts.push(text));
        texts
    }

    #[test]
    fn every_text_gets_one_id_and_comes_back() {
        let texts: Vec<String> = (0..20_000)
            .flat_map(|n| {
                [format!("<http://e/{n}/x>"), format!("\"{n}/\"@en"), format!("_:b{n}"), format!("<a:{n}>")]
            })
            .collect();
        let mut dictionary = Dictionary::new(3);
        let ids: Vec<Id> = texts.iter().map(|text| dictionary.intern(text.as_bytes()).unwrap()).collect();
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
        let expected = Vec::from_iter(texts.iter().map(|text| add_all(&mut singly, &batch([text]))[0]));
        assert!(expected.contains(&Id::UNBOUND) && expected.contains(&Id::stored(Kind::Blank, 1, 7)));
        // Another thread may add the same texts between a look-up and its additions.
        let mut overtaken = together.find_all(&texts, false);
        assert_eq!(add_all(&mut together, &texts), expected);
        together.add_new(&texts, &mut overtaken).unwrap();
        assert_eq!((overtaken.into_ids(), together.len()), (expected, singly.len()));
    }

    #[test]
    fn terms_that_are_added_while_it_is_written_are_left_out() {
        let mut dictionary = Dictionary::new(0);
        let id = dictionary.intern(b"<http://e/early>").unwrap();
        let (mut cursor, mut file) = (dictionary.start_writing(), Vec::new());
        while let Some(chunk) = dictionary.write_chunk(&mut cursor) {
            file.extend(chunk);
            dictionary.intern(format!("<http://e/{}/late>", file.len()).as_bytes()).unwrap();
        }
        let mut read = Dictionary::read(&mut Decoder(&mut &file[..]), 0).unwrap();
        read.index();
        assert_eq!((read.len(), read.find(b"<http://e/early>")), (1, id));
    }

    #[test]
    fn a_known_affix_lets_no_invalid_term_in() {
        let valid = [&b"<http://e/a>"[..], b"<a:b>", b"\"a\""];
        for invalid in
            [&b"<http://e/a b>"[..], b"<http://e/%>", b"<b>", b"\"\xFF\"", b"\"a\tb\"", b"\"a\"@EN"]
        {
            let mut dictionary = Dictionary::new(0);
            // In the first round the affixes are new, and in the second they are stored.
            for _ in 0..2 {
                let ids =
                    add_all(&mut dictionary, &batch(valid.into_iter().flat_map(|valid| [valid, invalid])));
                assert!(ids.chunks(2).all(|pair| pair[0].is_bound() && !pair[1].is_bound()));
            }
        }
    }
}
