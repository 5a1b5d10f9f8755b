//! Remote calls: a request to a worker, and a stream of replies under credit-based flow control.
//!
//! The task that serves a call may be at most [`WINDOW`] replies ahead of its reader. While it waits for credit, the
//! suspended task is the cursor, so a key with millions of matches costs no more memory than a key with few.

use std::collections::VecDeque;
use std::future::{Future, poll_fn};

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use futures_util::stream::FuturesUnordered;
use futures_util::{Stream, TryStreamExt};
use hashbrown::HashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{FindBulk, Header, MessageBody, Method, ReplyKind, encode, encode_behind_bulk};
use super::pool::catch_panic;
use super::traffic::Purpose;
use super::{Handlers, Meter, Node, Pool, Traffic};
use crate::error::{Error, Result};

/// The flow-control window: the most replies that a worker may send ahead of their reader.
const WINDOW: u32 = 4;
/// The caller grants credit for this many replies at a time, so a call with one reply needs no credit message.
const CREDIT: u32 = 2;
/// A request of fewer bytes than this is expected to take little work.
const SMALL_REQUEST_BYTES: usize = 4096;

/// A message that opens a call. Each layer defines its own request types, and a worker lists them in its [`Handlers`].
pub(crate) trait Request: Serialize + DeserializeOwned + Send + 'static {
    type Reply: Serialize + DeserializeOwned + Send + 'static;

    /// The class of traffic that the call's bytes count towards.
    fn purpose(&self) -> Purpose {
        Purpose::Exchange
    }

    /// The buffer that holds most of a reply's bytes, if it has one. It becomes the message, and is not copied.
    fn bulk(_: &mut Self::Reply) -> Option<&mut Vec<u8>> {
        None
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
    /// The handle whose drop cancels the handler.
    task: Option<Box<dyn Send>>,
    credits: u32,
    waker: Option<Waker>,
    meter: Meter,
}

impl CallTable {
    pub(super) fn fail(&mut self, failure: Error) {
        if self.ended.is_none() {
            self.ended = Some(failure);
            self.wake_callers();
            wake(&mut self.end_waker);
        }
    }

