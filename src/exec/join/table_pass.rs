//! Joining one batch with one table: the choice of the method, and its progress.
//!
//! The runs of the whole input batch are found first, in a loop whose cache misses overlap, and only then are rows
//! written.

use std::ops::Range;

use super::atom::AtomSource;
use super::index_join::{PatternMatcher, PatternTerm};
use super::index_matches::{IndexMatches, gather};
use super::kernels::{expand, expand_filtered, intersect, intersect_many};
use crate::exec::Batch;
use crate::exec::batch::{BATCH_ROWS, rows_where};
use crate::sparql::Var;
use crate::store::{Index, Label, Labels, RowBitmap, Run, Side, Table, TablePart};
use crate::sys::cpu_features::with_cpu_features;

/// A join on a key considers starting from a label instead if its runs are this long on average.
const LONG_RUN: usize = 16;

/// The method and the progress of joining a batch with one table. `row` is the current input row.
pub(super) enum TablePass {
    /// Both ends are known: a membership test for each row.
    Contains,
    /// One end is known: `runs` has what is left of each row's run, and `closing` the same for each pattern that closes
    /// a cycle. With `by_label`, the runs are instead the statements that have the row's label of that kind.
    Expand { row: usize, runs: Vec<Run>, closing: Vec<Vec<Run>>, by_label: Option<Label> },
    /// One end is known, and the other is not read: each row has one match, which stands for its whole run.
    Count(Vec<Run>),
    /// Neither end is known: a scan of the keys with a rank in `ranks`, for each input row. It has read `done` values
    /// of the key with `rank`. With `only_keys`, it reads that side's index, and gives one match for each key.
    Scan { row: usize, ranks: Range<usize>, rank: usize, done: u32, only_keys: Option<Side> },
    /// A scan of only the triples that pass the semantic filters, from `position` on.
    FilteredScan { row: usize, position: u32 },
    /// Some matching pairs are being turned into their statements.
    Statements(Box<PendingPairs>),
}

/// Matching pairs that may each have many statements.
pub(super) struct PendingPairs {
    pairs: IndexMatches,
    side: Side,
    /// What is left of each pair's statements, and the first pair that has any left.
    statements: Vec<Run>,
    next: usize,
    /// The pass that found the pairs, unless it has ended.
    rest: Option<TablePass>,
}

impl TablePass {
    pub(super) fn start(
        matcher: &PatternMatcher,
        source: &AtomSource,
        closers: &[(Var, &Index)],
        input: &Batch,
    ) -> Self {
        let part = &source.part;
        match matcher.expansion() {
            Some((side, _)) => {
                let mut runs = matcher.end(side).runs(part.table.index(side), input);
                // A semantic filter on the key's side passes a whole run or none of it, so one bit decides.
                if let Some(bits) = part.filters[side as usize].as_ref().map(|marks| marks.in_index(side)) {
                    runs.iter_mut().filter(|run| !bits.get(run.start)).for_each(|run| run.end = run.start);
                }
                if matcher.can_collapse(side, source, input) {
                    return Self::Count(runs);
                }
                if let Some(most) = matcher.max_matches {
                    runs.iter_mut().for_each(|run| run.end = run.end.min(run.start.saturating_add(most)));
                }
                if closers.is_empty()
                    && matcher.reads_labels(source)
                    && let pairs = total(&runs)
                    && pairs > LONG_RUN * runs.len()
                    && let Some(pass) = Self::by_label(matcher, source, input, pairs / 4)
                {
                    return pass;
                }
                let closing = closers.iter().map(|(key, index)| index.runs(input.column(*key))).collect();
                Self::Expand { row: 0, runs, closing, by_label: None }
            }
            None if matcher.ends[0].free().is_none() => Self::Contains,
            None if part.filters.iter().any(Option::is_some) => Self::FilteredScan { row: 0, position: 0 },
            None if let Some(pass) = Self::by_label(matcher, source, input, usize::MAX) => pass,
            None => {
                let keys = |side| part.table.index(side).key_count();
                let only_keys = [Side::Subject, Side::Object]
                    .into_iter()
                    .find(|&side| matcher.can_collapse(side, source, input));
                let most = matcher.max_matches.map_or(usize::MAX, |most| most as usize);
                let ranks = 0..keys(only_keys.unwrap_or(Side::Subject)).min(most);
                Self::Scan { row: 0, ranks, rank: 0, done: 0, only_keys }
            }
        }
    }

