//! A worker's side of a change: it buffers the staged statements by predicate, and then builds a snapshot from them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::garbage::{self, TextReport};
use super::journal::JournalBuffer;
use super::load::chunk_reader::ReaderCache;
use super::sealing;
use super::statements::{Sign, Statements};
use crate::cluster::{Call, Meter, Node, Pool, Registry, Request, Responder, SnapshotId};
use crate::error::{Error, Result};
use crate::io::input::source::ParseOptions;
use crate::partition::Partition;
use crate::partition::memory_limit::{MemoryAccount, QueryMemory};
use crate::store::{
    EncodedQuad, Graph, GraphKind, LayeredTable, PredicateChange, ReasoningStep, StagedStatements,
};
use crate::sys::MemoryGuard;
use crate::term::{Dictionary, Id};

/// The temporary memory that staging needs, in bytes per statement.
const STAGING_BYTES: usize = 32;
/// The temporary memory that sorting a table needs, in bytes per triple.
const SORTING_BYTES: usize = 16;
/// The temporary memory that sorting a table with labels needs, in bytes per statement.
const SORTING_QUADS_BYTES: usize = 40;
/// The bytes per term that the dictionary's hash table needs when it doubles.
const REHASHING_BYTES: usize = 5;
/// The number of rows from which a change frees enough memory to be worth returning to the operating system.
const MANY_ROWS: usize = 10_000;

/// The message of the error when a change stages more than [`BeginChange::max_staged`].
pub(crate) const OUT_OF_ROOM: &str = "the change has too many statements";

/// The changes that are open on a worker, by id.
pub(crate) struct ActiveChanges {
    pub(crate) partition: Arc<Partition>,
    pub(crate) states: Registry<SnapshotId, ChangeState>,
}

impl ActiveChanges {
    pub(crate) fn new(partition: Arc<Partition>) -> Arc<Self> {
        Arc::new(Self { partition, states: Registry::default() })
    }
}

/// The state of one open change on one worker.
pub(crate) struct ChangeState {
    pub(crate) parsing: ParseOptions,
    pub(crate) memory_guard: MemoryGuard,
    /// This worker's share of the input files' sizes. `bytes_read`, the text parsed so far, may exceed it.
    pub(crate) expected_bytes: u64,
    pub(crate) bytes_read: AtomicU64,
    pub(crate) reader_caches: Mutex<Vec<ReaderCache>>,
    /// The worker's data that the change starts from. It is also registered as a snapshot under the change's id, so
    /// that terms can be looked up by that id.
    base: Arc<Graph>,
    /// For each thread, the removals and insertions that it has staged for each predicate, indexed by [`Sign`].
    staged: Vec<Mutex<HashMap<Id, [StagedStatements; 2]>>>,
    journal: Mutex<JournalBuffer>,
    /// The dictionary's interned bytes when the change began.
    interned_bytes: u64,
    /// The bytes of the terms of the staged removals, if they are measured.
    removed_bytes: Option<AtomicU64>,
    /// The account of the staged statements, if they count against a memory limit. The WHERE clause opens it.
    account: Option<OnceLock<Mutex<MemoryAccount>>>,
    /// How many more statements may be staged.
    room: AtomicU64,
}

impl ChangeState {
    /// Has the staged statements count against the `memory` of the query that makes them, if the change is limited.
    pub(super) fn charge_to(&self, memory: &Arc<QueryMemory>) {
        self.account
            .iter()
            .for_each(|account| _ = account.set(Mutex::new(memory.open("the update's changes"))));
    }

    /// Counts `bytes` against the change's memory limit, if it has one.
    pub(super) fn charge(&self, bytes: usize) -> Result<()> {
        self.account.as_ref().and_then(OnceLock::get).map_or(Ok(()), |account| account.lock().add(bytes))
    }
}

/// A request to open a change. The call is a lease on the change, so a failed change leaves no triple behind.
#[derive(Serialize, Deserialize)]
pub(crate) struct BeginChange {
    pub(crate) change: SnapshotId,
    pub(crate) base: SnapshotId,
    pub(crate) parsing: ParseOptions,
    pub(crate) expected_bytes: u64,
    /// The maximum number of bytes that this worker may add to the write-ahead log.
    pub(crate) journal_bytes: usize,
    pub(crate) measures_garbage: bool,
    pub(crate) is_limited: bool,
    pub(crate) max_staged: u64,
}

