//! Copies of the text of terms that other workers own, which can be looked up both ways.
//!
//! The texts are in a dictionary of their own, in the order of their ids, so an id's rank is the number of its entry. A
//! term's text never changes, so all snapshots share the copies, and a commit only adds to them.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::RwLock;

use super::{CopySize, IdSet};
use crate::error::Result;
use crate::term::{Dictionary, Id, Kind, Texts};

/// The bytes that a term takes beside its text, if it is added after the copies were made.
const LATER_TERM_BYTES: usize = 80;

pub(crate) struct TextCopies {
    ids: IdSet,
    /// The rank of the first IRI, blank node and literal.
    firsts: [usize; 4],
    dictionary: Dictionary,
    later: RwLock<LaterTexts>,
}

/// The texts that commits have added.
#[derive(Default)]
struct LaterTexts {
    by_id: HashMap<Id, Arc<[u8]>>,
    by_text: HashMap<Arc<[u8]>, Id>,
    bytes: usize,
    longest: usize,
}

impl TextCopies {
    /// Copies for the sorted and distinct `ids`, which are of no use until all of their texts have been
    /// [pushed](Self::push).
    pub(crate) fn new(ids: &[Id]) -> Self {
        let first = |kind| ids.partition_point(|&id| id < Id::stored(kind, 0, 0));
        let firsts = Kind::STORED.map(first);
        Self { ids: IdSet::new(ids), firsts, dictionary: Dictionary::new(0), later: RwLock::default() }
    }

    /// Stores the text of the next of the ids that the copies were made for.
    pub(crate) fn push(&mut self, text: &[u8]) -> Result<()> {
        self.dictionary.intern(text).map(drop)
    }

    /// Compresses the texts that have been pushed so far.
    pub(crate) fn seal(&mut self) {
        self.dictionary.seal();
    }

    /// Compresses the rest, once all texts have been pushed.
    pub(crate) fn finish(&mut self) {
        self.dictionary.freeze();
    }

    pub(crate) fn size(&self) -> CopySize {
        let later = self.later.read();
        let bytes = self.ids.bytes() + self.dictionary.bytes() + later.bytes;
        let texts = (self.dictionary.len() + later.by_id.len()) as u64;
        CopySize { texts, text_bytes: bytes as u64, ..CopySize::default() }
    }

    /// The size that the copies will have once `texts` are [added](Self::add).
    pub(crate) fn size_with(&self, texts: &Texts) -> CopySize {
        let mut size = self.size();
        size.texts += texts.len() as u64;
        size.text_bytes += (texts.total_bytes() + texts.len() * LATER_TERM_BYTES) as u64;
        size
    }

    /// Adds a term that the copies lack.
    pub(crate) fn add(&self, id: Id, text: &[u8]) {
        let (mut later, text) = (self.later.write(), Arc::<[u8]>::from(text));
        later.bytes += text.len() + LATER_TERM_BYTES;
        later.longest = later.longest.max(text.len());
        later.by_id.insert(id, text.clone());
        later.by_text.insert(text, id);
    }

    #[inline]
    pub(crate) fn contains(&self, id: Id) -> bool {
        self.ids.rank(id).is_some() || self.later.read().by_id.contains_key(&id)
    }

    /// The id of the term that has `text`, if it is among the copies.
    pub(crate) fn find(&self, text: &[u8]) -> Option<Id> {
        match self.dictionary.find(text) {
            Id::UNBOUND => self.later.read().by_text.get(text).copied(),
            entry => self.ids.members(self.firsts[entry.kind() as usize - 1] + entry.low() as usize, 1).pop(),
        }
    }

    /// The length in bytes of the longest text.
    pub(crate) fn longest(&self) -> usize {
        self.dictionary.longest().max(self.later.read().longest)
    }

    /// Appends the texts of `ids` to `out`. The copies must [contain](Self::contains) them all.
    pub(crate) fn write_all(&self, ids: &[Id], out: &mut Texts) {
        let mut entries = Vec::with_capacity(ids.len());
        for &id in ids {
            if let Some(rank) = self.ids.rank(id) {
                entries.push(Id::stored(id.kind(), 0, (rank - self.firsts[id.kind() as usize - 1]) as u32));
            } else {
                self.dictionary.write_all(&entries, out);
                entries.clear();
                out.push(&self.later.read().by_id[&id]);
            }
        }
        self.dictionary.write_all(&entries, out);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn texts_and_ids_agree_with_a_plain_map_at_any_density() {
        let rng = &mut fastrand::Rng::with_seed(4);
        for (count, range) in [(0, 1), (3, 9), (40_000, 20_000), (500, u32::MAX - 1)] {
            let term = |_| {
                let (kind, owner, index) = (rng.usize(..3), rng.usize(..3), rng.u32(..range));
                let name = format!("n{owner}x{index}");
                let text = [format!("<http://e/{name}>"), format!("_:{name}"), format!("\"{name}\"@en")];
                (Id::stored([Kind::Iri, Kind::Blank, Kind::Literal][kind], owner, index), text[kind].clone())
            };
            let all = BTreeMap::from_iter((0..count).map(term));
            let (later, first): (Vec<Id>, Vec<Id>) = all.keys().partition(|id| id.low() % 7 == 0);
            let mut copies = TextCopies::new(&first);
            first.iter().for_each(|id| copies.push(all[id].as_bytes()).unwrap());
            copies.finish();
            assert!(
                later.iter().all(|id| !copies.contains(*id) && copies.find(all[id].as_bytes()).is_none())
            );
            later.iter().for_each(|id| copies.add(*id, all[id].as_bytes()));

            let (mut ids, mut texts) = (Vec::from_iter(all.keys().copied()), Texts::default());
            rng.shuffle(&mut ids);
            copies.write_all(&ids, &mut texts);
            assert!(texts.iter().eq(ids.iter().map(|id| all[id].as_bytes())));
            assert!(all.iter().all(|(id, text)| copies.find(text.as_bytes()) == Some(*id)));
            assert_eq!(copies.size().texts, all.len() as u64);
        }
    }
}
