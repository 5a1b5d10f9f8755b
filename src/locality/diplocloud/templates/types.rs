//! The type of each vertex that a worker owns.
//!
//! An instance of several classes has one type that combines them: DiploCloud's virtual type. A literal's type is its
//! datatype. A type is a hash of its definition, so workers agree on it without any messages.

use hashbrown::HashMap;
use oxrdf::vocab::{rdf, xsd};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::cluster::{Meter, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::{Partition, distributed_dictionary};
use crate::sparql::Slot;
use crate::store::{Graph, Index, Run, Side};
use crate::term::inline::InlineForm;
use crate::term::text::RDF_TYPE;
use crate::term::{Datatype, Id, Kind};

/// A scan yields to the rank's event loop after about this many triples or terms.
const YIELD_INTERVAL: usize = 16_384;

/// A vertex type, as the hash of its definition. Invalid once terms are renumbered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct VertexType(u64);

impl VertexType {
    /// The type of an IRI or a blank node that has no class.
    pub(crate) const NONE: Self = Self(0);
    /// The wildcard type, which no vertex has.
    pub(crate) const ANY: Self = Self(u64::MAX);
}

/// The set of classes, or the datatype, that a type stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum TypeDefinition {
    /// The ids of the classes, sorted.
    Classes(Vec<Id>),
    /// The datatype's IRI, in angle brackets.
    Datatype(String),
}

impl TypeDefinition {
    pub(super) fn to_type(&self) -> VertexType {
        match self {
            Self::Classes(classes) if classes.is_empty() => VertexType::NONE,
            Self::Classes(classes) => {
                VertexType(xxh3_64(&Vec::from_iter(classes.iter().flat_map(|class| class.0.to_le_bytes()))))
            }
            Self::Datatype(text) => VertexType(xxh3_64(text.as_bytes())),
        }
    }

    /// The type of a literal whose N-Triples text has `suffix` from its closing quote on.
    fn of_suffix(suffix: &[u8]) -> Self {
        Self::Datatype(match suffix {
            [b'"', b'^', b'^', datatype @ ..] => String::from_utf8_lossy(datatype).into(),
            [b'"', b'@', ..] => rdf::LANG_STRING.to_string(),
            _ => xsd::STRING.to_string(),
        })
    }
}

/// A type, with the number of this worker's terms that have it.
pub(super) struct LocalType {
    pub(super) of: VertexType,
    pub(super) definition: TypeDefinition,
    pub(super) terms: u64,
}

pub(crate) struct VertexTypes {
    /// The types on this worker. The first is the classless type, and those of [`Datatype::ALL`] follow it.
    pub(super) found: Vec<LocalType>,
    /// The position in `found` of the type of each IRI, blank node and literal, by kind and dictionary index.
    positions: [Vec<u32>; 4],
}

impl VertexTypes {
    /// Finds each term's type from `rdf:type` in all graphs of `snapshot`. The result takes four bytes a term.
    pub(crate) async fn find(partition: &Partition, snapshot: SnapshotId, meter: &Meter) -> Result<Self> {
        let mut predicate = Slot::Text(RDF_TYPE.into());
        distributed_dictionary::resolve(partition, snapshot, vec![&mut predicate], meter).await?;
        let graph = partition.snapshots.get(snapshot)?;
        let (mut types, mut known) =
            (Self { found: Vec::new(), positions: Default::default() }, HashMap::new());
        let inline =
            Datatype::ALL.iter().map(|datatype| TypeDefinition::Datatype(format!("<{}>", datatype.iri())));
        for definition in [TypeDefinition::Classes(Vec::new())].into_iter().chain(inline) {
            types.position_of(definition, &mut known);
        }
        if let Some(table) = graph.merged_table(predicate.id().unwrap_or_default())? {
            let (index, mut classes) = (table.index(Side::Subject), Vec::new());
            let mut by_classes: HashMap<Vec<Id>, u32> = HashMap::new();
            visit_keys(index, |instance, run| {
                classes.clear();
                classes.extend(index.values(run));
                let new = || types.position_of(TypeDefinition::Classes(classes.clone()), &mut known);
                let position = *by_classes.entry_ref(&classes[..]).or_insert_with(new);
                types.assign(instance, position);
            })
            .await;
        }
        types.add_literals(&graph, partition.worker, &mut known).await;
        Ok(types)
    }

    async fn add_literals(&mut self, graph: &Graph, worker: usize, known: &mut HashMap<VertexType, u32>) {
        let count = graph.terms.dictionary.read().count(Kind::Literal);
        let mut by_suffix: HashMap<Vec<u8>, u32> = HashMap::new();
        for first in (0..count).step_by(YIELD_INTERVAL) {
            for index in first..count.min(first + YIELD_INTERVAL) {
                let (dictionary, literal) =
                    (graph.terms.dictionary.read(), Id::stored(Kind::Literal, worker, index as u32));
                let suffix = dictionary.affix(literal);
                let new = || self.position_of(TypeDefinition::of_suffix(suffix), known);
                let position = *by_suffix.entry_ref(suffix).or_insert_with(new);
                self.assign(literal, position);
            }
            yield_now().await;
        }
    }

    fn position_of(&mut self, definition: TypeDefinition, known: &mut HashMap<VertexType, u32>) -> u32 {
        *known.entry(definition.to_type()).or_insert_with_key(|&of| {
            self.found.push(LocalType { of, definition, terms: 0 });
            self.found.len() as u32 - 1
        })
    }

    fn assign(&mut self, vertex: Id, position: u32) {
        let (positions, index) = (&mut self.positions[vertex.kind() as usize - 1], vertex.low() as usize);
        positions.resize(positions.len().max(index + 1), 0);
        positions[index] = position;
        self.found[position as usize].terms += 1;
    }

    /// The position in `found` of the type of a vertex that this worker owns.
    #[inline]
    pub(super) fn position(&self, vertex: Id) -> usize {
        match vertex.kind() {
            Kind::Unbound => 0,
            Kind::Inline => InlineForm::of(vertex).map_or(0, |form| 1 + form.datatype() as usize),
            kind => self.positions[kind as usize - 1].get(vertex.low() as usize).map_or(0, |&at| at as usize),
        }
    }
}

/// Calls `visit` with each key of `index` and its run, and yields to the rank's event loop now and then.
pub(super) async fn visit_keys(index: &Index, mut visit: impl FnMut(Id, Run)) {
    let mut rank = 0;
    while rank < index.key_count() {
        let mut work = 0;
        index.visit_from(rank, |key, run| {
            visit(key, run);
            (rank, work) = (rank + 1, work + run.len());
            work < YIELD_INTERVAL
        });
        yield_now().await;
    }
}