    /// A pass that starts from a known label, if there is one that reads at most `most` statements.
    fn by_label(matcher: &PatternMatcher, source: &AtomSource, input: &Batch, most: usize) -> Option<Self> {
        let with_runs = |label: Label| {
            let column = source.labels(label).filter(|column| column.only().is_none())?;
            let runs = match matcher.ends[label as usize] {
                PatternTerm::Constant(id) => vec![column.run(id); input.len()],
                PatternTerm::Bound(var) => input.column(var).iter().map(|&id| column.run(id)).collect(),
                PatternTerm::Free(_) => return None,
            };
            Some((total(&runs), label, runs))
        };
        let (statements, label, runs) =
            Label::ALL.into_iter().filter_map(with_runs).min_by_key(|found| found.0)?;
        (statements <= most).then_some(Self::Expand {
            row: 0,
            runs,
            closing: Vec::new(),
            by_label: Some(label),
        })
    }

    /// Gives up the later half of what is left of this pass over `input`, as a pass with an input of its own.
    pub(super) fn split(&mut self, input: &Batch, min_rows: usize) -> Option<(Batch, Self)> {
        match self {
            Self::Expand { row, runs, closing, by_label } => {
                let (left, by_label) = (runs.len() - *row, *by_label);
                if left + total(&runs[*row..]) <= 2 * min_rows {
                    return None;
                }
                if left > 1 {
                    let given = *row + left / 2..runs.len();
                    let closing = closing.iter_mut().map(|runs| runs.split_off(given.start)).collect();
                    let runs = runs.split_off(given.start);
                    return Some((input.slice(given), Self::Expand { row: 0, runs, closing, by_label }));
                }
                let run = &mut runs[*row];
                let given = Run { start: run.start.midpoint(run.end), end: run.end };
                run.end = given.start;
                let closing = closing.iter().map(|runs| vec![runs[*row]]).collect();
                Some((
                    input.slice(*row..*row + 1),
                    Self::Expand { row: 0, runs: vec![given], closing, by_label },
                ))
            }
            Self::Scan { row, ranks, rank, only_keys, .. } => {
                // The other half of the keys is scanned for this input row and all later ones.
                let given = rank.midpoint(ranks.end).max(*rank + 1)..ranks.end;
                if given.is_empty() || given.len() * (input.len() - *row) < min_rows {
                    return None;
                }
                ranks.end = given.start;
                Some((
                    input.slice(*row..input.len()),
                    Self::Scan { row: 0, rank: given.start, ranks: given, done: 0, only_keys: *only_keys },
                ))
            }
            Self::Statements(pending) => pending.rest.as_mut()?.split(input, min_rows),
            Self::Contains | Self::Count(_) | Self::FilteredScan { .. } => None,
        }
    }

    /// Finds up to a batch of matches, and returns whether the join with the current table is complete. Adds the number
    /// of statements that it reads to `work`.
    pub(super) fn advance(
        &mut self,
        matcher: &PatternMatcher,
        source: &AtomSource,
        closers: &[(Var, &Index)],
        input: &Batch,
        found: &mut IndexMatches,
        work: &mut usize,
    ) -> bool {
        let Some(labels) = source.part.table.labels() else {
            let is_done = self.find_pairs(matcher, &source.part, closers, input, found);
            *work += found.rows.len();
            return is_done;
        };
        let (side, is_done) = self.find_statements(matcher, source, labels, closers, input, found);
        *work += found.rows.len();
        if let Self::Expand { by_label: Some(_), .. } = self {
            [0, 2].into_iter().for_each(|end| found.keep_equal(end, matcher.ends[end], input));
        }
        found.match_labels(matcher, source, side, input);
        is_done
    }

