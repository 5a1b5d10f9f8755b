//! The exchange (shuffle): moving rows between workers by a key, so that equal keys meet.
//!
//! A worker with many rows pushes them straight to their destinations, and the replies give backpressure. It sends
//! nothing to a worker that it has no rows for.
//!
//! Termination is detected along a [tree] of workers. A worker reports to its parent once it and its children are done,
//! and the replies from the root down say that all are. A few rows are piggybacked on those messages, and merge on
//! their way up. So a small exchange takes two messages a worker, however many workers there are.
//! `tests/models/exchange.pml` checks the termination over all interleavings.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use async_channel::{Receiver, Sender};
use futures_util::future::{join, try_join};
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::distinct::SeenRows;
use super::group_by;
use crate::cluster::{Call, Pool, Purpose, QueryId, Request, Responder, catch_panic, tree};
use crate::error::{Error, Result};
use crate::exec::batch::row_set::{full_columns, hash_row};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::parallel::{Flow, Steps};
use crate::exec::{Batch, Executor};
use crate::sparql::{Aggregate, Step, Var};
use crate::sys::scatter;
use crate::term::bucket_of;

/// Rows go along the tree while there are at most this many for each destination, as a message costs about as much.
const TREE_ROWS_PER_DESTINATION: usize = 64;
/// The most rows that a thread sends in a gather of few rows. They take the first worker about as long as a call.
const FEW_ROWS: usize = 256;
/// A thread collects this many rows before it pushes them.
const PUSH_ROWS: usize = 32_768;
/// How many batches may wait for a destination's reader.
const INBOX_BATCHES: usize = 4;

/// Where an exchange sends each row.
pub(crate) enum Recipients {
    /// To the worker of its key; with no key, to the first worker.
    ByKey { keys: Vec<Var>, is_for_join: bool },
    /// To every worker, for a join.
    Everywhere,
    /// To the first worker, from each thread that has only a few rows. Other rows stay on their worker.
    FirstIfFew,
}

/// For each of `workers`, the numbers of the rows that their `key` assigns to it. A key of one term goes to that term's
/// owner, so that it meets the rows that are pinned there.
pub(crate) fn shares(batch: &Batch, key: &[Var], workers: usize) -> Vec<Vec<u32>> {
    match &full_columns(batch, key)[..] {
        [] => scatter(batch.len(), workers, |_| 0),
        [terms] => scatter(batch.len(), workers, |row| terms[row].owner(workers)),
        // The seed differs from a `RowSet`'s, whose buckets would otherwise be used unevenly.
        columns => scatter(batch.len(), workers, |row| bucket_of(hash_row(columns, row, 1), workers)),
    }
}

/// Where the other workers' requests meet an exchange.
struct ExchangeMailbox {
    /// The rows for this worker. It is closed when all have come, or when their reader stops.
    inbox: (Sender<Result<Batch>>, Receiver<Result<Batch>>),
    reports: (Sender<ChildReport>, Receiver<ChildReport>),
}

struct ChildReport {
    child: usize,
    rows: Result<Batch>,
    reply: Sender<Result<Batch>>,
}

impl Default for ExchangeMailbox {
    fn default() -> Self {
        Self { inbox: async_channel::bounded(INBOX_BATCHES), reports: async_channel::unbounded() }
    }
}

/// Closes the inbox when its reader stops, so that no sender waits for ever.
struct InboxReader(Receiver<Result<Batch>>);

impl Drop for InboxReader {
    fn drop(&mut self) {
        self.0.close();
    }
}

/// One worker's side of an exchange, as a sender.
struct Exchange {
    context: QueryContext,
    operator: usize,
    recipients: Recipients,
    /// The operators that read the exchange's output.
    later: Steps,
    /// For each worker, whether it may still want rows.
    is_reading: Vec<AtomicBool>,
}

/// Sends the rows of `input` to their `recipients`, and returns those that come to this worker. `later` has the
/// operators that follow.
pub(crate) fn exchange(
    context: &QueryContext,
    operator: usize,
    recipients: Recipients,
    later: Steps,
    input: Flow,
) -> BatchStream {
    let (node, mailbox) = (context.node(), context.state.mailbox::<ExchangeMailbox>(operator));
    let is_gather = matches!(&recipients, Recipients::ByKey { keys, .. } if keys.is_empty());
    let is_reading = (0..node.workers()).map(|worker| AtomicBool::new(worker == 0 || !is_gather)).collect();
    let exchange =
        Arc::new(Exchange { context: context.outside_flow(), operator, recipients, later, is_reading });
    let reader = InboxReader(mailbox.inbox.1.clone());
    // Sending is a task of its own, since other workers need this one's rows even after it has stopped reading.
    context.in_background(|| node.pool().spawn(Pool::current_thread(), move || exchange.run(mailbox, input)));
    if is_gather && context.partition.worker > 0 {
        return stream::once(Batch::default());
    }
    stream::generate(async move |output| {
        while let Ok(batch) = reader.0.recv().await {
            output.emit(batch?).await;
        }
        Ok(())
    })
}

