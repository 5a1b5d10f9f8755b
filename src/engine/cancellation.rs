//! Cancelling requests from another thread.

use std::pin::pin;
use std::sync::Arc;

use async_channel::{Receiver, Sender};
use futures_util::future::{Either, select};

use crate::error::{Error, ErrorKind, Result};

/// Cancels the requests of the handles that [`Engine::with_cancellation`](crate::Engine::with_cancellation) made with
/// it. Clones share one state, and any thread may cancel.
#[derive(Clone, Debug)]
pub struct CancellationToken {
    /// Closing this channel signals cancellation; nothing is ever sent on it.
    sender: Sender<()>,
    /// The end of the channel that waits for cancellation. It is behind a pointer, since a `Receiver` is not `Unpin`,
    /// and `Engine` must be.
    receiver: Arc<Receiver<()>>,
}

impl CancellationToken {
    /// A token that is not cancelled.
    pub fn new() -> Self {
        let (sender, receiver) = async_channel::bounded(1);
        Self { sender, receiver: Arc::new(receiver) }
    }

    /// Stops the running requests on every worker, and fails all later ones. It cannot be undone.
    pub fn cancel(&self) {
        self.sender.close();
    }

    /// Whether [`Self::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.sender.is_closed()
    }

    /// Fails if the token is cancelled.
    pub(super) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(cancelled()) } else { Ok(()) }
    }

    /// The outcome of `work`, unless the token is cancelled first. Dropping the work is what stops the workers.
    pub(super) async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        match select(pin!(self.receiver.recv()), pin!(work)).await {
            Either::Left(_) => Err(cancelled()),
            Either::Right((outcome, _)) => outcome,
        }
    }
}

fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "the request was cancelled")
}

impl Default for CancellationToken {
    fn default() -> Self {
        Self::new()
    }
}
