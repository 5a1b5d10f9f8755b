//! The index for patterns with a variable predicate: from a subject, and from an object, to its predicates.
//!
//! The few largest tables are probed one by one. All others are in one more table, whose pairs have their predicate as
//! a label. So such a pattern costs what it matches however many predicates there are, and since few predicates have
//! most triples, the index is usually small.

use std::cmp::Reverse;
use std::sync::Arc;

use super::{EncodedQuad, LabelledBuilder, LayeredTable};
use crate::error::Result;
use crate::term::Id;

/// How many predicates are left out of the index.
pub(crate) const COMMON_PREDICATES: usize = 32;
/// The index is built anew, with a new choice of the common predicates, once one in this many statements has changed.
const REBUILT_AFTER: usize = 4;

#[derive(Clone, Default)]
pub(super) struct PredicateIndex {
    /// The predicates that are not in `rare`, sorted.
    pub(super) common: Arc<[Id]>,
    pub(super) rare: LayeredTable,
    /// How many more changed statements the index follows before it is built anew.
    allowance: usize,
}

impl PredicateIndex {
    /// Indexes the `tables` of all predicates. `claim` is first told how many statements go into the index.
    pub(super) fn new<'a>(
        tables: impl Iterator<Item = (Id, &'a LayeredTable)>,
        claim: impl Fn(usize) -> Result<()>,
    ) -> Result<Self> {
        let mut tables = Vec::from_iter(tables);
        tables.sort_by_cached_key(|(_, table)| Reverse(table.len()));
        let statements =
            |tables: &[(Id, &LayeredTable)]| tables.iter().map(|(_, table)| table.len()).sum::<usize>();
        let (largest, others) = tables.split_at(tables.len().min(COMMON_PREDICATES));
        claim(statements(others))?;
        let (mut builder, mut rare) = (LabelledBuilder::default(), LayeredTable::default());
        for &(predicate, table) in others {
            table
                .rows()
                .for_each(|[subject, _, object, graph]| builder.push([subject, predicate, object, graph]));
        }
        rare.add(builder.finish()?.map(Arc::new))?;
        let mut common = Vec::from_iter(largest.iter().map(|(predicate, _)| *predicate));
        common.sort_unstable();
        Ok(Self { common: common.into(), rare, allowance: statements(&tables) / REBUILT_AFTER })
    }

    /// Counts a change to some `statements`, and returns whether the index should follow it, and not be built anew.
    pub(super) fn can_follow(&mut self, statements: usize) -> bool {
        self.allowance.checked_sub(statements).map(|left| self.allowance = left).is_some()
    }

    pub(super) fn is_rare(&self, predicate: Id) -> bool {
        self.common.binary_search(&predicate).is_err()
    }

    /// Follows a change to some statements of rare predicates. Each comes with whether it is now in the data.
    pub(super) fn follow(&mut self, changed: impl Iterator<Item = (EncodedQuad, bool)>) -> Result<()> {
        let [mut removed, mut added] = <[LabelledBuilder; 2]>::default();
        changed.for_each(|(row, is_present)| if is_present { added.push(row) } else { removed.push(row) });
        self.rare.remove(removed.finish()?.map(Arc::new))?;
        self.rare.add(added.finish()?.map(Arc::new))
    }
}
