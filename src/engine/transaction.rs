//! [`Transaction`]: several reads and writes that all happen, or none.
//!
//! The transaction itself lives in a job on the coordinator's thread, which takes commands from the caller one by one.

use std::marker::PhantomData;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use async_channel::{Receiver, Sender};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use oxrdf::{GraphNameRef, NamedNodeRef, NamedOrBlankNode, NamedOrBlankNodeRef, QuadRef, TermRef};

use super::jobs::{Inbox, while_heard};
use super::quads::{self, Quads};
use super::query::QueryRequest;
use super::results::{AnswerMessage, Rows, send_answer};
use super::{Changes, Commit, Engine, PreparedQuery, QueryResults, RequestControl, Session, stopped, wait};
use crate::cluster::Task;
use crate::coordinator::WriteTransaction;
use crate::error::{Error, Result};

/// Reads and writes that other readers see all at once, on [`commit`](Self::commit), or never. Dropping it rolls it
/// back. [`Engine::transaction`] starts one.
///
/// It sees its own writes, and holds the writer's lock, so transactions are serialisable. A write that fails rolls the
/// whole transaction back, and every later call on it fails too.
#[derive(Debug)]
pub struct Transaction<'a> {
    pub(super) engine: &'a Engine,
    commands: Sender<TransactionCommand>,
    /// A handle on the transaction's job. Dropping every clone of the handle cancels the job.
    job: Receiver<Result<()>>,
    /// Why the transaction was rolled back, if it was.
    failure: Option<Error>,
    /// This thread's right to write. `None` once the transaction is rolled back, so that the thread may write again.
    writer: Option<WriterGuard<'a>>,
}

/// One operation of a transaction, to run on the coordinator. It returns the transaction, or `None` if it has ended it.
type TransactionStep =
    Box<dyn FnOnce(WriteTransaction) -> LocalBoxFuture<'static, Option<WriteTransaction>> + Send>;

enum TransactionCommand {
    Step(TransactionStep),
    /// A query streams beside the transaction's later operations, from the snapshot that it started on.
    Query(QueryRequest, Sender<Result<AnswerMessage>>),
}

impl Engine {
    /// Waits for the writer's lock, and starts a transaction. Other writers wait until it ends; readers do not.
    ///
    /// ```
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(2))?;
    /// let mut transaction = engine.transaction()?;
    /// transaction.update("INSERT DATA { <urn:ada> <urn:age> 36 }")?;
    /// assert_eq!((transaction.len()?, engine.len()?), (1, 0));
    /// transaction.commit()?;
    /// assert_eq!(engine.len()?, 1);
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn transaction(&self) -> Result<Transaction<'_>> {
        let writer = self.state.writing_threads.enter()?;
        let (commands, inbox) = async_channel::unbounded();
        let (inbox, token) = (Inbox(inbox), self.cancellation.clone());
        let job =
            self.spawn(async move |session, started| match token.guard(session.begin_settled()).await {
                Ok(transaction) => {
                    _ = started.send(Ok(())).await;
                    serve(&session, transaction, inbox, &token).await;
                }
                Err(error) => _ = started.send(Err(error)).await,
            });
        wait(&job)?;
        Ok(Transaction { engine: self, commands, job, failure: None, writer: Some(writer) })
    }
}

/// Runs commands until the transaction ends, and then lets its queries finish.
async fn serve(
    session: &Session,
    transaction: WriteTransaction,
    commands: Inbox<TransactionCommand>,
    token: &RequestControl,
) {
    let (mut open, mut queries) = (Some(transaction), Vec::<Task>::new());
    while let Some(transaction) = open.take()
        && let Ok(command) = token.guard(async { commands.0.recv().await.map_err(|_| stopped()) }).await
    {
        open = match command {
            TransactionCommand::Step(step) => step(transaction).await,
            TransactionCommand::Query(request, sender) => {
                let (view, token) = (transaction.view(), token.clone());
                queries.retain(|task| !task.is_finished());
                queries.push(session.spawn(async move {
                    let start = async { view.query(request.parse()?).await };
                    while_heard(&sender, send_answer(start, &token, None, &sender)).await;
                }));
                Some(transaction)
            }
        };
    }
    drop(commands);
    for query in queries {
        query.await;
    }
}

