//! Warnings: what a request did that its author probably did not mean. They travel with the request's outcome, so that
//! each client gets only its own.

use std::fmt;

use crate::error::Error;

/// The most warnings that a request keeps. One further warning then says that others were left out.
const MAX_WARNINGS: usize = 10;

/// A problem that does not fail a request, but may make its result differ from what its author expects.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning(Error);

impl Warning {
    /// A suggestion for the user, if there is one.
    pub fn help(&self) -> Option<&str> {
        self.0.help()
    }

    /// The warning's message, without its position.
    pub(crate) fn message(&self) -> &str {
        self.0.message()
    }

    /// Writes the warning and its help to the log, which for the command is standard error.
    pub(crate) fn log(&self) {
        log::warn!("{self}{}", self.help().map_or(String::new(), |help| format!("\nhelp: {help}")));
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The distinct warnings of one request, in the order in which they arose.
#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings(Vec<Warning>);

impl Warnings {
    pub(crate) fn is_full(&self) -> bool {
        self.0.len() > MAX_WARNINGS
    }

    /// Adds a warning with the message, the position and the help of `details`.
    pub(crate) fn add(&mut self, details: Error) {
        if self.is_full() || self.0.iter().any(|known| known.0 == details) {
            return;
        }
        let is_last = self.0.len() == MAX_WARNINGS;
        self.0.push(Warning(if is_last { Error::usage("more warnings are left out") } else { details }));
    }

    /// Adds a warning that has no position.
    pub(crate) fn add_message(&mut self, message: impl fmt::Display, help: impl fmt::Display) {
        self.add(Error::usage(message).with_help(help));
    }

    pub(crate) fn append(&mut self, others: Self) {
        others.0.into_iter().for_each(|warning| self.add(warning.0));
    }

    /// The warnings that have been added since these were the `earlier` ones.
    pub(crate) fn since(&self, earlier: &Self) -> Self {
        Self(self.0.get(earlier.0.len()..).unwrap_or_default().to_vec())
    }

    /// Maps the position of each warning with `relocate`, a function that does so for an error.
    pub(crate) fn relocate(&mut self, relocate: impl Fn(Error) -> Error) {
        self.0 = self.0.drain(..).map(|warning| Warning(relocate(warning.0))).collect();
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Warning> {
        self.0.iter()
    }

    pub(crate) fn log(&self) {
        self.iter().for_each(Warning::log);
    }
}
