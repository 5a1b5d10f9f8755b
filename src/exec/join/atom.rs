//! Atoms: triple and quad patterns as look-ups in two-column tables.
//!
//! A pattern in the default graph is one atom. A pattern in a named graph is three, for its subject, its object and its
//! graph, joined on the number of the triple. So the same join serves both, and can start from any of the three.

use super::index_join::{AtomSource, estimate};
use crate::exec::Batch;
use crate::exec::batch::rows_where;
use crate::sparql::{Estimate, Pattern, Slot, Var};
use crate::store::{Graph, LayeredTable, QuadTables, Side};
use crate::term::Id;

/// A triple pattern, and the tables that may hold its matches.
pub(crate) struct Atom {
    /// The pattern to match, whose `graph` is always `None`.
    pub(crate) pattern: Pattern,
    pub(crate) sources: Vec<AtomSource>,
    /// The graphs, sorted, whose merge a quad pattern reads, as with FROM. Only the look-up of the quad's graph has
    /// them.
    pub(crate) merged: Option<Vec<Id>>,
}

/// The atoms of `pattern`. Those of a quad pattern are joined on `spare`, which must be an unused variable.
pub(crate) fn atoms(graph: &Graph, pattern: &Pattern, spare: Var) -> Vec<Atom> {
    fn source((predicate, table): (Id, &LayeredTable)) -> impl Iterator<Item = AtomSource> {
        table.parts().map(move |part| AtomSource { predicate, part })
    }
    let Some(in_graph) = &pattern.graph else {
        let sources = match pattern.predicate.id() {
            Some(predicate) => {
                graph.table(predicate).map_or(Vec::new(), |table| source((predicate, table)).collect())
            }
            None => graph.tables().flat_map(source).collect(),
        };
        return vec![Atom { pattern: pattern.clone(), sources, merged: None }];
    };
    let all: Vec<(Id, &QuadTables)> = match pattern.predicate.id() {
        Some(predicate) => Vec::from_iter(graph.quads(predicate).map(|quads| (predicate, quads))),
        None => graph.all_quads().collect(),
    };
    let atom = |subject: &Slot,
                object: &Slot,
                table: fn(&QuadTables) -> &LayeredTable,
                merged: Option<&Vec<Slot>>| Atom {
        pattern: Pattern {
            subject: subject.clone(),
            predicate: pattern.predicate.clone(),
            object: object.clone(),
            graph: None,
        },
        sources: all.iter().flat_map(|&(predicate, quads)| source((predicate, table(quads)))).collect(),
        merged: merged.map(|graphs| {
            let mut graphs: Vec<Id> = graphs.iter().filter_map(Slot::id).collect();
            graphs.sort_unstable();
            graphs
        }),
    };
    let number = Slot::Variable(spare);
    vec![
        atom(&pattern.subject, &number, |quads| &quads.subjects, None),
        atom(&number, &pattern.object, |quads| &quads.objects, None),
        atom(&number, &in_graph.name, |quads| &quads.graphs, in_graph.merged.as_ref()),
    ]
}

/// Estimates the cardinality of the pattern that `atoms` came from, without reading its matches. The estimate is 0 only
/// if there is no match.
pub(crate) fn estimate_pattern(atoms: &[Atom]) -> Estimate {
    let each: Vec<Estimate> = atoms.iter().map(|atom| estimate(&atom.pattern, &atom.sources)).collect();
    let [subjects, objects, graphs] = each[..] else { return each[0] };
    let matches = subjects.matches.min(objects.matches).min(graphs.matches);
    let distinct = [subjects.distinct[0], subjects.distinct[1], objects.distinct[2], graphs.distinct[2]];
    Estimate::new(matches, distinct.map(|distinct| distinct.min(matches)))
}

impl Atom {
    /// Deduplicates a triple that several `merged` graphs hold, by keeping only its row from the first of them.
    pub(crate) fn keep_first_graph(&self, merged: &[Id], batch: &Batch) -> Batch {
        let column = |slot: &Slot| slot.variable().map_or(&[][..], |var| batch.column(var));
        let [numbers, predicates, graphs] =
            [&self.pattern.subject, &self.pattern.predicate, &self.pattern.object].map(column);
        batch.select(&rows_where(batch.len(), |row| {
            let predicate = predicates.get(row).copied().unwrap_or_else(|| self.sources[0].predicate);
            let sources =
                &self.sources[self.sources.partition_point(|source| source.predicate < predicate)..];
            let firsts =
                sources.iter().take_while(|source| source.predicate == predicate).filter_map(|source| {
                    let index = source.part.table.index(Side::Subject);
                    let mut all = index.values(index.run(numbers[row]));
                    all.find(|&graph| {
                        merged.binary_search(&graph).is_ok() && !source.part.hides(numbers[row], graph)
                    })
                });
            firsts.min() == Some(graphs[row])
        }))
    }
}
