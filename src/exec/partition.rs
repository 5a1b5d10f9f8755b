//! All that one worker holds.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use super::context::QueryState;
use crate::cluster::{Node, Registry};
use crate::store::{Copies, Graph, Ledger};
use crate::term::{Dictionary, Id};

pub(crate) struct Partition {
    pub(crate) node: Node,
    pub(crate) worker: usize,
    pub(crate) dictionary: RefCell<Dictionary>,
    /// The versions of the triples that the coordinator still has a use for. Every request names one.
    pub(crate) snapshots: Registry<Graph>,
    /// The paper's replica index: a module for each redistributed edge, by its number.
    pub(crate) copies: Registry<Copies>,
    pub(crate) ledger: Rc<Ledger>,
    pub(super) queries: Registry<QueryState>,
    /// The ids of recent queries' constants, which saves asking their homes again.
    pub(super) constants: RefCell<HashMap<String, Id>>,
    _empty: Rc<Graph>,
}

impl Partition {
    /// The snapshot with no triples, which every worker starts with.
    pub(crate) const EMPTY_SNAPSHOT: u64 = 0;

    pub(crate) fn new(node: Node) -> Rc<Self> {
        let worker = node.worker().expect("only a worker has a partition");
        let snapshots = Registry::default();
        Rc::new(Self {
            node,
            worker,
            dictionary: RefCell::new(Dictionary::new(worker)),
            _empty: snapshots.register(Self::EMPTY_SNAPSHOT, Graph::default()),
            snapshots,
            copies: Registry::default(),
            ledger: Rc::default(),
            queries: Registry::default(),
            constants: RefCell::default(),
        })
    }
}
