//! A set of terms for ids that come in sorted runs. Stored terms are numbered densely, so they take a bit each.

use hashbrown::HashMap;

use super::row_set::RowSet;
use crate::term::Id;

pub(crate) struct TermSet {
    /// For each kind of stored term and each owner, a bit for each of its numbers.
    bitmaps: HashMap<u32, Vec<u64>>,
    inline: RowSet,
}

impl TermSet {
    pub(crate) fn new() -> Self {
        Self { bitmaps: HashMap::new(), inline: RowSet::new(1, 0) }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.inline.bytes() + self.bitmaps.values().map(|words| size_of_val(&words[..])).sum::<usize>()
    }

    /// Adds `ids`, and returns those that were not yet in the set.
    pub(crate) fn insert_new(&mut self, ids: &[Id]) -> Vec<Id> {
        let (mut new, mut count, mut inline) = (vec![Id::UNBOUND; ids.len()], 0, Vec::new());
        for run in ids.chunk_by(|a, b| a.high() == b.high()) {
            if run[0] >= Id::FIRST_INLINE {
                inline.extend_from_slice(run);
                continue;
            }
            let words = self.bitmaps.entry(run[0].high()).or_default();
            let needed = run.iter().map(|id| id.low() as usize / 64 + 1).max().unwrap_or(0);
            words.resize(words.len().max(needed), 0);
            for &id in run {
                let (word, bit) = (&mut words[id.low() as usize / 64], 1 << (id.low() % 64));
                new[count] = id;
                count += usize::from(*word & bit == 0);
                *word |= bit;
            }
        }
        new.truncate(count);
        new.extend(
            self.inline.insert_new(&[&inline], inline.len()).into_iter().map(|at| inline[at as usize]),
        );
        new
    }
}
