//! Computing semantic filters on a worker, by Bloom join (SPARTI, section 2.2.2), in two passes.
//!
//! In [`BloomJoin`], each worker puts its terms of a column into one Bloom filter for each owner, fetches the Bloom
//! filters that its own rows could match, and counts the rows that pass. A subject-subject join is local to the
//! subject's owner, so it is exact and sends nothing. The coordinator then sends [`BuildFilter`] for each filter that
//! is worth keeping.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bloom_filter::BloomFilter;
use super::join_patterns::{FilterName, JoinColumn};
use crate::cluster::{Meter, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::partition::Partition;
use crate::store::{
    BudgetLedger, FilterBitmaps, Graph, Index, LayeredTable, RowBitmap, Run, SemanticFilter, Side, Table,
};
use crate::term::Id;

/// A scan yields to the rank's event loop after this many keys or rows.
const YIELD_INTERVAL: usize = 16_384;

/// A worker's state for computing semantic filters.
pub(crate) struct FilterBuilder {
    partition: Arc<Partition>,
    bloom_joins: Registry<u64, BloomJoinState>,
    /// The memory of all semantic filters on this worker, including withdrawn ones that a running query still uses.
    ledger: Arc<BudgetLedger>,
}

impl FilterBuilder {
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, bloom_joins: Registry::default(), ledger: Arc::default() })
    }
}

/// Bitmaps of the rows that may have a join partner, by pair of joined columns. Each table of the first column has one,
/// in the order of that column's index.
type PartnerBits = BTreeMap<[JoinColumn<Id>; 2], Vec<RowBitmap>>;

struct BloomJoinState {
    graph: Arc<Graph>,
    names: Vec<FilterName<Id>>,
    /// Bloom filters of this worker's terms in each column that other workers probe, one filter for each owner.
    bloom_filters: BTreeMap<JoinColumn<Id>, Vec<BloomFilter>>,
    result: OnceCell<BloomJoinResult>,
}

struct BloomJoinResult {
    pairs: PartnerBits,
    /// For each table of a column, a bitmap of the first row of each term, for counting distinct terms.
    firsts: BTreeMap<JoinColumn<Id>, Vec<RowBitmap>>,
}

impl BloomJoinResult {
    /// The rows that pass the semantic filter `name` in each of its tables, and the number of their distinct terms.
    fn passing(&self, name: &FilterName<Id>) -> impl Iterator<Item = (RowBitmap, usize)> {
        self.firsts[&name.own].iter().enumerate().map(move |(table, firsts)| {
            let of = |other: JoinColumn<Id>| &self.pairs[&[name.own, other]][table];
            let (mut rows, mut keys) = (of(name.others[0]).clone(), firsts.clone());
            name.others[1..].iter().for_each(|&other| rows.intersect(of(other)));
            keys.intersect(&rows);
            (rows, keys.count())
        })
    }
}

fn tables(graph: &Graph, column: JoinColumn<Id>) -> Vec<Arc<Table>> {
    graph.table(column.predicate).into_iter().flat_map(LayeredTable::parts).map(|part| part.table).collect()
}

async fn each_key(index: &Index, mut visit: impl FnMut(Id, Run)) {
    for first in (0..index.key_count()).step_by(YIELD_INTERVAL) {
        let mut left = YIELD_INTERVAL;
        index.visit_from(first, |key, run| {
            visit(key, run);
            left -= 1;
            left > 0
        });
        yield_now().await;
    }
}

/// For each table of `column`, a bitmap of the rows that `choose` selects from each term's run.
async fn chosen(
    graph: &Graph,
    column: JoinColumn<Id>,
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

/// Evaluates candidate filters by Bloom join. The worker keeps the results while the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct BloomJoin {
    pub(super) number: u64,
    pub(super) snapshot: SnapshotId,
    pub(super) names: Vec<FilterName<Id>>,
    /// The approximate number of distinct terms in each probed column, which sizes its Bloom filters.
    pub(super) distinct: BTreeMap<JoinColumn<Id>, u64>,
}

/// One worker's part of a filter's statistics (SPARTI, section 2.1).
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct LocalFilterStatistics {
    /// The number of rows that pass the semantic filter, and of all rows. `keys` has the same for distinct terms.
    pub(super) rows: [u64; 2],
    pub(super) keys: [u64; 2],
    pub(super) bytes: u64,
}

impl Request for BloomJoin {
    /// The statistics of each filter, in the order of `names`.
    type Reply = Vec<LocalFilterStatistics>;
}