impl Exchange {
    fn is_for_join(&self) -> bool {
        matches!(self.recipients, Recipients::ByKey { is_for_join: true, .. } | Recipients::Everywhere)
    }

    /// The most rows that go along the tree from a whole subtree, or else from one lane.
    fn tree_rows(&self, is_subtree: bool) -> usize {
        let rows = |usual| self.context.partition.morsel_rows.unwrap_or(usual);
        match self.recipients {
            Recipients::FirstIfFew if is_subtree => rows(FEW_ROWS) * self.is_reading.len(),
            Recipients::FirstIfFew => rows(FEW_ROWS),
            _ => rows(TREE_ROWS_PER_DESTINATION) * self.is_reading.len(),
        }
    }

    async fn run(self: Arc<Self>, mailbox: Arc<ExchangeMailbox>, input: Flow) -> Result<()> {
        let (inbox, mut children) = (&mailbox.inbox.0, Vec::new());
        let finished = catch_panic(self.finish(&mailbox, input, &mut children)).await;
        match finished {
            Ok(rows) => {
                let own = self.send_down(rows, &children);
                _ = inbox.send(Ok(own)).await;
                inbox.close();
            }
            Err(error) => {
                children.iter().for_each(|(_, reply)| _ = reply.try_send(Err(error.clone())));
                let refuse = async |late: ChildReport| _ = late.reply.try_send(Err(error.clone()));
                _ = join(inbox.send(Err(error.clone())), mailbox.reports.1.clone().for_each(refuse)).await;
            }
        }
        Ok(())
    }

    /// Sends all rows, and waits until every worker has. Returns the rows that the tree brings to this worker's
    /// subtree. `children` gets each child that waits for a reply.
    async fn finish(
        self: &Arc<Self>,
        mailbox: &ExchangeMailbox,
        input: Flow,
        children: &mut Vec<(usize, Sender<Result<Batch>>)>,
    ) -> Result<Batch> {
        let (node, me, sender) = (self.context.node(), self.context.partition.worker, self.clone());
        let sink = move |context: &QueryContext, rows| sender.clone().send_lane(context.clone(), rows);
        let own = concatenate(input.feed(&self.context, self.operator, sink).0);
        let theirs = async {
            let mut all = Batch::default();
            for _ in tree::children(me, node.workers()) {
                let ChildReport { child, rows, reply } =
                    mailbox.reports.1.recv().await.map_err(Error::internal)?;
                children.push((child, reply));
                all.append(rows?);
            }
            Ok(all)
        };
        let rows = async {
            let (mut rows, theirs) = try_join(own, theirs).await?;
            if !theirs.is_empty() {
                rows.append(theirs);
                rows = self.combine(rows).await?;
            }
            if rows.len() > self.tree_rows(true) {
                self.push(&self.context, std::mem::take(&mut rows)).await?;
            }
            Ok(rows)
        };
        let rows = rows.await;
        let Some(parent) = tree::parent(me) else { return rows };
        let report = ReportSubtree { address: self.address(), child: me, rows };
        node.call(parent, report, &self.context.meter).reply().await
    }

    fn address(&self) -> ExchangeAddress {
        ExchangeAddress {
            query: self.context.query,
            operator: self.operator,
            is_for_join: self.is_for_join(),
        }
    }

    /// Pushes the rows of one lane, but for a few last ones, which it returns for the tree.
    fn send_lane(self: Arc<Self>, context: QueryContext, input: BatchStream) -> BatchStream {
        stream::generate(async move |output| {
            // Under a LIMIT the first rows may be all that is needed, so none is held back.
            let mut later = self.later.operators().iter().map(|operator| &operator.step);
            let is_limited =
                later.find(|step| matches!(step, Step::Slice { .. } | Step::Group { .. } | Step::Sort(..)));
            let is_limited = is_limited.is_some_and(Step::is_slice);
            let (mut input, mut held) = (stream::coalesce(input), Batch::default());
            while let Some(batch) = input.try_next().await? {
                held.append(batch);
                if is_limited || held.len() >= PUSH_ROWS {
                    self.push(&context, std::mem::take(&mut held)).await?;
                    if self.is_reading.iter().all(|is_reading| !is_reading.load(Relaxed)) {
                        break;
                    }
                }
            }
            if held.len() > self.tree_rows(false) {
                return self.push(&context, held).await;
            }
            output.emit(held).await;
            Ok(())
        })
    }

