//! Counts the problems that a load accepts with a warning: ill-typed literals, and errors that `--lenient` repairs.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::warning::Warnings;

/// The number of occurrences of one kind of problem, and the first of them.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct NoticeCounter {
    count: u64,
    first: Option<Error>,
}

impl NoticeCounter {
    /// Counts one occurrence. `describe` is called only for the first.
    pub(crate) fn add(&mut self, describe: impl FnOnce() -> Error) {
        self.count += 1;
        self.first.get_or_insert_with(describe);
    }

    /// Adds the occurrences in `later`. `locate` gives the first of them its file and line.
    pub(crate) fn merge(&mut self, later: Self, locate: impl FnOnce(Error) -> Error) {
        self.count += later.count;
        self.first = self.first.take().or_else(|| later.first.map(locate));
    }

    /// Adds a warning if anything was counted. `one` and `many` are the singular and plural phrases that follow the
    /// count.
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
