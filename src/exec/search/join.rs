//! The join of rows with what this worker's text or geometry indexes find for them.
//!
//! An index is sure of text and of points. Any other geometry is a candidate, whose text is fetched and tested.

use std::sync::Arc;

use futures_util::TryStreamExt;
use hashbrown::HashMap;

use super::build::ensure_all;
use super::row_trees::RowTrees;
use super::spatial::SpatialProbe;
use super::{tables, text_query};
use crate::cluster::yield_now;
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::row_set::distinct_rows;
use crate::exec::batch::stream::{self, BatchSink, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::join::hash_join::{ProbePosition, RowsByKey};
use crate::exec::join::relation::{self, Relation};
use crate::expr::{Value, shape_of};
use crate::partition::memory_limit::MemoryAccount;
use crate::search::geometry::PreparedShape;
use crate::sparql::{Lookup, LookupSource, Search, SearchSource, SearchTest};
use crate::store::{GeometryIndex, LiteralIndex, Side, TablePart, TextIndex};
use crate::term::Id;

/// The bytes that a match takes until it is joined.
const MATCH_BYTES: usize = 64;
/// Candidates are kept once they are parsed, up to this many bytes of their texts.
const KEPT_TEXT_BYTES: usize = 16 << 20;
/// The most candidates whose texts are fetched at once.
const FETCHED_CANDIDATES: usize = 256;

/// What a key has found: a triple, or in place of its subject the number of a relation's row.
#[derive(Clone, Copy)]
struct SearchMatch {
    key: u32,
    triple: [Id; 3],
}

enum Searched {
    /// The parts of each table, with its predicate.
    Tables(Vec<(Id, Vec<TablePart>)>),
    Rows(Arc<Relation>, Arc<RowTrees>),
}

struct SearchJoin<'a> {
    context: &'a QueryContext,
    lookup: &'a Lookup,
    search: &'a Search,
    searched: Searched,
    matches: Vec<SearchMatch>,
    /// The matches that are yet to be tested, each against its probe.
    candidates: Vec<(SearchMatch, Arc<SpatialProbe>)>,
    /// Recent candidates' geometries, and the bytes of their texts.
    shapes: (HashMap<Id, Option<PreparedShape>>, usize),
    account: MemoryAccount,
}

pub(in crate::exec) fn join(context: &QueryContext, lookup: &Lookup, mut input: BatchStream) -> BatchStream {
    let (context, lookup) = (context.clone(), lookup.clone());
    stream::generate(async move |output| {
        let LookupSource::Search(search) = &lookup.source else { unreachable!("the look-up is a search") };
        let mut join = None;
        while let Some(batch) = input.try_next().await? {
            let join = match &mut join {
                _ if batch.is_empty() => continue,
                Some(started) => started,
                empty => empty.insert(SearchJoin::start(&context, &lookup, search).await?),
            };
            join.run(batch, &output).await?;
        }
        Ok(())
    })
}

/// Adds what the index `I` of each table finds for `probe`, as matches of `key`, with whether each is sure.
fn probe_tables<I: LiteralIndex>(
    tables: &[(Id, Vec<TablePart>)],
    probe: &I::Probe<'_>,
    key: u32,
    mut add: impl FnMut(SearchMatch, bool),
) -> Result<()> {
    for (predicate, parts) in tables {
        for part in parts {
            let (objects, is_shown) = (part.table.index(Side::Object), part.shows_pair(parts));
            let index = I::slot(&part.table).get().expect("the index has been built");
            index.probe(probe, objects, |object, run, is_sure| {
                for subject in objects.values(run).filter(|&subject| is_shown(subject, object)) {
                    add(SearchMatch { key, triple: [subject, *predicate, object] }, is_sure);
                }
            })?;
        }
    }
    Ok(())
}