impl Request for BeginChange {
    /// The number of the worker's threads.
    type Reply = usize;
}

pub(crate) async fn serve_begin(
    changes: Arc<ActiveChanges>,
    BeginChange {
        change,
        base,
        parsing,
        expected_bytes,
        journal_bytes,
        measures_garbage,
        is_limited,
        max_staged,
    }: BeginChange,
    responder: Responder<usize>,
) -> Result<Option<usize>> {
    let partition = &changes.partition;
    let base = match base {
        SnapshotId::EMPTY => Arc::new(Graph::new(Dictionary::new(partition.worker))),
        base => partition.snapshots.get(base)?,
    };
    let (bytes_read, reader_caches) = Default::default();
    let staged = (0..partition.node.pool().threads()).map(|_| Mutex::default()).collect();
    let interned_bytes = base.terms.dictionary.read().interned_bytes();
    let state = ChangeState {
        interned_bytes,
        removed_bytes: measures_garbage.then(AtomicU64::default),
        account: is_limited.then(OnceLock::new),
        room: max_staged.into(),
        parsing,
        memory_guard: MemoryGuard::new(partition.worker + 1, partition.node.workers()),
        expected_bytes,
        bytes_read,
        reader_caches,
        base: partition.snapshots.share(change, base),
        staged,
        journal: Mutex::new(JournalBuffer::new(journal_bytes)),
    };
    responder.lease(partition.node.pool().threads(), changes.states.register(change, state)).await
}

/// Sends each triple and quad to the owner of its subject, which stages it. Inserting a quad also creates its graph.
/// Returns how many were staged, which leaves out inferred triples that would change nothing.
pub(crate) async fn stage(
    node: &Node,
    change: SnapshotId,
    sign: Sign,
    mut statements: Statements,
) -> Result<usize> {
    if sign == Sign::Add {
        statements.add_graph_names();
    }
    let send = |(owner, statements)| {
        node.call(owner, StageStatements { change, sign, statements }, &Meter::default())
    };
    let shares = statements.by_owner(node.workers()).into_iter().enumerate();
    let mut calls: Vec<_> = shares.filter(|(_, share)| share.len() > 0).map(send).collect();
    Ok(Call::replies(&mut calls).await?.into_iter().sum())
}

/// A request to stage statements on the owner of their subjects.
#[derive(Serialize, Deserialize)]
pub(crate) struct StageStatements {
    change: SnapshotId,
    sign: Sign,
    statements: Statements,
}

impl Request for StageStatements {
    /// The number of statements that were staged.
    type Reply = usize;
}

pub(crate) async fn serve_stage(
    changes: Arc<ActiveChanges>,
    StageStatements { change, sign, mut statements }: StageStatements,
    _: Responder<usize>,
) -> Result<Option<usize>> {
    let state = changes.states.get(change)?;
    statements.retain_inferred(|predicate| state.base.inference_test(predicate, sign == Sign::Add));
    let take_room = |room: u64| room.checked_sub(statements.len() as u64);
    state.room.fetch_update(Relaxed, Relaxed, take_room).map_err(|_| Error::limit(OUT_OF_ROOM))?;
    state.memory_guard.set_headroom(REHASHING_BYTES * state.base.terms.dictionary.read().len());
    state.memory_guard.claim(STAGING_BYTES * statements.len())?;
    state.charge(statements.rows().map(|[.., graph]| staged_bytes(graph)).sum())?;
    if let Some(removed) = state.removed_bytes.as_ref().filter(|_| sign == Sign::Remove) {
        removed.fetch_add(garbage::term_bytes(&changes.partition.node, change, &statements).await?, Relaxed);
    }
    state.journal.lock().record(sign, &statements);
    let mut staged = state.staged[Pool::current_thread()].lock();
    for [subject, predicate, object, graph] in statements.rows() {
        staged.entry(predicate).or_default()[sign as usize].push(subject, object, graph);
    }
    Ok(Some(statements.len()))
}

/// The memory that a statement in `graph` takes at most until its change is built.
fn staged_bytes(graph: Id) -> usize {
    STAGING_BYTES + if graph.has_entry() { SORTING_QUADS_BYTES } else { SORTING_BYTES }
}

