//! The index nested-loop join of one batch with one triple pattern.
//!
//! The bound ends of the pattern (subject and object) pick the method: with both, a membership test; with one, an
//! expansion of its *run*, the sorted values of that key in the index; with neither, a scan. Where a second
//! pattern closes a cycle, the two patterns' runs are intersected instead.

use crate::exec::Batch;
use crate::exec::batch::rows_where;
use crate::sparql::{Estimate, Pattern, Slot, Var};
use crate::store::{Copies, FilterBitmaps, Index, Run, Side, Table, TablePart};
use crate::term::Id;

/// A table that may hold matches of a triple pattern. No triple is in two such tables of one pattern.
#[derive(Clone)]
pub(crate) struct AtomSource {
    pub(crate) predicate: Id,
    pub(crate) part: TablePart,
}

impl AtomSource {
    pub(crate) fn of_copies(pattern: &Pattern, copies: &Copies) -> impl Iterator<Item = Self> {
        let tables = copies.tables(pattern.predicate.id()).iter();
        tables.map(|(predicate, table)| Self { predicate: *predicate, part: TablePart::whole(table.clone()) })
    }
}

/// Counts a pattern's matches from the indexes, without reading them. A repeated variable is ignored, so the count may
/// be too high.
pub(crate) fn estimate(pattern: &Pattern, sources: &[AtomSource]) -> Estimate {
    let count = |table: &Table| match (pattern.subject.id(), pattern.object.id()) {
        (Some(subject), Some(object)) => usize::from(table.contains(subject, object)),
        (Some(subject), None) => table.index(Side::Subject).run(subject).len(),
        (None, Some(object)) => table.index(Side::Object).run(object).len(),
        (None, None) => table.len(),
    };
    let (mut sum, mut all_passing) = (Estimate::default(), 0);
    for AtomSource { part: TablePart { table, masks, is_delta, filters }, .. } in sources {
        let matches = count(table);
        let removed: usize = masks.iter().filter(|_| !is_delta).map(|mask| count(mask)).sum();
        sum.matches += matches as f64 - removed as f64;
        let passes = |marks: &FilterBitmaps| match (pattern.subject.id(), pattern.object.id()) {
            (Some(key), _) => marks.in_index(Side::Subject).count_in(table.index(Side::Subject).run(key)),
            (_, Some(key)) => marks.in_index(Side::Object).count_in(table.index(Side::Object).run(key)),
            (None, None) => marks.rows,
        };
        let matches = filters.iter().flatten().map(|marks| passes(marks)).fold(matches, usize::min);
        all_passing += matches;
        let keys =
            |side| filters[side as usize].as_ref().map_or(table.index(side).key_count(), |marks| marks.keys);
        let distinct = [keys(Side::Subject), 1, keys(Side::Object)];
        sum.distinct
            .iter_mut()
            .zip(distinct)
            .for_each(|(sum, distinct)| *sum += distinct.min(matches) as f64);
    }
    sum.matches = sum.matches.min(all_passing as f64);
    Estimate { distinct: sum.distinct.map(|distinct| distinct.min(sum.matches)), ..sum }
}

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

    fn all(pattern: &Pattern, bound: &[Var]) -> [Self; 3] {
        [&pattern.subject, &pattern.predicate, &pattern.object].map(|slot| Self::new(slot, bound))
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

/// A second pattern that closes a cycle: it links the variable that an expansion binds to `key`, which is already
/// bound.
pub(super) struct ClosingPattern {
    pub(super) key: Var,
    pub(super) side: Side,
    pub(super) sources: Vec<AtomSource>,
}

/// A triple pattern, compiled for input in which certain variables are bound.
pub(crate) struct PatternMatcher {
    /// The pattern's subject, predicate and object.
    pub(super) ends: [PatternTerm; 3],
    pub(super) sources: Vec<AtomSource>,
    pub(super) closing: Option<ClosingPattern>,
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
    pub(crate) fn new(pattern: &Pattern, sources: Vec<AtomSource>, bound: &[Var]) -> Self {
        Self {
            ends: PatternTerm::all(pattern, bound),
            sources,
            closing: None,
            keep: Vec::new(),
            is_set: false,
            weight: None,
            max_matches: None,
        }
    }

    pub(super) fn end(&self, side: Side) -> PatternTerm {
        self.ends[if side == Side::Subject { 0 } else { 2 }]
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

    /// Whether `other` closes a cycle with this pattern, so that their runs can be intersected.
    pub(crate) fn can_intersect(&self, other: &Pattern, bound: &[Var]) -> bool {
        let Some((_, found)) = self.expansion().filter(|_| self.ends[1].free().is_none()) else {
            return false;
        };
        match PatternTerm::all(other, bound) {
            [PatternTerm::Bound(_), PatternTerm::Constant(_), PatternTerm::Free(var)]
            | [PatternTerm::Free(var), PatternTerm::Constant(_), PatternTerm::Bound(_)] => var == found,
            _ => false,
        }
    }

    /// Adds `other` as a second pattern that closes a cycle, so that the two patterns' matches are intersected.
    /// [`Self::can_intersect`] must hold for it.
    pub(crate) fn intersect(&mut self, other: &Pattern, sources: Vec<AtomSource>) {
        let found = self.expansion().map(|(_, found)| found);
        let (side, key) = if other.object.variable() == found {
            (Side::Subject, &other.subject)
        } else {
            (Side::Object, &other.object)
        };
        self.closing = key.variable().map(|key| ClosingPattern { key, side, sources });
    }

    /// Whether the values at `position` of the triple pattern must be read: for the output, or to check a repeated
    /// variable.
    pub(super) fn needs_values(&self, position: usize) -> bool {
        let end = self.ends[position];
        end.free().is_some_and(|var| {
            self.keep.contains(&var) || self.ends.iter().filter(|&&other| other == end).count() > 1
        })
    }

    /// Whether one row of `input` and one key of the index on `side` may give a single row for all their matches in
    /// `part`: nothing reads the values, all of them match, and duplicates are dropped or fit into a weight.
    pub(super) fn can_collapse(&self, side: Side, part: &TablePart, input: &Batch) -> bool {
        let fits = |weight| {
            let heaviest = input.column(weight).iter().filter_map(|own| own.as_integer()).max().unwrap_or(1);
            heaviest.checked_mul(part.table.len() as i64).and_then(Id::integer).is_some()
        };
        self.closing.is_none()
            && part.masks.is_empty()
            && part.filters[side.other() as usize].is_none()
            && !self.needs_values(if side == Side::Subject { 2 } else { 0 })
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

    /// How often each of the pattern's tables is read: once for each table of a second pattern that closes a cycle.
    pub(super) fn passes_per_source(&self) -> usize {
        self.closing.as_ref().map_or(1, |closing| closing.sources.len())
    }
}