    /// Sends `rows` straight to their destinations, and waits until those have taken them.
    async fn push(&self, context: &QueryContext, rows: Batch) -> Result<()> {
        let workers = self.is_reading.len();
        let shares: Vec<(usize, Batch)> = match &self.recipients {
            Recipients::ByKey { keys, .. } if keys.is_empty() => vec![(0, rows)],
            Recipients::ByKey { keys, .. } => {
                shares(&rows, keys, workers).iter().map(|own| rows.select(own)).enumerate().collect()
            }
            Recipients::Everywhere => vec![rows; workers].into_iter().enumerate().collect(),
            Recipients::FirstIfFew => vec![(context.partition.worker, rows)],
        };
        let is_wanted = |(to, rows): &(usize, Batch)| !rows.is_empty() && self.is_reading[*to].load(Relaxed);
        let call = |(to, rows)| {
            (to, context.node().call(to, PushRows { address: self.address(), rows }, &context.meter))
        };
        let (destinations, mut calls): (Vec<usize>, Vec<_>) =
            shares.into_iter().filter(is_wanted).map(call).unzip();
        for (to, is_reading) in destinations.into_iter().zip(Call::replies(&mut calls).await?) {
            self.is_reading[to].fetch_and(is_reading, Relaxed);
        }
        Ok(())
    }

    /// A combiner for rows on their way up the tree: applies the DISTINCT or mergeable GROUP BY that follows the
    /// exchange, if there is one.
    async fn combine(&self, rows: Batch) -> Result<Batch> {
        let (context, rows) = (&self.context, stream::once(rows));
        concatenate(match self.later.operators().first().map(|operator| &operator.step) {
            Some(Step::Distinct(variables)) => {
                Arc::new(SeenRows::new(context, "DISTINCT", variables.clone(), 1)).filter(rows)
            }
            Some(Step::Group { keys, aggregates, .. })
                if aggregates.iter().all(Aggregate::merges_partials) =>
            {
                group_by::merge(context, keys.clone(), aggregates, rows)
            }
            _ => rows,
        })
        .await
    }

    /// Replies to each child with the `rows` for its subtree, and returns those for this worker.
    fn send_down(&self, rows: Batch, children: &[(usize, Sender<Result<Batch>>)]) -> Batch {
        let Recipients::ByKey { keys, .. } = &self.recipients else {
            let is_everywhere = matches!(self.recipients, Recipients::Everywhere);
            let copy = || if is_everywhere { rows.clone() } else { Batch::default() };
            children.iter().for_each(|(_, reply)| _ = reply.try_send(Ok(copy())));
            return rows;
        };
        let (me, shares) = (self.context.partition.worker, shares(&rows, keys, self.is_reading.len()));
        let through = |child: Option<usize>| {
            let own = shares
                .iter()
                .enumerate()
                .filter(|(to, own)| !own.is_empty() && tree::child_towards(me, *to) == child);
            rows.select(&Vec::from_iter(own.flat_map(|(_, own)| own).copied()))
        };
        children.iter().for_each(|(child, reply)| _ = reply.try_send(Ok(through(Some(*child)))));
        through(None)
    }
}

async fn concatenate(mut input: BatchStream) -> Result<Batch> {
    let mut all = Batch::default();
    while let Some(batch) = input.try_next().await? {
        all.append(batch);
    }
    Ok(all)
}

/// Names one exchange of one query.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct ExchangeAddress {
    query: QueryId,
    operator: usize,
    is_for_join: bool,
}

impl ExchangeAddress {
    fn purpose(self) -> Purpose {
        if self.is_for_join { Purpose::Join } else { Purpose::Exchange }
    }

    async fn mailbox(self, executor: &Executor) -> Arc<ExchangeMailbox> {
        executor.queries.wait_for(self.query).await.mailbox(self.operator)
    }
}

/// Gives a worker rows of an exchange.
#[derive(Serialize, Deserialize)]
pub(crate) struct PushRows {
    address: ExchangeAddress,
    rows: Batch,
}

impl Request for PushRows {
    /// Whether the worker is still reading.
    type Reply = bool;

    fn purpose(&self) -> Purpose {
        self.address.purpose()
    }
}

pub(crate) async fn serve_push(
    executor: Arc<Executor>,
    request: PushRows,
    _: Responder<bool>,
) -> Result<Option<bool>> {
    Ok(Some(request.address.mailbox(&executor).await.inbox.0.send(Ok(request.rows)).await.is_ok()))
}

/// Tells a worker that the subtree of its `child` has finished pushing. `rows` has the subtree's remaining rows, which
/// travel along the tree, or the error of a worker that failed.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReportSubtree {
    address: ExchangeAddress,
    child: usize,
    rows: Result<Batch>,
}

impl Request for ReportSubtree {
    /// The last rows for the child's subtree, once every worker has reported.
    type Reply = Batch;

    fn purpose(&self) -> Purpose {
        self.address.purpose()
    }
}

pub(crate) async fn serve_report(
    executor: Arc<Executor>,
    ReportSubtree { address, child, rows }: ReportSubtree,
    _: Responder<Batch>,
) -> Result<Option<Batch>> {
    let (reply, answer) = async_channel::bounded(1);
    _ = address.mailbox(&executor).await.reports.0.try_send(ChildReport { child, rows, reply });
    answer.recv().await.map_err(|_| Error::internal("a request outlived its query"))?.map(Some)
}
