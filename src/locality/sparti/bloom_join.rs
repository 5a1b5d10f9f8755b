//! Computing filters on a worker, by Bloom join (section 2.2.2), in two passes.
//!
//! The first *sifts*: each worker sums up its terms of a column in one Bloom filter for each owner, fetches those that
//! its own rows could meet, and counts the rows that pass. Subjects meet subjects on their owner, so that join is
//! exact, and sends nothing. The coordinator then has the rows *marked* for the filters that are worth keeping.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::bloom_filter::Bloom;
use super::join_patterns::{Column, Name};
use crate::cluster::{Meter, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::partition::Partition;
use crate::store::{
    BudgetLedger, FilterBitmaps, Graph, Index, LayeredTable, RowBitmap, Run, SemanticFilter, Side, Table,
};
use crate::term::Id;

/// The rank looks at its messages after so many keys or rows.
const PER_TURN: usize = 16_384;

pub(crate) struct Sifter {
    partition: Rc<Partition>,
    siftings: Registry<u64, Sifting>,
    /// The bytes of all filters here, also of those that only a running query still holds.
    ledger: Rc<BudgetLedger>,
}

impl Sifter {
    pub(crate) fn new(partition: Rc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, siftings: Registry::default(), ledger: Rc::default() })
    }
}

/// For a column and another, and each table of the first: the rows that may have a partner, in that column's index.
type Pairs = BTreeMap<[Column<Id>; 2], Vec<RowBitmap>>;

struct Sifting {
    graph: Rc<Graph>,
    names: Vec<Name<Id>>,
    /// This worker's terms of each column that another needs to know of, by their owner.
    summaries: BTreeMap<Column<Id>, Vec<Bloom>>,
    sifted: OnceCell<Sifted>,
}

struct Sifted {
    pairs: Pairs,
    /// For each table of a column, the first row of each term.
    firsts: BTreeMap<Column<Id>, Vec<RowBitmap>>,
}

impl Sifted {
    /// For each table of `name`, the rows that pass, and the number of their distinct terms.
    fn passing(&self, name: &Name<Id>) -> impl Iterator<Item = (RowBitmap, usize)> {
        self.firsts[&name.own].iter().enumerate().map(move |(table, firsts)| {
            let of = |other: Column<Id>| &self.pairs[&[name.own, other]][table];
            let (mut rows, mut keys) = (of(name.others[0]).clone(), firsts.clone());
            name.others[1..].iter().for_each(|&other| rows.intersect(of(other)));
            keys.intersect(&rows);
            (rows, keys.count())
        })
    }
}

fn tables(graph: &Graph, column: Column<Id>) -> Vec<Rc<Table>> {
    graph.table(column.predicate).into_iter().flat_map(LayeredTable::parts).map(|part| part.table).collect()
}

async fn each_key(index: &Index, mut visit: impl FnMut(Id, Run)) {
    for first in (0..index.key_count()).step_by(PER_TURN) {
        let mut left = PER_TURN;
        index.visit_from(first, |key, run| {
            visit(key, run);
            left -= 1;
            left > 0
        });
        yield_now().await;
    }
}

/// For each table of `column`, the bits that `choose` picks of each term's rows.
async fn chosen(
    graph: &Graph,
    column: Column<Id>,
    choose: impl Fn(Id, Run) -> Option<Run>,
) -> Vec<RowBitmap> {
    let mut all = Vec::new();
    for table in tables(graph, column) {
        let mut bits = RowBitmap::new(table.len());
        each_key(table.index(column.side), |key, run| _ = choose(key, run).map(|run| bits.set(run))).await;
        all.push(bits);
    }
    all
}

/// Lasts as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Sift {
    pub(super) number: u64,
    pub(super) snapshot: SnapshotId,
    pub(super) names: Vec<Name<Id>>,
    /// About how many distinct terms each of their columns has.
    pub(super) distinct: BTreeMap<Column<Id>, u64>,
}

/// A worker's share of a filter's statistics (section 2.1).
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Share {
    /// Those that pass, and all.
    pub(super) rows: [u64; 2],
    pub(super) keys: [u64; 2],
    pub(super) bytes: u64,
}

impl Request for Sift {
    /// One for each name.
    type Reply = Vec<Share>;
}