/// A request to apply the staged statements. The call is a lease on the result, which is registered as `snapshot`.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildSnapshot {
    pub(crate) change: SnapshotId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) union_default_graph: bool,
    /// The most changed statements that a worker lists in its report.
    pub(crate) max_listed: usize,
    pub(crate) reasoning: Option<ReasoningStep>,
}

/// How a worker's new snapshot differs from the snapshot that it was built on.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct BuildReport {
    /// The [ids](GraphKind::table_id) of the tables that changed, with their numbers of statements before and after.
    pub(crate) touched: Vec<(Id, [u64; 2])>,
    pub(crate) deleted: u64,
    pub(crate) inserted: u64,
    /// For the predicates that changed, the numbers of inferred triples before and after.
    pub(crate) inferred: [u64; 2],
    /// If there are rules: for each predicate, how many triples have gone from the default graph, and how many have
    /// come.
    pub(crate) flux: Vec<(Id, [u64; 2])>,
    pub(crate) text: TextReport,
    /// Whether a named graph was created or dropped.
    pub(crate) has_other_graphs: bool,
    /// Whether the snapshot was read from format 1, and its dictionary holds literals that belong inline.
    pub(crate) has_outdated_ids: bool,
    /// The change as journal lines; `None` if they would not fit in the write-ahead log.
    pub(crate) journal: Option<serde_bytes::ByteBuf>,
    /// The [statements](PredicateChange::statements) that copies need to follow the change; `None` if they are too
    /// many.
    pub(crate) listed: Option<Vec<(EncodedQuad, bool)>>,
}

impl BuildReport {
    /// The report for a `graph` that is entirely new.
    pub(crate) fn whole(graph: &Graph) -> Self {
        let touched = graph.all_tables().map(|(id, table)| (id, [0, table.len() as u64])).collect();
        let text = TextReport::of(&graph.terms.dictionary.read());
        let inferred = [0, graph.inferred_count() as u64];
        Self {
            touched,
            text,
            inferred,
            inserted: graph.statements() as u64,
            has_other_graphs: true,
            ..Self::default()
        }
    }
}

impl Request for BuildSnapshot {
    type Reply = BuildReport;
}

