//! The ids by which the coordinator names state that workers hold. One counter issues them all, so a later id is
//! larger.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! id_types {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub(crate) struct $name(u64);

        impl From<u64> for $name {
            fn from(number: u64) -> Self {
                Self(number)
            }
        }

        impl From<$name> for u64 {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

id_types! {
    /// An immutable version of the data. A change in progress has one too, under which its new terms are interned.
    SnapshotId,
    /// One execution of a query.
    QueryId,
    /// A storage module: a set of copies of other workers' triples or text (AdHash, section 5.5).
    ModuleId,
}

impl SnapshotId {
    /// The snapshot with no triples and no terms, which every worker starts with.
    pub(crate) const EMPTY: Self = Self(0);
}
