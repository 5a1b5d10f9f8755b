//! A bounded cache keyed by short texts, such as queries.
//!
//! It approximates LRU with two generations: a hit moves its entry to the new one, and when that fills, the old one is
//! dropped.

use hashbrown::HashMap;

/// The entries in each of the cache's two generations. An unused entry is evicted after between one and two times this
/// many insertions.
const GENERATION_SIZE: usize = 512;
/// The longest text, in bytes, that is cached.
pub(crate) const LONGEST_TEXT: usize = 4096;

pub(crate) struct RecentCache<V> {
    new: HashMap<Box<str>, V>,
    old: HashMap<Box<str>, V>,
}

impl<V> Default for RecentCache<V> {
    fn default() -> Self {
        Self { new: HashMap::new(), old: HashMap::new() }
    }
}

impl<V: Clone> RecentCache<V> {
    pub(crate) fn get(&mut self, text: &str) -> Option<V> {
        if let Some(value) = self.new.get(text) {
            return Some(value.clone());
        }
        let value = self.old.remove(text)?;
        self.insert(text, value.clone());
        Some(value)
    }

    /// Caches `value`, unless `text` is longer than [`LONGEST_TEXT`].
    pub(crate) fn insert(&mut self, text: &str, value: V) {
        if text.len() <= LONGEST_TEXT {
            if self.new.len() == GENERATION_SIZE {
                self.old = std::mem::take(&mut self.new);
            }
            self.new.insert(text.into(), value);
        }
    }
}
