//! The state of MIN or MAX for many groups. Terms compare by their sort keys, and inline values of one form by their
//! ids.

use std::cmp::Ordering;

use crate::error::Result;
use crate::expr::inline_order_key;
use crate::partition::memory_limit::MemoryAccount;
use crate::term::Id;

pub(super) struct Extremes {
    /// How a better value compares with a worse one.
    better: Ordering,
    /// Each group's best inline value so far. The unbound id is an error, which stays.
    inline: Vec<Option<Id>>,
    /// Each group's best term from a dictionary, and its sort key, which is empty until it has one. It is only as long
    /// as such terms need.
    stored: Vec<(Id, Vec<u8>)>,
    keys: [Vec<u8>; 2],
}

impl Extremes {
    pub(super) fn new(better: Ordering) -> Self {
        Self { better, inline: Vec::new(), stored: Vec::new(), keys: Default::default() }
    }

    pub(super) fn grow(&mut self, groups: usize) {
        self.inline.resize(groups, None);
    }

    /// The memory of the state, without its sort keys.
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.inline[..]) + size_of_val(&self.stored[..])
    }

    /// Offers each of `ids` to its group. Returns the rows that it leaves out, as they have an entry in a dictionary.
    pub(super) fn add_column(&mut self, groups: &[u32], ids: &[Id]) -> Vec<u32> {
        let mut left = Vec::new();
        for ((row, &group), &id) in (0..).zip(groups).zip(ids) {
            let best = &mut self.inline[group as usize];
            let is_better = match *best {
                _ if id.has_entry() => {
                    left.push(row);
                    false
                }
                Some(best) if best.same_form().contains(&id) => id.cmp(&best) == self.better,
                Some(best) if best.is_bound() && id.is_bound() => {
                    for (key, id) in self.keys.iter_mut().zip([id, best]) {
                        key.clear();
                        inline_order_key(id, key);
                    }
                    self.keys[0].cmp(&self.keys[1]).then(id.cmp(&best)) == self.better
                }
                best => best != Some(Id::UNBOUND),
            };
            *best = if is_better { Some(id) } else { *best };
        }
        left
    }

    /// Offers a term from a dictionary to a group.
    pub(super) fn add_stored(
        &mut self,
        group: usize,
        id: Id,
        key: &[u8],
        on_heap: &MemoryAccount,
    ) -> Result<()> {
        self.stored.resize(self.inline.len(), Default::default());
        let (best, best_key) = &mut self.stored[group];
        if best_key.is_empty() || key.cmp(best_key) == self.better {
            on_heap.add(key.len().saturating_sub(best_key.capacity()))?;
            *best = id;
            key.clone_into(best_key);
        }
        Ok(())
    }

    /// A group's extreme; the unbound id for an error, or if it has no value.
    pub(super) fn finish(&self, group: usize) -> Id {
        match (self.inline[group], self.stored.get(group).filter(|(_, key)| !key.is_empty())) {
            (Some(inline), Some((stored, stored_key))) if inline.is_bound() => {
                let mut key = Vec::new();
                inline_order_key(inline, &mut key);
                if stored_key.cmp(&key) == self.better { *stored } else { inline }
            }
            (inline, stored) => inline.or(stored.map(|stored| stored.0)).unwrap_or_default(),
        }
    }
}
