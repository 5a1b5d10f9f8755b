//! One worker's share of the dictionary, which maps the terms that it owns between text and id.
//!
//! An entry is the number of a shared affix (an IRI's namespace, a literal's datatype or language) and the rest of the
//! text. Each kind of term is numbered densely, which keeps the tables' bitmaps small.
//!
//! Entries lie in `segment`s, which `sealing` compresses with a `symbol_table` once they are full. A `hash_table` finds
//! a text's entry. It hashes the whole text, so a look-up does not depend on how an entry is split or compressed.
//! `file` has the form on disk.

mod file;
mod hash_table;
mod sealing;
mod segment;
mod symbol_table;

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use self::hash_table::TermHashTable;
pub(crate) use self::sealing::SegmentGroup;
use self::segment::{DictionaryEntry, SEGMENT_ENTRIES, Segment};
use self::symbol_table::OUTPUT_SLACK;
use super::{Id, Kind, Texts, rdf_12, text};
use crate::error::{Error, Result};
use crate::sys::copy_to;
use crate::sys::cpu_features::with_cpu_features;

const PREFETCH_BATCH: usize = 128;
/// While no affix is longer than this, the room for a text is reckoned without looking at its own.
const SHORT_AFFIX_BYTES: usize = 96;
/// A message of texts should stay within this many bytes.
const MESSAGE_BYTES: usize = 4 << 20;

pub(crate) struct Dictionary {
    owner: usize,
    is_for_query: bool,
    longest: usize,
    /// The total length of the texts that have been interned since the dictionary was made or read.
    interned_bytes: u64,
    hasher: RandomState,
    affixes: Affixes,
    /// The dictionary's entries, by kind of term: those of [`Kind::STORED`].
    lists: [EntryList; 4],
    forwarding: Option<Box<Forwarding>>,
}

/// The affixes, numbered in order of insertion.
#[derive(Default)]
struct Affixes {
    texts: Texts,
    numbers: HashTable<u32>,
    longest: usize,
}

/// The entries of one kind of term, numbered in order of insertion.
#[derive(Default)]
struct EntryList {
    full: Vec<Arc<Segment>>,
    /// How many of the full segments are not sealed yet.
    unsealed: usize,
    open: Segment,
    index: TermHashTable,
}

/// Forwarding entries, for terms whose home is this worker but which a placement has assigned to other owners.
struct Forwarding {
    texts: Dictionary,
    /// The real ids of the forwarded terms, by their kind and their index in `texts`.
    ids: [Vec<Id>; 4],
}

/// The outcome of looking up a batch of texts, with all that adding the new ones needs.
pub(crate) struct BatchLookup {
    /// The id of each text; unbound if it is new or not valid.
    pub(crate) ids: Vec<Id>,
    new: Vec<NewTerm>,
}

/// A valid text that a look-up did not find.
struct NewTerm {
    position: usize,
    kind: Kind,
    hash: u32,
    /// The number of its affix, if that is known.
    affix: Option<u32>,
}

impl BatchLookup {
    pub(crate) fn has_new(&self) -> bool {
        !self.new.is_empty()
    }

    pub(crate) fn into_ids(self) -> Vec<Id> {
        self.ids
    }
}

impl EntryList {
    fn len(&self) -> usize {
        self.full.len() * SEGMENT_ENTRIES + self.open.len()
    }

    fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.full.iter().map(Arc::as_ref).chain([&self.open])
    }

    #[inline(always)]
    fn get(&self, index: u32) -> DictionaryEntry<'_> {
        let segment = self.full.get(index as usize / SEGMENT_ENTRIES).map_or(&self.open, Arc::as_ref);
        segment.get(index as usize % SEGMENT_ENTRIES)
    }

    #[inline]
    fn push(&mut self, affix: u32, rest: &[u8], hash: Option<u32>) {
        // A segment that was read from a file lacks its hashes, and then keeps none.
        if self.open.hashes.len() == self.open.len() {
            self.open.hashes.extend(hash);
        }
        self.open.push(affix, rest);
        if self.open.len() == SEGMENT_ENTRIES {
            let next = Segment::after(&self.open);
            self.full.push(Arc::new(std::mem::replace(&mut self.open, next)));
            self.unsealed += 1;
        }
    }
}

