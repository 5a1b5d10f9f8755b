//! The queries that are running on one worker, and the operator state that other workers reach by a query's id.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use super::join::relation::LazyRelation;
use super::operators::exchange::Outbox;
use super::profile::OperatorCounters;
use crate::cluster::{QueryId, Registry};
use crate::partition::{Partition, QueryResources};

/// The state of the request handlers that run queries.
pub(crate) struct Executor {
    pub(crate) partition: Rc<Partition>,
    pub(super) queries: Registry<QueryId, QueryState>,
}

impl Executor {
    pub(crate) fn new(partition: Rc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, queries: Registry::default() })
    }

    /// Registers the state of `query`, which wakes any requests of other workers that arrived before it.
    pub(super) fn start(&self, query: QueryId, analyze: bool, memory_limit: u64) -> QueryGuard {
        let state = QueryState {
            outboxes: RefCell::default(),
            resources: QueryResources::register(&self.partition, query, memory_limit),
            background: RefCell::new(Some(BackgroundWork::default())),
            counters: analyze.then(RefCell::default),
        };
        QueryGuard(self.queries.register(query, state))
    }
}

/// The state of one query's operators on one worker.
pub(crate) struct QueryState {
    /// The outgoing queues of each exchange, by operator number.
    pub(super) outboxes: RefCell<HashMap<usize, Outbox>>,
    pub(super) resources: Rc<QueryResources>,
    /// The query's background tasks and calls; `None` once the query has ended.
    pub(super) background: RefCell<Option<BackgroundWork>>,
    /// The counters of `explain --analyze`, by operator number; `None` for an ordinary query.
    pub(super) counters: Option<RefCell<HashMap<usize, Rc<OperatorCounters>>>>,
}

/// A query's background work, which refers back to its [`QueryState`]. [`QueryGuard`] breaks that reference cycle.
#[derive(Default)]
pub(super) struct BackgroundWork {
    /// Tasks and calls that must outlive the operator that started them.
    pub(super) tasks: Vec<Box<dyn Any>>,
    /// The plan's relations, in the plan's order.
    pub(super) relations: Vec<LazyRelation>,
}

/// Keeps a query's state alive, and cancels its background work when dropped.
pub(super) struct QueryGuard(pub(super) Rc<QueryState>);

impl Drop for QueryGuard {
    fn drop(&mut self) {
        drop(self.0.background.take());
    }
}