    /// Finds up to a batch of statements of a table with `labels`. Returns the side of the index that numbers them, and
    /// whether they are the last.
    fn find_statements(
        &mut self,
        matcher: &PatternMatcher,
        source: &AtomSource,
        labels: &Labels,
        closers: &[(Var, &Index)],
        input: &Batch,
        found: &mut IndexMatches,
    ) -> (Side, bool) {
        let side = matcher.expansion().map_or(Side::Subject, |(side, _)| side);
        match self {
            Self::Statements(pending) => {
                let PendingPairs { pairs, side, statements, next, rest } = &mut **pending;
                let (side, mut picked) = (*side, Vec::new());
                found.positions = expand(statements, next, &mut picked);
                found.rows = gather(&pairs.rows, &picked);
                found.terms = pairs.terms.each_ref().map(|terms| gather(terms, &picked));
                let is_drained = *next == statements.len();
                match rest.take_if(|_| is_drained) {
                    Some(rest) => *self = rest,
                    None => return (side, is_drained),
                }
                (side, false)
            }
            Self::Expand { row, runs, by_label: Some(label), .. } => {
                let (column, index) = (labels.column(*label), source.part.table.index(Side::Subject));
                found.positions = expand(runs, row, &mut found.rows);
                found.positions.iter_mut().for_each(|place| *place = column.statement_at(*place));
                let pairs =
                    Vec::from_iter(found.positions.iter().map(|&statement| labels.pair_of(statement)));
                pairs.chunk_by(|a, b| a <= b).for_each(|sorted| index.keys_at(sorted, &mut found.terms[0]));
                index.read_values(pairs.into_iter(), &mut found.terms[2]);
                (Side::Subject, *row == runs.len())
            }
            Self::Count(_) | Self::Scan { only_keys: Some(_), .. } => {
                (side, self.find_pairs(matcher, &source.part, closers, input, found))
            }
            _ => {
                found.needs_positions =
                    found.needs_terms || labels.repeats_pairs() || matcher.reads_labels(source);
                let is_done = self.find_pairs(matcher, &source.part, closers, input, found);
                if !labels.repeats_pairs() || found.rows.is_empty() {
                    return (side, is_done);
                }
                let graphs =
                    if let PatternTerm::Bound(var) = matcher.ends[3] { input.column(var) } else { &[] };
                let of_pair = |(&position, &row): (&u32, &u32)| {
                    let all = labels.statements(side, Run::at(position));
                    match matcher.ends[3] {
                        PatternTerm::Constant(graph) => labels.in_graph(side, all, graph),
                        PatternTerm::Bound(_) => labels.in_graph(side, all, graphs[row as usize]),
                        PatternTerm::Free(_) => all,
                    }
                };
                let statements = found.positions.iter().zip(&found.rows).map(of_pair).collect();
                let empty = IndexMatches { needs_terms: found.needs_terms, ..IndexMatches::default() };
                let (pairs, rest) =
                    (std::mem::replace(found, empty), std::mem::replace(self, Self::Contains));
                let rest = (!is_done).then_some(rest);
                *self = Self::Statements(Box::new(PendingPairs { pairs, side, statements, next: 0, rest }));
                self.find_statements(matcher, source, labels, closers, input, found)
            }
        }
    }

