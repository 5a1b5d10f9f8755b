//! An updatable set of statements: a base table with layers of deltas, as in an LSM tree (DiploCloud, section 6.2).
//!
//! A delta is two more immutable tables, of the pairs that it adds and of the pairs that it removes. Each layer is many
//! times smaller than the one below, and is merged into it once that no longer holds. So a small change costs the same
//! however large the table, a reader has only a few layers to merge, and older snapshots share the layers.

use std::io;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{EncodedQuad, FilterBitmaps, Side, Table, TableBuilder};
use crate::error::Result;
use crate::sys::binary::{Decoder, Encoder};
use crate::term::Id;

/// A delta is merged into the delta or base table below it, unless that is at least this many times larger.
const RATIO: usize = 32;
/// A base table or delta of fewer pairs always absorbs the next delta, since rebuilding it costs no more than a
/// message.
const SMALLEST_KEPT: usize = 256;

/// The most layers that [`LayeredTable::add_unmerged`] lets pile up.
const MAX_UNMERGED: usize = 8;

/// The pairs of one predicate in one snapshot: the base table, followed by its deltas from oldest to newest.
#[derive(Clone, Default)]
pub(crate) struct LayeredTable(SmallVec<[Layer; 1]>);

/// The base table, or one delta. A layer adds only pairs that the layers below lack, and removes only pairs that they
/// have, so the layers' counts add up.
#[derive(Clone)]
struct Layer {
    added: Option<Arc<Table>>,
    removed: Option<Arc<Table>>,
}

/// The additions of a base table or delta as a reader sees them: the pairs of `table` that are in none of `masks`, the
/// removals of later deltas. The parts of a [`LayeredTable`] have no statement in common. If they have labels, they may
/// have a pair in common, and a mask removes only its own statements of a pair.
#[derive(Clone)]
pub(crate) struct TablePart {
    pub(crate) table: Arc<Table>,
    pub(crate) masks: Vec<Arc<Table>>,
    /// Whether these pairs come from a delta. If they come from the base table, `masks` has the removals of all deltas.
    pub(crate) is_delta: bool,
    /// The semantic filters on the subject and on the object. A reader may skip the rows that fail them.
    pub(crate) filters: [Option<Arc<FilterBitmaps>>; 2],
}

impl TablePart {
    #[inline]
    pub(crate) fn hides(&self, row: EncodedQuad) -> bool {
        self.masks.iter().any(|mask| mask.holds(row))
    }

    /// A test of whether a pair of `table` is a candidate, given `all` parts. One with labels is a candidate in the
    /// first part that has it, hidden or not, since a join with it finds all of its graphs.
    pub(crate) fn shows_pair<'a>(&'a self, all: &'a [Self]) -> impl Fn(Id, Id) -> bool {
        let earlier = &all[..all.iter().take_while(|other| !Arc::ptr_eq(&other.table, &self.table)).count()];
        move |subject, object| match self.table.labels() {
            Some(_) => !earlier.iter().any(|other| other.table.contains(subject, object)),
            None => !self.hides([subject, Id::UNBOUND, object, Id::UNBOUND]),
        }
    }

    /// The statements of `table` that later deltas have removed.
    pub(crate) fn hidden(&self) -> impl Iterator<Item = EncodedQuad> {
        self.masks.iter().enumerate().flat_map(move |(at, mask)| {
            let is_first = move |row| !self.masks[..at].iter().any(|earlier| earlier.holds(row));
            mask.rows().filter(move |&row| self.table.holds(row) && is_first(row))
        })
    }
}

fn len(table: Option<&Arc<Table>>) -> usize {
    table.map_or(0, |table| table.statement_count())
}

fn holds(table: Option<&Arc<Table>>, row: EncodedQuad) -> bool {
    table.is_some_and(|table| table.holds(row))
}

impl Layer {
    fn weight(&self) -> usize {
        len(self.added.as_ref()) + len(self.removed.as_ref())
    }

    /// Merges this base table or delta with `upper`, the next delta, into one layer with the same effect.
    fn merged(&self, upper: &Self) -> Result<Self> {
        let both = |sides: [[&Option<Arc<Table>>; 2]; 2]| {
            Table::of_selections(sides.into_iter().filter_map(|[table, undone]| {
                Some((table.as_deref()?, move |row| !holds(undone.as_ref(), row)))
            }))
        };
        Ok(Self {
            added: both([[&self.added, &upper.removed], [&upper.added, &self.removed]])?,
            removed: both([[&self.removed, &upper.added], [&upper.removed, &self.added]])?,
        })
    }
}

impl From<Table> for LayeredTable {
    fn from(table: Table) -> Self {
        Self([Layer { added: Some(Arc::new(table)), removed: None }].into())
    }
}

