//! The queries that are running on one worker, and the operator state that other workers reach by a query's id.

use std::any::Any;
use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::execute::Execute;
use super::expression::CompiledExpr;
use super::join::local_join::CompiledPieces;
use super::join::relation::LazyRelation;
use super::profile::OperatorCounters;
use crate::cluster::{Meter, Pool, QueryId, Registry};
use crate::error::Error;
use crate::expr::{Expr, Var};
use crate::partition::{Partition, QueryResources};

/// The most warnings that a query keeps on one worker.
const MAX_WARNINGS: usize = 3;

/// The state of the request handlers that run queries.
pub(crate) struct Executor {
    pub(crate) partition: Arc<Partition>,
    pub(super) queries: Registry<QueryId, QueryState>,
}

impl Executor {
    pub(crate) fn new(partition: Arc<Partition>) -> Arc<Self> {
        Arc::new(Self { partition, queries: Registry::default() })
    }

    /// Makes the state of a query. Other workers' requests find it once it is [published](Self::publish).
    pub(super) fn start(&self, request: &Execute, memory_limit: u64, meter: &Meter) -> QueryGuard {
        let modules = request.text.modules.iter().filter_map(|&module| self.partition.copies.find(module));
        let &Execute { query, analyze, ref plan, .. } = request;
        let threads = self.partition.node.pool().threads();
        let state = QueryState {
            mailboxes: Mutex::new(Some(HashMap::new())),
            volatile: plan.volatile_variables(),
            resources: QueryResources::register(&self.partition, query, memory_limit, modules.collect()),
            warnings: Mutex::default(),
            pieces: CompiledPieces::default(),
            expressions: (0..threads).map(|_| Mutex::default()).collect(),
            background: Mutex::new(Some(BackgroundWork::default())),
            analysis: analyze.then(|| Analysis { threads, meter: meter.clone(), counters: Mutex::default() }),
        };
        QueryGuard(Arc::new(state))
    }

    /// Registers the state of `query`, which wakes any requests of other workers that arrived before it.
    pub(super) fn publish(&self, query: QueryId, state: &Arc<QueryState>) {
        self.queries.share(query, state.clone());
    }
}

/// The state of one query's operators on one worker.
pub(crate) struct QueryState {
    /// Where the requests of other workers meet each exchange and sort, by operator number; `None` once the query has
    /// ended, since a mailbox may refer back to this state.
    mailboxes: Mutex<Option<HashMap<usize, Arc<dyn Any + Send + Sync>>>>,
    /// The variables whose values may differ between two runs of the query.
    pub(super) volatile: Vec<Var>,
    pub(super) resources: Arc<QueryResources>,
    pub(super) pieces: CompiledPieces,
    /// What operators have warned of. Expressions keep their own.
    warnings: Mutex<Vec<Error>>,
    /// The compiled expressions of each thread. Threads do not share them, since a regular expression's scratch space
    /// is slow to share.
    expressions: Vec<Mutex<HashMap<Expr, Arc<CompiledExpr>>>>,
    /// The query's background tasks and calls; `None` once the query has ended.
    pub(super) background: Mutex<Option<BackgroundWork>>,
    /// `None` unless the query runs under `explain --analyze`.
    pub(super) analysis: Option<Analysis>,
}

impl QueryState {
    /// The mailbox of `operator`, made by whichever comes first of the operator and a request for it.
    pub(super) fn mailbox<T: Default + Send + Sync + 'static>(&self, operator: usize) -> Arc<T> {
        let Some(mailboxes) = &mut *self.mailboxes.lock() else { return Arc::default() };
        let mailbox = mailboxes.entry(operator).or_insert_with(|| Arc::new(T::default())).clone();
        mailbox.downcast().expect("an operator has one kind of mailbox")
    }

    /// Adds a warning, unless there are enough.
    pub(super) fn warn(&self, warning: Error) {
        let mut warnings = self.warnings.lock();
        if warnings.len() < MAX_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub(super) fn warnings(&self) -> Vec<Error> {
        for compiled in &self.expressions {
            compiled.lock().values().flat_map(|expr| expr.faults()).for_each(|fault| self.warn(fault));
        }
        self.warnings.lock().clone()
    }

    /// `expr` as compiled for this query on this thread.
    pub(super) fn compiled(&self, expr: &Expr) -> Arc<CompiledExpr> {
        let mut known = self.expressions[Pool::current_thread()].lock();
        if let Some(compiled) = known.get(expr) {
            return compiled.clone();
        }
        known.entry(expr.clone()).or_insert_with(|| Arc::new(CompiledExpr::new(expr))).clone()
    }
}

/// The measurements of `explain --analyze`.
pub(super) struct Analysis {
    pub(super) threads: usize,
    /// The whole query's traffic, of which each operator's is a part.
    pub(super) meter: Meter,
    /// The counters of each operator, by its number.
    pub(super) counters: Mutex<HashMap<usize, Arc<OperatorCounters>>>,
}

/// A query's background work, which refers back to its [`QueryState`]. [`QueryGuard`] breaks that reference cycle.
#[derive(Default)]
pub(super) struct BackgroundWork {
    /// Tasks and calls that must outlive the operator that started them.
    pub(super) tasks: Vec<Box<dyn Send>>,
    /// The plan's relations, in the plan's order.
    pub(super) relations: Vec<LazyRelation>,
}

/// Keeps a query's state alive, and cancels its background work when dropped.
pub(super) struct QueryGuard(pub(super) Arc<QueryState>);

impl Drop for QueryGuard {
    fn drop(&mut self) {
        let background = self.0.background.lock().take();
        let mailboxes = self.0.mailboxes.lock().take();
        drop((background, mailboxes));
    }
}
