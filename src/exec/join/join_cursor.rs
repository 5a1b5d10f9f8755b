//! The progress of an index join: it yields a batch of matches at a time, and can give half of its work to another
//! thread.
//!
//! The runs of the whole input batch are found first, in a loop whose cache misses overlap, and only then are rows
//! written.

use std::ops::Range;

use super::index_join::{ClosingPattern, PatternMatcher, PatternTerm};
use super::kernels::{expand, expand_filtered, intersect};
use crate::exec::Batch;
use crate::exec::batch::{BATCH_ROWS, rows_where};
use crate::sparql::Var;
use crate::store::{Index, RowBitmap, Run, Side, Table, TablePart};
use crate::sys::cpu_features::with_cpu_features;
use crate::term::Id;

/// Matches in columns: the input row that each extends, and its subject and object where those are needed.
#[derive(Default)]
struct IndexMatches {
    rows: Vec<u32>,
    subjects: Vec<Id>,
    objects: Vec<Id>,
    /// How many matches each stands for, if they are collapsed. Otherwise it is empty.
    counts: Vec<u32>,
    /// Whether to read a free subject or object even if it is not output, as the check for removed triples needs.
    needs_ends: bool,
}

impl IndexMatches {
    /// Drops the matches whose triple a delta has removed, in `part` or in the part of the pattern that closes a cycle.
    fn drop_hidden(
        &mut self,
        matcher: &PatternMatcher,
        part: &TablePart,
        closer: Option<(&ClosingPattern, &TablePart)>,
        input: &Batch,
    ) {
        let (subject, object) = ((matcher.ends[0], &self.subjects[..]), (matcher.ends[2], &self.objects[..]));
        let mut hidden = self.hidden(part, [subject, object], input);
        if let Some((closing, part)) = closer {
            let key = (PatternTerm::Bound(closing.key), &[][..]);
            let value = if subject.0.free().is_some() { subject } else { object };
            let ends = if closing.side == Side::Subject { [key, value] } else { [value, key] };
            hidden.extend(self.hidden(part, ends, input));
        }
        hidden.sort_unstable();
        hidden.dedup();
        remove(&mut self.rows, &hidden);
        remove(&mut self.subjects, &hidden);
        remove(&mut self.objects, &hidden);
    }

    /// The positions of the matches that are in a removal mask of `part`. `ends` pairs the subject and the object with
    /// the values found for them.
    fn hidden(&self, part: &TablePart, ends: [(PatternTerm, &[Id]); 2], input: &Batch) -> Vec<u32> {
        let value = |(end, found): (PatternTerm, &[Id]), at: u32| match end {
            PatternTerm::Constant(id) => id,
            PatternTerm::Bound(var) => input.column(var)[self.rows[at as usize] as usize],
            PatternTerm::Free(_) => found[at as usize],
        };
        let mut hidden = Vec::new();
        for mask in &part.masks {
            // Filter by subject: a subject has few triples, so few matches pass because another of its triples was
            // removed.
            let (bloom_filter, len) = (mask.index(Side::Subject).bloom_filter(), self.rows.len());
            let candidates = match ends[0] {
                (PatternTerm::Constant(id), _) => rows_where(len, |_| bloom_filter.may_contain(id)),
                (PatternTerm::Bound(var), _) => {
                    let subjects = input.column(var);
                    rows_where(len, |at| bloom_filter.may_contain(subjects[self.rows[at] as usize]))
                }
                (PatternTerm::Free(_), found) => rows_where(len, |at| bloom_filter.may_contain(found[at])),
            };
            hidden.extend(
                candidates.into_iter().filter(|&at| mask.contains(value(ends[0], at), value(ends[1], at))),
            );
        }
        hidden
    }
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

/// The method and the progress of joining a batch with one table. `row` is the current input row.
enum TablePass {
    /// Both ends are known: a membership test for each row.
    Contains,
    /// One end is known: `runs` has what is left of each row's run, and `closing` the same for the pattern that closes
    /// a cycle.
    Expand { row: usize, runs: Vec<Run>, closing: Vec<Run> },
    /// One end is known, and the other is not read: each row has one match, which stands for its whole run.
    Count(Vec<Run>),
    /// Neither end is known: a scan of the keys with a rank in `ranks`, for each input row. It has read `done` values
    /// of the key with `rank`. With `only_keys`, it reads that side's index, and gives one match for each key.
    Scan { row: usize, ranks: Range<usize>, rank: usize, done: u32, only_keys: Option<Side> },
    /// A scan of only the triples that pass the semantic filters, from `position` on.
    FilteredScan { row: usize, position: u32 },
}

/// The progress of joining one batch with a pattern, which takes one pass for each table that may hold matches.
pub(crate) struct JoinCursor {
    /// Groups of input rows, each with the passes over tables that it still needs. If the predicate is a bound
    /// variable, there is one group for each of its values.
    parts: Vec<(Batch, Range<usize>)>,
    pass: Option<TablePass>,
    /// The input rows to join with the current table, if [`PatternMatcher::narrow`] reduced them.
    narrowed: Option<Batch>,
}

impl JoinCursor {
    pub(crate) fn new(matcher: &PatternMatcher, batch: Batch) -> Self {
        let passes = |sources: Range<usize>| {
            sources.start * matcher.passes_per_source()..sources.end * matcher.passes_per_source()
        };
        let PatternTerm::Bound(predicate) = matcher.ends[1] else {
            return Self {
                parts: vec![(batch, passes(0..matcher.sources.len()))],
                pass: None,
                narrowed: None,
            };
        };
        let predicates = batch.column(predicate);
        let mut rows: Vec<u32> = (0..batch.len() as u32).collect();
        rows.sort_by_key(|&row| predicates[row as usize]);
        let part = |rows: &[u32]| {
            let predicate = predicates[rows[0] as usize];
            let start = matcher.sources.partition_point(|source| source.predicate < predicate);
            let end = matcher.sources.partition_point(|source| source.predicate <= predicate);
            (batch.select(rows), passes(start..end))
        };
        let parts =
            rows.chunk_by(|&a, &b| predicates[a as usize] == predicates[b as usize]).map(part).collect();
        Self { parts, pass: None, narrowed: None }
    }

