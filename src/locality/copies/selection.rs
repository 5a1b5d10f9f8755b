//! Selecting the statements that are adjacent to a set of vertices, in one worker's tables.

use serde::{Deserialize, Serialize};

use crate::cluster::wire::CompressedIds;
use crate::store::{EncodedQuad, Graph, GraphKind, Label, LayeredTable, Run, Side, TablePart};
use crate::term::Id;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum VertexSet {
    /// All vertices that one of the `workers` owns.
    OwnedBy {
        worker: usize,
        workers: usize,
    },
    All,
    /// An explicit set of vertices, sorted and distinct.
    These(CompressedIds),
}

impl VertexSet {
    pub(super) fn of(mut vertices: Vec<Id>) -> Self {
        // Vertices mostly arrive in sorted runs, which the stable sort merges.
        vertices.sort();
        vertices.dedup();
        Self::These(CompressedIds(vertices))
    }

    pub(super) fn contains(&self, vertex: Id) -> bool {
        match self {
            Self::OwnedBy { worker, workers } => vertex.owner(*workers) == *worker,
            Self::All => true,
            Self::These(vertices) => vertices.0.binary_search(&vertex).is_ok(),
        }
    }

    /// The vertices, if they are listed.
    pub(super) fn listed(&self) -> Option<&[Id]> {
        if let Self::These(vertices) = self { Some(&vertices.0) } else { None }
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum TableSet {
    /// The tables with these ids.
    Only(Vec<Id>),
    /// The tables of both kinds of graph, except those of these predicates.
    AllBut(Vec<Id>),
}

impl TableSet {
    fn contains(&self, table: Id) -> bool {
        match self {
            Self::Only(tables) => tables.contains(&table),
            Self::AllBut(predicates) => !predicates.contains(&GraphKind::of_table(table).1),
        }
    }
}

/// The instances of a class, in any graph.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Instances {
    pub(super) rdf_type: Id,
    pub(super) class: Id,
}

impl Instances {
    /// Whether `vertex`, which the worker must own, is one of them.
    pub(super) fn contain(self, graph: &Graph, vertex: Id) -> bool {
        let mut tables =
            GraphKind::ALL.into_iter().filter_map(|kind| graph.table(kind.table_id(self.rdf_type)));
        tables.any(|table| table.contains(vertex, self.class))
    }

    /// Whether the statement makes its subject one of them.
    pub(super) fn gain_by(self, [_, table, object, _]: EncodedQuad) -> bool {
        GraphKind::of_table(table).1 == self.rdf_type && object == self.class
    }
}

/// Selects statements by the vertex on one side.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Selection {
    pub(super) side: Side,
    pub(super) tables: TableSet,
    /// The term that must be at a statement's other end; `None` allows any.
    pub(super) constant: Option<Id>,
    /// The class that the vertex must have. Only a selection by subject has one, as the vertex's owner must tell.
    pub(super) instances: Option<Instances>,
    /// Whether only edges count, which are the statements whose object is no literal.
    pub(super) is_edge: bool,
}

impl Selection {
    /// Whether the statement is selected if its vertex is. It has its table's id in the place of its predicate.
    pub(super) fn admits(&self, row @ [_, table, object, _]: EncodedQuad) -> bool {
        self.tables.contains(table)
            && self.constant.is_none_or(|constant| row[self.side.other().position()] == constant)
            && !(self.is_edge && object.is_literal())
    }

    /// The ids of the worker's own tables that may have selected statements, with their parts.
    pub(super) fn parts(&self, graph: &Graph, vertices: &VertexSet) -> Vec<(Id, TablePart)> {
        let ids = match (&self.tables, vertices.listed()) {
            (TableSet::Only(ids), _) => ids.clone(),
            (TableSet::AllBut(_), Some(keys)) => graph.tables_with(self.side, keys).into_iter().collect(),
            (TableSet::AllBut(_), None) => graph.all_tables().map(|(id, _)| id).collect(),
        };
        let parts =
            |id| graph.table(id).into_iter().flat_map(LayeredTable::parts).map(move |part| (id, part));
        // Literals sort after all other terms.
        let has_edges = |part: &TablePart| !part.table.index(Side::Object).key(0).is_literal();
        let all = ids.into_iter().filter(|&id| self.tables.contains(id)).flat_map(parts);
        all.filter(|(_, part)| !self.is_edge || has_edges(part)).collect()
    }

    /// The runs of the selected pairs in the index of `part`, each with its vertex. They include those that later
    /// deltas have removed, and with a vertex as subject, those that are no edges.
    pub(super) fn runs(&self, graph: &Graph, part: &TablePart, vertices: &VertexSet) -> Vec<(Id, Run)> {
        let (index, mut runs) = (part.table.index(self.side), Vec::new());
        let mut add = |key: Id, mut run: Run| {
            if let Some(constant) = self.constant {
                run = index.find(run, constant).map_or(Run::default(), Run::at);
            }
            let is_vertex = !(self.is_edge && key.is_literal());
            if !run.is_empty() && is_vertex && self.instances.is_none_or(|class| class.contain(graph, key)) {
                runs.push((key, run));
            }
        };
        match vertices.listed().filter(|keys| keys.len() <= 16 * index.key_count()) {
            Some(keys) => keys.iter().for_each(|&key| add(key, index.run(key))),
            None => index.visit_from(0, |key, run| {
                if vertices.contains(key) {
                    add(key, run);
                }
                true
            }),
        }
        runs
    }

    /// The distinct vertices that `runs` lead to, sorted.
    pub(super) fn far_ends(&self, part: &TablePart, runs: &[(Id, Run)]) -> Vec<Id> {
        let mut ends = part.table.index(self.side).distinct_values(runs.iter().map(|(_, run)| *run));
        ends.retain(|end| !(self.is_edge && end.is_literal()));
        ends
    }

    /// The statements of `runs` that no later delta has removed, each as its vertex, its other end and its graph.
    pub(super) fn statements<'a>(
        &self,
        part: &'a TablePart,
        runs: Vec<(Id, Run)>,
    ) -> impl Iterator<Item = [Id; 3]> + use<'a> {
        let (side, table) = (self.side, &part.table);
        let pairs = runs.into_iter().flat_map(|(key, run)| (run.start..run.end).map(move |at| (key, at)));
        let all = pairs.flat_map(move |(near, pair)| {
            let (far, Run { start, end }) =
                (table.index(side).value(pair), table.statements(side, Run::at(pair)));
            let graphs = table.labels().map(|labels| labels.column(Label::Graph));
            (start..end).map(move |at| [near, far, graphs.map_or(Id::UNBOUND, |all| all.get(side, at))])
        });
        all.filter(move |&[near, far, graph]| {
            let [subject, object] = if side == Side::Subject { [near, far] } else { [far, near] };
            !part.hides([subject, Id::UNBOUND, object, graph])
        })
    }
}
