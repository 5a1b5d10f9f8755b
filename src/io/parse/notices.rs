//! What a load takes in but tells its user about: ill-typed literals, and faults that `--lenient` mends.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::warning::Warnings;

/// How often one kind of thing was met, and its first case.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct NoticeCounter {
    count: u64,
    first: Option<Error>,
}

impl NoticeCounter {
    /// Counts one case. `describe` is called only for the first.
    pub(crate) fn add(&mut self, describe: impl FnOnce() -> Error) {
        self.count += 1;
        self.first.get_or_insert_with(describe);
    }

    /// Adds the cases of `later`, whose first one `place` puts in its file.
    pub(crate) fn merge(&mut self, later: Self, locate: impl FnOnce(Error) -> Error) {
        self.count += later.count;
        self.first = self.first.take().or_else(|| later.first.map(locate));
    }

    /// Adds a warning if there was a case. `one` and `many` follow the count.
    pub(crate) fn warn(self, [one, many]: [&str; 2], help: &str, warnings: &mut Warnings) {
        match (self.count, self.first) {
            (_, None) => {}
            (1, Some(first)) => warnings.add_message(format_args!("1 {one}: {first}"), help),
            (count, Some(first)) => {
                warnings.add_message(format_args!("{count} {many}; the first: {first}"), help)
            }
        }
    }
}