    /// Gives up about half of the work that is left, as a cursor of its own. `None` if a half would have fewer than
    /// `min_rows` rows to read, or if that is not known yet.
    pub(crate) fn split(&mut self, matcher: &PatternMatcher, min_rows: usize) -> Option<Self> {
        let of = |parts| Self { parts, pass: None, narrowed: None };
        let waiting = self.parts.len().checked_sub(1)?;
        if self.parts[..waiting.div_ceil(2)].iter().map(|(input, _)| input.len()).sum::<usize>() >= min_rows {
            return Some(of(self.parts.drain(..waiting.div_ceil(2)).collect()));
        }
        let (input, passes) = &mut self.parts[waiting];
        if self.pass.is_none() && input.len() >= 2 * min_rows && passes.start < passes.end {
            return Some(of(vec![(input.split_off(input.len() / 2), passes.clone())]));
        }
        // Only a scan is sure to read all of each table, so only its tables are worth sharing out.
        let later = passes.start + passes.len().div_ceil(2)..passes.end;
        let rows = |pass: usize| matcher.sources[pass / matcher.passes_per_source()].part.table.len();
        let is_scan = matcher.ends[0].free().is_some() && matcher.ends[2].free().is_some();
        if is_scan && later.clone().map(rows).sum::<usize>() >= min_rows {
            passes.end = later.start;
            return Some(of(vec![(input.clone(), later)]));
        }
        let (current, input) = (passes.start..passes.start + 1, self.narrowed.as_mut().unwrap_or(input));
        let (input, pass) = self.pass.as_mut()?.split(input, min_rows)?;
        Some(Self { parts: vec![(input, current)], pass: Some(pass), narrowed: None })
    }

