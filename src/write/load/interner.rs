//! A chunk reader's cache from term text to id, so that a term's home is asked once, and not once for each triple.
//!
//! A text first gets a dense local number. The new texts are then resolved to ids in one batch.

use std::hash::BuildHasher;
use std::sync::Arc;

use bumpalo::Bump;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::cluster::{Meter, Node, Purpose, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::expr::Value;
use crate::partition::{Partition, distributed_dictionary};
use crate::sys::cpu_features;
use crate::term::{Id, Kind, Texts};

/// The interner is cleared when it exceeds this many terms, which keeps it in the processor's cache.
const MAX_TERMS: usize = 150_000;
/// The interner is cleared when it exceeds this many bytes, however few terms it has.
const MAX_BYTES: usize = 16 << 20;
/// In a small load, the interner keeps one term per this many bytes of input, so that it does not outweigh the loaded
/// data.
const INPUT_BYTES_PER_TERM: u64 = 4096;
/// The lowest limit on the interner's number of terms, however small the load.
const MIN_TERMS: usize = 16_000;
/// How often a thread turns to other chunks, while another has the dictionary, before it waits.
const YIELDS_BEFORE_WAITING: usize = 4;

#[derive(Default)]
pub(crate) struct Interner {
    /// The interned term texts, indexed by their local numbers. They point into `arena`.
    texts: Vec<*const [u8]>,
    arena: Bump,
    bytes: usize,
    numbers: HashTable<u32>,
    hasher: RandomState,
    /// The ids of the term texts that their homes have resolved. Those texts are a prefix of `texts`.
    ids: Vec<Id>,
    /// The local numbers of the resolved term texts that are ill-typed literals, in order.
    ill_typed: Vec<u32>,
}

// SAFETY: the pointers in `texts` lead only into `arena`, which moves to the other thread with them.
unsafe impl Send for Interner {}

impl Interner {
    #[inline]
    fn text(&self, number: u32) -> &[u8] {
        // SAFETY: the pointer came from `arena`, which never moves what it holds, and is reset only together with
        // `texts`. A reference could not be stored beside its arena.
        unsafe { &*self.texts[number as usize] }
    }

    /// Hashes `texts`, and prefetches their entries into the processor's cache.
    pub(crate) fn prefetch(&self, texts: &[&[u8]]) -> Vec<u64> {
        let hashes: Vec<u64> = texts.iter().map(|text| self.hasher.hash_one(text)).collect();
        let likely = hashes.iter().filter_map(|&hash| self.numbers.find(hash, |_| true).copied());
        cpu_features::prefetch_texts(likely, |number| self.text(number));
        hashes
    }

    #[inline]
    pub(crate) fn number(&mut self, text: &[u8]) -> u32 {
        self.number_by_hash(text, self.hasher.hash_one(text))
    }

    #[inline]
    pub(crate) fn number_by_hash(&mut self, text: &[u8], hash: u64) -> u32 {
        if let Some(&number) = self.numbers.find(hash, |&number| self.text(number) == text) {
            return number;
        }
        let number = self.texts.len() as u32;
        self.texts.push(self.arena.alloc_slice_copy(text));
        self.bytes += text.len();
        let mut numbers = std::mem::take(&mut self.numbers);
        numbers.insert_unique(hash, number, |&number| self.hasher.hash_one(self.text(number)));
        self.numbers = numbers;
        number
    }

    /// Gets ids from the terms' homes for the texts that have none yet. The homes validate texts that are not
    /// `trusted`.
    pub(crate) async fn resolve(&mut self, node: &Node, change: SnapshotId, trusted: bool) -> Result<()> {
        let new = (self.ids.len()..self.texts.len()).map(|number| self.text(number as u32));
        let ids = distributed_dictionary::ask_homes(
            node,
            new,
            |texts| Intern { change, texts, trusted },
            &Meter::default(),
        )
        .await?;
        for id in ids {
            let number = self.ids.len() as u32;
            if id.kind() == Kind::Literal
                && let text @ [.., b'>'] = self.text(number)
                && str::from_utf8(text).is_ok_and(|text| Value::parse(text).is_ill_typed())
            {
                self.ill_typed.push(number);
            }
            self.ids.push(id);
        }
        Ok(())
    }

    /// The text of a resolved term, if the term is an ill-typed literal.
    #[inline]
    pub(crate) fn ill_typed(&self, number: u32) -> Option<&[u8]> {
        self.ill_typed.binary_search(&number).ok().map(|_| self.text(number))
    }

    /// The id that a term's home gave the interned text `number`. The id is unbound if the text is not a valid term in
    /// canonical form.
    #[inline]
    pub(crate) fn id(&self, number: u32) -> Id {
        self.ids[number as usize]
    }

    /// The total length in bytes of all interned term texts.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// The total length in bytes of the interned term texts that have no id yet.
    pub(crate) fn unresolved_bytes(&self) -> usize {
        self.texts[self.ids.len()..].iter().map(|text| text.len()).sum()
    }

    /// Clears the interner if it is too large for a worker that reads `input_bytes`. That invalidates all numbers.
    pub(crate) fn trim(&mut self, input_bytes: u64) {
        let max_terms = ((input_bytes / INPUT_BYTES_PER_TERM) as usize).clamp(MIN_TERMS, MAX_TERMS);
        if self.texts.len() > max_terms || self.bytes > MAX_BYTES {
            self.texts.clear();
            self.numbers.clear();
            self.ids.clear();
            self.ill_typed.clear();
            self.arena.reset();
            self.bytes = 0;
        }
    }
}

/// A request that a home add `texts` to its dictionary, and reply with their ids.
#[derive(Serialize, Deserialize)]
pub(crate) struct Intern {
    change: SnapshotId,
    texts: Texts,
    trusted: bool,
}

impl Intern {
    pub(crate) fn trusted(change: SnapshotId, texts: Texts) -> Self {
        Self { change, texts, trusted: true }
    }
}

impl Request for Intern {
    type Reply = Ids;

    fn purpose(&self) -> Purpose {
        Purpose::Text
    }
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    request: Intern,
    _: Responder<Ids>,
) -> Result<Option<Ids>> {
    let graph = partition.snapshots.get(request.change)?;
    let dictionary = &graph.terms.dictionary;
    yield_while(|| dictionary.is_locked_exclusive()).await;
    let mut found = dictionary.read().find_all(&request.texts, request.trusted);
    if found.has_new() {
        yield_while(|| dictionary.is_locked()).await;
        dictionary.write().add_new(&request.texts, &mut found)?;
    }
    Ok(Some(Ids(found.into_ids())))
}

/// Lets the thread's other tasks run, a few times at most, while taking a lock would make it wait.
async fn yield_while(is_locked: impl Fn() -> bool) {
    for _ in (0..YIELDS_BEFORE_WAITING).take_while(|_| is_locked()) {
        yield_now().await;
    }
}
