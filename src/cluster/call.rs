//! Remote calls: a request to a worker, and a stream of replies under credit-based flow control.
//!
//! The task that serves a call may be at most [`WINDOW`] replies ahead of its reader. While it waits for credit, the
//! suspended task is the cursor, so a key with millions of matches costs no more memory than a key with few.

use std::any::type_name;
use std::collections::VecDeque;
use std::future::{Future, poll_fn};
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use futures_util::{Stream, TryStreamExt};
use hashbrown::HashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::traffic::Purpose;
use super::{Handlers, Meter, Node, Task, Traffic};
use crate::error::{Error, Result};

/// The flow-control window: the most replies that a worker may send ahead of their reader.
const WINDOW: u32 = 4;
/// The caller grants credit for this many replies at a time, so a call with one reply needs no credit message.
const CREDIT: u32 = 2;

/// The wire id of a [`Request`] type: a hash of the type's name, which is the same on every rank of one build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Method([u8; 3]);

impl Method {
    pub(super) fn of<R: Request>() -> Self {
        let [a, b, c, ..] = xxh3_64(type_name::<R>().as_bytes()).to_le_bytes();
        Self([a, b, c])
    }
}

/// A message that opens a call. Each layer defines its own request types, and a worker lists them in its [`Handlers`].
pub(crate) trait Request: Serialize + DeserializeOwned + 'static {
    /// The class of traffic that the call's bytes count towards.
    const PURPOSE: Purpose = Purpose::Exchange;
    type Reply: Serialize + DeserializeOwned + 'static;
}

/// The start of every message. `Open` is followed by the request, and `Reply` by a reply or an error, if it has one.
#[derive(Serialize, Deserialize)]
enum Header {
    Open {
        call: u64,
        method: Method,
    },
    Credit {
        call: u64,
    },
    /// Cancels a call. With `confirm`, the worker answers with an end-of-stream that carries its unreported traffic.
    Cancel {
        call: u64,
        confirm: bool,
    },
    Reply {
        call: u64,
        kind: ReplyKind,
        traffic: Traffic,
    },
    Shutdown,
}

/// What a reply message carries: a reply with more to come, the last reply, only the stream's end, or an error.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum ReplyKind {
    More,
    Last,
    End,
    Failed,
}

fn encode(header: &Header, body: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(&(header, body), Vec::with_capacity(256)).expect("messages are plain data")
}

/// A received message, with the offset at which its payload follows the header.
struct MessageBody {
    message: Vec<u8>,
    start: usize,
}

impl MessageBody {
    fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        postcard::from_bytes(&self.message[self.start..]).map_err(|error| {
            Error::internal(format_args!("a message could not be read: {error}"))
                .with_help("every rank must run the same build of adhash")
        })
    }
}

/// A rank's open calls: the outgoing ones, and the ones that it serves.
#[derive(Default)]
pub(super) struct CallTable {
    next: u64,
    outgoing: HashMap<u64, OutgoingCall>,
    /// The calls being served, keyed by the caller's rank and the caller's call number.
    served: HashMap<(usize, u64), ServedCall>,
    /// Set when the job shuts down or a rank fails. From then on, every call fails with this error.
    ended: Option<Error>,
    end_waker: Option<Waker>,
}

struct OutgoingCall {
    replies: VecDeque<(ReplyKind, MessageBody)>,
    waker: Option<Waker>,
    meter: Meter,
    /// The traffic class of the call's messages. `None` when a worker calls itself, which is not counted.
    purpose: Option<Purpose>,
}

pub(super) struct ServedCall {
    _task: Task,
    credits: u32,
    waker: Option<Waker>,
    meter: Meter,
}

impl CallTable {
    pub(super) fn fail(&mut self, failure: Error) {
        if self.ended.is_none() {
            self.ended = Some(failure);
            let waiting =
                self.outgoing.values_mut().map(|outgoing| &mut outgoing.waker).chain([&mut self.end_waker]);
            waiting.for_each(wake);
        }
    }

    pub(super) fn close(&mut self) -> HashMap<(usize, u64), ServedCall> {
        self.fail(Error::internal("the engine has shut down"));
        std::mem::take(&mut self.served)
    }
}

fn wake(waker: &mut Option<Waker>) {
    waker.take().into_iter().for_each(Waker::wake);
}

impl Node {
    /// Opens a call, and sends `request` at once. `meter` counts the call's traffic, including that of nested calls.
    pub(crate) fn call<R: Request>(&self, worker: usize, request: &R, meter: &Meter) -> Call<R::Reply> {
        let purpose = self.worker().map_or(Some(Purpose::Result), |me| (me != worker).then_some(R::PURPOSE));
        let mut calls = self.calls().borrow_mut();
        calls.next += 1;
        let number = calls.next;
        calls.outgoing.insert(
            number,
            OutgoingCall { replies: VecDeque::new(), waker: None, meter: meter.clone(), purpose },
        );
        let message = encode(&Header::Open { call: number, method: Method::of::<R>() }, request);
        if let Some(purpose) = purpose
            && purpose != Purpose::Result
        {
            meter.count(purpose, message.len());
        }
        self.send(worker + 1, message);
        Call { node: self.clone(), worker, number, taken: 0, finished: false, reply: PhantomData }
    }