    /// The next output batch, which may be empty; `None` at the end. Adds the number of rows touched to `work`.
    pub(crate) fn next(&mut self, matcher: &PatternMatcher, work: &mut usize) -> Option<Batch> {
        let (input, passes) = self.parts.last_mut()?;
        if passes.start == passes.end {
            self.parts.pop();
            return Some(Batch::default());
        }
        let source = &matcher.sources[passes.start / matcher.passes_per_source()];
        let closer = matcher
            .closing
            .as_ref()
            .map(|closing| (closing, &closing.sources[passes.start % closing.sources.len()].part));
        let closing = closer.map(|(closing, part)| (closing.key, part.table.index(closing.side)));
        if self.pass.is_none() {
            *work += input.len();
            self.narrowed = matcher.narrow(&source.part, closer, input);
        }
        let input = self.narrowed.as_mut().unwrap_or(input);
        if input.is_empty() {
            passes.start += 1;
            return Some(Batch::default());
        }
        let pass = self.pass.get_or_insert_with(|| TablePass::start(matcher, &source.part, closing, input));
        let is_masked =
            !source.part.masks.is_empty() || closer.is_some_and(|(_, part)| !part.masks.is_empty());
        let mut found = IndexMatches { needs_ends: is_masked, ..IndexMatches::default() };
        if pass.advance(matcher, &source.part, closing.map(|closing| closing.1), input, &mut found) {
            self.pass = None;
            passes.start += 1;
        }
        *work += found.rows.len() + 1;
        if is_masked {
            found.drop_hidden(matcher, &source.part, closer, input);
        }
        Some(assemble(matcher, source.predicate, input, found, passes.start == passes.end))
    }
}

impl TablePass {
    fn start(
        matcher: &PatternMatcher,
        part: &TablePart,
        closing: Option<(Var, &Index)>,
        input: &Batch,
    ) -> Self {
        match matcher.expansion() {
            Some((side, _)) => {
                let mut runs = matcher.end(side).runs(part.table.index(side), input);
                // A semantic filter on the key's side passes a whole run or none of it, so one bit decides.
                if let Some(bits) = part.filters[side as usize].as_ref().map(|marks| marks.in_index(side)) {
                    runs.iter_mut().filter(|run| !bits.get(run.start)).for_each(|run| run.end = run.start);
                }
                if matcher.can_collapse(side, part, input) {
                    return Self::Count(runs);
                }
                if let Some(most) = matcher.max_matches {
                    runs.iter_mut().for_each(|run| run.end = run.end.min(run.start.saturating_add(most)));
                }
                let closing =
                    closing.map_or(Vec::new(), |(key, index)| PatternTerm::Bound(key).runs(index, input));
                Self::Expand { row: 0, runs, closing }
            }
            None if matcher.ends[0].free().is_none() => Self::Contains,
            None if part.filters.iter().any(Option::is_some) => Self::FilteredScan { row: 0, position: 0 },
            None => {
                let keys = |side| part.table.index(side).key_count();
                let only_keys = [Side::Subject, Side::Object]
                    .into_iter()
                    .find(|&side| matcher.can_collapse(side, part, input));

                let most = matcher.max_matches.map_or(usize::MAX, |most| most as usize);
                let ranks = 0..keys(only_keys.unwrap_or(Side::Subject)).min(most);
                Self::Scan { row: 0, ranks, rank: 0, done: 0, only_keys }
            }
        }
    }

