//! Cancelling requests from another thread.

use std::sync::Arc;

use async_channel::{Receiver, Sender};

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

    /// Waits until the token is cancelled.
    pub(super) async fn wait(&self) {
        _ = self.receiver.recv().await;
    }
}

pub(super) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "the request was cancelled")
}

impl Default for CancellationToken {
    fn default() -> Self {
        Self::new()
    }
}
