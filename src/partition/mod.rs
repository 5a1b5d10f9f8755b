//! All that one worker holds.

pub(crate) mod distributed_dictionary;
pub(crate) mod memory_limit;
mod quad_decoder;
mod query_resources;

pub(crate) use self::quad_decoder::QuadDecoder;
pub(crate) use self::query_resources::QueryResources;

use std::rc::Rc;

use crate::cluster::{ModuleId, Node, QueryId, Registry, SnapshotId};
use crate::store::{BudgetLedger, Copies, Graph, SemanticFilter};
use crate::term::Dictionary;

pub(crate) struct Partition {
    pub(crate) node: Node,
    pub(crate) worker: usize,
    /// The versions of the triples that the coordinator still has a use for. Every request names one.
    pub(crate) snapshots: Registry<SnapshotId, Graph>,
    /// The paper's replica index: a module for each redistributed edge, by its number.
    pub(crate) copies: Registry<ModuleId, Copies>,
    pub(crate) ledger: Rc<BudgetLedger>,
    /// Its shares of the semantic filters, by their numbers.
    pub(crate) filters: Registry<u64, SemanticFilter>,
    queries: Registry<QueryId, QueryResources>,
    _empty: Rc<Graph>,
}

impl Partition {
    pub(crate) fn new(node: Node) -> Rc<Self> {
        let worker = node.worker().expect("only a worker has a partition");
        let snapshots = Registry::default();
        Rc::new(Self {
            node,
            worker,
            _empty: snapshots.register(SnapshotId::EMPTY, Graph::new(Dictionary::new(worker))),
            snapshots,
            copies: Registry::default(),
            ledger: Rc::default(),
            filters: Registry::default(),
            queries: Registry::default(),
        })
    }
}
