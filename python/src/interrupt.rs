//! Waiting for a request without the GIL, in such a way that Ctrl-C cancels it.
//!
//! Python runs a signal's handler only when its main thread asks. So a request runs on another thread, and the caller
//! wakes now and then to ask.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use adhash::CancellationToken;
use pyo3::prelude::*;

use crate::errors::{Outcome, of_kind};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work` on a new thread. It must end soon after `token` is cancelled.
pub(crate) fn run<T: Send + 'static>(
    py: Python<'_>,
    token: &CancellationToken,
    work: impl FnOnce() -> adhash::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, outcome) = mpsc::channel();
    spawn(move || _ = sender.send(Outcome::new(work())))?;
    wait(py, token, outcome)
}

pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) -> PyResult<()> {
    thread::Builder::new().name("adhash request".into()).spawn(work)?;
    Ok(())
}

/// Waits for a request's outcome. If a signal's handler raises, this cancels the request, and raises the same once the
/// request has ended or a second signal has come.
pub(crate) fn wait<T: Send>(
    py: Python<'_>,
    token: &CancellationToken,
    outcome: Receiver<Outcome<T>>,
) -> PyResult<T> {
    let received = py.detach(move || {
        let mut interruption = None;
        loop {
            match outcome.recv_timeout(POLL_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {}
                ended => return interruption.map_or(Ok(ended.ok()), Err),
            }
            // The interpreter may be shutting down, under a daemon thread.
            if let Some(Err(raised)) = Python::try_attach(|py| py.check_signals()) {
                token.cancel();
                if let Some(first) = interruption.replace(raised) {
                    return Err(first);
                }
            }
        }
    });
    received?.ok_or_else(|| of_kind(py, "internal", "the request's thread has panicked"))?.report(py)
}
