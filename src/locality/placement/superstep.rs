//! Bulk-synchronous rounds (supersteps): all workers run one algorithm, and in each round every worker sends every
//! other a message.
//!
//! Queries never synchronise like this. A layout can afford to, since it is made once, and every worker has work in
//! every round.

use std::rc::Rc;
use std::sync::Arc;

use async_channel::{Receiver, Sender};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::cluster::{Call, Meter, Node, Request, Responder};
use crate::error::{Error, Result};
use crate::locality::LayoutWorker;

/// The messages that a worker has received, in one queue for each sender.
pub(crate) struct SuperstepInbox(Vec<(Sender<ByteBuf>, Receiver<ByteBuf>)>);

/// One worker's end of a bulk-synchronous run, with its collective operations.
pub(crate) struct Supersteps {
    pub(crate) worker: usize,
    pub(crate) workers: usize,
    /// The node, the id of this sequence of supersteps, and the inbox. `None` in tests that have a single worker.
    link: Option<(Node, u64, Arc<SuperstepInbox>)>,
}

impl Supersteps {
    /// Joins the sequence of supersteps with the id `number`. Every worker must join it, and then make the same
    /// collective calls in the same order.
    pub(crate) fn join(layout_worker: &LayoutWorker, number: u64) -> Self {
        let (node, worker) = (layout_worker.partition.node.clone(), layout_worker.partition.worker);
        let queues = (0..node.workers()).map(|_| async_channel::unbounded()).collect();
        let inbox = layout_worker.inboxes.register(number, SuperstepInbox(queues));
        Self { worker, workers: node.workers(), link: Some((node, number, inbox)) }
    }

    #[cfg(test)]
    pub(crate) fn single() -> Self {
        Self { worker: 0, workers: 1, link: None }
    }

    /// Sends `shares[i]` to worker `i`, and returns the share received from each worker.
    pub(crate) async fn all_to_all<T: Serialize + DeserializeOwned>(
        &self,
        mut shares: Vec<T>,
    ) -> Result<Vec<T>> {
        let Some((node, run, inbox)) = &self.link else { return Ok(shares) };
        let mut own = Some(shares.remove(self.worker));
        let deliver = |(to, share): (usize, T)| {
            let bytes = postcard::to_stdvec(&share).expect("it is plain data").into();
            node.call(to, Deliver { run: *run, from: self.worker, bytes }, &Meter::default())
        };
        let mut calls: Vec<_> =
            (0..self.workers).filter(|&to| to != self.worker).zip(shares).map(deliver).collect();
        Call::replies(&mut calls).await?;
        let mut received = Vec::with_capacity(self.workers);
        for (from, (_, queue)) in inbox.0.iter().enumerate() {
            received.push(match own.take_if(|_| from == self.worker) {
                Some(own) => own,
                None => postcard::from_bytes(&queue.recv().await.map_err(Error::internal)?)
                    .map_err(Error::internal)?,
            });
        }
        Ok(received)
    }

    /// Sends `value` to all workers, and returns every worker's value.
    pub(crate) async fn all_gather<T: Clone + Serialize + DeserializeOwned>(
        &self,
        value: T,
    ) -> Result<Vec<T>> {
        self.all_to_all(vec![value; self.workers]).await
    }

    pub(crate) async fn any(&self, flag: bool) -> Result<bool> {
        Ok(self.all_gather(flag).await?.contains(&true))
    }

    /// Gathers all workers' `items` on the first worker, runs `decide` there, and broadcasts its result. The items must
    /// be few.
    pub(crate) async fn decide<T, D>(
        &self,
        items: Vec<T>,
        decide: impl FnOnce(Vec<T>) -> Result<D>,
    ) -> Result<D>
    where
        T: Serialize + DeserializeOwned,
        D: Clone + Serialize + DeserializeOwned,
    {
        let shares = [items].into_iter().chain((1..self.workers).map(|_| Vec::new()));
        let items = self.all_to_all(shares.collect()).await?.into_iter().flatten().collect();
        let decision = (self.worker == 0).then(|| decide(items)).transpose()?;
        Ok(self.all_gather(decision).await?.swap_remove(0).expect("the first worker has decided"))
    }
}

/// One worker's message to another in a superstep.
#[derive(Serialize, Deserialize)]
pub(crate) struct Deliver {
    run: u64,
    from: usize,
    bytes: ByteBuf,
}

impl Request for Deliver {
    type Reply = ();
}

pub(crate) async fn serve(
    layout_worker: Rc<LayoutWorker>,
    request: Deliver,
    _: Responder<()>,
) -> Result<Option<()>> {
    let inbox = layout_worker.inboxes.wait_for(request.run).await;
    _ = inbox.0[request.from].0.try_send(request.bytes);
    Ok(Some(()))
}
