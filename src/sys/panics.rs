//! Confining a panic to the request that caused it.
//!
//! Parsing, planning and writing results change no state that requests share, so a panic there becomes that request's
//! error. Any other panic may have left a rank's state broken, and ends the job.

use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;

use crate::error::{Error, Result};

/// The stage of a request in which a panic is caught. The error message names it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RequestStage {
    Parsing,
    Planning,
    Writing,
    /// Any other work that the HTTP server does for a request on its own threads.
    Serving,
}

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread is inside [`catch`], so that a panic would be caught.
pub(crate) fn is_catching() -> bool {
    IS_CATCHING.get()
}

/// Runs `work`, and turns a panic in it into an internal error that names `stage`.
pub(crate) fn catch<T, E: From<Error>>(
    stage: RequestStage,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    let was_catching = IS_CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        #[cfg(debug_assertions)]
        failpoint(&format!("{stage:?}"));
        work()
    }));
    IS_CATCHING.set(was_catching);
    outcome.unwrap_or_else(|payload| {
        let reason =
            payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
        let stage = format!("{stage:?}").to_lowercase();
        let error =
            Error::internal(format_args!("{stage} panicked: {}", reason.unwrap_or("no reason is given")));
        Err(error.with_help("this is a bug in adhash, and only this request has failed").into())
    })
}

/// Runs a pure computation of another crate that may panic on bad input, and gives `None` if it does.
pub(crate) fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    let was_catching = IS_CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work)).ok();
    IS_CATCHING.set(was_catching);
    outcome
}

/// Runs the future `work`, and turns a panic in any of its polls into an error.
pub(crate) async fn catch_async<T, E: From<Error>>(
    stage: RequestStage,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let mut work = pin!(work);
    poll_fn(|context| {
        catch(stage, || Ok(work.as_mut().poll(context))).unwrap_or_else(|error| Poll::Ready(Err(error)))
    })
    .await
}

/// A test hook of debug builds: with `ADHASH_PANIC_IN=planning`, the first request to reach that stage panics there.
#[cfg(debug_assertions)]
pub(crate) fn failpoint(stage: &str) {
    use std::sync::{LazyLock, Mutex};
    static PENDING: LazyLock<Mutex<Option<String>>> =
        LazyLock::new(|| Mutex::new(std::env::var("ADHASH_PANIC_IN").ok()));
    let is_named = |name: &mut String| name.eq_ignore_ascii_case(stage);
    let is_due = PENDING.lock().is_ok_and(|mut pending| pending.take_if(is_named).is_some());
    assert!(!is_due, "ADHASH_PANIC_IN asked for this");
}