pub(crate) async fn serve_build(
    changes: Arc<ActiveChanges>,
    BuildSnapshot { change, snapshot, union_default_graph: union, max_listed, reasoning }: BuildSnapshot,
    responder: Responder<BuildReport>,
) -> Result<Option<BuildReport>> {
    let (partition, state) = (&changes.partition, changes.states.get(change)?);
    let mut staged: HashMap<Id, [StagedStatements; 2]> = HashMap::new();
    for (predicate, own) in state.staged.iter().flat_map(|own| std::mem::take(&mut *own.lock())) {
        staged.entry(predicate).or_default().iter_mut().zip(own).for_each(|(all, own)| all.append(own));
    }
    let mut staged = Vec::from_iter(staged);
    staged.sort_by_key(|(_, staged)| std::cmp::Reverse(sizes(staged).iter().sum::<usize>()));
    let rows: usize = staged.iter().flat_map(|(_, staged)| sizes(staged)).sum();
    let (is_large, pool) = (rows >= MANY_ROWS, partition.node.pool());
    state.reader_caches.lock().clear();
    sealing::index_and_seal(&state.base.terms, pool).await?;
    pool.return_free_memory(is_large).await;

    state.memory_guard.set_headroom(0);
    let (base, threads) = (state.base.clone(), if is_large { pool.threads() } else { 1 });
    let sorting_bytes = move |base: &Graph, predicate, [triples, quads]: [usize; 2]| {
        // The stored rows are sorted too only if the delta is large enough to make the table be rebuilt.
        let sorted = |staged: usize, held: usize| staged + held.min(1024 * staged);
        SORTING_BYTES * sorted(triples + if union { quads } else { 0 }, statements(base, predicate))
            + SORTING_QUADS_BYTES * sorted(quads, statements(base, GraphKind::Named.table_id(predicate)))
    };
    // The largest predicates start together, before any of them shows in the host's free memory.
    let first = staged
        .iter()
        .take(threads)
        .map(|(predicate, staged)| sorting_bytes(&base, *predicate, sizes(staged)));
    state.memory_guard.claim_on_each(first.sum())?;
    let own = state.clone();
    let build = move |(predicate, mut staged): (Id, [StagedStatements; 2])| {
        let [triples, quads] = sizes(&staged);
        own.memory_guard.claim_on_each(sorting_bytes(&base, predicate, [triples, quads]))?;
        // A predicate with a large share of the rows gets as large a share of the threads.
        staged[Sign::Add as usize].triples.sort_on(threads * triples / rows.max(1));
        staged[Sign::Add as usize].inferred.sort_on(threads * triples / rows.max(1));
        staged[Sign::Add as usize].quads.sort_on(threads * quads / rows.max(1));
        base.changed(predicate, staged, union, reasoning)
    };
    let (mut graph, mut built) = (Graph::clone(&state.base), BuildReport::default());
    let changes = match reasoning {
        Some(ReasoningStep::End) => settle(&state, pool).await?,
        _ => pool.map(threads, staged, build).await?,
    };
    if let Some(step) = reasoning {
        graph.record_deltas(step, &changes)?;
    }
    graph.apply(&changes, |indexed| state.memory_guard.claim_on_each(SORTING_QUADS_BYTES * indexed))?;
    let of_data = changes.iter().filter(|change| change.predicate != Id::GRAPH_NAMES);
    if of_data.clone().map(PredicateChange::candidate_count).sum::<usize>() <= max_listed {
        built.listed = Some(of_data.flat_map(PredicateChange::statements).collect());
    }
    for change in changes {
        if change.predicate == Id::GRAPH_NAMES {
            built.has_other_graphs = change.deleted + change.inserted > 0;
            continue;
        }
        built.deleted += change.deleted as u64;
        built.inserted += change.inserted as u64;
        built.inferred.iter_mut().zip(change.inferred).for_each(|(sum, own)| *sum += own as u64);
        let flux = change.flux.each_ref().map(|tables| tables.iter().map(|table| table.len() as u64).sum());
        built.flux.extend((flux != [0, 0]).then_some((change.predicate, flux)));
        if reasoning == Some(ReasoningStep::Begin) {
            // The log may say that such a triple was inferred before it was asserted, which no longer holds.
            let gone = change.flux[0].iter().flat_map(|table| table.pairs());
            let rows = gone.map(|(subject, object)| [subject, change.predicate, object, Id::INFERRED]);
            state.journal.lock().record_rows(Sign::Remove, flux[0] as usize, rows);
        }
        let with_counts =
            |(table, after)| (table, [statements(&state.base, table), after].map(|count| count as u64));
        built.touched.extend(change.touched().map(with_counts));
    }
    built.text = TextReport::of(&graph.terms.dictionary.read());
    built.text.interned[0] = state.interned_bytes;
    built.text.removed = state.removed_bytes.as_ref().map_or(0, |bytes| bytes.load(Relaxed));
    let journal = std::mem::take(&mut *state.journal.lock());
    built.journal = journal.into_lines(&partition.node, change).await?.map(Into::into);
    drop(state);
    pool.return_free_memory(is_large).await;
    responder.lease(built, partition.snapshots.register(snapshot, graph)).await
}

/// Merges the layers that rounds of rules have left.
async fn settle(state: &Arc<ChangeState>, pool: &Pool) -> Result<Vec<PredicateChange>> {
    let added = |predicate| statements(&state.base, GraphKind::Added.table_id(predicate));
    let mut predicates = state.base.unsettled_predicates();
    predicates.sort_by_key(|&predicate| std::cmp::Reverse(added(predicate)));
    let rows: usize = predicates.iter().map(|&predicate| added(predicate)).sum();
    let (threads, own) = (if rows >= MANY_ROWS { pool.threads() } else { 1 }, state.clone());
    let settle = move |predicate| {
        let added = statements(&own.base, GraphKind::Added.table_id(predicate));
        own.memory_guard.claim_on_each(SORTING_BYTES * statements(&own.base, predicate).min(1024 * added))?;
        own.base.settled(predicate, (threads * added).div_ceil(rows.max(1)))
    };
    pool.map(threads, predicates, settle).await
}

/// The numbers of staged triples and quads.
fn sizes([removed, new]: &[StagedStatements; 2]) -> [usize; 2] {
    [
        removed.triples.len() + new.triples.len() + removed.inferred.len() + new.inferred.len(),
        removed.quads.len() + new.quads.len(),
    ]
}

/// The number of statements in the table with this id.
fn statements(graph: &Graph, table: Id) -> usize {
    graph.table(table).map_or(0, LayeredTable::len)
}
