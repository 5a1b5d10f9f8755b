//! The templates of one snapshot, as the coordinator holds them.

use hashbrown::HashMap;

use super::VertexType;
use crate::cluster::SnapshotId;
use crate::term::Id;

pub(crate) struct TypeEntry {
    /// The classes that the vertex type combines, sorted. Empty for a datatype.
    pub(crate) classes: Vec<Id>,
    /// The text of each class that the vertex type combines, or that of the datatype if it is a type of literals.
    pub(crate) names: Vec<String>,
    /// The number of vertices of this type; zero for a datatype.
    pub(crate) instances: u64,
}

/// The triples of one predicate with given types at their ends. A template with [`VertexType::ANY`] counts only the
/// triples that no more specific template has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TripleTemplate {
    pub(crate) subject: VertexType,
    pub(crate) predicate: Id,
    pub(crate) object: VertexType,
    pub(crate) triples: u64,
    /// The number of distinct subjects of the template's triples. `objects` is distinct too.
    pub(crate) subjects: u64,
    pub(crate) objects: u64,
}

/// All types and templates of a snapshot. The catalog's size grows with the predicates, and not with the triples.
pub(crate) struct TemplateCatalog {
    pub(crate) snapshot: SnapshotId,
    /// The commonest types, without [`VertexType::NONE`] and [`VertexType::ANY`].
    pub(crate) types: HashMap<VertexType, TypeEntry>,
    /// The templates, sorted by predicate. Each distinct triple of any graph counts in exactly one.
    pub(crate) all: Vec<TripleTemplate>,
}

impl TemplateCatalog {
    pub(crate) fn of_predicate(&self, predicate: Id) -> &[TripleTemplate] {
        let range = self.all.partition_point(|template| template.predicate < predicate)
            ..self.all.partition_point(|template| template.predicate <= predicate);
        &self.all[range]
    }

    /// Whether the type `of` includes `class`.
    pub(crate) fn has_class(&self, of: VertexType, class: Id) -> bool {
        self.types.get(&of).is_some_and(|entry| entry.classes.binary_search(&class).is_ok())
    }

    pub(crate) fn instances(&self, class: Id) -> u64 {
        let with_class = self.types.values().filter(|entry| entry.classes.binary_search(&class).is_ok());
        with_class.map(|entry| entry.instances).sum()
    }
}