    pub(crate) fn call_all<R: Request>(&self, request: &R, meter: &Meter) -> Vec<Call<R::Reply>> {
        (0..self.workers()).map(|worker| self.call(worker, request, meter)).collect()
    }

    /// Asks every worker for one reply. The first failure ends the wait, as other workers may depend on the failed one.
    pub(crate) async fn ask_all<R: Request>(&self, request: &R, meter: &Meter) -> Result<Vec<R::Reply>> {
        Call::replies(&mut self.call_all(request, meter)).await
    }

    /// Tells every worker to stop.
    pub(crate) fn shut_down(&self) {
        (1..=self.workers()).for_each(|rank| self.send(rank, encode(&Header::Shutdown, &())));
    }

    /// Waits until the coordinator says to stop, or a rank fails.
    pub(crate) async fn ended(&self) {
        poll_fn(|context| {
            let mut calls = self.calls().borrow_mut();
            calls.end_waker = Some(context.waker().clone());
            if calls.ended.is_some() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    pub(super) fn deliver(&self, from: usize, message: Vec<u8>, handlers: &Handlers) {
        let (header, rest) = postcard::take_from_bytes(&message).expect("every rank runs the same build");
        let body = MessageBody { start: message.len() - rest.len(), message };
        match header {
            Header::Open { call, method } => {
                let meter = Meter::default();
                let return_address =
                    ReturnAddress { node: self.clone(), caller: from, call, meter: meter.clone() };
                let task = handlers.dispatch(IncomingRequest { method, body, return_address });
                let served = ServedCall { _task: task, credits: WINDOW, waker: None, meter };
                self.calls().borrow_mut().served.insert((from, call), served);
            }
            Header::Credit { call } => {
                if let Some(served) = self.calls().borrow_mut().served.get_mut(&(from, call)) {
                    served.credits += CREDIT;
                    wake(&mut served.waker);
                }
            }
            Header::Cancel { call, confirm } => {
                let served = self.calls().borrow_mut().served.remove(&(from, call));
                if let Some(served) = served.filter(|_| confirm) {
                    let end = Header::Reply { call, kind: ReplyKind::End, traffic: served.meter.take() };
                    self.send(from, encode(&end, &()));
                }
            }
            Header::Reply { call, kind, traffic } => {
                if let Some(outgoing) = self.calls().borrow_mut().outgoing.get_mut(&call) {
                    outgoing.meter.add(traffic);
                    if let Some(purpose) = outgoing.purpose {
                        outgoing.meter.count(purpose, body.message.len());
                    }
                    outgoing.replies.push_back((kind, body));
                    wake(&mut outgoing.waker);
                }
            }
            Header::Shutdown => self.calls().borrow_mut().fail(Error::internal("the engine has shut down")),
        }
    }
}

/// The caller's end of a call: a stream of replies. Dropping it before the stream ends cancels the call.
pub(crate) struct Call<T> {
    node: Node,
    worker: usize,
    number: u64,
    /// The number of replies read so far, which decides when to grant the serving worker more flow-control credit.
    taken: u32,
    finished: bool,
    reply: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Call<T> {
    /// Waits for the next reply. It is an error if the stream ends instead.
    pub(crate) async fn reply(&mut self) -> Result<T> {
        self.try_next().await?.ok_or_else(|| Error::internal("a call ended without its reply"))
    }

    /// Waits for the next reply of each of `calls`, and returns early on the first error.
    pub(crate) async fn replies(calls: &mut [Self]) -> Result<Vec<T>> {
        let mut replies: Vec<Option<T>> = calls.iter().map(|_| None).collect();
        poll_fn(|context| {
            for (call, reply) in calls.iter_mut().zip(&mut replies).filter(|(_, reply)| reply.is_none()) {
                if let Poll::Ready(arrived) = std::pin::pin!(call.reply()).poll(context) {
                    *reply = Some(arrived?);
                }
            }
            if replies.iter().all(Option::is_some) { Poll::Ready(Ok::<_, Error>(())) } else { Poll::Pending }
        })
        .await?;
        Ok(replies.into_iter().flatten().collect())
    }

    /// Cancels the call. The returned future completes once all of the call's traffic has been counted.
    pub(crate) fn stop(mut self) -> impl Future<Output = ()> {
        if !self.finished {
            self.send(&Header::Cancel { call: self.number, confirm: true });
        }
        async move { while let Some(Ok(_)) = poll_fn(|context| self.poll_body(context)).await {} }
    }

    fn poll_body(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<MessageBody>>> {
        if self.finished {
            return Poll::Ready(None);
        }
        let mut calls = self.node.calls().borrow_mut();
        if let Some(failure) = &calls.ended {
            self.finished = true;
            return Poll::Ready(Some(Err(failure.clone())));
        }
        let outgoing = calls.outgoing.get_mut(&self.number).expect("a call is listed until it is dropped");
        let Some((kind, body)) = outgoing.replies.pop_front() else {
            outgoing.waker = Some(context.waker().clone());
            return Poll::Pending;
        };
        self.finished = kind != ReplyKind::More;
        self.taken = self.taken.wrapping_add(1);
        let has_more =
            !self.finished && outgoing.replies.back().is_none_or(|(kind, _)| *kind == ReplyKind::More);
        if has_more && self.taken.is_multiple_of(CREDIT) {
            self.send(&Header::Credit { call: self.number });
        }
        Poll::Ready(match kind {
            ReplyKind::More | ReplyKind::Last => Some(Ok(body)),
            ReplyKind::End => None,
            ReplyKind::Failed => Some(Err(body.decode().unwrap_or_else(|unreadable| unreadable))),
        })
    }
}

impl<T> Call<T> {
    fn send(&self, header: &Header) {
        self.node.send(self.worker + 1, encode(header, &()));
    }
}

impl<T: DeserializeOwned> Stream for Call<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        self.poll_body(context).map(|next| next.map(|body| body?.decode()))
    }
}

impl<T> Drop for Call<T> {
    fn drop(&mut self) {
        let mut calls = self.node.calls().borrow_mut();
        calls.outgoing.remove(&self.number);
        if !self.finished && calls.ended.is_none() {
            self.send(&Header::Cancel { call: self.number, confirm: false });
        }
    }
}

/// Where the replies of a served call go, and the traffic meter whose counts travel with them.
#[derive(Clone)]
struct ReturnAddress {
    node: Node,
    caller: usize,
    call: u64,
    meter: Meter,
}

impl ReturnAddress {
    fn send(&self, kind: ReplyKind, body: &impl Serialize) {
        let header = Header::Reply { call: self.call, kind, traffic: self.meter.take() };
        self.node.send(self.caller, encode(&header, body));
    }
}

/// A received request whose payload is not yet decoded.
pub(super) struct IncomingRequest {
    pub(super) method: Method,
    body: MessageBody,
    return_address: ReturnAddress,
}

impl IncomingRequest {
    /// Spawns a task that runs `handler` on the request. The handler may stream replies, and may return a final one.
    pub(super) fn serve<R: Request, S: 'static>(
        self,
        state: S,
        handler: impl AsyncFnOnce(S, R, Responder<R::Reply>) -> Result<Option<R::Reply>> + 'static,
    ) -> Task {
        let Self { body, return_address, .. } = self;
        return_address.node.clone().spawn(async move {
            let request = body.decode();
            drop(body);
            let responder = Responder { return_address: return_address.clone(), reply: PhantomData };
            match async { handler(state, request?, responder).await }.await {
                Ok(Some(reply)) => return_address.send(ReplyKind::Last, &reply),
                Ok(None) => return_address.send(ReplyKind::End, &()),
                Err(error) => return_address.send(ReplyKind::Failed, &error),
            }
            let served = return_address
                .node
                .calls()
                .borrow_mut()
                .served
                .remove(&(return_address.caller, return_address.call));
            drop(served);
        })
    }
}

/// The serving worker's end of a call, through which a handler streams replies.
pub(crate) struct Responder<T> {
    return_address: ReturnAddress,
    reply: PhantomData<fn(T)>,
}

impl<T: Serialize> Responder<T> {
    /// The meter that counts the traffic of nested calls. Its counts are reported to the caller with each reply.
    pub(crate) fn meter(&self) -> &Meter {
        &self.return_address.meter
    }

    /// Sends a reply that is not the last. It first waits for credit from the caller, which gives backpressure.
    pub(crate) async fn send(&self, reply: &T) {
        poll_fn(|context| {
            let mut calls = self.return_address.node.calls().borrow_mut();
            match calls.served.get_mut(&(self.return_address.caller, self.return_address.call)) {
                Some(served) if served.credits > 0 => {
                    served.credits -= 1;
                    return Poll::Ready(());
                }
                Some(served) => served.waker = Some(context.waker().clone()),
                None => {}
            }
            Poll::Pending
        })
        .await;
        self.return_address.send(ReplyKind::More, reply);
    }

    /// Sends `reply`, and keeps `held` alive until the caller drops the call. Such a lease is how one rank holds state
    /// on another: whatever ends the call, by success or failure, also frees the state.
    pub(crate) async fn lease<H>(&self, reply: &T, held: H) -> Result<Option<T>> {
        self.send(reply).await;
        let _held = held;
        std::future::pending().await
    }
}
