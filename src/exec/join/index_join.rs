//! The index nested-loop join of one batch with one triple pattern.
//!
//! The bound ends of the pattern (subject and object) pick the method: with both, a membership test; with one, an
//! expansion of its *run*, the sorted values of that key in the index; with neither, a scan. Where further
//! patterns close cycles, the runs of all are intersected instead. In a table with labels, the matching pairs then have
//! their graphs and predicates read or compared, unless a known label has fewer statements to start from.

use super::atom::{Atom, AtomSource};
use crate::exec::Batch;
use crate::exec::batch::rows_where;
use crate::sparql::{Pattern, Slot, Var};
use crate::store::{Index, Label, Run, Side, TablePart};
use crate::term::Id;

/// One position of a pattern: a constant, a variable that the input binds, or a variable that the join binds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PatternTerm {
    Constant(Id),
    Bound(Var),
    Free(Var),
}

impl PatternTerm {
    fn new(slot: &Slot, bound: &[Var]) -> Self {
        match *slot {
            Slot::Variable(var) if bound.contains(&var) => Self::Bound(var),
            Slot::Variable(var) => Self::Free(var),
            _ => Self::Constant(slot.id().expect("constants are resolved before a plan runs")),
        }
    }

    fn all(pattern: &Pattern, bound: &[Var]) -> [Self; 4] {
        let mut terms = [Self::Constant(Id::UNBOUND); 4];
        terms.iter_mut().zip(pattern.slots()).for_each(|(term, slot)| *term = Self::new(slot, bound));
        terms
    }

    pub(super) fn free(self) -> Option<Var> {
        if let Self::Free(var) = self { Some(var) } else { None }
    }

    /// For each row of `batch`, the run in `index` whose key is the row's value at this position of the pattern.
    pub(super) fn runs(self, index: &Index, batch: &Batch) -> Vec<Run> {
        match self {
            Self::Constant(id) => vec![index.run(id); batch.len()],
            Self::Bound(var) | Self::Free(var) => index.runs(batch.column(var)),
        }
    }
}

/// A further pattern that closes a cycle: it links the variable that an expansion binds to `key`, which is already
/// bound. If its tables have labels, it only narrows the expansion to their pairs, and must itself be joined later.
pub(super) struct ClosingPattern {
    pub(super) key: Var,
    pub(super) side: Side,
    pub(super) sources: Vec<AtomSource>,
}

/// A pattern, compiled for input in which certain variables are bound.
pub(crate) struct PatternMatcher {
    /// The pattern's subject, predicate, object and graph. The default graph is an unbound constant.
    pub(super) ends: [PatternTerm; 4],
    pub(super) sources: Vec<AtomSource>,
    /// The graphs, sorted, whose merge the pattern reads, as with FROM.
    pub(super) merged: Option<Vec<Id>>,
    /// The patterns that close cycles. All but the first have one table, with no mask.
    pub(super) closing: Vec<ClosingPattern>,
    /// The columns of the join's output.
    pub(crate) keep: Vec<Var>,
    /// Whether the output has set semantics, so that duplicate rows may be dropped.
    pub(crate) is_set: bool,
    /// The [column of multiplicities](crate::sparql::Piece::weight), if the output may have one.
    pub(crate) weight: Option<Var>,
    /// The most matches to read for a row, if some are enough.
    pub(crate) max_matches: Option<u32>,
}

impl PatternMatcher {
    pub(crate) fn new(Atom { pattern, sources, .. }: &Atom, bound: &[Var]) -> Self {
        let merged = pattern.graph.as_ref().and_then(|graph| graph.merged.as_ref()).map(|graphs| {
            let mut graphs = Vec::from_iter(graphs.iter().filter_map(Slot::id));
            graphs.sort_unstable();
            graphs
        });
        Self {
            ends: PatternTerm::all(pattern, bound),
            sources: sources.clone(),
            merged,
            closing: Vec::new(),
            keep: Vec::new(),
            is_set: false,
            weight: None,
            max_matches: None,
        }
    }

    pub(super) fn end(&self, side: Side) -> PatternTerm {
        self.ends[side.position()]
    }

    /// If exactly one of subject and object is known: its side, and the free variable at the other end.
    pub(super) fn expansion(&self) -> Option<(Side, Var)> {
        match (self.ends[0].free(), self.ends[2].free()) {
            (None, Some(object)) => Some((Side::Subject, object)),
            (Some(subject), None) => Some((Side::Object, subject)),
            _ => None,
        }
    }