    pub(super) fn wake_callers(&mut self) {
        self.outgoing.values_mut().for_each(|outgoing| wake(&mut outgoing.waker));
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
    pub(crate) fn call<R: Request>(&self, worker: usize, request: R, meter: &Meter) -> Call<R::Reply> {
        if self.worker() != Some(worker) {
            return self.call_other(worker, &request, meter);
        }
        let (call, header) = self.open::<R>(worker, None, meter);
        self.send_to_self(header, request);
        call
    }

    fn call_other<R: Request>(&self, worker: usize, request: &R, meter: &Meter) -> Call<R::Reply> {
        let purpose = self.worker().map_or(Purpose::Result, |_| request.purpose());
        let (call, header) = self.open::<R>(worker, Some(purpose), meter);
        let plain = encode(&header, request);
        let (plain_bytes, message) = (plain.len(), self.pack(worker + 1, plain));
        match purpose {
            Purpose::Result => {
                meter.add(Traffic { request_bytes: message.len() as u64, ..Traffic::default() })
            }
            _ => meter.count(purpose, message.len(), plain_bytes),
        }
        self.send(worker + 1, message);
        call
    }

    fn open<R: Request>(
        &self,
        worker: usize,
        purpose: Option<Purpose>,
        meter: &Meter,
    ) -> (Call<R::Reply>, Header) {
        let mut calls = self.calls().lock();
        calls.next += 1;
        let number = calls.next;
        let outgoing = OutgoingCall { replies: VecDeque::new(), waker: None, meter: meter.clone(), purpose };
        calls.outgoing.insert(number, outgoing);
        let call = Call { node: self.clone(), worker, number, taken: 0, finished: false, bulk: R::bulk };
        (call, Header::Open { call: number, method: Method::of::<R>() })
    }

    /// Calls every worker but the caller, in the order of their numbers. From the coordinator, that is all of them.
    pub(crate) fn call_all<R: Request>(&self, request: &R, meter: &Meter) -> Vec<Call<R::Reply>> {
        let others = (0..self.workers()).filter(|&worker| Some(worker) != self.worker());
        others.map(|worker| self.call_other(worker, request, meter)).collect()
    }

    /// Calls every worker, the caller too, in the order of their numbers.
    pub(crate) fn broadcast<R: Request>(&self, request: R, meter: &Meter) -> Vec<Call<R::Reply>> {
        let mut calls = self.call_all(&request, meter);
        if let Some(me) = self.worker() {
            calls.insert(me, self.call(me, request, meter));
        }
        calls
    }

    /// Sends a message that opens no call.
    fn post<T: Serialize + Send + 'static>(&self, rank: usize, header: Header, body: T, bulk: FindBulk<T>) {
        if self.worker().is_some_and(|worker| worker + 1 == rank) {
            self.send_to_self(header, body);
        } else {
            self.send(rank, self.pack(rank, encode_behind_bulk(&header, body, bulk)));
        }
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
            let mut calls = self.calls().lock();
            calls.end_waker = Some(context.waker().clone());
            if calls.ended.is_some() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    pub(super) fn deliver(&self, from: usize, header: Header, body: MessageBody, handlers: &Handlers) {
        match header {
            Header::Open { call, method } => {
                // The call is listed first, since its handler may reply at once from another thread.
                let meter = Meter::default();
                let served = ServedCall { task: None, credits: WINDOW, waker: None, meter: meter.clone() };
                self.calls().lock().served.insert((from, call), served);
                let return_address = ReturnAddress { node: self.clone(), caller: from, call, meter };
                let task = handlers.dispatch(IncomingRequest { method, body, return_address });
                if let Some(served) = self.calls().lock().served.get_mut(&(from, call)) {
                    served.task = Some(task);
                }
            }
            Header::Credit { call } => {
                if let Some(served) = self.calls().lock().served.get_mut(&(from, call)) {
                    served.credits += CREDIT;
                    wake(&mut served.waker);
                }
            }
            Header::Cancel { call, confirm } => {
                let served = self.calls().lock().served.remove(&(from, call));
                if let Some(served) = served.filter(|_| confirm) {
                    let end = Header::Reply { call, kind: ReplyKind::End, traffic: served.meter.take() };
                    self.post(from, end, (), |()| None);
                }
            }
            Header::Reply { call, kind, traffic } => {
                if let Some(outgoing) = self.calls().lock().outgoing.get_mut(&call) {
                    outgoing.meter.add(traffic);
                    if let Some(purpose) = outgoing.purpose {
                        outgoing.meter.count(purpose, body.wire_bytes(), body.plain_bytes());
                    }
                    outgoing.replies.push_back((kind, body));
                    wake(&mut outgoing.waker);
                }
            }
            Header::Shutdown => self.calls().lock().fail(Error::internal("the engine has shut down")),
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
    bulk: FindBulk<T>,
}

impl<T: DeserializeOwned + 'static> Call<T> {
    /// Waits for the next reply. It is an error if the stream ends instead.
    pub(crate) async fn reply(&mut self) -> Result<T> {
        self.try_next().await?.ok_or_else(|| Error::internal("a call ended without its reply"))
    }

    /// Waits for the next reply of each of `calls`, and returns early on the first error.
    pub(crate) async fn replies(calls: &mut [Self]) -> Result<Vec<T>> {
        // Only the calls that have a message are polled again, so the wait is linear in their number.
        let arrivals =
            calls.iter_mut().enumerate().map(async |(at, call)| Ok::<_, Error>((at, call.reply().await?)));
        let mut replies: Vec<(usize, T)> = FuturesUnordered::from_iter(arrivals).try_collect().await?;
        replies.sort_unstable_by_key(|(at, _)| *at);
        Ok(replies.into_iter().map(|(_, reply)| reply).collect())
    }

    /// Cancels the call. The returned future completes once all of the call's traffic has been counted.
    pub(crate) fn stop(mut self) -> impl Future<Output = ()> {
        if !self.finished {
            self.send(Header::Cancel { call: self.number, confirm: true });
        }
        async move { while let Some(Ok(_)) = poll_fn(|context| self.poll_body(context)).await {} }
    }

    fn poll_body(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<MessageBody>>> {
        if self.finished {
            return Poll::Ready(None);
        }
        let mut calls = self.node.calls().lock();
        if let Some(failure) = &calls.ended {
            self.finished = true;
            return Poll::Ready(Some(Err(failure.clone())));
        }
        let outgoing = calls.outgoing.get_mut(&self.number).expect("a call is listed until it is dropped");
        let Some((kind, body)) = outgoing.replies.pop_front() else {
            // A call to any worker fails, since that worker may be waiting for the silent one.
            if let Some(silence) = self.node.stall() {
                drop(calls);
                self.finished = true;
                self.send(Header::Cancel { call: self.number, confirm: false });
                return Poll::Ready(Some(Err(silence.error())));
            }
            outgoing.waker.get_or_insert_with(|| context.waker().clone()).clone_from(context.waker());
            return Poll::Pending;
        };
        self.finished = kind != ReplyKind::More;
        self.taken = self.taken.wrapping_add(1);
        let has_more =
            !self.finished && outgoing.replies.back().is_none_or(|(kind, _)| *kind == ReplyKind::More);
        drop(calls);
        if has_more && self.taken.is_multiple_of(CREDIT) {
            self.send(Header::Credit { call: self.number });
        }
        Poll::Ready(match kind {
            ReplyKind::More | ReplyKind::Last => Some(Ok(body)),
            ReplyKind::End => None,
            ReplyKind::Failed => Some(Err(body.decode(|_| None).unwrap_or_else(|unreadable| unreadable))),
        })
    }
}

impl<T> Call<T> {
    fn send(&self, header: Header) {
        self.node.post(self.worker + 1, header, (), |()| None);
    }
}

impl<T: DeserializeOwned + 'static> Stream for Call<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        self.poll_body(context).map(|next| next.map(|body| body?.decode(self.bulk)))
    }
}

impl<T> Drop for Call<T> {
    fn drop(&mut self) {
        let mut calls = self.node.calls().lock();
        calls.outgoing.remove(&self.number);
        let is_open = !self.finished && calls.ended.is_none();
        drop(calls);
        if is_open {
            self.send(Header::Cancel { call: self.number, confirm: false });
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
    fn send<T: Serialize + Send + 'static>(&self, kind: ReplyKind, body: T, bulk: FindBulk<T>) {
        let header = Header::Reply { call: self.call, kind, traffic: self.meter.take() };
        self.node.post(self.caller, header, body, bulk);
    }
}

/// A received request whose payload is not yet decoded.
pub(super) struct IncomingRequest {
    pub(super) method: Method,
    body: MessageBody,
    return_address: ReturnAddress,
}

impl IncomingRequest {
    pub(super) fn node(&self) -> &Node {
        &self.return_address.node
    }

