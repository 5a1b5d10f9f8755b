//! Query variables, which expressions, patterns and batches all refer to by number.

use serde::{Deserialize, Serialize};

/// A variable, by its number in the query. That is also the number of its column in every batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Var(pub(crate) u32);

impl Var {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}
