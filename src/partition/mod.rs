//! All that one worker holds.

pub(crate) mod distributed_dictionary;
pub(crate) mod memory_limit;
mod quad_decoder;

pub(crate) use self::distributed_dictionary::TextRows;
pub(crate) use self::quad_decoder::Speller;

use std::rc::Rc;

use crate::cluster::{Node, Registry};
use crate::exec::context::QueryState;
use crate::store::{Copies, Filter, Graph, Ledger};
use crate::term::Dictionary;

pub(crate) struct Partition {
    pub(crate) node: Node,
    pub(crate) worker: usize,
    /// The versions of the triples that the coordinator still has a use for. Every request names one.
    pub(crate) snapshots: Registry<Graph>,
    /// The paper's replica index: a module for each redistributed edge, by its number.
    pub(crate) copies: Registry<Copies>,
    pub(crate) ledger: Rc<Ledger>,
    /// Its shares of the semantic filters, by their numbers.
    pub(crate) filters: Registry<Filter>,
    pub(super) queries: Registry<QueryState>,
    _empty: Rc<Graph>,
}

impl Partition {
    /// The snapshot with no triples and no terms, which every worker starts with.
    pub(crate) const EMPTY_SNAPSHOT: u64 = 0;

    pub(crate) fn new(node: Node) -> Rc<Self> {
        let worker = node.worker().expect("only a worker has a partition");
        let snapshots = Registry::default();
        Rc::new(Self {
            node,
            worker,
            _empty: snapshots.register(Self::EMPTY_SNAPSHOT, Graph::new(Dictionary::new(worker))),
            snapshots,
            copies: Registry::default(),
            ledger: Rc::default(),
            filters: Registry::default(),
            queries: Registry::default(),
        })
    }
}
