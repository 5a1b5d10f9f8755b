//! The server's counters, and their Prometheus text format for `/metrics`.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::http::StatusCode;

use super::Server;
use super::answer::QueryOutcome;
use crate::engine::{Changes, ExecutionMode, QuerySummary, Stats, Traffic};

/// The upper bounds of the latency histogram, in seconds.
const BUCKETS: [f64; 17] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0,
    600.0,
];

#[derive(Default)]
pub(super) struct Metrics(Mutex<ServerCounters>);

/// Totals since the server started.
#[derive(Clone, Default)]
pub(super) struct ServerCounters {
    /// Completed queries, by execution mode. `seconds` and `latencies` cover only completed queries.
    pub(super) parallel: u64,
    pub(super) distributed: u64,
    pub(super) seconds: f64,
    latencies: [u64; BUCKETS.len()],
    failed: u64,
    cancelled: u64,
    rows: u64,
    pub(super) traffic: Traffic,
    pub(super) writes: u64,
    changes: Changes,
    responses: BTreeMap<u16, u64>,
    sent_bytes: u64,
}

impl Metrics {
    pub(super) fn counts(&self) -> MutexGuard<'_, ServerCounters> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn count_query(&self, outcome: QueryOutcome, summary: QuerySummary, time: Duration) {
        let (counts, seconds) = (&mut *self.counts(), time.as_secs_f64());
        counts.rows += summary.rows;
        counts.traffic += summary.traffic;
        match outcome {
            QueryOutcome::Failed => counts.failed += 1,
            QueryOutcome::Cancelled => counts.cancelled += 1,
            QueryOutcome::Answered => {
                *if summary.mode == ExecutionMode::Parallel {
                    &mut counts.parallel
                } else {
                    &mut counts.distributed
                } += 1;
                counts.seconds += seconds;
                let buckets = counts.latencies.iter_mut().zip(BUCKETS);
                buckets.for_each(|(count, bound)| *count += u64::from(seconds <= bound));
            }
        }
    }

    pub(super) fn count_write(&self, changes: Changes) {
        let mut counts = self.counts();
        counts.writes += 1;
        counts.changes.inserted += changes.inserted;
        counts.changes.deleted += changes.deleted;
    }

    pub(super) fn count_response(&self, status: StatusCode) {
        *self.counts().responses.entry(status.as_u16()).or_default() += 1;
    }

    pub(super) fn count_sent(&self, bytes: usize) {
        self.counts().sent_bytes += bytes as u64;
    }
}

/// Renders the metrics in the Prometheus text exposition format.
pub(super) fn render(server: &Server, stats: &Stats) -> String {
    let (counts, mut page) = (server.metrics.counts().clone(), Exposition::default());
    let modes = [("parallel", counts.parallel), ("distributed", counts.distributed)];
    page.by("queries_total", "Queries answered to their end.", "mode", modes);
    page.one("queries_failed_total", "Queries that started and failed.", counts.failed);
    page.one(
        "queries_cancelled_total",
        "Queries that were cancelled, or whose client went away.",
        counts.cancelled,
    );
    page.latencies(&counts);
    page.one("rows_total", "Rows and triples in answers.", counts.rows);
    let Traffic { join_bytes, text_bytes, exchange_bytes, result_bytes, .. } = counts.traffic;
    let traffic =
        [("join", join_bytes), ("text", text_bytes), ("exchange", exchange_bytes), ("result", result_bytes)];
    page.by("traffic_bytes_total", "What queries sent between ranks.", "purpose", traffic);
    page.one("updates_total", "Writes that were committed.", counts.writes);
    let changes = [("inserted", counts.changes.inserted), ("deleted", counts.changes.deleted)];
    page.by("changed_triples_total", "Triples and quads that writes changed.", "change", changes);

    page.by("http_responses_total", "Responses begun.", "status", counts.responses);
    page.one("http_sent_bytes_total", "The bodies of responses.", counts.sent_bytes);
    let queues = [("read", &server.reads), ("write", &server.writes)];
    let [running, waiting] =
        [super::admission::AdmissionQueue::running, super::admission::AdmissionQueue::waiting]
            .map(|count| queues.map(|(name, queue)| (name, count(queue) as u64)));
    page.by("requests_running", "Requests that have their turn.", "queue", running);
    page.by("requests_waiting", "Requests that wait for their turn.", "queue", waiting);

    page.one("triples", "Distinct triples and quads, without copies.", stats.triples);
    page.one("resident_bytes", "Resident memory, summed over the processes.", stats.resident_bytes);
    page.one("table_bytes", "The workers' tables.", stats.table_bytes);
    page.one("dictionary_bytes", "The workers' dictionaries.", stats.dictionary_bytes);
    let ranks = |values: &[u64]| (1..).zip(values.to_vec());
    page.by("worker_triples", "A worker's own triples.", "rank", ranks(&stats.worker_triples));
    page.by("replica_triples", "The copies that a worker holds.", "rank", ranks(&stats.replica_triples));
    let budget = "A worker's cap on copies: in triples if the budget is a percentage, else in bytes.";
    page.by("replica_budget", budget, "rank", ranks(&stats.replica_caps));
    page.one("evictions_total", "Patterns whose copies were evicted.", stats.evictions);
    page.0
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn declare(&mut self, name: &str, help: &str) {
        let kind = match name {
            _ if name.ends_with("_total") => "counter",
            _ if name.ends_with("_seconds") => "histogram",
            _ => "gauge",
        };
        _ = writeln!(self.0, "# HELP adhash_{name} {help}\n# TYPE adhash_{name} {kind}");
    }

    fn one(&mut self, name: &str, help: &str, value: u64) {
        self.declare(name, help);
        _ = writeln!(self.0, "adhash_{name} {value}");
    }

    fn by(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (impl Display, u64)>,
    ) {
        self.declare(name, help);
        for (key, value) in values {
            _ = writeln!(self.0, "adhash_{name}{{{label}=\"{key}\"}} {value}");
        }
    }

    fn latencies(&mut self, counts: &ServerCounters) {
        let (name, all) = ("query_duration_seconds", counts.parallel + counts.distributed);
        self.declare(name, "From a query's turn to its last row.");
        for (bound, count) in BUCKETS.iter().zip(counts.latencies) {
            _ = writeln!(self.0, "adhash_{name}_bucket{{le=\"{bound}\"}} {count}");
        }
        _ = writeln!(self.0, "adhash_{name}_bucket{{le=\"+Inf\"}} {all}");
        _ = writeln!(self.0, "adhash_{name}_sum {}\nadhash_{name}_count {all}", counts.seconds);
    }
}
