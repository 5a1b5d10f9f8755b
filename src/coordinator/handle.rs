//! Handing the coordinator work from other threads.
//!
//! A job runs as a task beside any others. Sending one wakes the coordinator at once, and dropping the receiver of its
//! outcome cancels it, with all that it has asked of the workers.

use std::pin::pin;
use std::rc::Rc;

use async_channel::{Receiver, Sender};
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, select};

use super::Coordinator;
use crate::cluster::Task;
use crate::error::Error;

type Job = Box<dyn FnOnce(Rc<Coordinator>) -> LocalBoxFuture<'static, ()> + Send>;

#[derive(Clone, Debug)]
pub(crate) struct Handle(Sender<Job>);

/// The coordinator's end of a [`Handle`].
pub(crate) struct Jobs(Receiver<Job>);

impl Handle {
    pub(crate) fn new() -> (Self, Jobs) {
        let (sender, receiver) = async_channel::unbounded();
        (Self(sender), Jobs(receiver))
    }

    /// Starts `job`, and returns what it sends. It can be only one message ahead of the receiver.
    pub(crate) fn start<T: Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Rc<Coordinator>, &Sender<T>) + Send + 'static,
    ) -> Receiver<T> {
        let (sender, receiver) = async_channel::bounded(1);
        // If the coordinator has stopped, the job is dropped, and its receiver says so.
        _ = self.0.try_send(Box::new(move |coordinator| {
            async move { _ = select(pin!(sender.closed()), pin!(job(coordinator, &sender))).await }
                .boxed_local()
        }));
        receiver
    }

    /// Starts a job that has one outcome.
    pub(crate) fn run<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Rc<Coordinator>) -> Result<T, E> + Send + 'static,
    ) -> impl Future<Output = Result<T, E>> + Send + 'static {
        let outcome =
            self.start(async move |coordinator, outcome| _ = outcome.send(job(coordinator).await).await);
        async move { outcome.recv().await.unwrap_or_else(|_| Err(Self::stopped().into())) }
    }

    /// Cancels every job, and ends [`Jobs::run`].
    pub(crate) fn close(&self) {
        self.0.close();
    }

    /// What it means when a job ends without a word.
    pub(crate) fn stopped() -> Error {
        Error::internal("the engine has stopped")
    }
}

impl Jobs {
    /// Runs the jobs as they come, until the handle is closed.
    pub(crate) async fn run(self, coordinator: &Rc<Coordinator>) {
        let mut tasks: Vec<Task> = Vec::new();
        while let Ok(job) = self.0.recv().await {
            tasks.retain(|task| !task.is_finished());
            tasks.push(coordinator.node().spawn(job(coordinator.clone())));
        }
        // What a job holds, such as the writer's turn, must be free before the store is closed.
        for task in tasks {
            task.cancel().await;
        }
    }
}
