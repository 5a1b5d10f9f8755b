//! The matches that one step of an index join has found: checking them against labels and removals, and making rows.

use super::atom::AtomSource;
use super::index_join::{ClosingPattern, PatternMatcher, PatternTerm};
use crate::exec::Batch;
use crate::exec::batch::{multiplicity, rows_where};
use crate::sparql::Var;
use crate::store::{EncodedQuad, Label, Side, TablePart};
use crate::term::Id;

/// Matches in columns. All but `rows` are empty unless they are needed.
#[derive(Default)]
pub(super) struct IndexMatches {
    /// The input row that each match extends.
    pub(super) rows: Vec<u32>,
    /// The subject, the predicate, the object and the graph of each.
    pub(super) terms: [Vec<Id>; 4],
    /// The position of each in the index that was read. Once labels are to be read, the number of its statement.
    pub(super) positions: Vec<u32>,
    /// How many statements each stands for, if they are collapsed.
    pub(super) counts: Vec<u32>,
    /// Whether to read all free terms even if they are not output, as the check for removed statements needs.
    pub(super) needs_terms: bool,
    pub(super) needs_positions: bool,
}

/// The values at `picked`. An empty column, which was not read, stays empty.
pub(super) fn gather<T: Copy>(values: &[T], picked: &[u32]) -> Vec<T> {
    if values.is_empty() { Vec::new() } else { picked.iter().map(|&at| values[at as usize]).collect() }
}

/// Removes the values at the sorted `positions`. An empty column, which was not read, stays empty.
fn remove<T: Copy>(values: &mut Vec<T>, positions: &[u32]) {
    if values.is_empty() {
        return;
    }
    for (removed, &position) in positions.iter().enumerate() {
        let end = positions.get(removed + 1).map_or(values.len(), |&next| next as usize);
        values.copy_within(position as usize + 1..end, position as usize - removed);
    }
    values.truncate(values.len() - positions.len());
}

impl IndexMatches {
    /// Keeps the matches whose numbers pass `test`.
    fn retain(&mut self, test: impl Fn(&Self, usize) -> bool) {
        let kept = rows_where(self.rows.len(), |at| test(self, at));
        if kept.len() < self.rows.len() {
            for numbers in [&mut self.rows, &mut self.positions, &mut self.counts] {
                *numbers = gather(numbers, &kept);
            }
            self.terms.iter_mut().for_each(|terms| *terms = gather(terms, &kept));
        }
    }

    /// Keeps the matches whose term at `position`, which has been read, is the one that `wanted` stands for.
    pub(super) fn keep_equal(&mut self, position: usize, wanted: PatternTerm, input: &Batch) {
        match wanted {
            PatternTerm::Constant(id) => self.retain(|found, at| found.terms[position][at] == id),
            PatternTerm::Bound(var) => {
                let wanted = input.column(var);
                self.retain(|found, at| found.terms[position][at] == wanted[found.rows[at] as usize]);
            }
            PatternTerm::Free(_) => {}
        }
    }

    /// Reads the labels that the pattern binds, and compares those that it knows. `side` is that of the index that the
    /// statements are numbered by.
    pub(super) fn match_labels(
        &mut self,
        matcher: &PatternMatcher,
        source: &AtomSource,
        side: Side,
        input: &Batch,
    ) {
        for label in Label::ALL {
            let (Some(column), at) = (source.labels(label), label as usize) else { continue };
            let wanted = matcher.ends[at];
            let is_read = self.needs_terms || matcher.needs_values(at);
            self.terms[at] = match (column.only(), wanted) {
                (_, PatternTerm::Free(_)) if !is_read => continue,
                (Some(only), PatternTerm::Constant(id)) if only == id => continue,
                (Some(only), _) => vec![only; self.rows.len()],
                (None, _) => column.read_all(side, &self.positions),
            };
            self.keep_equal(at, wanted, input);
        }
    }

