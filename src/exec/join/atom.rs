//! Atoms: triple and quad patterns, each with the tables that may hold its matches.

use crate::sparql::{Estimate, InGraph, Pattern, Slot};
use crate::store::{
    CopiedTables, FilterBitmaps, Graph, Label, LabelColumn, LayeredTable, Side, Table, TablePart,
};
use crate::term::Id;

/// A table that may hold matches of a pattern. No statement is in two such tables of one pattern.
#[derive(Clone)]
pub(crate) struct AtomSource {
    /// The predicate of the table; unbound if it has several, as labels.
    pub(crate) predicate: Id,
    pub(crate) part: TablePart,
}

impl AtomSource {
    pub(crate) fn of_table((predicate, table): (Id, &LayeredTable)) -> impl Iterator<Item = Self> {
        table.parts().map(move |part| Self { predicate, part })
    }

    /// The table's labels of one kind, if it has such.
    #[inline]
    pub(crate) fn labels(&self, label: Label) -> Option<&LabelColumn> {
        let column = self.part.table.labels()?.column(label);
        (column.only() != Some(Id::UNBOUND)).then_some(column)
    }

    /// The graph that all of the table's statements are in, if there is one.
    fn only_graph(&self) -> Option<Id> {
        self.labels(Label::Graph)?.only()
    }

    /// [`Table::count`] on the source's table, or on one of its masks.
    pub(crate) fn count_in(&self, table: &Table, mut known: [Option<Id>; 4]) -> usize {
        if self.predicate.is_bound() && known[1].take().is_some_and(|wanted| wanted != self.predicate) {
            return 0;
        }
        table.count(known)
    }
}

/// A pattern, and the tables that may hold its matches.
#[derive(Clone)]
pub(crate) struct Atom {
    pub(crate) pattern: Pattern,
    /// The tables, sorted by predicate.
    pub(crate) sources: Vec<AtomSource>,
    /// Whether some of the tables are copies of other workers' statements.
    pub(crate) has_copies: bool,
}

impl Atom {
    pub(crate) fn new(graph: &Graph, pattern: &Pattern) -> Self {
        match pattern.predicate.id().zip(pattern.table_id()) {
            Some((predicate, id)) => {
                Self::on_tables(pattern, graph.table(id).map(|table| (predicate, table)))
            }
            None => Self::on_tables(pattern, graph.covering_tables(pattern.graph_kind())),
        }
    }

    pub(crate) fn on_tables<'a>(
        pattern: &Pattern,
        tables: impl IntoIterator<Item = (Id, &'a LayeredTable)>,
    ) -> Self {
        let sources = tables.into_iter().flat_map(AtomSource::of_table).collect();
        let mut atom = Self { pattern: pattern.clone(), sources, has_copies: false };
        atom.drop_other_graphs();
        atom
    }

    pub(crate) fn add_copies(&mut self, copies: &CopiedTables) {
        let own = self.sources.len();
        match self.pattern.predicate.id().zip(self.pattern.table_id()) {
            Some((predicate, id)) => {
                let table = copies.table(id).map(|table| (predicate, table));
                self.sources.extend(table.into_iter().flat_map(AtomSource::of_table));
            }
            None => self
                .sources
                .extend(copies.tables_of(self.pattern.graph_kind()).flat_map(AtomSource::of_table)),
        }
        self.has_copies |= self.sources.len() > own;
        self.drop_other_graphs();
        self.sources.sort_by_key(|source| source.predicate);
    }

    /// Drops the tables of one graph that the pattern does not read. One with masks stays, as [`estimate`] needs those.
    fn drop_other_graphs(&mut self) {
        let Some(graph) = self.pattern.graph.as_deref() else { return };
        let is_read = |own| match &graph.merged {
            Some(merged) => merged.contains(&Slot::Id(own)),
            None => graph.name.id().is_none_or(|wanted| wanted == own),
        };
        self.sources
            .retain(|source| !source.part.masks.is_empty() || source.only_graph().is_none_or(is_read));
    }

    pub(crate) fn estimate(&self) -> Estimate {
        estimate(&self.pattern, &self.sources)
    }
}

/// Where all matches of one atom are in the same graph, puts that graph in the place of its variable in all other
/// atoms, which then need not carry and compare it.
pub(crate) fn propagate_graphs(atoms: &mut [Atom]) {
    for at in 0..atoms.len() {
        let Atom { pattern, sources, .. } = &atoms[at];
        let Some((var, graph)) =
            pattern.graph_variable().zip(sources.first().and_then(AtomSource::only_graph))
        else {
            continue;
        };
        if sources.iter().any(|source| source.only_graph() != Some(graph)) {
            continue;
        }
        for (_, other) in atoms.iter_mut().enumerate().filter(|&(position, _)| position != at) {
            let is_same = |own: &&mut InGraph| own.name == Slot::Variable(var) && own.merged.is_none();
            if let Some(own) = other.pattern.graph.as_deref_mut().filter(is_same) {
                own.name = Slot::Id(graph);
                other.drop_other_graphs();
            }
        }
    }
}

/// Counts a pattern's matches from the indexes, without reading them. The count may be too high unless the pattern
/// [is counted exactly](Pattern::is_counted_exactly), but it is 0 only if there is no match.
pub(crate) fn estimate(pattern: &Pattern, sources: &[AtomSource]) -> Estimate {
    let mut known = [None; 4];
    known.iter_mut().zip(pattern.slots()).for_each(|(known, slot)| *known = slot.id());
    let is_upper_bound = known[3].is_some() && known[0].or(known[2]).is_some();
    let (mut sum, mut all_passing) = (Estimate::default(), 0);
    for source @ AtomSource { part: TablePart { table, masks, is_delta, filters }, .. } in sources {
        let (matches, subtracted) =
            (source.count_in(table, known), if *is_delta || is_upper_bound { &[] } else { &masks[..] });
        sum.matches +=
            matches as f64 - subtracted.iter().map(|mask| source.count_in(mask, known)).sum::<usize>() as f64;
        let passes = |marks: &FilterBitmaps| match (known[0], known[2]) {
            (Some(key), _) => marks.in_index(Side::Subject).count_in(table.index(Side::Subject).run(key)),
            (_, Some(key)) => marks.in_index(Side::Object).count_in(table.index(Side::Object).run(key)),
            (None, None) => marks.rows,
        };
        let matches = filters.iter().flatten().map(|marks| passes(marks)).fold(matches, usize::min);
        all_passing += matches;
        let keys =
            |side| filters[side as usize].as_ref().map_or(table.index(side).key_count(), |marks| marks.keys);
        let [predicates, graphs] =
            Label::ALL.map(|label| source.labels(label).map_or(1, |all| all.distinct().len()));
        sum.distinct
            .iter_mut()
            .zip([keys(Side::Subject), predicates, keys(Side::Object)])
            .for_each(|(sum, distinct)| *sum += distinct.min(matches) as f64);
        sum.distinct[3] = sum.distinct[3].max(graphs as f64);
    }
    sum.matches = sum.matches.min(all_passing as f64);
    Estimate { distinct: sum.distinct.map(|distinct| distinct.min(sum.matches)), ..sum }
}