    /// Finds up to a batch of pairs that have the pattern's known ends, and returns whether they are the last.
    fn find_pairs(
        &mut self,
        matcher: &PatternMatcher,
        TablePart { table, filters, .. }: &TablePart,
        closers: &[(Var, &Index)],
        input: &Batch,
        found: &mut IndexMatches,
    ) -> bool {
        let side = matcher.expansion().map_or(Side::Subject, |(side, _)| side);
        match self {
            Self::Contains => {
                find_contained(table, matcher.ends[0], matcher.ends[2], input, found);
                true
            }
            Self::Expand { row, runs, closing, .. } => {
                let index = table.index(side);
                let positions = match (closers, &filters[side.other() as usize]) {
                    ([], None) => expand(runs, row, &mut found.rows),
                    ([], Some(marks)) => expand_filtered(marks.in_index(side), runs, row, &mut found.rows),
                    ([(_, closer)], _) => with_cpu_features(
                        #[inline(always)]
                        || intersect((index, runs), (closer, &mut closing[0]), row, &mut found.rows),
                    ),
                    _ => {
                        let others =
                            closers.iter().zip(closing).map(|((_, index), runs)| (*index, &mut runs[..]));
                        intersect_many((index, runs), &mut Vec::from_iter(others), row, &mut found.rows)
                    }
                };
                let free = side.other().position();
                if found.needs_terms || matcher.needs_values(free) {
                    index.read_values(positions.iter().copied(), &mut found.terms[free]);
                }
                found.positions = positions;
                *row == runs.len()
            }
            Self::Count(runs) => {
                found.rows = rows_where(runs.len(), |row| !runs[row].is_empty());
                if matcher.weight.is_some() {
                    if let Some(labels) = table.labels().filter(|labels| labels.repeats_pairs()) {
                        runs.iter_mut().for_each(|run| *run = labels.statements(side, *run));
                    }
                    found.counts = found.rows.iter().map(|&row| runs[row as usize].len() as u32).collect();
                }
                true
            }
            Self::Scan { row, ranks, rank, done, only_keys } => {
                let needs = [0, 2].map(|end| found.needs_terms || matcher.needs_values(end));
                while *row < input.len() && found.rows.len() < BATCH_ROWS {
                    let (most, left) = (BATCH_ROWS - found.rows.len(), *rank..ranks.end);
                    let count = match *only_keys {
                        Some(side) => {
                            let taken = left.start..left.end.min(left.start + most);
                            table.index(side).read_keys(taken.clone(), &mut found.terms[side.position()]);
                            if matcher.weight.is_some() {
                                found.counts.extend(table.degrees(side, taken.clone()));
                            }
                            *rank = taken.end;
                            taken.len()
                        }
                        None => {
                            let index = table.index(Side::Subject);
                            let Run { start, end } = index.between(left.start, left.end);
                            let taken = start + *done..end.min((start + *done).saturating_add(most as u32));
                            *rank = index.rank_at(taken.end);
                            *done = taken.end - index.between(*rank, *rank).start;
                            scan(index, taken, needs, found)
                        }
                    };
                    found.rows.resize(found.rows.len() + count, *row as u32);
                    if *rank == ranks.end {
                        (*row, *rank) = (*row + 1, ranks.start);
                    }
                }
                *row == input.len()
            }
            Self::FilteredScan { row, position } => {
                let (index, mut positions) = (table.index(Side::Subject), Vec::new());
                let all: Vec<_> =
                    filters.iter().flatten().map(|marks| marks.in_index(Side::Subject)).collect();
                while *row < input.len() && found.rows.len() < BATCH_ROWS {
                    let mut left = Run { start: *position, end: table.len() as u32 };
                    RowBitmap::take(&all, &mut left, &mut positions, BATCH_ROWS - found.rows.len());
                    index.keys_at(&positions, &mut found.terms[0]);
                    if found.needs_terms || matcher.needs_values(2) {
                        index.read_values(positions.iter().copied(), &mut found.terms[2]);
                    }
                    found.rows.resize(found.terms[0].len(), *row as u32);
                    found.positions.append(&mut positions);
                    (*row, *position) = if left.is_empty() { (*row + 1, 0) } else { (*row, left.start) };
                }
                *row == input.len()
            }
            Self::Statements(_) => unreachable!("the pairs have been found"),
        }
    }
}

fn total(runs: &[Run]) -> usize {
    runs.iter().map(|run| run.len()).sum()
}

/// Finds the input rows whose subject and object are a pair in `table`.
fn find_contained(
    table: &Table,
    subject: PatternTerm,
    object: PatternTerm,
    input: &Batch,
    found: &mut IndexMatches,
) {
    let index = table.index(Side::Subject);
    if let (PatternTerm::Bound(subject), PatternTerm::Constant(object)) = (subject, object)
        && let Some(has_object) = table.subjects_of(object)
    {
        let subjects = input.column(subject);
        found.rows = rows_where(subjects.len(), |row| has_object(subjects[row]));
        if found.needs_positions {
            let position = |run: Run| if run.len() == 1 { run.start } else { index.seek(run, object) };
            found.positions = index.runs(&gather(subjects, &found.rows)).into_iter().map(position).collect();
        }
        return;
    }
    let mut runs = subject.runs(index, input);
    index.prefetch(&runs);
    let mut find =
        |row: usize, object| index.find(runs[row], object).map(|at| runs[row].start = at).is_some();
    found.rows = match object {
        PatternTerm::Constant(object) => rows_where(input.len(), |row| find(row, object)),
        PatternTerm::Bound(var) | PatternTerm::Free(var) => {
            let objects = input.column(var);
            rows_where(input.len(), |row| find(row, objects[row]))
        }
    };
    if found.needs_positions {
        found.positions = found.rows.iter().map(|&row| runs[row as usize].start).collect();
    }
}

/// Reads the pairs at `positions` of `index`, as far as their subjects and their objects are needed. Returns their
/// number.
fn scan(
    index: &Index,
    positions: Range<u32>,
    [needs_subjects, needs_objects]: [bool; 2],
    found: &mut IndexMatches,
) -> usize {
    if needs_subjects {
        index.read_keys_of(positions.clone(), &mut found.terms[0]);
    }
    if needs_objects {
        index.read_values(positions.clone(), &mut found.terms[2]);
    }
    if found.needs_positions {
        found.positions.extend(positions.clone());
    }
    positions.len()
}
