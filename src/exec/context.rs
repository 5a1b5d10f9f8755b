//! What the operators of one query share on one worker.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use super::join::relation::Pending;
use super::operators::exchange::Outbox;
use super::pipeline::Counters;
use crate::cluster::{Meter, Node, QueryId, SnapshotId};
use crate::partition::Partition;
use crate::partition::distributed_dictionary::Scope;
use crate::partition::memory_limit::{Account, Memory};
use crate::store::Graph;
use crate::term::Dictionary;

/// The part that other workers can reach, by the query's number.
pub(crate) struct QueryState {
    /// By the number of the exchange's operator.
    pub(crate) outboxes: RefCell<HashMap<usize, Outbox>>,
    /// The terms with their home here that the query has computed, and that are not stored.
    pub(crate) computed: RefCell<Dictionary>,
    pub(crate) computed_bytes: Account,
    pub(crate) memory: Rc<Memory>,
    /// What refers back to this state. It is emptied when the query ends.
    pub(crate) held: RefCell<Option<Held>>,
    /// By operator, if the query is being analysed.
    pub(crate) counters: Option<RefCell<HashMap<usize, Rc<Counters>>>>,
}

#[derive(Default)]
pub(crate) struct Held {
    /// Tasks and calls that must go on after the operator that made them has ended.
    background: Vec<Box<dyn Any>>,
    pub(crate) relations: Vec<Pending>,
}

/// Keeps a query's state alive, and ends its background work when dropped.
pub(crate) struct Running(pub(crate) Rc<QueryState>);

impl Running {
    pub(crate) fn start(partition: &Partition, query: QueryId, analyze: bool, memory_limit: u64) -> Self {
        let memory = Memory::new(memory_limit, (partition.worker + 1, partition.node.workers()));
        let state = QueryState {
            outboxes: RefCell::default(),
            computed: RefCell::new(Dictionary::for_query(partition.worker)),
            computed_bytes: memory.open("keeping computed terms"),
            memory,
            held: RefCell::new(Some(Held::default())),
            counters: analyze.then(RefCell::default),
        };
        Self(partition.queries.register(query, state))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.held.take());
    }
}

#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) partition: Rc<Partition>,
    pub(crate) query: QueryId,
    pub(crate) state: Rc<QueryState>,
    pub(crate) snapshot: SnapshotId,
    pub(crate) graph: Rc<Graph>,
    pub(crate) meter: Meter,
}

impl Context {
    pub(crate) fn node(&self) -> &Node {
        &self.partition.node
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope { snapshot: self.snapshot, query: self.query }
    }

    pub(crate) fn account(&self, operator: &'static str) -> Account {
        self.state.memory.open(operator)
    }

    /// Keeps what `start` returns until the query ends, unless it has ended already.
    pub(crate) fn in_background<T: 'static>(&self, start: impl FnOnce() -> T) {
        if let Some(held) = self.state.held.borrow_mut().as_mut() {
            held.background.push(Box::new(start()));
        }
    }
}