pub(crate) async fn serve_bloom_join(
    builder: Rc<FilterBuilder>,
    BloomJoin { number, snapshot, names, distinct }: BloomJoin,
    responder: Responder<Vec<LocalFilterStatistics>>,
) -> Result<Option<Vec<LocalFilterStatistics>>> {
    let (graph, workers) = (builder.partition.snapshots.get(snapshot)?, builder.partition.node.workers());
    let is_remote = |own: JoinColumn<Id>, other: JoinColumn<Id>| {
        workers > 1 && (own.side == Side::Object || other.side == Side::Object)
    };
    let mut probing_columns: BTreeMap<JoinColumn<Id>, BTreeSet<JoinColumn<Id>>> = BTreeMap::new();
    for name in &names {
        name.others.iter().for_each(|&other| _ = probing_columns.entry(other).or_default().insert(name.own));
    }
    let mut bloom_filters = BTreeMap::new();
    for (&other, _) in
        probing_columns.iter().filter(|(other, all)| all.iter().any(|&own| is_remote(own, **other)))
    {
        let (mut blooms, keys) = (vec![BloomFilter::default(); workers], distinct[&other] / workers as u64);
        for table in tables(&graph, other) {
            each_key(table.index(other.side), |key, _| blooms[key.owner(workers)].insert(key, keys)).await;
        }
        bloom_filters.insert(other, blooms);
    }
    let bloom_join = BloomJoinState { graph: graph.clone(), names, bloom_filters, result: OnceCell::new() };
    let bloom_join = builder.bloom_joins.register(number, bloom_join);

    let (mut pairs, mut firsts) = (PartnerBits::new(), BTreeMap::new());
    for (other, all) in probing_columns {
        let (here, mut blooms) = (tables(&graph, other), Vec::new());
        if bloom_join.bloom_filters.contains_key(&other) {
            let only = all.iter().all(|own| own.side == Side::Subject).then_some(builder.partition.worker);
            blooms = fetch(
                &builder,
                &FetchBloomFilters { bloom_join: number, column: other, only },
                responder.meter(),
            )
            .await?;
        }
        for own in all {
            let has_partner = |key: Id| match is_remote(own, other) {
                true => blooms[key.owner(workers)].may_contain(key),
                false => here.iter().any(|table| !table.index(other.side).run(key).is_empty()),
            };
            pairs.insert([own, other], chosen(&graph, own, |key, run| has_partner(key).then_some(run)).await);
        }
    }
    for own in bloom_join.names.iter().map(|name| name.own).collect::<BTreeSet<_>>() {
        firsts.insert(own, chosen(&graph, own, |_, run| Some(Run { end: run.start + 1, ..run })).await);
    }
    let result = bloom_join.result.get_or_init(|| BloomJoinResult { pairs, firsts });

    let mut shares = Vec::new();
    for name in &bloom_join.names {
        let mut share = LocalFilterStatistics::default();
        for (table, (rows, keys)) in tables(&graph, name.own).iter().zip(result.passing(name)) {
            share.rows[0] += rows.count() as u64;
            share.rows[1] += table.len() as u64;
            share.keys[0] += keys as u64;
            share.keys[1] += table.index(name.own.side).key_count() as u64;
            share.bytes += FilterBitmaps::bytes_for(table.len());
        }
        shares.push(share);
        yield_now().await;
    }
    responder.lease(shares, bloom_join.clone()).await
}

/// Fetches and merges all workers' Bloom filters of one column. The result has one for each owner.
async fn fetch(
    builder: &FilterBuilder,
    request: &FetchBloomFilters,
    meter: &Meter,
) -> Result<Vec<BloomFilter>> {
    let node = &builder.partition.node;
    let mut merged = vec![BloomFilter::default(); node.workers()];
    for mut call in node.broadcast(request.clone(), meter) {
        merged.iter_mut().zip(call.reply().await?).for_each(|(merged, bloom)| merged.merge(bloom));
    }
    Ok(merged)
}

/// Asks a worker for its Bloom filters of one column.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct FetchBloomFilters {
    bloom_join: u64,
    column: JoinColumn<Id>,
    /// The only owner whose Bloom filter is wanted, if the sender probes only with its own subjects.
    only: Option<usize>,
}

impl Request for FetchBloomFilters {
    type Reply = Vec<BloomFilter>;
}

pub(crate) async fn serve_bloom_filters(
    builder: Rc<FilterBuilder>,
    FetchBloomFilters { bloom_join, column, only }: FetchBloomFilters,
    _: Responder<Vec<BloomFilter>>,
) -> Result<Option<Vec<BloomFilter>>> {
    let bloom_join = builder.bloom_joins.wait_for(bloom_join).await;
    let wanted = |(owner, bloom): (usize, &BloomFilter)| {
        if only.is_none_or(|only| only == owner) { bloom.clone() } else { BloomFilter::default() }
    };
    Ok(Some(bloom_join.bloom_filters[&column].iter().enumerate().map(wanted).collect()))
}

/// Builds the bitmaps of one filter that a [`BloomJoin`] has evaluated. The filter lives as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildFilter {
    pub(super) bloom_join: u64,
    pub(super) name: usize,
    pub(super) filter: u64,
    /// Each worker's budget for semantic filters, in bytes.
    pub(super) caps: Vec<u64>,
}

impl Request for BuildFilter {
    type Reply = ();
}

pub(crate) async fn serve_build_filter(
    builder: Rc<FilterBuilder>,
    request: BuildFilter,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let bloom_join = builder.bloom_joins.get(request.bloom_join)?;
    let result =
        bloom_join.result.get().ok_or_else(|| Error::internal("rows are marked before they are sifted"))?;
    let name = &bloom_join.names[request.name];
    let (side, tables) = (name.own.side, tables(&bloom_join.graph, name.own));
    // An evicted filter counts against the budget until its last query ends, so this may have to wait for room.
    let bytes = tables.iter().map(|table| FilterBitmaps::bytes_for(table.len())).sum();
    let reservation = builder.ledger.reserve(bytes, request.caps[builder.partition.worker]).await;
    let mut all = Vec::new();
    for (table, (passing, keys)) in tables.into_iter().zip(result.passing(name)) {
        let (own, other, mut turned) =
            (table.index(side), table.index(side.other()), RowBitmap::new(table.len()));
        for first in (0..table.len()).step_by(YIELD_INTERVAL) {
            for at in first as u32..table.len().min(first + YIELD_INTERVAL) as u32 {
                if passing.get(own.run(other.value(at)).start) {
                    turned.set(Run { start: at, end: at + 1 });
                }
            }
            yield_now().await;
        }
        let rows = passing.count();
        let bits = if side == Side::Subject { [passing, turned] } else { [turned, passing] };
        all.push(Arc::new(FilterBitmaps { table: Arc::downgrade(&table), bits, rows, keys }));
    }
    drop(bloom_join);
    let filter =
        builder.partition.filters.register(request.filter, SemanticFilter::new(side, all, reservation));
    responder.lease((), filter).await
}
