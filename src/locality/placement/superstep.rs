//! All workers running one algorithm in rounds, in each of which everyone sends everyone a message.
//!
//! Queries never march in step like this. A layout may, as it is made once, and every worker has work in every round.

use std::rc::Rc;

use async_channel::{Receiver, Sender};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::cluster::{Call, Meter, Node, Request, Responder};
use crate::error::{Error, Result};
use crate::locality::Arranger;

/// A queue for each sender.
pub(crate) struct Mailbox(Vec<(Sender<ByteBuf>, Receiver<ByteBuf>)>);

pub(crate) struct Team {
    pub(crate) me: usize,
    pub(crate) size: usize,
    /// Unless it is a team of one.
    link: Option<(Node, u64, Rc<Mailbox>)>,
}

impl Team {
    /// Every worker must join under the same number, and then make the same rounds.
    pub(crate) fn join(arranger: &Arranger, number: u64) -> Self {
        let (node, me) = (arranger.partition.node.clone(), arranger.partition.worker);
        let queues = (0..node.workers()).map(|_| async_channel::unbounded()).collect();
        let mailbox = arranger.mailboxes.register(number, Mailbox(queues));
        Self { me, size: node.workers(), link: Some((node, number, mailbox)) }
    }

    #[cfg(test)]
    pub(crate) fn of_one() -> Self {
        Self { me: 0, size: 1, link: None }
    }

    /// Gives each worker its share, and returns the share from each.
    pub(crate) async fn exchange<T: Serialize + DeserializeOwned>(
        &self,
        mut shares: Vec<T>,
    ) -> Result<Vec<T>> {
        let Some((node, team, mailbox)) = &self.link else { return Ok(shares) };
        let mut own = Some(shares.remove(self.me));
        let deliver = |(to, share): (usize, T)| {
            let bytes = postcard::to_stdvec(&share).expect("it is plain data").into();
            node.call(to, &Deliver { team: *team, from: self.me, bytes }, &Meter::default())
        };
        let mut calls: Vec<_> = (0..self.size).filter(|&to| to != self.me).zip(shares).map(deliver).collect();
        Call::replies(&mut calls).await?;
        let mut received = Vec::with_capacity(self.size);
        for (from, (_, queue)) in mailbox.0.iter().enumerate() {
            received.push(match own.take_if(|_| from == self.me) {
                Some(own) => own,
                None => postcard::from_bytes(&queue.recv().await.map_err(Error::internal)?)
                    .map_err(Error::internal)?,
            });
        }
        Ok(received)
    }

    /// Every worker's value.
    pub(crate) async fn all<T: Clone + Serialize + DeserializeOwned>(&self, value: T) -> Result<Vec<T>> {
        self.exchange(vec![value; self.size]).await
    }

    pub(crate) async fn any(&self, is_so: bool) -> Result<bool> {
        Ok(self.all(is_so).await?.contains(&true))
    }

    /// What the first worker makes of everyone's items, which must be few.
    pub(crate) async fn decide<T, D>(
        &self,
        items: Vec<T>,
        decide: impl FnOnce(Vec<T>) -> Result<D>,
    ) -> Result<D>
    where
        T: Serialize + DeserializeOwned,
        D: Clone + Serialize + DeserializeOwned,
    {
        let shares = [items].into_iter().chain((1..self.size).map(|_| Vec::new()));
        let items = self.exchange(shares.collect()).await?.into_iter().flatten().collect();
        let decision = (self.me == 0).then(|| decide(items)).transpose()?;
        Ok(self.all(decision).await?.swap_remove(0).expect("the first worker has decided"))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Deliver {
    team: u64,
    from: usize,
    bytes: ByteBuf,
}

impl Request for Deliver {
    type Reply = ();
}

pub(crate) async fn serve(arranger: Rc<Arranger>, request: Deliver, _: Responder<()>) -> Result<Option<()>> {
    let mailbox = arranger.mailboxes.wait_for(request.team).await;
    _ = mailbox.0[request.from].0.try_send(request.bytes);
    Ok(Some(()))
}
