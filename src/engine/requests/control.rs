//! All that can end a request early: its handle's token, its timeout, and a cancellation by its id.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};

use super::state::RequestState;
use crate::coordinator::UpdateControl;
use crate::engine::CancellationToken;
use crate::engine::cancellation::cancelled;
use crate::error::{Error, Result};

/// What the work of one handle on the engine runs under.
#[derive(Clone, Debug, Default)]
pub(crate) struct RequestControl {
    token: CancellationToken,
    /// The timeout of each request that is listed through the handle.
    timeout: Option<Duration>,
    /// The listed request that the work belongs to, if it belongs to one.
    request: Option<Arc<RequestState>>,
}

impl RequestControl {
    pub(in crate::engine) fn with_token(&self, token: &CancellationToken) -> Self {
        Self { token: token.clone(), ..self.clone() }
    }

    pub(super) fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self.clone() }
    }

    pub(super) fn of_request(&self, request: Arc<RequestState>) -> Self {
        Self { request: Some(request), ..self.clone() }
    }

    pub(super) fn timeout(&self) -> Option<Duration> {
        self.timeout
    }

    /// Fails if the work must not go on.
    pub(crate) fn check(&self) -> Result<()> {
        self.token.check()?;
        self.request.as_ref().map_or(Ok(()), |request| request.check())
    }

    /// The last check before a commit. Once it has passed, the request can no longer be cancelled by its id or time
    /// out.
    pub(crate) fn begin_commit(&self) -> Result<()> {
        self.token.check()?;
        self.request.as_ref().map_or(Ok(()), |request| request.begin_commit())
    }

    /// The outcome of `work`, unless it is ended first. Dropping the work is what stops the workers. The memory of the
    /// queries that it starts is listed as the request's.
    pub(crate) async fn guard<T, E: From<Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let (work, by_token) = (pin!(work), pin!(self.token.wait()));
        let outcome = match &self.request {
            None => unless(by_token, work).await,
            Some(request) => {
                unless(select(by_token, pin!(request.stopped.wait())), request.queries.follow(work)).await
            }
        };
        outcome.unwrap_or_else(|| Err(self.check().err().unwrap_or_else(cancelled).into()))
    }
}

impl UpdateControl for RequestControl {
    fn mark_running(&self) {
        self.request.iter().for_each(|request| request.mark_running());
    }

    fn begin_commit(&self) -> Result<()> {
        Self::begin_commit(self)
    }

    async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        Self::guard(self, work).await
    }
}

/// The output of `work`; `None` if `stop` is ready first.
async fn unless<T>(stop: impl Future + Unpin, work: impl Future<Output = T>) -> Option<T> {
    match select(stop, pin!(work)).await {
        Either::Left(_) => None,
        Either::Right((output, _)) => Some(output),
    }
}