    /// The statement of the match with the number `at`, as `source` has it.
    #[inline]
    fn statement(
        &self,
        matcher: &PatternMatcher,
        source: &AtomSource,
        input: &Batch,
        at: usize,
    ) -> EncodedQuad {
        std::array::from_fn(|position| match matcher.ends[position] {
            _ if position == 1 && source.predicate.is_bound() => Id::UNBOUND,
            term => self.value(term, position, input, at),
        })
    }

    /// What `term` is for the match with the number `at`. If it is free, it is the match's term at `position`.
    #[inline]
    fn value(&self, term: PatternTerm, position: usize, input: &Batch, at: usize) -> Id {
        match term {
            PatternTerm::Constant(id) => id,
            PatternTerm::Bound(var) => input.column(var)[self.rows[at] as usize],
            PatternTerm::Free(_) => self.terms[position][at],
        }
    }

    /// Drops the matches whose statement a delta has removed, in `source` or in the part of the pattern that closes a
    /// cycle.
    pub(super) fn drop_hidden(
        &mut self,
        matcher: &PatternMatcher,
        source: &AtomSource,
        closer: Option<(&ClosingPattern, &TablePart)>,
        input: &Batch,
    ) {
        let own = |at| self.statement(matcher, source, input, at);
        let mut hidden = self.hidden(&source.part, (matcher.ends[0], 0), input, own);
        if let Some((closing, part)) = closer.filter(|(_, part)| part.table.labels().is_none()) {
            let ends = closing_ends(matcher, closing);
            hidden.extend(self.hidden(part, ends[0], input, |at| {
                let [subject, object] = ends.map(|(term, position)| self.value(term, position, input, at));
                [subject, Id::UNBOUND, object, Id::UNBOUND]
            }));
        }
        hidden.sort_unstable();
        hidden.dedup();
        remove(&mut self.rows, &hidden);
        self.positions.clear();
        self.terms.iter_mut().for_each(|terms| remove(terms, &hidden));
    }

    /// The numbers of the matches whose `statement` is in a removal mask of `part`.
    fn hidden(
        &self,
        part: &TablePart,
        (subject, position): (PatternTerm, usize),
        input: &Batch,
        statement: impl Fn(usize) -> EncodedQuad,
    ) -> Vec<u32> {
        let mut hidden = Vec::new();
        for mask in &part.masks {
            // Filter by subject: a subject has few triples, so few matches pass because another of its triples was
            // removed.
            let (bloom_filter, len) = (mask.index(Side::Subject).bloom_filter(), self.rows.len());
            let candidates = match subject {
                PatternTerm::Constant(id) => rows_where(len, |_| bloom_filter.may_contain(id)),
                PatternTerm::Bound(var) => {
                    let subjects = input.column(var);
                    rows_where(len, |at| bloom_filter.may_contain(subjects[self.rows[at] as usize]))
                }
                PatternTerm::Free(_) => {
                    rows_where(len, |at| bloom_filter.may_contain(self.terms[position][at]))
                }
            };
            hidden.extend(candidates.into_iter().filter(|&at| mask.holds(statement(at as usize))));
        }
        hidden
    }

    /// Drops the matches that an intersection with one of the `earlier` tables of `closing` has already given. Only
    /// tables with labels can share a pair.
    pub(super) fn drop_repeats(
        &mut self,
        matcher: &PatternMatcher,
        closing: &ClosingPattern,
        earlier: &[AtomSource],
        input: &Batch,
    ) {
        let ends = closing_ends(matcher, closing);
        self.retain(|found, at| {
            let [subject, object] = ends.map(|(term, position)| found.value(term, position, input, at));
            !earlier.iter().any(|source| source.part.table.contains(subject, object))
        });
    }