impl Dictionary {
    pub(crate) fn new(owner: usize) -> Self {
        let (hasher, affixes, lists) = Default::default();
        Self {
            owner,
            is_for_query: false,
            longest: 0,
            interned_bytes: 0,
            hasher,
            affixes,
            lists,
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
    fn list(&self, kind: Kind) -> &EntryList {
        &self.lists[kind as usize - 1]
    }

    #[inline(always)]
    fn entry(&self, id: Id) -> DictionaryEntry<'_> {
        self.list(id.kind()).get(id.low())
    }

    pub(crate) fn len(&self) -> usize {
        self.lists.iter().map(EntryList::len).sum()
    }

    /// The number of terms of one kind. Their indexes are `0..count`.
    pub(crate) fn count(&self, kind: Kind) -> usize {
        self.list(kind).len()
    }

    pub(crate) fn bytes(&self) -> usize {
        let Affixes { texts, numbers, .. } = &self.affixes;
        let list = |list: &EntryList| list.index.bytes() + list.segments().map(Segment::bytes).sum::<usize>();
        let forwarding = self.forwarding.as_ref().map_or(0, |own| own.texts.bytes() + 8 * own.texts.len());
        let affixes = texts.total_bytes() + 8 * texts.len() + numbers.allocation_size();
        affixes + self.lists.iter().map(list).sum::<usize>() + forwarding
    }

    pub(crate) fn interned_bytes(&self) -> u64 {
        self.interned_bytes
    }

    /// The bytes that the entry of `id` takes.
    pub(crate) fn entry_bytes(&self, id: Id) -> usize {
        self.entry(id).stored().len()
    }

    /// How many texts to send per message, so that a message stays of modest size even if all are the longest text.
    pub(crate) fn texts_per_message(&self) -> usize {
        (MESSAGE_BYTES / self.longest.max(1)).clamp(1, 8192)
    }

    /// Adds a forwarding entry, so that look-ups of `text` give `id`, which another worker owns.
    pub(crate) fn forward(&mut self, text: &[u8], id: Id) -> Result<()> {
        let new = || Box::new(Forwarding { texts: Self::new(self.owner), ids: Default::default() });
        let Forwarding { texts, ids } = &mut **self.forwarding.get_or_insert_with(new);
        let entry = texts.intern(text)?;
        let ids = &mut ids[entry.kind() as usize - 1];
        ids.resize(texts.count(entry.kind()), id);
        ids[entry.low() as usize] = id;
        Ok(())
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

    #[inline]
    fn hash(&self, text: &[u8]) -> u32 {
        let hash = self.hasher.hash_one(text);
        (hash >> 32) as u32 ^ hash as u32
    }

    /// Looks up the id of `text`. An unknown text gives [`Id::UNBOUND`].
    pub(crate) fn find(&self, text: &[u8]) -> Id {
        self.find_by_hash(text, self.hash(text)).unwrap_or(Id::UNBOUND)
    }

    #[inline]
    fn find_by_hash(&self, text: &[u8], hash: u32) -> Option<Id> {
        let kind = text::kind(text);
        let is_match = |index| {
            let (affix, rest) = self.list(kind).get(index).split();
            let affix = self.affixes.texts.get(affix as usize);
            let own = if kind == Kind::Literal { text.strip_suffix(affix) } else { text.strip_prefix(affix) };
            own.is_some_and(|own| rest.matches(own))
        };
        self.list(kind)
            .index
            .find(hash, is_match)
            .map(|index| self.id(kind, index))
            .or_else(|| self.forwarded(text))
    }

    #[inline]
    fn find_affix(&self, affix: &[u8]) -> Option<u32> {
        let Affixes { texts, numbers, .. } = &self.affixes;
        numbers.find(self.hasher.hash_one(affix), |&number| texts.get(number as usize) == affix).copied()
    }

    fn add_affix(&mut self, affix: &[u8]) -> Result<u32> {
        rdf_12::admit_affix(affix)?;
        let (Affixes { texts, numbers, longest }, hasher) = (&mut self.affixes, &self.hasher);
        let number = next_number(texts.len())?;
        texts.push(affix);
        *longest = affix.len().max(*longest);
        numbers.insert_unique(hasher.hash_one(affix), number, |&number| {
            hasher.hash_one(texts.get(number as usize))
        });
        Ok(number)
    }

    /// Looks up the id of `text`, which must be valid and canonical, and adds the term if it is new.
    pub(crate) fn intern(&mut self, text: &[u8]) -> Result<Id> {
        self.intern_by_hash(text, self.hash(text), None)
    }

    /// Interns `text`, given its hash, and the number of its affix if that is known.
    #[inline]
    fn intern_by_hash(&mut self, text: &[u8], hash: u32, affix: Option<u32>) -> Result<Id> {
        if let Some(id) = self.find_by_hash(text, hash) {
            return Ok(id);
        }
        let kind = text::kind(text);
        let index = next_number(self.count(kind))?;
        let affix = match affix {
            Some(affix) => affix,
            None => {
                let affix = text::split(kind, text).0;
                self.find_affix(affix).map_or_else(|| self.add_affix(affix), Ok)?
            }
        };
        if index as usize >= self.list(kind).index.capacity() {
            // The old table is freed first, since the new one is made from the entries.
            self.lists[kind as usize - 1].index = TermHashTable::default();
            self.lists[kind as usize - 1].index = self.indexed(kind, TermHashTable::growing(index as usize));
        }
        let shared = self.affixes.texts.get(affix as usize).len();
        let rest = if kind == Kind::Literal { &text[..text.len() - shared] } else { &text[shared..] };
        let list = &mut self.lists[kind as usize - 1];
        list.push(affix, rest, Some(hash));
        list.index.insert(hash, index);
        self.longest = self.longest.max(text.len());
        self.interned_bytes += text.len() as u64;
        Ok(self.id(kind, index))
    }

    /// Fills an empty hash table with all terms of one kind.
    fn indexed(&self, kind: Kind, mut index: TermHashTable) -> TermHashTable {
        let mut texts = Texts::default();
        for (first, segment) in (0..).step_by(SEGMENT_ENTRIES).zip(self.list(kind).segments()) {
            if segment.hashes.len() == segment.len() {
                index.insert_all(first, &segment.hashes);
                continue;
            }
            let ids = Vec::from_iter((first..first + segment.len()).map(|index| self.id(kind, index as u32)));
            for some in ids.chunks(PREFETCH_BATCH) {
                texts.clear();
                self.write_all(some, &mut texts);
                index.insert_all(
                    some[0].low() as usize,
                    &Vec::from_iter(texts.iter().map(|text| self.hash(text))),
                );
            }
        }
        index
    }

    /// Looks up each of `texts`. This is most of the work of adding them, and threads can do it side by side.
    ///
    /// Unless `trusted`, a new text that is not valid and canonical is refused. So each distinct term is validated at
    /// its home, when it is new. Look-ups are prefetched in batches, so that their cache misses overlap.
    pub(crate) fn find_all(&self, texts: &Texts, trusted: bool) -> BatchLookup {
        let texts = Vec::from_iter(texts.iter().map(|text| (text, text::kind(text), self.hash(text))));
        let (mut found, mut valid_affix) =
            (BatchLookup { ids: Vec::with_capacity(texts.len()), new: Vec::new() }, None);
        for some in texts.chunks(PREFETCH_BATCH) {
            self.prefetch_slots(some.iter().map(|&(_, kind, hash)| (kind, hash)));
            let likely = |&(_, kind, hash): &(_, Kind, u32)| {
                Some(self.id(kind, self.list(kind).index.find(hash, |_| true)?))
            };
            let candidates = Vec::from_iter(some.iter().map(likely));
            self.prefetch(&Vec::from_iter(candidates.iter().flatten().copied()), &mut Vec::new());
            for (&(text, kind, hash), candidate) in some.iter().zip(candidates) {
                let id =
                    if candidate.is_some() { self.find_by_hash(text, hash) } else { self.forwarded(text) };
                found.ids.push(id.unwrap_or(Id::UNBOUND));
                if id.is_some() {
                    continue;
                }
                let (affix, rest) = text::split(kind, text);
                let number = self.find_affix(affix);
                let has_valid_affix =
                    !affix.is_empty() && (number.is_some() || valid_affix == Some((kind, affix)));
                // The loader validates a blank node's label when it rewrites it.
                if trusted
                    || kind == Kind::Blank
                    || has_valid_affix && text::is_canonical_beside_known_affix(kind, affix, rest)
                    || text::is_canonical(text)
                {
                    found.new.push(NewTerm { position: found.ids.len() - 1, kind, hash, affix: number });
                    valid_affix = if number.is_none() { Some((kind, affix)) } else { valid_affix };
                }
            }
        }
        found
    }

    /// Adds the new texts of a look-up of `texts`, unless another thread has since. A refused text's id stays unbound.
    pub(crate) fn add_new(&mut self, texts: &Texts, found: &mut BatchLookup) -> Result<()> {
        for some in std::mem::take(&mut found.new).chunks(PREFETCH_BATCH) {
            self.prefetch_slots(some.iter().map(|term| (term.kind, term.hash)));
            for &NewTerm { position, hash, affix, .. } in some {
                found.ids[position] = self.intern_by_hash(texts.get(position), hash, affix)?;
            }
        }
        Ok(())
    }

    /// Reads the first slot for each of these hashes, so that their cache misses overlap.
    fn prefetch_slots(&self, terms: impl Iterator<Item = (Kind, u32)>) {
        std::hint::black_box(terms.fold(0, |all, (kind, hash)| all ^ self.list(kind).index.first_slot(hash)));
    }

    /// Replaces `entries` with those of `ids`, and prefetches them. Cache misses overlap in these loops, but not in one
    /// that decodes.
    #[inline(always)]
    fn prefetch<'a>(&'a self, ids: &[Id], entries: &mut Vec<DictionaryEntry<'a>>) {
        entries.clear();
        for &id in ids {
            entries.push(self.entry(id));
        }
        std::hint::black_box(entries.iter().fold(0, |all, entry| all ^ entry.touch()));
    }

    /// Appends the texts of `ids` to `out`. Each id must come from this dictionary.
    pub(crate) fn write_all(&self, ids: &[Id], out: &mut Texts) {
        let mut entries = Vec::with_capacity(PREFETCH_BATCH.min(ids.len()));
        for (round, some) in ids.chunks(PREFETCH_BATCH).enumerate() {
            if round == 1 {
                out.reserve(ids.len());
            }
            with_cpu_features(
                #[inline(always)]
                || {
                    self.prefetch(some, &mut entries);
                    let affix_len = |entry: &DictionaryEntry<'_>| match self.affixes.longest {
                        short @ ..=SHORT_AFFIX_BYTES => short,
                        _ => self.affixes.texts.get(entry.split().0 as usize).len(),
                    };
                    let room =
                        entries.iter().map(|entry| (affix_len(entry) + entry.max_len()).min(self.longest));
                    let (bytes, ends) = out.open(some.len(), room.sum::<usize>() + OUTPUT_SLACK);
                    self.decode(some, &entries, bytes, ends);
                },
            );
            out.close();
        }
    }

