//! Layouts: who owns each vertex, and which other triples a worker holds copies of from the start.
//!
//! ```text
//! placement:   web ─▶ uri | path, path_exact | allocation ─▶ relocate ─▶ forward
//! copies:      options, recipe ─▶ reach ─▶ expand (on the data)
//!                                       └▶ locality (on a query)
//! ```
//!
//! All that reads the graph runs on the workers, as a `supersteps`. A placement never changes an answer, since an id names
//! its owner. Copies come with the `Reach` that made them, from which the planner learns what they make local.

pub(crate) mod adhash;
pub(crate) mod copies;
pub(crate) mod diplocloud;
mod layout;
mod paths;
pub(crate) mod placement;
mod shape;
pub(crate) mod sparti;
#[cfg(test)]
mod tests;

pub(crate) use self::copies::coverage::{LayoutCopies, LayoutCoverage, MergedConstants};
pub(crate) use self::layout::{Layout, Placement, Replication};

use std::rc::Rc;

use self::copies::hop_expansion;
use self::placement::superstep;
use crate::cluster::{ModuleId, Registry};
use crate::partition::Partition;
use crate::store::Statistics;
use crate::term::Id;
use crate::term::text::RDF_TYPE;
use crate::write::relocation::Relocator;

/// A predicate is like `rdf:type` if it has at most so many objects, with at least so many subjects each.
const FEW_CLASSES: u64 = 256;
const MANY_INSTANCES: u64 = 1000;

/// `rdf:type` and its like (SHAPE, 4.3.3). Their objects are near everything, so no path leads through them.
pub(crate) fn type_like(statistics: &Statistics) -> Vec<Id> {
    let all = statistics.predicates.iter().filter(|(id, of)| {
        statistics.texts[*id] == RDF_TYPE
            || of.objects <= FEW_CLASSES && of.triples >= MANY_INSTANCES * of.objects
    });
    all.map(|(id, _)| *id).collect()
}

/// What a worker keeps for layouts.
pub(crate) struct LayoutWorker {
    partition: Rc<Partition>,
    relocator: Rc<Relocator>,
    inboxes: Registry<u64, superstep::SuperstepInbox>,
    /// By the number of the module that they describe.
    unmerged: Registry<ModuleId, hop_expansion::UnmergedVertices>,
}

impl LayoutWorker {
    pub(crate) fn new(partition: Rc<Partition>, relocator: Rc<Relocator>) -> Rc<Self> {
        Rc::new(Self { partition, relocator, inboxes: Registry::default(), unmerged: Registry::default() })
    }
}