    pub(crate) fn expands(&self) -> bool {
        self.expansion().is_some()
    }

    /// Whether the join gives a row for each value of a run.
    pub(crate) fn reads_runs(&self) -> bool {
        self.expansion().is_some_and(|(_, found)| self.keep.contains(&found))
    }

    /// If `other` closes a cycle with this pattern, has their runs intersected. Returns whether that joins it in full.
    pub(crate) fn try_to_intersect(&mut self, other: &Atom, bound: &[Var]) -> bool {
        use PatternTerm::{Bound, Constant, Free};
        let Some((_, found)) = self.expansion().filter(|_| self.ends[1].free().is_none()) else {
            return false;
        };
        let (side, key, graph) = match PatternTerm::all(&other.pattern, bound) {
            [Bound(key), Constant(_), Free(var), graph] if var == found => (Side::Subject, key, graph),
            [Free(var), Constant(_), Bound(key), graph] if var == found => (Side::Object, key, graph),
            _ => return false,
        };
        let whole = match &other.sources[..] {
            [only] if only.part.masks.is_empty() => Some(only),
            _ if self.closing.is_empty() => None,
            _ => return false,
        };
        self.closing.push(ClosingPattern { key, side, sources: other.sources.clone() });
        let only_graph = whole.and_then(|only| only.labels(Label::Graph)?.only());
        other.pattern.graph.is_none() || only_graph.is_some_and(|only| graph == Constant(only))
    }

    /// Whether the values at `position` of the triple pattern must be read: for the output, or to check a repeated
    /// variable.
    pub(super) fn needs_values(&self, position: usize) -> bool {
        let end = self.ends[position];
        end.free().is_some_and(|var| {
            self.keep.contains(&var) || self.ends.iter().filter(|&&other| other == end).count() > 1
        })
    }

    /// Whether the matches in `source` must be told apart by a label that differs among its statements.
    pub(super) fn reads_labels(&self, source: &AtomSource) -> bool {
        Label::ALL.into_iter().any(|label| {
            source.labels(label).is_some_and(|column| column.only().is_none())
                && (self.ends[label as usize].free().is_none()
                    || self.needs_values(label as usize)
                    || self.merged.is_some())
        })
    }

    /// Whether one row of `input` and one key of the index on `side` may give a single row for all their matches in
    /// `source`: nothing reads the values, all of them match, and duplicates are dropped or fit into a weight.
    pub(super) fn can_collapse(&self, side: Side, source: &AtomSource, input: &Batch) -> bool {
        let part = &source.part;
        let fits = |weight| {
            input
                .heaviest(weight)
                .checked_mul(part.table.statement_count() as i64)
                .and_then(Id::integer)
                .is_some()
        };
        self.closing.is_empty()
            && self.merged.is_none()
            && part.masks.is_empty()
            && part.filters[side.other() as usize].is_none()
            && !self.needs_values(side.other().position())
            && !self.reads_labels(source)
            && (self.is_set || self.weight.is_some_and(fits))
    }

    /// The few rows of `input` that a delta's Bloom filter lets through, if the join probes a delta by key. `None`
    /// means that all of `input` must be read.
    pub(super) fn narrow(
        &self,
        part: &TablePart,
        closer: Option<(&ClosingPattern, &TablePart)>,
        input: &Batch,
    ) -> Option<Batch> {
        let side = self.expansion().map_or(Side::Subject, |(side, _)| side);
        let other = closer.map(|(closing, part)| (part, closing.side, PatternTerm::Bound(closing.key)));
        let (part, side, key) =
            other.into_iter().chain([(part, side, self.end(side))]).find(|(part, ..)| part.is_delta)?;
        let index = part.table.index(side);
        match key {
            PatternTerm::Constant(id) => index.run(id).is_empty().then(Batch::default),
            PatternTerm::Bound(var) => {
                let (bloom_filter, keys) = (index.bloom_filter(), input.column(var));
                Some(input.select(&rows_where(keys.len(), |row| bloom_filter.may_contain(keys[row]))))
            }
            PatternTerm::Free(_) => None,
        }
    }

    /// How often each of the pattern's tables is read: once for each table of the first pattern that closes a cycle.
    pub(super) fn passes_per_source(&self) -> usize {
        self.closing.first().map_or(1, |closing| closing.sources.len())
    }
}
