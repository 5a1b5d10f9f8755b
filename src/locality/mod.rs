//! Locality: keeping the triples that a query joins on one worker, so that the join needs no traffic.
//!
//! There are two mechanisms. `placement` decides which worker owns each vertex, and `copies` gives a worker triples
//! that others own. Each paper is a policy with a folder of its own:
//!
//! - `shape`, `paths` and `diplocloud` provide the `layout`s, which are made at load time with their `layout_copies`.
//! - `adhash`, `sparti` and DiploCloud's adaptive molecules follow the workload.
//!
//! No policy changes an answer. An id names its owner under any placement, and the planner uses a copy only where it is
//! known to be complete.

pub(crate) mod adhash;
pub(crate) mod copies;
pub(crate) mod diplocloud;
mod layout;
mod layout_copies;
mod paths;
pub(crate) mod placement;
mod shape;
pub(crate) mod sparti;
#[cfg(test)]
mod tests;

pub(crate) use self::copies::query_decomposition::{LayoutCoverage, MergedConstants};
pub(crate) use self::layout::Layout;
pub use self::layout::{Merging, Placement, Replication};
pub(crate) use self::layout_copies::LayoutCopies;

use std::rc::Rc;
use std::sync::Arc;

use self::placement::superstep;
use crate::cluster::Registry;
use crate::partition::Partition;
use crate::store::{GraphKind, Statistics};
use crate::term::Id;
use crate::term::text::RDF_TYPE;
use crate::write::relocation::Relocator;

/// The most distinct objects that a predicate may have to be treated like `rdf:type`.
const FEW_CLASSES: u64 = 256;
/// The fewest triples for each object, on average, that a predicate must have to be treated like `rdf:type`.
const MANY_INSTANCES: u64 = 1000;

/// The type-like predicates: `rdf:type` and others with few, popular objects (SHAPE, section 4.3.3). Such objects are
/// close to every vertex, so layouts do not follow these predicates.
pub(crate) fn type_like(statistics: &Statistics) -> Vec<Id> {
    let all = GraphKind::ALL.into_iter().flat_map(|kind| statistics.predicates(kind)).filter(|(id, of)| {
        statistics.texts[id] == RDF_TYPE
            || of.objects <= FEW_CLASSES && of.triples >= MANY_INSTANCES * of.objects
    });
    all.map(|(id, _)| id).collect()
}

/// A worker's state for placing vertices.
pub(crate) struct LayoutWorker {
    partition: Arc<Partition>,
    relocator: Rc<Relocator>,
    inboxes: Registry<u64, superstep::SuperstepInbox>,
}

impl LayoutWorker {
    pub(crate) fn new(partition: Arc<Partition>, relocator: Rc<Relocator>) -> Rc<Self> {
        Rc::new(Self { partition, relocator, inboxes: Registry::default() })
    }
}