    /// Writes the texts of `ids`, whose `entries` are given, into what [`Texts::open`] has returned.
    #[inline(always)]
    fn decode(
        &self,
        ids: &[Id],
        entries: &[DictionaryEntry<'_>],
        (out, mut at): (&mut [u8], usize),
        ends: &mut [usize],
    ) {
        for ((id, entry), end) in ids.iter().zip(entries).zip(ends) {
            let (affix, rest) = entry.split();
            let affix = self.affixes.texts.get(affix as usize);
            if id.kind() == Kind::Literal {
                at = rest.decode(out, at);
                at = copy_to(out, at, affix);
            } else {
                at = copy_to(out, at, affix);
                at = rest.decode(out, at);
            }
            *end = at;
        }
    }

    /// The number of the affix of `id`. Literals share it exactly if they share their datatype and language.
    #[inline]
    pub(crate) fn affix_number(&self, id: Id) -> u32 {
        self.entry(id).split().0
    }

    /// The shared affix of the term `id`: an IRI's namespace, or a literal's datatype or language.
    pub(crate) fn affix(&self, id: Id) -> &[u8] {
        self.affixes.texts.get(self.affix_number(id) as usize)
    }
}

/// The number for the next of `count` terms or affixes.
fn next_number(count: usize) -> Result<u32> {
    u32::try_from(count).ok().filter(|&number| number < u32::MAX).ok_or_else(|| {
        Error::limit("one worker cannot own more than 4 billion terms of one kind")
            .with_help("use more workers")
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::binary::Decoder;

    fn shrink(dictionary: &mut Dictionary) {
        dictionary
            .kinds_to_index()
            .into_iter()
            .for_each(|kind| dictionary.set_index(dictionary.fit_index(kind)));
        dictionary.unsealed().into_iter().for_each(|group| _ = dictionary.set_sealed(group.sealed()));
    }

    fn read_back(chunks: impl Iterator<Item = Vec<u8>>, owner: usize) -> Dictionary {
        let file = Vec::from_iter(chunks.flatten());
        let mut read = Dictionary::read(&mut Decoder(&mut &file[..]), owner, 2).unwrap();
        shrink(&mut read);
        read
    }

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
    fn every_text_keeps_one_id_and_comes_back_through_sealing_and_a_file() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let (mut dictionary, mut known) = (Dictionary::new(3), Vec::new());
        for round in 0..4 {
            for n in known.len()..known.len() + [SEGMENT_ENTRIES, 3, 30_000, 9000][round] {
                // Random labels do not compress, and a few long literals make the offsets uneven.
                let noise = String::from_iter((0..12).map(|_| rng.char('!'..='\u{7FF}')));
                let long = "ab ".repeat(if n % 5000 == 0 { 40_000 } else { n % 3 });
                for text in [
                    format!("<http://e{}/{n}/x>", n % 300),
                    format!("\"{long}{n}/\"@en"),
                    format!("_:{noise}"),
                ] {
                    known.push((dictionary.intern(text.as_bytes()).unwrap(), text));
                }
            }
            let before = dictionary.bytes();
            shrink(&mut dictionary);
            assert!(round == 1 || dictionary.bytes() < before);
            if round >= 2 {
                dictionary = read_back(dictionary.file_chunks(), 3);
            }
            let mut all = Texts::default();
            dictionary.write_all(&Vec::from_iter(known.iter().map(|term| term.0)), &mut all);
            assert_eq!((all.len(), dictionary.len()), (known.len(), known.len()));
            for ((id, text), back) in known.iter().zip(all.iter()) {
                assert_eq!((back, id.owner(7), dictionary.find(back)), (text.as_bytes(), 3, *id));
            }
            assert_eq!(dictionary.find(b"<http://e1/1/y>"), Id::UNBOUND);
        }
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
        let chunks = dictionary.file_chunks();
        let add_late =
            |chunk: &Vec<u8>| _ = dictionary.intern(format!("<a:{}/late>", chunk.len()).as_bytes());
        let read = read_back(chunks.inspect(add_late), 0);
        assert_eq!((read.len(), read.find(b"<http://e/early>")), (1, id));
    }

    #[test]
    fn a_known_affix_lets_no_invalid_term_in() {
        let valid = [&b"<http://e/a>"[..], b"<http://e/#a/b>", b"<a:b>", b"\"a\""];
        for invalid in [
            &b"<http://e/a b>"[..],
            b"<http://e/%>",
            b"<http://e/a#b#c>",
            b"<http://e/#a/b#c>",
            b"<b>",
            b"\"\xFF\"",
            b"\"a\tb\"",
            b"\"a\"@EN",
        ] {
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