pub(crate) async fn serve_sift(
    sifter: Rc<Sifter>,
    Sift { number, snapshot, names, distinct }: Sift,
    responder: Responder<Vec<Share>>,
) -> Result<Option<Vec<Share>>> {
    let (graph, workers) = (sifter.partition.snapshots.get(snapshot)?, sifter.partition.node.workers());
    let is_remote = |own: Column<Id>, other: Column<Id>| {
        workers > 1 && (own.side == Side::Object || other.side == Side::Object)
    };
    let mut askers: BTreeMap<Column<Id>, BTreeSet<Column<Id>>> = BTreeMap::new();
    for name in &names {
        name.others.iter().for_each(|&other| _ = askers.entry(other).or_default().insert(name.own));
    }
    let mut summaries = BTreeMap::new();
    for (&other, _) in askers.iter().filter(|(other, all)| all.iter().any(|&own| is_remote(own, **other))) {
        let (mut blooms, keys) = (vec![Bloom::default(); workers], distinct[&other] / workers as u64);
        for table in tables(&graph, other) {
            each_key(table.index(other.side), |key, _| blooms[key.owner(workers)].insert(key, keys)).await;
        }
        summaries.insert(other, blooms);
    }
    let sifting = Sifting { graph: graph.clone(), names, summaries, sifted: OnceCell::new() };
    let sifting = sifter.siftings.register(number, sifting);

    let (mut pairs, mut firsts) = (Pairs::new(), BTreeMap::new());
    for (other, all) in askers {
        let (here, mut blooms) = (tables(&graph, other), Vec::new());
        if sifting.summaries.contains_key(&other) {
            let only = all.iter().all(|own| own.side == Side::Subject).then_some(sifter.partition.worker);
            blooms =
                fetch(&sifter, &Summary { sifting: number, column: other, only }, responder.meter()).await?;
        }
        for own in all {
            let has_partner = |key: Id| match is_remote(own, other) {
                true => blooms[key.owner(workers)].may_hold(key),
                false => here.iter().any(|table| !table.index(other.side).run(key).is_empty()),
            };
            pairs.insert([own, other], chosen(&graph, own, |key, run| has_partner(key).then_some(run)).await);
        }
    }
    for own in sifting.names.iter().map(|name| name.own).collect::<BTreeSet<_>>() {
        firsts.insert(own, chosen(&graph, own, |_, run| Some(Run { end: run.start + 1, ..run })).await);
    }
    let sifted = sifting.sifted.get_or_init(|| Sifted { pairs, firsts });

    let mut shares = Vec::new();
    for name in &sifting.names {
        let mut share = Share::default();
        for (table, (rows, keys)) in tables(&graph, name.own).iter().zip(sifted.passing(name)) {
            share.rows[0] += rows.count() as u64;
            share.rows[1] += table.len() as u64;
            share.keys[0] += keys as u64;
            share.keys[1] += table.index(name.own.side).key_count() as u64;
            share.bytes += FilterBitmaps::bytes_for(table.len());
        }
        shares.push(share);
        yield_now().await;
    }
    responder.lease(&shares, sifting.clone()).await
}

/// The terms of a column on all workers, by their owner.
async fn fetch(sifter: &Sifter, request: &Summary, meter: &Meter) -> Result<Vec<Bloom>> {
    let node = &sifter.partition.node;
    let mut merged = vec![Bloom::default(); node.workers()];
    for mut call in node.call_all(request, meter) {
        merged.iter_mut().zip(call.reply().await?).for_each(|(merged, bloom)| merged.merge(bloom));
    }
    Ok(merged)
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Summary {
    sifting: u64,
    column: Column<Id>,
    /// The one owner whose terms are of interest, if the asker has only subjects to test.
    only: Option<usize>,
}

impl Request for Summary {
    type Reply = Vec<Bloom>;
}

pub(crate) async fn serve_summary(
    sifter: Rc<Sifter>,
    Summary { sifting, column, only }: Summary,
    _: Responder<Vec<Bloom>>,
) -> Result<Option<Vec<Bloom>>> {
    let sifting = sifter.siftings.wait_for(sifting).await;
    let wanted = |(owner, bloom): (usize, &Bloom)| {
        if only.is_none_or(|only| only == owner) { bloom.clone() } else { Bloom::default() }
    };
    Ok(Some(sifting.summaries[&column].iter().enumerate().map(wanted).collect()))
}

/// Makes the filter of one sifted name, which lasts as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(super) sifting: u64,
    pub(super) name: usize,
    pub(super) filter: u64,
    /// Each worker's budget.
    pub(super) caps: Vec<u64>,
}

impl Request for Mark {
    type Reply = ();
}

pub(crate) async fn serve_mark(
    sifter: Rc<Sifter>,
    request: Mark,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let sifting = sifter.siftings.get(request.sifting)?;
    let sifted =
        sifting.sifted.get().ok_or_else(|| Error::internal("rows are marked before they are sifted"))?;
    let name = &sifting.names[request.name];
    let (side, tables) = (name.own.side, tables(&sifting.graph, name.own));
    // Evicted filters count until the last query that reads them ends, so there may be no room just yet.
    let bytes = tables.iter().map(|table| FilterBitmaps::bytes_for(table.len())).sum();
    let reservation = sifter.ledger.reserve(bytes, request.caps[sifter.partition.worker]).await;
    let mut all = Vec::new();
    for (table, (passing, keys)) in tables.into_iter().zip(sifted.passing(name)) {
        let (own, other, mut turned) =
            (table.index(side), table.index(side.other()), RowBitmap::new(table.len()));
        for first in (0..table.len()).step_by(PER_TURN) {
            for at in first as u32..table.len().min(first + PER_TURN) as u32 {
                if passing.get(own.run(other.value(at)).start) {
                    turned.set(Run { start: at, end: at + 1 });
                }
            }
            yield_now().await;
        }
        let rows = passing.count();
        let bits = if side == Side::Subject { [passing, turned] } else { [turned, passing] };
        all.push(Rc::new(FilterBitmaps { table: Rc::downgrade(&table), bits, rows, keys }));
    }
    drop(sifting);
    let filter =
        sifter.partition.filters.register(request.filter, SemanticFilter::new(side, all, reservation));
    responder.lease(&(), filter).await
}
