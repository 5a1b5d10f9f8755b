//! The distributed semi-join (AdHash, section 4.1).
//!
//! Rows stay on the worker that started them. It sends each batch's distinct keys to the workers that can
//! match them, and joins the replies locally. So traffic grows with the keys, not with the rows.

use std::sync::Arc;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::hash_join::{ProbePosition, RowsByKey};
use super::key_routing::{self, RoutedKeys};
use super::local_join::{self, JoinScope};
use super::relation;
use crate::cluster::{Call, Purpose, QueryId, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::exec::batch::row_set::distinct_rows;
use crate::exec::batch::stream::{self, BatchSink, BatchStream};
use crate::exec::batch::{BATCH_ROWS, multiplicity};
use crate::exec::context::QueryContext;
use crate::exec::operators::exchange;
use crate::exec::{Batch, Executor, profile, search};
use crate::sparql::{Join, Lookup, LookupSource, Pattern, Route, SearchSource, Slot, Var};
use crate::sys::scatter;
use crate::term::Id;

/// How many batches may be waiting for their matches at once, to hide the network's latency.
const BATCHES_IN_FLIGHT: usize = 3;
/// Under a LIMIT, the first batch is sent in slices. The first slice has this many rows.
const FIRST_ROWS: usize = 16;
/// Under a LIMIT, each further slice of the first batch multiplies the number of rows sent so far by this.
const GROWTH: usize = 8;
/// Without a LIMIT, the first batch waits for this many rows for each call that it may make.
const ROWS_PER_CALL: usize = 512;
/// A semi-join's reply is sent once it has at least this many matches.
const REPLY_ROWS: usize = 8 * BATCH_ROWS;
/// A semi-join's replies are joined with its rows once this many matches have come, without waiting for the rest.
const MAX_BUFFERED_MATCHES: usize = 32 * BATCH_ROWS;

/// Asks a worker for its matches of some distinct join keys.
#[derive(Serialize, Deserialize)]
pub(crate) struct SemiJoin {
    query: QueryId,
    snapshot: SnapshotId,
    /// The number of the join in the plan.
    operator: usize,
    lookup: Lookup,
    keys: Batch,
}

impl Request for SemiJoin {
    /// A batch of matches: the look-up's `keep` columns, and in the [`tag`] column the row of the key that each
    /// matched.
    type Reply = Batch;

    fn purpose(&self) -> Purpose {
        Purpose::Join
    }
}

/// A variable that `lookup` does not use, for the column that numbers the keys.
fn tag(lookup: &Lookup) -> Var {
    let (patterns, object) = match &lookup.source {
        LookupSource::Piece(piece) => (&piece.patterns[..], None),
        LookupSource::Search(search) if let SearchSource::Table(pattern) = &search.source => {
            (std::slice::from_ref(pattern), None)
        }
        LookupSource::Search(search) => (&[][..], Some(search.object)),
        LookupSource::Relation(_) => (&[][..], None),
    };
    let used = patterns.iter().flat_map(Pattern::variables).chain(object);
    let used = used.chain(lookup.keys.iter().chain(&lookup.keep).copied());
    Var(used.map(|var| var.0 + 1).max().unwrap_or(0))
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    request: SemiJoin,
    responder: Responder<Batch>,
) -> Result<Option<Batch>> {
    let SemiJoin { query, snapshot, operator, mut lookup, mut keys } = request;
    let tag = tag(&lookup);
    keys.set(tag, (0..keys.len() as u64).map(Id).collect());
    lookup.keep.push(tag);
    // A plan that starts from one constant runs on its owner alone, so the query may have no state here.
    let state = executor.queries.find(query);
    let counters = state.as_ref().and_then(|state| profile::counters(state, operator));
    let mut matches = match lookup.source {
        LookupSource::Piece(_) => {
            let (partition, meter) = (executor.partition.clone(), responder.meter().clone());
            let scope = JoinScope {
                graph: partition.snapshots.get(snapshot)?,
                partition,
                meter,
                state,
                continuation: None,
            };
            local_join::join(scope, operator, lookup, stream::once(keys))
        }
        LookupSource::Search(_) => {
            let state = executor.queries.wait_for(query).await;
            let context = QueryContext::new(&executor.partition, query, state, snapshot, responder.meter())?;
            search::join::join(&context, &lookup, stream::once(keys))
        }
        LookupSource::Relation(position) => {
            relation::join(executor.queries.wait_for(query).await, position, lookup, stream::once(keys))
        }
    };
    if let Some(counters) = counters {
        matches = counters.time(matches);
    }
    let mut reply = Batch::default();
    while let Some(batch) = matches.try_next().await? {
        if reply.len() >= REPLY_ROWS {
            responder.send(std::mem::take(&mut reply)).await;
        }
        reply.append(batch);
    }
    Ok((!reply.is_empty()).then_some(reply))
}

/// Joins `input` with matches that other workers may hold, by the route that the planner chose.
pub(crate) fn join(context: &QueryContext, operator: usize, join: &Join, input: BatchStream) -> BatchStream {
    let (context, join) = (context.clone(), join.clone());
    stream::generate(async move |output| {
        let send_keys = async |batch| {
            let mut in_flight = InFlightBatch::send(&context, operator, &join, batch).await?;
            let first = in_flight.receive().await?;
            Ok::<_, Error>((in_flight, first))
        };
        let finish = async |(mut in_flight, mut matches): (InFlightBatch, RemoteMatches)| {
            while !matches.keys.is_empty() {
                in_flight.join_matches(&join, &matches, &output).await;
                matches = in_flight.receive().await?;
            }
            Ok::<_, Error>(())
        };
        // Each batch may call every other worker, so the more there are, the more rows it waits for.
        let others = if join.is_read_in_full { context.node().workers().saturating_sub(2) } else { 0 };
        let mut input = stream::coalesce_from(others * ROWS_PER_CALL, input);
        if join.is_limited
            && let Some(batch) = input.try_next().await?
        {
            let mut done = 0;
            while done < batch.len() {
                let end = batch.len().min(FIRST_ROWS.max(done * GROWTH));
                finish(send_keys(batch.select(&Vec::from_iter(done as u32..end as u32))).await?).await?;
                done = end;
            }
        }
        let mut answered = input.map_ok(send_keys).try_buffered(BATCHES_IN_FLIGHT);
        while let Some(answer) = answered.try_next().await? {
            finish(answer).await?;
        }
        Ok(())
    })
}

/// A batch whose join keys have been sent to the workers that can match them.
struct InFlightBatch {
    rows: Batch,
    /// For each row, the position of its key among the batch's distinct keys.
    key_of_row: Vec<u32>,
    key_count: usize,
    tag: Var,
    /// The column of multiplicities and the greatest in it, if both the rows and their matches have some. Each key is
    /// sent with that weight, so a match's own count fits into the weight of any row.
    heaviest: Option<(Var, i64)>,
    /// The keys that matched without a call, and are yet to be received.
    matched: Vec<u32>,
    /// The calls that are still open, each with the numbers of the keys that it was sent; `None` if it was sent all.
    calls: Vec<(Call<Batch>, Option<Vec<u32>>)>,
}

/// Matches that have arrived from the workers.
struct RemoteMatches {
    /// For each match, the number of its join key.
    keys: Vec<u32>,
    values: Batch,
}

impl InFlightBatch {
    async fn send(context: &QueryContext, operator: usize, join: &Join, rows: Batch) -> Result<Self> {
        let (node, workers) = (context.node(), context.node().workers());
        let (mut keys, key_of_row) = distinct_rows(&rows, &join.lookup.keys);
        let key_count = keys.len();
        let weight = if let LookupSource::Piece(piece) = &join.lookup.source { piece.weight } else { None };
        let heaviest =
            weight.map(|weight| (weight, rows.heaviest(weight))).filter(|&(_, heaviest)| heaviest > 1);
        if let Some((weight, heaviest)) = heaviest {
            keys.set(weight, vec![Id::integer(heaviest).expect("it is a row's weight"); key_count]);
        }
        let request = |keys| SemiJoin {
            query: context.query,
            snapshot: context.snapshot,
            operator,
            lookup: join.lookup.clone(),
            keys,
        };
        let send_shares = |shares: Vec<Vec<u32>>| {
            let shares = shares.into_iter().enumerate().filter(|(_, share)| !share.is_empty());
            shares
                .map(|(to, share)| (node.call(to, request(keys.select(&share)), &context.meter), Some(share)))
                .collect()
        };
        let routed = match join.uses_summaries {
            true => key_routing::route(context, &join.lookup, &keys).await?,
            false => None,
        };
        let mut matched = Vec::new();
        let calls = match &join.route {
            _ if let Some(RoutedKeys { shares, matched: known }) = routed => {
                matched = known;
                send_shares(shares)
            }
            Route::Owner(Slot::Variable(core)) => {
                let cores = keys.column(*core);
                send_shares(scatter(key_count, workers, |key| cores[key].owner(workers)))
            }
            Route::Hash => send_shares(exchange::shares(&keys, &join.lookup.keys, workers)),
            Route::Owner(Slot::Id(core)) => {
                vec![(node.call(core.owner(node.workers()), request(keys), &context.meter), None)]
            }
            _ => node.broadcast(request(keys), &context.meter).into_iter().map(|call| (call, None)).collect(),
        };
        Ok(Self { rows, key_of_row, key_count, tag: tag(&join.lookup), heaviest, matched, calls })
    }

    /// Receives more matches; the result is empty only when every call has ended. Reading the calls in a fixed order
    /// makes the order of the rows deterministic.
    async fn receive(&mut self) -> Result<RemoteMatches> {
        let keys = std::mem::take(&mut self.matched);
        let mut matches = RemoteMatches { values: Batch::new(keys.len()), keys };
        while matches.keys.len() < MAX_BUFFERED_MATCHES
            && let Some((call, share)) = self.calls.last_mut()
        {
            let Some(mut reply) = call.try_next().await? else {
                self.calls.pop();
                continue;
            };
            let tags = reply.take(self.tag).into_iter();
            match share {
                Some(share) => matches.keys.extend(tags.map(|tag| share[tag.0 as usize])),
                None => matches.keys.extend(tags.map(Id::low)),
            }
            matches.values.append(reply);
        }
        Ok(matches)
    }

    /// Joins the batch's rows with `matches`, and emits the result.
    async fn join_matches(&self, join: &Join, matches: &RemoteMatches, output: &BatchSink) {
        let checks: Vec<_> =
            join.checks.iter().map(|&var| (self.rows.column(var), matches.values.column(var))).collect();
        let emit = async |rows: &[u32], found: &[u32]| {
            let mut joined = self.rows.select_columns(rows, join.keep.iter().copied());
            let new = join.keep.iter().copied().filter(|var| !join.checks.contains(var));
            joined.fill_from(&matches.values, found, new);
            if let Some((weight, heaviest)) = self.heaviest {
                let (own, mut weights) = (self.rows.column(weight), joined.take(weight));
                for (product, &row) in weights.iter_mut().zip(rows) {
                    let count = multiplicity(*product) / heaviest;
                    *product = Id::integer(count * multiplicity(own[row as usize])).expect("the weight fits");
                }
                joined.set(weight, weights);
            }
            output.emit(joined).await;
            yield_now().await;
        };
        // Keys are numbered in order of first appearance, so if all are distinct, a key's number is its row number.
        if self.key_count == self.rows.len() && checks.is_empty() {
            for (rows, first) in matches.keys.chunks(BATCH_ROWS).zip((0..).step_by(BATCH_ROWS)) {
                emit(rows, &Vec::from_iter(first..first + rows.len() as u32)).await;
            }
            return;
        }
        let by_key = RowsByKey::new(&matches.keys, self.key_count, checks.first().map(|check| check.1));
        let mut position = ProbePosition::default();
        while position.row < self.rows.len() {
            let (rows, found) = by_key.pairs(&self.key_of_row, &checks, &mut position);
            emit(&rows, &found).await;
        }
    }
}
