//! Ctrl-C in the interactive REPL: it cancels the running statement, not the process that holds the data.

use std::io;
use std::pin::pin;

use async_channel::Receiver;
use futures_util::future::{Either, select};
use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

pub(crate) struct Interrupts(Receiver<()>);

impl Interrupts {
    /// Installs a SIGINT handler, so that Ctrl-C no longer ends the process.
    pub(crate) fn catch() -> io::Result<Self> {
        let (mut signals, (sender, receiver)) = (Signals::new([SIGINT])?, async_channel::bounded(1));
        let forward = move || signals.forever().for_each(|_| _ = sender.try_send(()));
        std::thread::Builder::new().name("signals".into()).spawn(forward)?;
        Ok(Self(receiver))
    }

    /// Runs `work`, or drops it at Ctrl-C and gives `None`.
    pub(crate) async fn cancel<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        // Discard a Ctrl-C that arrived after the previous statement had ended.
        _ = self.0.try_recv();
        match select(pin!(self.0.recv()), pin!(work)).await {
            Either::Left(_) => None,
            Either::Right((output, _)) => Some(output),
        }
    }
}
