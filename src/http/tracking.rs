//! A request from its arrival to its end: its entry in `/queries`, its `timeout=`, and the slow-query log.

use std::net::SocketAddr;
use std::ops::Deref;
use std::time::{Duration, SystemTime};

use axum::http::request::Parts;
use futures_util::FutureExt;

use super::Server;
use super::admission::{AdmissionQueue, Permit};
use super::failure::Failure;
use super::parameters::Parameters;
use crate::engine::{ActiveRequest, Commit, RequestInfo, RequestKind, WriteTransaction};

/// A listed request. Dropping it ends the entry, and logs the request if it was slow.
pub(super) struct TrackedRequest {
    request: ActiveRequest,
    slow_threshold: Option<Duration>,
}

impl Server {
    /// Lists a request as waiting, and starts the clock of its `timeout` parameter.
    pub(super) fn track(
        &self,
        kind: RequestKind,
        text: &str,
        head: &Parts,
        parameters: &mut Parameters,
    ) -> Result<TrackedRequest, Failure> {
        let client = head.extensions.get::<SocketAddr>().copied();
        let request = match parameters.timeout()? {
            Some(timeout) => self.engine.with_timeout(timeout).register(kind, text, client),
            None => self.engine.register(kind, text, client),
        };
        Ok(TrackedRequest { request, slow_threshold: self.settings.slow_threshold })
    }

    /// Waits until the read queue admits `request`.
    pub(super) async fn admit_read(&self, request: &TrackedRequest) -> Result<Permit, Failure> {
        let mut permit = request.enter(&self.reads).await?;
        if self.writes.running() > 0 {
            request.control().guard(self.pacer.pace(&mut permit).map(Ok::<_, Failure>)).await?;
        }
        request.mark_running();
        Ok(permit)
    }

    /// Runs `steps` in a transaction, and commits it unless `request` has been cancelled or has timed out by then.
    pub(super) async fn transact<T: Send + 'static>(
        &self,
        request: TrackedRequest,
        steps: impl AsyncFnOnce(&mut WriteTransaction) -> Result<T, Failure> + Send + 'static,
    ) -> Result<(T, Commit), Failure> {
        let job = self.engine.run(async move |session| {
            let control = request.control();
            let mut transaction = control.guard(session.begin()).await?;
            request.mark_running();
            let outcome = control.guard(steps(&mut transaction)).await?;
            control.begin_commit()?;
            Ok((outcome, transaction.commit().await?))
        });
        job.await
    }
}

impl TrackedRequest {
    /// Waits in `queue`, unless the request is cancelled or times out first.
    pub(super) async fn enter(&self, queue: &AdmissionQueue) -> Result<Permit, Failure> {
        self.control().guard(queue.enter()).await
    }
}

impl Deref for TrackedRequest {
    type Target = ActiveRequest;

    fn deref(&self) -> &ActiveRequest {
        &self.request
    }
}

impl Drop for TrackedRequest {
    fn drop(&mut self) {
        if self.slow_threshold.is_none_or(|threshold| self.elapsed() < threshold) {
            return;
        }
        let RequestInfo { id, kind, seconds, client, text, .. } = self.info();
        let time = humantime::format_rfc3339_millis(SystemTime::now());
        let client = client.map_or("-".into(), |client| client.to_string());
        // As a JSON string the text is one line, so a client cannot forge a line of the log.
        let text = serde_json::Value::from(text).to_string().replace(char::is_control, " ");
        log::warn!("{time} {client} slow {kind} {id} {seconds:.3} s {text}");
    }
}
