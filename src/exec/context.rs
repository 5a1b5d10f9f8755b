//! What the operators of one query share on one worker.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use super::Partition;
use super::exchange::Outbox;
use super::pipeline::Counters;
use crate::cluster::{Meter, Node};
use crate::store::Graph;

/// The part that other workers can reach, by the query's number.
#[derive(Default)]
pub(super) struct QueryState {
    /// By the number of the exchange's operator.
    pub(super) outboxes: RefCell<HashMap<usize, Outbox>>,
    /// Tasks and calls that must go on after the operator that made them has ended; `None` once the query has.
    background: RefCell<Option<Vec<Box<dyn Any>>>>,
    /// By operator, if the query is being analysed.
    pub(super) counters: Option<RefCell<HashMap<usize, Rc<Counters>>>>,
}

/// Keeps a query's state alive, and ends its background work when dropped.
pub(super) struct Running(pub(super) Rc<QueryState>);

impl Running {
    pub(super) fn start(partition: &Partition, query: u64, analyze: bool) -> Self {
        let background = RefCell::new(Some(Vec::new()));
        let state =
            QueryState { background, counters: analyze.then(RefCell::default), ..QueryState::default() };
        Self(partition.queries.register(query, state))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.background.take());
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

    /// Keeps what `start` returns until the query ends, unless it has ended already.
    pub(super) fn in_background<T: 'static>(&self, start: impl FnOnce() -> T) {
        if let Some(background) = self.state.background.borrow_mut().as_mut() {
            background.push(Box::new(start()));
        }
    }
}
