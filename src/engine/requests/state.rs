//! One listed request. A single lock decides whether it is stopped or commits, so it never does both.

use std::fmt;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

use crate::engine::CancellationToken;
use crate::error::{Error, Result};
use crate::partition::memory_report::QueryTrail;
use crate::sys::units::HumanCount;

/// How many bytes of a request's text are kept. An update may have hundreds of megabytes.
const MAX_TEXT_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Debug)]
pub(crate) enum RequestKind {
    Query,
    Update,
    Upload,
    Dump,
}

impl RequestKind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Query => "query",
            Self::Update => "update",
            Self::Upload => "upload",
            Self::Dump => "dump",
        }
    }
}

impl fmt::Display for RequestKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// What came of an attempt to cancel a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CancelOutcome {
    Cancelled,
    /// The request has begun to commit, and runs to its end.
    Committing,
    /// The request has ended or was stopped before, or there never was one with that id.
    Ended,
}

#[derive(Debug)]
enum RequestPhase {
    Waiting,
    Running,
    Committing,
    /// The request was cancelled or has timed out, and fails with this error.
    Stopped(Error),
}

#[derive(Debug)]
pub(super) struct RequestState {
    pub(super) id: u64,
    pub(super) kind: RequestKind,
    pub(super) text: String,
    pub(super) client: Option<SocketAddr>,
    pub(super) start: Instant,
    pub(super) queries: QueryTrail,
    /// The token that is cancelled once the phase is [`RequestPhase::Stopped`], which wakes the request's work.
    pub(super) stopped: CancellationToken,
    input_bytes: AtomicU64,
    phase: Mutex<RequestPhase>,
}

impl RequestState {
    pub(super) fn new(id: u64, kind: RequestKind, text: &str, client: Option<SocketAddr>) -> Self {
        let text = if text.len() <= MAX_TEXT_BYTES {
            text.into()
        } else {
            let start = &text[..text.floor_char_boundary(MAX_TEXT_BYTES)];
            format!("{start}… ({} bytes in all)", HumanCount(text.len() as u64))
        };
        let (queries, stopped, input_bytes) = Default::default();
        let (start, phase) = (Instant::now(), Mutex::new(RequestPhase::Waiting));
        Self { id, kind, text, client, start, queries, stopped, input_bytes, phase }
    }

    pub(super) fn input_bytes(&self) -> u64 {
        self.input_bytes.load(Ordering::Relaxed)
    }

    pub(super) fn set_input_bytes(&self, bytes: usize) {
        self.input_bytes.store(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn phase_name(&self) -> &'static str {
        match *self.phase.lock() {
            RequestPhase::Waiting => "waiting",
            RequestPhase::Running => "running",
            RequestPhase::Committing => "committing",
            RequestPhase::Stopped(_) => "stopped",
        }
    }

    pub(super) fn mark_running(&self) {
        let mut phase = self.phase.lock();
        if matches!(*phase, RequestPhase::Waiting) {
            *phase = RequestPhase::Running;
        }
    }

    /// Makes the request fail with `reason`, unless it is too late.
    pub(super) fn stop(&self, reason: Error) -> CancelOutcome {
        match &mut *self.phase.lock() {
            RequestPhase::Committing => return CancelOutcome::Committing,
            RequestPhase::Stopped(_) => return CancelOutcome::Ended,
            phase => *phase = RequestPhase::Stopped(reason),
        }
        self.stopped.cancel();
        CancelOutcome::Cancelled
    }

    /// Fails if the request has been stopped.
    pub(super) fn check(&self) -> Result<()> {
        if let RequestPhase::Stopped(reason) = &*self.phase.lock() { Err(reason.clone()) } else { Ok(()) }
    }

    /// Fails if the request has been stopped, and otherwise makes every later [`Self::stop`] too late.
    pub(super) fn begin_commit(&self) -> Result<()> {
        match &mut *self.phase.lock() {
            RequestPhase::Stopped(reason) => return Err(reason.clone()),
            phase => *phase = RequestPhase::Committing,
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn update(text: &str) -> RequestState {
        RequestState::new(1, RequestKind::Update, text, None)
    }

    #[test]
    fn a_request_is_stopped_or_commits_but_never_both() {
        let (early, late, reason) = (update(""), update(""), Error::usage("stop"));
        assert_eq!(early.stop(reason.clone()), CancelOutcome::Cancelled);
        early.mark_running();
        assert_eq!(early.begin_commit(), Err(reason.clone()));

        late.begin_commit().unwrap();
        assert_eq!(late.stop(reason), CancelOutcome::Committing);
        assert!(late.check().is_ok() && !late.stopped.is_cancelled());
    }

    #[test]
    fn a_long_text_is_cut_between_characters_and_says_so() {
        assert!(update(&"€".repeat(10_000)).text.ends_with("€… (30,000 bytes in all)"));
    }
}