impl<'a> SearchJoin<'a> {
    async fn start(context: &'a QueryContext, lookup: &'a Lookup, search: &'a Search) -> Result<Self> {
        let mut bad = None;
        let searched = match &search.source {
            SearchSource::Table(pattern) => {
                let tables = tables(&context.graph, pattern).into_iter();
                let tables = Vec::from_iter(
                    tables.map(|(predicate, table)| (predicate, Vec::from_iter(table.parts()))),
                );
                let all = tables.iter().flat_map(|(_, parts)| parts).map(|part| &part.table);
                if let SearchTest::Text(_) = search.test {
                    ensure_all::<TextIndex>(&context.partition, context.snapshot, all).await?;
                } else {
                    ensure_all::<GeometryIndex>(&context.partition, context.snapshot, all).await?;
                    bad = tables.iter().flat_map(|(_, parts)| parts).find_map(first_bad_geometry);
                }
                Searched::Tables(tables)
            }
            &SearchSource::Relation(position) => {
                let relation = relation::built(&context.state, position).await?;
                let trees = relation.trees(context, search).await?;
                bad = trees.first_bad_row().map(|row| relation.rows.column(search.object)[row as usize]);
                Searched::Rows(relation, trees)
            }
        };
        let (matches, candidates, shapes) = Default::default();
        let account = context.account("a search");
        let mut join = Self { context, lookup, search, searched, matches, candidates, shapes, account };
        join.fetch_shapes(Vec::from_iter(bad)).await?;
        Ok(join)
    }

    /// The geometry that has this `text`. If there is none, the query warns of it.
    fn shape(&self, text: &str) -> Option<PreparedShape> {
        let value = (!text.is_empty()).then(|| Value::parse(text))?;
        shape_of(&value).map_err(|fault| self.context.state.warn(fault)).ok()
    }

    async fn run(&mut self, mut batch: Batch, output: &BatchSink) -> Result<()> {
        let (keys, mut key_of_row) = distinct_rows(&batch, &self.lookup.keys);
        let (texts, positions) = match self.search.probe.variable() {
            Some(var) => self.context.fetch_texts(&keys.full_column(var)).await?,
            None => Default::default(),
        };
        let radii = self.radii(&keys).await?;
        let groups = match &self.searched {
            Searched::Rows(_, trees) => trees.groups_of(&keys),
            Searched::Tables(_) => Vec::new(),
        };
        let (mut key, mut end) = (0, keys.len() as u32);
        while key < end {
            // A probe can be much work, so another thread may take the later half of even a few.
            if let Some(continuation) =
                self.context.continuation.as_ref().filter(|it| end - key > 1 && it.wants_morsel())
            {
                let middle = key + (end - key).div_ceil(2);
                let (kept, given): (Vec<u32>, Vec<u32>) =
                    (0..batch.len() as u32).partition(|&row| key_of_row[row as usize] < middle);
                let (context, lookup, given) =
                    (self.context.clone(), self.lookup.clone(), batch.select(&given));
                continuation.share(Box::new(move || join(&context, &lookup, stream::once(given))));
                (batch, key_of_row, end) =
                    (batch.select(&kept), kept.iter().map(|&row| key_of_row[row as usize]).collect(), middle);
            }
            let text =
                self.search.probe.text().unwrap_or_else(|| texts.get_str(positions[key as usize] as usize));
            let radius = radii.get(key as usize).copied().unwrap_or(0.0);
            self.probe(key, text, radius, &groups)?;
            key += 1;
            let held = self.matches.len() + self.candidates.len();
            self.account.set(MATCH_BYTES * held + 4 * self.shapes.1)?;
            if held >= BATCH_ROWS || key == end {
                self.test_candidates().await?;
                self.emit(&batch, &key_of_row, end as usize, output).await;
            }
            if key % 16 == 0 {
                yield_now().await;
            }
        }
        Ok(())
    }

    /// The radius of each of `keys`, if the search has one. Nothing is within one that is no number.
    async fn radii(&self, keys: &Batch) -> Result<Vec<f64>> {
        let Some(var) = self.search.radius else { return Ok(Vec::new()) };
        let (texts, positions) = self.context.fetch_texts(&keys.full_column(var)).await?;
        let number = |text: &str| Some((!text.is_empty()).then(|| Value::parse(text))?.number()?.to_f64());
        Ok(positions.into_iter().map(|at| number(texts.get_str(at as usize)).unwrap_or(f64::NAN)).collect())
    }

