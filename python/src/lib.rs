//! `adhash._native`: the engine as a Python module. The package's API is written in Python, over this.
//!
//! Answers cross as Arrow IPC streams, and terms as N-Triples text, just as they do over HTTP. Each call runs on
//! another thread, which `interrupt` waits for. `engine` and `transaction` are the two classes, and `requests` has what
//! both take and return.

mod engine;
mod errors;
mod interrupt;
mod requests;
mod transaction;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use pyo3::prelude::*;

/// Runs the `adhash` command, and returns its exit status.
#[pyfunction]
fn run_command(py: Python<'_>, args: Vec<OsString>) -> u8 {
    let code = py.detach(|| adhash::run_command_line_with(&args));
    // Only a Rust program flushes this buffer as it exits.
    _ = std::io::stdout().flush();
    (0..=u8::MAX).find(|&status| ExitCode::from(status) == code).unwrap_or(1)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<engine::NativeEngine>()?;
    module.add_class::<transaction::NativeTransaction>()?;
    module.add_class::<requests::NativeBuffer>()?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