impl LayeredTable {
    /// The number of statements.
    pub(crate) fn len(&self) -> usize {
        self.0.iter().fold(0, |sum, layer| sum + len(layer.added.as_ref()) - len(layer.removed.as_ref()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of additions and removals not yet merged into the base table.
    pub(crate) fn delta_len(&self) -> usize {
        self.0.iter().skip(1).map(Layer::weight).sum()
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.0.iter().flat_map(|layer| layer.added.iter().chain(&layer.removed))
    }

    /// Each table with the sign of its statements in a count: 1 if it adds them, and -1 if it removes them.
    pub(crate) fn signed_tables(&self) -> impl Iterator<Item = (&Arc<Table>, i64)> {
        let signed = self.0.iter().flat_map(|layer| [(&layer.added, 1), (&layer.removed, -1)]);
        signed.filter_map(|(table, sign)| Some((table.as_ref()?, sign)))
    }

    /// Writes the number of layers, and then each. They are folded into one, unless that would lose a search index.
    pub(super) fn write(&self, out: &mut Encoder) -> Result<()> {
        let is_kept =
            self.0.len() > 1 && self.tables().next().is_some_and(|base| base.search_bytes() != [0, 0]);
        if !is_kept {
            let table = self.folded()?;
            out.number(table.is_some().into());
            table.inspect(|table| table.write(out));
            return Ok(());
        }
        out.size(self.0.len());
        for table in self.0.iter().flat_map(|layer| [&layer.added, &layer.removed]) {
            out.number(table.is_some().into());
            table.iter().for_each(|table| table.write(out));
        }
        Ok(())
    }

    pub(super) fn read(input: &mut Decoder<'_>, format: u32) -> io::Result<Self> {
        let layers = input.size()?;
        if layers == 1 {
            return Table::read(input, format).map(Self::from);
        }
        let mut table =
            || (input.number()? != 0).then(|| Table::read(input, format).map(Arc::new)).transpose();
        (0..layers)
            .map(|_| Ok(Layer { added: table()?, removed: table()? }))
            .collect::<io::Result<_>>()
            .map(Self)
    }

    /// The deltas and the base table, as disjoint parts to read. The base table is last, as a join may take over its
    /// input's columns for the last part that it reads.
    pub(crate) fn parts(&self) -> impl Iterator<Item = TablePart> {
        self.0.iter().enumerate().rev().filter_map(|(at, layer)| {
            let masks = self.0[at + 1..].iter().filter_map(|upper| upper.removed.clone()).collect();
            Some(TablePart { table: layer.added.clone()?, masks, is_delta: at > 0, filters: [None, None] })
        })
    }

    pub(crate) fn holds(&self, row: EncodedQuad) -> bool {
        let verdict = |layer: &Layer| match holds(layer.added.as_ref(), row) {
            true => Some(true),
            false => holds(layer.removed.as_ref(), row).then_some(false),
        };
        self.0.iter().rev().find_map(verdict).unwrap_or(false)
    }

    /// Whether some statement has this pair.
    pub(crate) fn contains(&self, subject: Id, object: Id) -> bool {
        self.count([Some(subject), None, Some(object), None]) > 0
    }

    /// The number of statements with `key` on `side`.
    pub(crate) fn degree(&self, side: Side, key: Id) -> usize {
        self.count(std::array::from_fn(|at| (at == side.position()).then_some(key)))
    }

    fn count(&self, known: [Option<Id>; 4]) -> usize {
        let count = |table: &Option<Arc<Table>>| table.as_ref().map_or(0, |table| table.count(known));
        self.0.iter().fold(0, |sum, layer| sum + count(&layer.added) - count(&layer.removed))
    }

    /// The statements that the base table and each delta add, each with a test of whether one survives later deltas'
    /// removals.
    fn additions(&self) -> impl Iterator<Item = (&Table, impl Fn(EncodedQuad) -> bool)> {
        self.0.iter().enumerate().filter_map(|(at, layer)| {
            let above = &self.0[at + 1..];
            let is_live = |row| !above.iter().any(|upper| holds(upper.removed.as_ref(), row));
            Some((layer.added.as_deref()?, is_live))
        })
    }

    /// All statements, as [`Table::rows`] gives them.
    pub(crate) fn rows(&self) -> impl Iterator<Item = EncodedQuad> {
        self.additions().flat_map(|(table, is_live)| table.rows().filter(move |&row| is_live(row)))
    }

    /// The subject and the object of each statement.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (Id, Id)> {
        self.rows().map(|[subject, _, object, _]| (subject, object))
    }

    /// All statements as one table, which has to be built if there is a delta. `None` if there are none.
    pub(crate) fn folded(&self) -> Result<Option<Arc<Table>>> {
        if let [only] = &self.0[..] { Ok(only.added.clone()) } else { Table::of_selections(self.additions()) }
    }

    pub(crate) fn add(&mut self, rows: Option<Arc<Table>>) -> Result<()> {
        let added = if self.is_empty() { rows } else { self.filter_by_presence(rows, false)? };
        self.push(Layer { added, removed: None })
    }

    /// Adds `rows`, none of which the table may have. A large delta stays a layer of its own until [`Self::settle`], so
    /// that several in a row do not each rebuild the table.
    pub(super) fn add_unmerged(&mut self, rows: Option<Arc<Table>>) -> Result<()> {
        let layer = Layer { added: rows, removed: None };
        if layer.weight() < SMALLEST_KEPT && self.0.last().is_none_or(|top| top.weight() < SMALLEST_KEPT) {
            return self.push_merging(layer, |lower, _| lower.weight() < SMALLEST_KEPT);
        }
        let is_full = self.0.len() >= MAX_UNMERGED;
        self.push_merging(layer, |lower, upper| is_full && lower.weight() < 2 * upper.weight())
    }

    /// Merges the layers that are too large for the one below them, on up to `threads`. The table must have no labels.
    pub(super) fn settle(&mut self, threads: usize) -> Result<()> {
        let is_outgrown = |base: &Layer| base.weight() < RATIO * self.delta_len();
        if self.0.first().is_some_and(is_outgrown) {
            let mut all = TableBuilder::default();
            for (table, is_live) in self.additions() {
                all.extend_from(table, |subject, object| {
                    is_live([subject, Id::UNBOUND, object, Id::UNBOUND])
                });
            }
            all.sort_on(threads);
            *self = all.finish()?.map_or_else(Self::default, Self::from);
            return Ok(());
        }
        std::mem::take(&mut self.0).into_iter().try_for_each(|layer| self.push(layer))
    }

    pub(crate) fn remove(&mut self, rows: Option<Arc<Table>>) -> Result<()> {
        let removed = self.filter_by_presence(rows, true)?;
        self.push(Layer { added: None, removed })
    }

    /// Keeps the statements that are in this table if `are_present`, and otherwise those that are not.
    fn filter_by_presence(&self, rows: Option<Arc<Table>>, are_present: bool) -> Result<Option<Arc<Table>>> {
        let passes = |row| self.holds(row) == are_present;
        match rows {
            Some(rows) if !rows.rows().all(passes) => Table::of_selections([(&*rows, passes)]),
            all => Ok(all),
        }
    }

    fn push(&mut self, layer: Layer) -> Result<()> {
        self.push_merging(layer, |lower, upper| lower.weight() < SMALLEST_KEPT.max(RATIO * upper.weight()))
    }

    fn push_merging(&mut self, mut layer: Layer, is_outgrown: impl Fn(&Layer, &Layer) -> bool) -> Result<()> {
        while layer.weight() > 0 {
            match self.0.last() {
                Some(lower) if is_outgrown(lower, &layer) => layer = lower.merged(&layer)?,
                _ => {
                    self.0.push(layer);
                    break;
                }
            }
            self.0.pop();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    use crate::term::Kind;

    fn table(pairs: &[(Id, Id)]) -> Option<Arc<Table>> {
        let mut builder = TableBuilder::default();
        pairs.iter().for_each(|&(subject, object)| builder.push(subject, object));
        builder.finish().unwrap().map(Arc::new)
    }

    #[test]
    fn layers_agree_with_a_plain_set_and_stay_few() {
        let mut rng = fastrand::Rng::with_seed(6);
        let (mut layers, mut set, mut deepest) = (LayeredTable::default(), BTreeSet::<(Id, Id)>::new(), 0);
        for step in 0..400 {
            let size = if step == 0 { 40_000 } else { [1, 1, 5, 5, 60, 400][rng.usize(..6)] };
            // Small changes draw from few ids, so that the same pairs are added and removed repeatedly.
            let range = if size < 100 { 12 } else { 220 };
            let mut id = || Id::stored(Kind::Iri, 0, rng.u32(..range));
            let pairs: Vec<_> = (0..size).map(|_| (id(), id())).collect();
            if step == 0 || rng.bool() {
                layers.add(table(&pairs)).unwrap();
                set.extend(&pairs);
            } else {
                layers.remove(table(&pairs)).unwrap();
                pairs.iter().for_each(|pair| _ = set.remove(pair));
            }
            deepest = deepest.max(layers.0.len());
            assert_eq!(layers.len(), set.len());
            assert!(pairs.iter().all(|pair| layers.contains(pair.0, pair.1) == set.contains(pair)));
            let key = pairs[0].0;
            let expected: Vec<Id> = set.range((key, Id(0))..(key, Id(u64::MAX))).map(|pair| pair.1).collect();
            let mut shown = Vec::new();
            for part in layers.parts() {
                let index = part.table.index(Side::Subject);
                shown.extend(
                    index
                        .values(index.run(key))
                        .filter(|&value| !part.hides([key, Id::UNBOUND, value, Id::UNBOUND])),
                );
            }
            shown.sort_unstable();
            assert_eq!((&shown, layers.degree(Side::Subject, key)), (&expected, expected.len()));
        }
        assert_eq!(deepest, 3);
        assert!(layers.folded().unwrap().unwrap().pairs().eq(set.iter().copied()));
        layers.remove(table(&Vec::from_iter(set))).unwrap();
        assert!(layers.is_empty());
    }
}