    /// Looks up one key. `groups` has the group of a relation's rows for each.
    fn probe(&mut self, key: u32, text: &str, radius: f64, groups: &[u32]) -> Result<()> {
        if let (SearchTest::Text(dialect), Searched::Tables(tables)) = (self.search.test, &self.searched) {
            let query = text_query(Some(text), dialect)?;
            return probe_tables::<TextIndex>(tables, &query.root, key, |found, _| self.matches.push(found));
        }
        let probe = Arc::new(SpatialProbe::new(self.search.test, self.shape(text), radius));
        let mut add = |found, is_sure| {
            if is_sure { self.matches.push(found) } else { self.candidates.push((found, probe.clone())) }
        };
        probe.with_index_probe(|probe| match &self.searched {
            Searched::Tables(tables) => probe_tables::<GeometryIndex>(tables, probe, key, add),
            Searched::Rows(relation, trees) => {
                let column = relation.rows.column(self.search.object);
                trees.search(groups[key as usize], probe, |row, is_sure| {
                    let object = column.get(row as usize).copied().unwrap_or_default();
                    add(SearchMatch { key, triple: [Id(row.into()), Id::UNBOUND, object] }, is_sure);
                });
                Ok(())
            }
        })
    }

    /// Makes sure that `shapes` has each of `ids`.
    async fn fetch_shapes(&mut self, mut ids: Vec<Id>) -> Result<()> {
        if self.shapes.1 > KEPT_TEXT_BYTES {
            self.shapes = Default::default();
        }
        ids.retain(|id| !self.shapes.0.contains_key(id));
        ids.dedup();
        if !ids.is_empty() {
            let (texts, positions) = self.context.fetch_texts(&ids).await?;
            self.shapes.1 += texts.total_bytes() + MATCH_BYTES * ids.len();
            for (id, position) in ids.into_iter().zip(positions) {
                let shape = self.shape(texts.get_str(position as usize));
                self.shapes.0.insert(id, shape);
            }
        }
        Ok(())
    }

    async fn test_candidates(&mut self) -> Result<()> {
        let mut candidates = std::mem::take(&mut self.candidates);
        candidates.sort_by_key(|(found, _)| found.triple[2]);
        for some in candidates.chunks(FETCHED_CANDIDATES) {
            self.fetch_shapes(some.iter().map(|(found, _)| found.triple[2]).collect()).await?;
            for (found, probe) in some {
                let shape = self.shapes.0[&found.triple[2]].as_ref();
                self.matches.extend(probe.passes(shape).then_some(*found));
                if shape.is_some() {
                    yield_now().await;
                }
            }
        }
        Ok(())
    }

    /// Joins the rows of `batch` with the matches so far, and forgets those.
    async fn emit(&mut self, batch: &Batch, key_of_row: &[u32], keys: usize, output: &BatchSink) {
        let (matches, keep) = (std::mem::take(&mut self.matches), &self.lookup.keep);
        let by_key = RowsByKey::new(&Vec::from_iter(matches.iter().map(|found| found.key)), keys, None);
        let mut position = ProbePosition::default();
        while position.row < batch.len() {
            let (rows, found) = by_key.pairs(key_of_row, &[], &mut position);
            let mut joined = batch.select_columns(&rows, keep.iter().copied());
            let column = |at: usize| {
                found.iter().map(|&number| matches[number as usize].triple[at]).collect::<Vec<Id>>()
            };
            match (&self.searched, &self.search.source) {
                (Searched::Rows(relation, _), _) => {
                    let new = relation.rows.variables().filter(|var| keep.contains(var));
                    joined.fill_from(
                        &relation.rows,
                        &Vec::from_iter(column(0).into_iter().map(Id::low)),
                        new,
                    );
                }
                (_, SearchSource::Table(pattern)) => {
                    let variables = pattern
                        .slots()
                        .take(3)
                        .enumerate()
                        .filter_map(|(at, slot)| Some((at, slot.variable()?)));
                    variables
                        .filter(|(_, var)| keep.contains(var))
                        .for_each(|(at, var)| joined.set(var, column(at)));
                }
                _ => unreachable!("tables are searched for a pattern"),
            }
            output.emit(joined).await;
            yield_now().await;
        }
    }
}

/// A WKT literal of `part` that is no geometry, and that no later delta has removed.
fn first_bad_geometry(part: &TablePart) -> Option<Id> {
    let objects = part.table.index(Side::Object);
    let mut bad = GeometryIndex::slot(&part.table).get()?.bad.iter().map(|&rank| objects.key(rank as usize));
    let statements = |table: &crate::store::Table, object| table.count([None, None, Some(object), None]);
    bad.find(|&object| {
        statements(&part.table, object) > part.masks.iter().map(|mask| statements(mask, object)).sum()
    })
}