    /// Gives up the later half of what is left of this pass over `input`, as a pass with an input of its own.
    fn split(&mut self, input: &Batch, min_rows: usize) -> Option<(Batch, Self)> {
        match self {
            Self::Expand { row, runs, closing } => {
                let left = runs.len() - *row;
                if left + runs[*row..].iter().map(|run| run.len()).sum::<usize>() <= 2 * min_rows {
                    return None;
                }
                if left > 1 {
                    let given = *row + left / 2..runs.len();
                    let closing = closing.split_off(given.start.min(closing.len()));
                    return Some((
                        input.slice(given.clone()),
                        Self::Expand { row: 0, runs: runs.split_off(given.start), closing },
                    ));
                }
                let run = &mut runs[*row];
                let given = Run { start: run.start.midpoint(run.end), end: run.end };
                run.end = given.start;
                let closing = Vec::from_iter(closing.get(*row).copied());
                Some((input.slice(*row..*row + 1), Self::Expand { row: 0, runs: vec![given], closing }))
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
            Self::Contains | Self::Count(_) | Self::FilteredScan { .. } => None,
        }
    }

    /// Finds up to a batch of matches, and returns whether the join with the current table is complete.
    fn advance(
        &mut self,
        matcher: &PatternMatcher,
        TablePart { table, filters, .. }: &TablePart,
        closer: Option<&Index>,
        input: &Batch,
        found: &mut IndexMatches,
    ) -> bool {
        match self {
            Self::Contains => {
                found.rows = contained_rows(table, matcher.ends[0], matcher.ends[2], input);
                true
            }
            Self::Expand { row, runs, closing } => {
                let side = matcher.expansion().map_or(Side::Subject, |(side, _)| side);
                let index = table.index(side);
                let positions = match (closer, &filters[side.other() as usize]) {
                    (Some(closer), _) => with_cpu_features(
                        #[inline(always)]
                        || intersect((index, runs), (closer, closing), row, &mut found.rows),
                    ),
                    (None, Some(marks)) => expand_filtered(marks.in_index(side), runs, row, &mut found.rows),
                    (None, None) => expand(runs, row, &mut found.rows),
                };
                let (position, values) =
                    if side == Side::Subject { (2, &mut found.objects) } else { (0, &mut found.subjects) };
                if found.needs_ends || matcher.needs_values(position) {
                    index.read_values(positions.into_iter(), values);
                }
                *row == runs.len()
            }
            Self::Count(runs) => {
                found.rows = rows_where(runs.len(), |row| !runs[row].is_empty());
                if matcher.weight.is_some() {
                    found.counts = found.rows.iter().map(|&row| runs[row as usize].len() as u32).collect();
                }
                true
            }
            Self::Scan { row, ranks, rank, done, only_keys } => {
                let index = table.index(only_keys.unwrap_or(Side::Subject));
                while *row < input.len() && found.rows.len() < BATCH_ROWS {
                    match *only_keys {
                        Some(side) => scan_keys(index, side, rank, ranks.end, found),
                        None => scan(
                            index,
                            rank,
                            ranks.end,
                            done,
                            found.needs_ends || matcher.needs_values(2),
                            found,
                        ),
                    }
                    found.rows.resize(found.subjects.len().max(found.objects.len()), *row as u32);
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
                    index.keys_at(&positions, &mut found.subjects);
                    if found.needs_ends || matcher.needs_values(2) {
                        index.read_values(positions.iter().copied(), &mut found.objects);
                    }
                    found.rows.resize(found.subjects.len(), *row as u32);
                    positions.clear();
                    (*row, *position) = if left.is_empty() { (*row + 1, 0) } else { (*row, left.start) };
                }
                *row == input.len()
            }
        }
    }
}

/// The numbers of the input rows whose subject and object are a pair in `table`.
fn contained_rows(table: &Table, subject: PatternTerm, object: PatternTerm, input: &Batch) -> Vec<u32> {
    if let (PatternTerm::Bound(subject), PatternTerm::Constant(object)) = (subject, object)
        && let Some(has_object) = table.subjects_of(object)
    {
        let subjects = input.column(subject);
        return rows_where(subjects.len(), |row| has_object(subjects[row]));
    }
    let index = table.index(Side::Subject);
    let runs = subject.runs(index, input);
    index.prefetch(&runs);
    match object {
        PatternTerm::Constant(object) => {
            rows_where(runs.len(), |row| index.find(runs[row], object).is_some())
        }
        PatternTerm::Bound(var) | PatternTerm::Free(var) => {
            let objects = input.column(var);
            rows_where(runs.len(), |row| index.find(runs[row], objects[row]).is_some())
        }
    }
}

/// Scans `index` until the batch is full or the rank `end` is reached. It resumes at the key with `rank`, after the
/// first `done` values of its run.
fn scan(
    index: &Index,
    rank: &mut usize,
    end: usize,
    done: &mut u32,
    with_objects: bool,
    found: &mut IndexMatches,
) {
    let (before, mut last) = (found.subjects.len(), 0);
    found.subjects.reserve(BATCH_ROWS.min(index.len()));
    index.visit_from(*rank, |subject, run| {
        let start = run.start + std::mem::take(done);
        last = run.end.min(start.saturating_add((BATCH_ROWS - found.subjects.len()) as u32));
        match last - start {
            1 => found.subjects.push(subject),
            count => found.subjects.extend(std::iter::repeat_n(subject, count as usize)),
        }
        if last < run.end {
            *done = last - run.start
        } else {
            *rank += 1
        }
        found.subjects.len() < BATCH_ROWS && *rank < end
    });
    if with_objects {
        index.read_values(last - (found.subjects.len() - before) as u32..last, &mut found.objects);
    }
}

/// Scans the keys of `index`, which is that of `side`, until the batch is full or the rank `end` is reached.
fn scan_keys(index: &Index, side: Side, rank: &mut usize, end: usize, found: &mut IndexMatches) {
    let keys = if side == Side::Subject { &mut found.subjects } else { &mut found.objects };
    index.visit_from(*rank, |key, run| {
        keys.push(key);
        found.counts.push(run.len() as u32);
        *rank += 1;
        keys.len() < BATCH_ROWS && *rank < end
    });
}

/// Multiplies the `weight` of each row of `batch` by its count. [`PatternMatcher::can_collapse`] has shown that it
/// fits.
fn multiply(batch: &mut Batch, weight: Var, counts: &[u32]) {
    let mut weights = batch.take(weight);
    weights.resize(counts.len(), Id::UNBOUND);
    for (own, &count) in weights.iter_mut().zip(counts) {
        *own = Id::integer(own.as_integer().unwrap_or(1) * i64::from(count)).expect("the weight fits");
    }
    batch.set(weight, weights);
}

/// Builds the output batch from matches. If `input` is not needed again and each row matched exactly once, its columns
/// are reused without copying.
fn assemble(
    matcher: &PatternMatcher,
    predicate: Id,
    input: &mut Batch,
    found: IndexMatches,
    is_last: bool,
) -> Batch {
    let IndexMatches { rows, subjects, objects, counts, .. } = found;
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
    let predicates = if matcher.needs_values(1) { vec![predicate; rows.len()] } else { Vec::new() };
    let mut repeats = Vec::new();
    for (position, column) in [subjects, predicates, objects].into_iter().enumerate() {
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
