//! The engine's errors and warnings, as those of `adhash.errors`.

use std::cell::RefCell;

use adhash::{Error, Warning};
use pyo3::prelude::*;
use pyo3::types::PyDict;

thread_local! {
    /// The warnings of this thread's request. The engine reports them on the thread that made it.
    static WARNINGS: RefCell<Vec<Warning>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn keep_warning(warning: &Warning) {
    WARNINGS.with_borrow_mut(|warnings| warnings.push(warning.clone()));
}

/// The outcome of a request, with its warnings, on its way to the thread that Python called from.
pub(crate) struct Outcome<T>(adhash::Result<T>, Vec<Warning>);

impl<T> Outcome<T> {
    /// Takes the warnings of the request that has just ended on this thread.
    pub(crate) fn new(result: adhash::Result<T>) -> Self {
        Self(result, WARNINGS.take())
    }

    /// Issues the warnings, and raises the error.
    pub(crate) fn report(self, py: Python<'_>) -> PyResult<T> {
        for warning in self.1 {
            py.import("adhash.errors")?.call_method1("warn", (warning.to_string(), warning.help()))?;
        }
        self.0.map_err(|error| exception(py, &error))
    }
}

pub(crate) fn exception(py: Python<'_>, error: &Error) -> PyErr {
    let made = || {
        let (kind, details) = (format!("{:?}", error.kind()).to_lowercase(), PyDict::new(py));
        details.set_item("help", error.help())?;
        details.set_item("line", error.line())?;
        details.set_item("column", error.column())?;
        details.set_item("report", error.report())?;
        py.import("adhash.errors")?.call_method("of_kind", (kind, error.to_string()), Some(&details))
    };
    made().map_or_else(|failure| failure, PyErr::from_value)
}

/// An exception of the class for `kind`, for a fault that the engine itself does not see.
pub(crate) fn of_kind(py: Python<'_>, kind: &str, message: impl ToString) -> PyErr {
    let made = py
        .import("adhash.errors")
        .and_then(|errors| errors.call_method1("of_kind", (kind, message.to_string())));
    made.map_or_else(|failure| failure, PyErr::from_value)
}
