//! The progress of an index join: it yields a batch of matches at a time, and can give half of its work to another
//! thread.

use std::ops::Range;

use smallvec::SmallVec;

use super::index_join::{PatternMatcher, PatternTerm};
use super::index_matches::IndexMatches;
use super::table_pass::TablePass;
use crate::exec::Batch;
use crate::term::Id;

/// The progress of joining one batch with a pattern, which takes one pass for each table that may hold matches.
pub(crate) struct JoinCursor {
    /// Groups of input rows, each with the passes over tables that it still needs. If the predicate is a bound
    /// variable, there is one group for each of its values that has tables, and one for the tables of several.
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
        let sources_of = |predicate: Id| {
            let start = matcher.sources.partition_point(|source| source.predicate < predicate);
            start..matcher.sources.partition_point(|source| source.predicate <= predicate)
        };
        let predicates = batch.column(predicate);
        let mut rows: Vec<u32> = (0..batch.len() as u32).collect();
        rows.sort_by_key(|&row| predicates[row as usize]);
        let part = |rows: &[u32]| {
            let sources = sources_of(predicates[rows[0] as usize]);
            (!sources.is_empty()).then(|| (batch.select(rows), passes(sources)))
        };
        let groups = rows.chunk_by(|&a, &b| predicates[a as usize] == predicates[b as usize]);
        let mut parts = Vec::from_iter(groups.filter_map(part));
        parts.push((batch, passes(sources_of(Id::UNBOUND))));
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
        let nth = passes.start % matcher.passes_per_source();
        let closer = matcher.closing.first().map(|closing| (closing, &closing.sources[nth].part));
        let closers = matcher.closing.iter().zip([nth].into_iter().chain(std::iter::repeat(0)));
        let closers: SmallVec<[_; 2]> = closers
            .map(|(closing, nth)| (closing.key, closing.sources[nth].part.table.index(closing.side)))
            .collect();
        if self.pass.is_none() {
            *work += input.len();
            self.narrowed = matcher.narrow(&source.part, closer, input);
        }
        let input = self.narrowed.as_mut().unwrap_or(input);
        if input.is_empty() {
            passes.start += 1;
            return Some(Batch::default());
        }
        let pass = self.pass.get_or_insert_with(|| TablePass::start(matcher, source, &closers, input));
        let is_masked =
            !source.part.masks.is_empty() || closer.is_some_and(|(_, part)| !part.masks.is_empty());
        let may_repeat = closer.filter(|(_, part)| nth > 0 && part.table.labels().is_some());
        let needs_terms = is_masked || may_repeat.is_some() || matcher.merged.is_some();
        let mut found = IndexMatches { needs_terms, ..IndexMatches::default() };
        if pass.advance(matcher, source, &closers, input, &mut found, work) {
            self.pass = None;
            passes.start += 1;
        }
        *work += 1;
        if is_masked {
            found.drop_hidden(matcher, source, closer, input);
        }
        if let Some((closing, _)) = may_repeat {
            found.drop_repeats(matcher, closing, &closing.sources[..nth], input);
        }
        if let Some(merged) = &matcher.merged {
            found.keep_first_graph(matcher, source, merged, input);
        }
        Some(found.into_batch(matcher, source.predicate, input, passes.start == passes.end))
    }
}
