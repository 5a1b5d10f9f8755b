//! What the operators of one query share on one worker.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use super::Partition;
use super::exchange::Outbox;
use super::memory::{Account, Memory};
use super::pipeline::Counters;
use super::relation::Pending;
use super::terms::Scope;
use crate::cluster::{Meter, Node};
use crate::store::Graph;
use crate::term::Dictionary;

/// The part that other workers can reach, by the query's number.
pub(super) struct QueryState {
    /// By the number of the exchange's operator.
    pub(super) outboxes: RefCell<HashMap<usize, Outbox>>,
    /// The terms with their home here that the query has computed, and that are not stored.
    pub(super) computed: RefCell<Dictionary>,
    pub(super) computed_bytes: Account,
    pub(super) memory: Rc<Memory>,
    /// What refers back to this state. It is emptied when the query ends.
    pub(super) held: RefCell<Option<Held>>,
    /// By operator, if the query is being analysed.
    pub(super) counters: Option<RefCell<HashMap<usize, Rc<Counters>>>>,
}

#[derive(Default)]
pub(super) struct Held {
    /// Tasks and calls that must go on after the operator that made them has ended.
    background: Vec<Box<dyn Any>>,
    pub(super) relations: Vec<Pending>,
}

/// Keeps a query's state alive, and ends its background work when dropped.
pub(super) struct Running(pub(super) Rc<QueryState>);

impl Running {
    pub(super) fn start(partition: &Partition, query: u64, analyze: bool, memory_limit: u64) -> Self {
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
pub(super) struct Context {
    pub(super) partition: Rc<Partition>,
    pub(super) query: u64,
    pub(super) state: Rc<QueryState>,
    pub(super) snapshot: u64,
    pub(super) graph: Rc<Graph>,
    pub(super) meter: Meter,
}

impl Context {
    pub(super) fn node(&self) -> &Node {
        &self.partition.node
    }

    pub(super) fn scope(&self) -> Scope {
        Scope { snapshot: self.snapshot, query: self.query }
    }

    pub(super) fn account(&self, operator: &'static str) -> Account {
        self.state.memory.open(operator)
    }

    /// Keeps what `start` returns until the query ends, unless it has ended already.
    pub(super) fn in_background<T: 'static>(&self, start: impl FnOnce() -> T) {
        if let Some(held) = self.state.held.borrow_mut().as_mut() {
            held.background.push(Box::new(start()));
        }
    }
}
