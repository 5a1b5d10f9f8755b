//! [`GraphKind`]: which of a predicate's tables a pattern reads, and the ids and names of those tables.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::term::Id;

/// What a pattern reads. The last four exist only while rules bring their conclusions up to date with a change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum GraphKind {
    /// The default graph as queries see it.
    #[default]
    Default,
    Named,
    /// The default graph without the inferred triples.
    Asserted,
    /// The default graph as it was before the change.
    Before,
    /// All that has been removed from the default graph since then, even if it is back.
    Removed,
    /// All that has been added to it since then.
    Added,
    /// What the last round of rules has removed or added.
    Frontier,
}

impl GraphKind {
    /// The kinds that have statistics, copies and an index for variable predicates.
    pub(crate) const ALL: [Self; 2] = [Self::Default, Self::Named];
    const TAGGED: [Self; 6] =
        [Self::Named, Self::Asserted, Self::Before, Self::Removed, Self::Added, Self::Frontier];

    /// The id of the table that `predicate` has in this kind of graph.
    pub(crate) fn table_id(self, predicate: Id) -> Id {
        if self == Self::Default { predicate } else { predicate.table(self as u8 - 1) }
    }

    /// The name of the table that the predicate with this `text` has in this kind of graph. Stores hold such names.
    pub(crate) fn table_name(self, text: &str) -> Cow<'_, str> {
        match self {
            Self::Default => text.into(),
            Self::Named => format!("GRAPH {text}").into(),
            _ => format!("{self:?} {text}").into(),
        }
    }

    /// The kind of graph and the predicate of the table with this id.
    pub(crate) fn of_table(table: Id) -> (Self, Id) {
        table
            .tag_and_predicate()
            .map_or((Self::Default, table), |(tag, predicate)| (Self::TAGGED[usize::from(tag)], predicate))
    }
}