    /// The thread on which to serve a request that any thread can. A worker's call to itself stays on the calling
    /// thread, and a small request on an idle event loop, since a switch of threads would take longer than it does.
    pub(super) fn best_thread(&self) -> usize {
        let pool: &Pool = self.node().pool();
        match self.body {
            MessageBody::Local { thread, .. } => thread,
            _ if pool.load(0) == 0 && self.body.plain_bytes() < SMALL_REQUEST_BYTES => 0,
            _ => pool.least_loaded(),
        }
    }

    /// Runs `handler` on the request. The handler may stream replies, and may return a final one.
    pub(super) async fn serve<R: Request, S>(
        self,
        state: S,
        handler: impl AsyncFnOnce(S, R, Responder<R::Reply>) -> Result<Option<R::Reply>>,
    ) {
        let Self { body, return_address, .. } = self;
        let responder = Responder {
            return_address: return_address.clone(),
            bulk: R::bulk,
            request_bytes: body.plain_bytes(),
        };
        match catch_panic(async { handler(state, body.decode(|_| None)?, responder).await }).await {
            Ok(Some(reply)) => return_address.send(ReplyKind::Last, reply, R::bulk),
            Ok(None) => return_address.send(ReplyKind::End, (), |()| None),
            Err(error) => return_address.send(ReplyKind::Failed, error, |_| None),
        }
        let ReturnAddress { node, caller, call, .. } = return_address;
        let served = node.calls().lock().served.remove(&(caller, call));
        drop(served);
    }
}

/// The serving worker's end of a call, through which a handler streams replies.
pub(crate) struct Responder<T> {
    return_address: ReturnAddress,
    bulk: FindBulk<T>,
    request_bytes: usize,
}

impl<T: Serialize + Send + 'static> Responder<T> {
    /// The meter that counts the traffic of nested calls. Its counts are reported to the caller with each reply.
    pub(crate) fn meter(&self) -> &Meter {
        &self.return_address.meter
    }

    /// The size of the request's message, before any compression.
    pub(crate) fn request_bytes(&self) -> usize {
        self.request_bytes
    }

    /// Sends a reply that is not the last. It first waits for credit from the caller, which gives backpressure.
    pub(crate) async fn send(&self, reply: T) {
        poll_fn(|context| {
            let mut calls = self.return_address.node.calls().lock();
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
        self.return_address.send(ReplyKind::More, reply, self.bulk);
    }

    /// Sends `reply`, and keeps `held` alive until the caller drops the call. Such a lease is how one rank holds state
    /// on another: whatever ends the call, by success or failure, also frees the state.
    pub(crate) async fn lease<H>(&self, reply: T, held: H) -> Result<Option<T>> {
        self.send(reply).await;
        let _held = held;
        std::future::pending().await
    }
}