    /// Keeps each triple of the `merged` graphs once, as its statement in the first of them.
    pub(super) fn keep_first_graph(
        &mut self,
        matcher: &PatternMatcher,
        source: &AtomSource,
        merged: &[Id],
        input: &Batch,
    ) {
        self.retain(|found, at| merged.binary_search(&found.value(matcher.ends[3], 3, input, at)).is_ok());
        let layers =
            Vec::from_iter(matcher.sources.iter().filter(|other| other.predicate == source.predicate));
        if layers.len() == 1 && source.part.table.labels().is_none_or(|labels| !labels.repeats_pairs()) {
            return;
        }
        self.retain(|found, at| {
            let [subject, predicate, object, graph] = found.statement(matcher, source, input, at);
            !layers.iter().any(|AtomSource { part, .. }| {
                let Some(labels) = part.table.labels() else { return false };
                let statements = part.table.statements_of(subject, object);
                let [predicates, graphs] = Label::ALL.map(|label| labels.column(label));
                let all = (statements.start..statements.end).map(|number| {
                    [
                        subject,
                        predicates.get(Side::Subject, number),
                        object,
                        graphs.get(Side::Subject, number),
                    ]
                });
                all.take_while(|other| other[3] < graph).any(|other| {
                    other[1] == predicate && merged.binary_search(&other[3]).is_ok() && !part.hides(other)
                })
            })
        });
    }

    /// Builds the output batch. If `input` is not needed again and each row matched exactly once, its columns are
    /// reused without copying.
    pub(super) fn into_batch(
        self,
        matcher: &PatternMatcher,
        predicate: Id,
        input: &mut Batch,
        is_last: bool,
    ) -> Batch {
        let Self { rows, mut terms, counts, .. } = self;
        if rows.is_empty() {
            return Batch::default();
        }
        let is_identity = || rows.iter().enumerate().fold(true, |all, (at, &row)| all & (at as u32 == row));
        let mut batch = if is_last && rows.len() == input.len() && is_identity() {
            std::mem::take(input)
        } else {
            input.select_columns(&rows, matcher.keep.iter().copied())
        };
        if let Some(weight) = matcher.weight.filter(|_| counts.iter().any(|&count| count > 1)) {
            multiply(&mut batch, weight, &counts);
        }
        if predicate.is_bound() && matcher.needs_values(1) {
            terms[1] = vec![predicate; rows.len()];
        }
        let mut repeats = Vec::new();
        for (position, column) in terms.into_iter().enumerate() {
            match matcher.ends[position] {
                PatternTerm::Free(var) if matcher.ends[..position].contains(&PatternTerm::Free(var)) => {
                    repeats.push((var, column))
                }
                PatternTerm::Free(var) => batch.set(var, column),
                _ => {}
            }
        }
        if !repeats.is_empty() {
            let equal = rows_where(batch.len(), |row| {
                repeats.iter().all(|(var, column)| batch.column(*var)[row] == column[row])
            });
            batch = batch.select(&equal);
        }
        batch.retain_columns(&matcher.keep);
        batch
    }
}

/// The subject and the object of `closing`, each with the position at which a match has it if it is free.
fn closing_ends(matcher: &PatternMatcher, closing: &ClosingPattern) -> [(PatternTerm, usize); 2] {
    let position = if matcher.ends[0].free().is_some() { 0 } else { 2 };
    let (key, value) = ((PatternTerm::Bound(closing.key), 0), (matcher.ends[position], position));
    if closing.side == Side::Subject { [key, value] } else { [value, key] }
}

/// Multiplies the `weight` of each row of `batch` by its count. [`PatternMatcher::can_collapse`] has shown that it
/// fits.
fn multiply(batch: &mut Batch, weight: Var, counts: &[u32]) {
    let mut weights = batch.take(weight);
    if weights.is_empty() {
        weights.extend(counts.iter().map(|&count| Id(Id::ZERO.0 + u64::from(count))));
    } else {
        for (own, &count) in weights.iter_mut().zip(counts) {
            *own = Id(Id::ZERO.0 + multiplicity(*own) as u64 * u64::from(count));
        }
    }
    batch.set(weight, weights);
}