impl Transaction<'_> {
    /// Makes the writes durable, if there is a store, and shows them to new queries. Returns the sum of their changes.
    pub fn commit(self) -> Result<Changes> {
        self.engine.cancellation.begin_commit()?;
        let (sender, outcome) = async_channel::bounded(1);
        self.send(TransactionCommand::Step(Box::new(move |transaction| {
            async move {
                _ = sender.try_send(transaction.commit().await);
                None
            }
            .boxed_local()
        })))?;
        let commit = wait(&outcome).map_err(|error| self.explain_end(error))?;
        let engine = self.engine;
        // Release this thread's right to write first, since the warning handler may start a write of its own.
        drop(self);
        Ok(engine.committed(commit))
    }

    /// Discards the writes, as dropping the transaction does.
    pub fn rollback(self) {}

    /// Runs a SPARQL query on the data as this transaction has left it so far. Later writes do not change its answer.
    pub fn query(&self, sparql: &str) -> Result<QueryResults> {
        self.engine.results(self.start_query(QueryRequest::new(sparql))?)
    }

    /// Like [`Self::query`], for a prepared query. Only the transaction's own cancellation token applies.
    pub fn execute(&self, query: &PreparedQuery) -> Result<QueryResults> {
        self.engine.results(self.start_query(query.request.clone())?)
    }

    /// Like [`Engine::len`], with this transaction's writes.
    pub fn len(&self) -> Result<u64> {
        let outcome = self.start_step(async |transaction| Ok(transaction.view().statements()))?;
        wait(&outcome).map_err(|error| self.explain_end(error))
    }

    /// Like [`Engine::is_empty`], with this transaction's writes.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// Like [`Engine::contains`], with this transaction's writes.
    pub fn contains<'a>(&self, quad: impl Into<QuadRef<'a>>) -> Result<bool> {
        quads::has_row(self.start_query(quads::quad_query(quad.into())?)?)
    }

    /// Like [`Engine::quads_for_pattern`], with this transaction's writes so far.
    pub fn quads_for_pattern(
        &self,
        subject: Option<NamedOrBlankNodeRef<'_>>,
        predicate: Option<NamedNodeRef<'_>>,
        object: Option<TermRef<'_>>,
        graph: Option<GraphNameRef<'_>>,
    ) -> Result<Quads> {
        self.start_query(quads::pattern_query(subject, predicate, object, graph)?).map(Quads)
    }

    /// Like [`Engine::quads`], with this transaction's writes so far.
    pub fn quads(&self) -> Result<Quads> {
        self.quads_for_pattern(None, None, None, None)
    }

    /// Like [`Engine::named_graphs`], with this transaction's writes.
    pub fn named_graphs(&self) -> Result<Vec<NamedOrBlankNode>> {
        quads::graph_names(|request| self.start_query(request))
    }

    /// Like [`Engine::contains_named_graph`], with this transaction's writes.
    pub fn contains_named_graph<'a>(&self, name: impl Into<NamedOrBlankNodeRef<'a>>) -> Result<bool> {
        quads::has_row(self.start_query(quads::graph_query(name.into())?)?)
    }

    fn start_query(&self, request: QueryRequest) -> Result<Rows> {
        let (sender, messages) = async_channel::bounded(1);
        self.send(TransactionCommand::Query(request, sender))?;
        let mut rows = Rows::receive(messages).map_err(|error| self.explain_end(error))?;
        rows.job = Some(self.job.clone());
        Ok(rows)
    }

    /// Submits one operation of the transaction. Its failure rolls the transaction back.
    fn start_step<T: Send + 'static>(
        &self,
        step: impl AsyncFnOnce(&mut WriteTransaction) -> Result<T> + Send + 'static,
    ) -> Result<Receiver<Result<T>>> {
        let ((sender, outcome), token) = (async_channel::bounded(1), self.engine.cancellation.clone());
        self.send(TransactionCommand::Step(Box::new(move |mut transaction| {
            async move {
                let outcome = token.guard(step(&mut transaction)).await;
                let is_ok = outcome.is_ok();
                _ = sender.try_send(outcome);
                is_ok.then_some(transaction)
            }
            .boxed_local()
        })))?;
        Ok(outcome)
    }

    /// Runs a write on the coordinator's thread while `feed` supplies its input on this one, and returns its changes.
    pub(super) fn write(
        &mut self,
        step: impl AsyncFnOnce(&mut WriteTransaction) -> Result<()> + Send + 'static,
        feed: impl FnOnce(),
    ) -> Result<Changes> {
        let outcome = self.start_step(async move |transaction| {
            let before = transaction.changes();
            step(transaction).await?;
            Ok(transaction.changes().since(before))
        })?;
        // This failure stays recorded if `feed` panics, which leaves the operation without the end of its input.
        self.failure = Some(Error::usage("its input panicked"));
        feed();
        let changes = wait(&outcome).map_err(|error| self.explain_end(error));
        self.failure = changes.as_ref().err().cloned();
        self.writer.take_if(|_| changes.is_err());
        changes
    }

    fn send(&self, command: TransactionCommand) -> Result<()> {
        self.engine.cancellation.check()?;
        if let Some(failure) = &self.failure {
            return Err(Error::usage(format_args!("the transaction was rolled back: {failure}"))
                .with_help("start a new one"));
        }
        self.commands.try_send(command).map_err(|_| self.explain_end(stopped()))
    }

    /// A cancelled job ends without a reply, which looks like an engine that has stopped.
    fn explain_end(&self, error: Error) -> Error {
        self.engine.cancellation.check().err().filter(|_| error == stopped()).unwrap_or(error)
    }
}

impl Engine {
    /// Reports the warnings of a commit, and returns its changes.
    pub(super) fn committed(&self, Commit { changes, warnings }: Commit) -> Changes {
        self.state.on_warning.report(&warnings);
        changes
    }
}

/// The threads that are in a write. A second write on one of them would wait for the first for ever.
#[derive(Debug, Default)]
pub(super) struct WritingThreads(Mutex<Vec<ThreadId>>);

/// A guard that lists the current thread in [`WritingThreads`]. It is not `Send`, so that the entry stays true.
#[derive(Debug)]
pub(super) struct WriterGuard<'a>(&'a WritingThreads, PhantomData<MutexGuard<'static, ()>>);

impl WritingThreads {
    fn list(&self) -> MutexGuard<'_, Vec<ThreadId>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn enter(&self) -> Result<WriterGuard<'_>> {
        let (mut threads, current) = (self.list(), thread::current().id());
        if threads.contains(&current) {
            return Err(Error::usage(
                "this thread has a transaction or a load open, and cannot start another write",
            )
            .with_help("write through the transaction, or end it first"));
        }
        threads.push(current);
        Ok(WriterGuard(self, PhantomData))
    }
}

impl Drop for WriterGuard<'_> {
    fn drop(&mut self) {
        self.0.list().retain(|&thread| thread != thread::current().id());
    }
}
