//! The queue by which other threads submit jobs to the coordinator's event loop.
//!
//! A job runs as a task beside any others. Submitting one wakes the coordinator at once. Dropping the receiver of its
//! messages cancels it, with all the calls that it has made to workers.

use std::pin::pin;

use async_channel::{Receiver, Sender};
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, select};

use super::Session;
use crate::cluster::Task;
use crate::error::Error;

type Job = Box<dyn FnOnce(Session) -> LocalBoxFuture<'static, ()> + Send>;

#[derive(Debug)]
pub(super) struct JobSender(Sender<Job>);

pub(super) struct JobReceiver(Inbox<Job>);

pub(super) fn queue() -> (JobSender, JobReceiver) {
    let (sender, receiver) = async_channel::unbounded();
    (JobSender(sender), JobReceiver(Inbox(receiver)))
}

/// The error for a job that ended without an outcome.
pub(crate) fn stopped() -> Error {
    Error::internal("the engine has stopped")
}

/// A receiver that drops its unread messages with itself. A plain one keeps them for as long as a sender lives, and
/// whoever waits for their replies would wait for ever.
pub(super) struct Inbox<T>(pub(super) Receiver<T>);

impl<T> Drop for Inbox<T> {
    fn drop(&mut self) {
        self.0.close();
        while self.0.try_recv().is_ok() {}
    }
}

/// Runs `work` until it ends, or until nobody receives from `sender` any more.
pub(super) async fn while_heard<T>(sender: &Sender<T>, work: impl Future<Output = ()>) {
    select(pin!(sender.closed()), pin!(work)).await;
}

impl JobSender {
    /// Submits `job`, and returns the messages that it sends. The job can be only one message ahead of the receiver.
    pub(super) fn spawn<T: Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Session, &Sender<T>) + Send + 'static,
    ) -> Receiver<T> {
        let (sender, receiver) = async_channel::bounded(1);
        // If the coordinator has stopped, the job is dropped, which closes its channel.
        _ = self.0.try_send(Box::new(move |session| {
            async move { while_heard(&sender, job(session, &sender)).await }.boxed_local()
        }));
        receiver
    }

    /// Cancels every job, and ends [`JobReceiver::run`].
    pub(super) fn close(&self) {
        self.0.close();
    }
}

impl JobReceiver {
    /// Runs jobs as they come, until the queue is closed.
    pub(super) async fn run(self, session: &Session) {
        let mut tasks: Vec<Task> = Vec::new();
        while let Ok(job) = self.0.0.recv().await {
            tasks.retain(|task| !task.is_finished());
            tasks.push(session.spawn(job(session.clone())));
        }
        // A job may hold the writer's lock, which must be free before the store is closed.
        for task in tasks {
            task.cancel().await;
        }
    }
}
