//! The templates of one snapshot, as the coordinator holds them.

use hashbrown::HashMap;

use super::VertexType;
use crate::cluster::SnapshotId;
use crate::term::Id;

pub(crate) struct TypeEntry {
    /// In order. A datatype has none.
    pub(crate) classes: Vec<Id>,
    /// The text of each class, or that of the datatype.
    pub(crate) names: Vec<String>,
    /// Zero for a datatype.
    pub(crate) instances: u64,
}

/// The triples with these types at their ends. With [`VertexType::ANY`], those that no more specific template has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TripleTemplate {
    pub(crate) subject: VertexType,
    pub(crate) predicate: Id,
    pub(crate) object: VertexType,
    pub(crate) triples: u64,
    /// Distinct ones.
    pub(crate) subjects: u64,
    pub(crate) objects: u64,
}

/// Its size follows the number of predicates, and not that of triples.
pub(crate) struct TemplateCatalog {
    pub(crate) snapshot: SnapshotId,
    /// The commonest types, without [`VertexType::NONE`] and [`VertexType::ANY`].
    pub(crate) types: HashMap<VertexType, TypeEntry>,
    /// In the order of their predicates. Each triple of the default graph is in just one.
    pub(crate) all: Vec<TripleTemplate>,
}

impl TemplateCatalog {
    pub(crate) fn of_predicate(&self, predicate: Id) -> &[TripleTemplate] {
        let range = self.all.partition_point(|template| template.predicate < predicate)
            ..self.all.partition_point(|template| template.predicate <= predicate);
        &self.all[range]
    }

    /// Whether `class` is one of those that `of` combines.
    pub(crate) fn has_class(&self, of: VertexType, class: Id) -> bool {
        self.types.get(&of).is_some_and(|entry| entry.classes.binary_search(&class).is_ok())
    }

    pub(crate) fn instances(&self, class: Id) -> u64 {
        let with_class = self.types.values().filter(|entry| entry.classes.binary_search(&class).is_ok());
        with_class.map(|entry| entry.instances).sum()
    }
}
