//! The rows of a running query, as they arrive from the workers.

use std::fmt;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use futures_util::StreamExt;
use serde::Serialize;

use super::limits::Deadline;
use super::snapshot::Snapshot;
use crate::cluster::{Call, Meter, Node, SnapshotId, Traffic};
use crate::error::{Error, Result};
use crate::exec::CoordinatorJoin;
use crate::exec::execute::{Execute, ExecuteReply};
use crate::exec::profile::FetchProfile;
use crate::exec::warnings::FetchWarnings;
use crate::io::results::Batches;
use crate::io::results::TextRows;
use crate::locality::adhash::Observations;
use crate::sparql::{CoordinatorJoinPlan, Form, OperatorProfile, Plan, Query, Var};
use crate::warning::Warnings;
use crate::write::delete_insert::Modify;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ExecutionMode {
    /// No worker needs another for a join.
    #[default]
    Parallel,
    Distributed,
}

impl ExecutionMode {
    pub(super) fn of(plan: &Plan) -> Self {
        if plan.remote_joins() == 0 { Self::Parallel } else { Self::Distributed }
    }
}

impl fmt::Display for ExecutionMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Parallel { "parallel" } else { "distributed" })
    }
}

/// What a query has done so far: its rows and traffic, and how its plan runs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct QuerySummary {
    pub(crate) rows: u64,
    pub(crate) mode: ExecutionMode,
    /// The sequential round trips in the plan, not counting dictionary look-ups.
    pub(crate) rounds: usize,
    pub(crate) traffic: Traffic,
    pub(crate) used_copies: bool,
    pub(crate) used_filters: bool,
    pub(crate) used_cached_plan: bool,
}

/// A running query, as a stream of batches of text. Dropping it cancels the query on every worker.
pub(crate) struct Answer {
    pub(crate) form: Form,
    /// The names of the columns, without their `?`.
    pub(crate) variables: Vec<String>,
    /// The names and IRIs of the query's prefixes, for CONSTRUCT and DESCRIBE.
    pub(crate) prefixes: Arc<[(String, String)]>,
    /// The warnings that no reader has taken. Those that arise as the query runs are added with its last rows.
    pub(crate) warnings: Warnings,
    /// The request for those, if the plan may have some.
    late_warnings: Option<(Node, FetchWarnings)>,
    /// The calls to workers that may have more rows.
    running: Vec<Call<ExecuteReply>>,
    /// The calls to workers that have sent all their rows. They stay open, as other workers may need their state.
    done: Vec<Call<ExecuteReply>>,
    /// The whole answer, if the coordinator has joined the plan's pieces itself.
    joined: Option<TextRows>,
    /// Whether to read one worker after another, so that the pages of an unordered answer fit together.
    reads_in_order: bool,
    /// The request for the workers' operator profiles, if the query is being analysed.
    analysis: Option<(Node, FetchProfile)>,
    /// Whether a finished worker may still serve an exchange or a relation, so that its traffic is collected at the
    /// end.
    has_late_traffic: bool,
    to_skip: u64,
    to_give: u64,
    summary: QuerySummary,
    meter: Meter,
    deadline: Deadline,
    profiles: Vec<OperatorProfile>,
    observations: Option<Observations>,
    _snapshot: Rc<Snapshot>,
}

impl Answer {
    /// An answer that is empty until [`Self::start`] is called.
    pub(super) fn new(
        query: &Query,
        snapshot: Rc<Snapshot>,
        meter: Meter,
        deadline: Deadline,
        rounds: usize,
    ) -> Self {
        Self {
            form: query.form,
            variables: query
                .projection
                .iter()
                .map(|var| query.names[var.index()].get(1..).unwrap_or_default().to_owned())
                .collect(),
            prefixes: query.prefixes.clone(),
            warnings: snapshot.warnings_of(query),
            late_warnings: None,
            running: Vec::new(),
            done: Vec::new(),
            joined: None,
            reads_in_order: query.form == Form::Select && (query.offset > 0 || query.limit.is_some()),
            analysis: None,
            has_late_traffic: false,
            to_skip: query.offset,
            to_give: query.limit.unwrap_or(u64::MAX),
            summary: QuerySummary { rounds, ..QuerySummary::default() },
            meter,
            deadline,
            profiles: Vec::new(),
            observations: None,
            _snapshot: snapshot,
        }
    }

    pub(super) fn observe(&mut self, plan: &Plan, observations: Observations, is_recalled: bool) {
        (self.summary.mode, self.summary.used_copies) = (ExecutionMode::of(plan), plan.uses_copies());
        (self.summary.used_filters, self.summary.used_cached_plan) = (plan.uses_filters(), is_recalled);
        self.observations = Some(observations);
    }

    pub(super) fn start(
        &mut self,
        node: &Node,
        request: Execute,
        only_worker: Option<usize>,
        change: Option<SnapshotId>,
    ) {
        let plan = &request.plan;
        self.summary.rounds += 1 + plan.remote_joins() + plan.exchanges();
        // Workers that exchange rows wait for one another, so none of them may be left unread.
        self.reads_in_order &= plan.exchanges() == 0;
        self.to_skip -= plan.skipped;
        self.analysis = request.analyze.then(|| (node.clone(), FetchProfile(request.query)));
        self.late_warnings = plan.may_warn().then(|| (node.clone(), FetchWarnings(request.query)));
        self.has_late_traffic = plan.exchanges() + plan.relations.len() > 0;
        self.running = match change {
            None if let Some(worker) = only_worker => vec![node.call(worker, request, &self.meter)],
            None => node.call_all(&request, &self.meter),
            Some(change) => node.call_all(&Modify { change, query: request }, &self.meter),
        };
    }

    /// Joins the rows of the plan's pieces on the coordinator. Returns false if they prove too large; the answer may
    /// then be started again with the distributed plan.
    pub(super) async fn gather(&mut self, gathering: &CoordinatorJoinPlan, output: &[Var]) -> Result<bool> {
        let page = (self.to_skip, self.to_give, self.reads_in_order);
        (self.to_skip, self.to_give, self.reads_in_order) = (0, u64::MAX, false);
        let (mut gathered, mut has_room) = (CoordinatorJoin::default(), true);
        while has_room && let Some(rows) = self.next().await? {
            has_room = gathered.add(gathering, rows);
        }
        (self.to_skip, self.to_give, self.reads_in_order) = page;
        self.summary.rows = 0;
        self.meter.count_results_as_joins();
        self.joined = has_room.then(|| gathered.join(gathering, output)).flatten();
        if self.joined.is_none() {
            self.running.clear();
            self.done.clear();
            self.profiles.clear();
        }
        Ok(self.joined.is_some())
    }

    /// Whether a join on the coordinator has made rows that are not yet read.
    pub(super) fn is_gathered(&self) -> bool {
        self.joined.is_some()
    }

    pub(crate) fn summary(&self) -> QuerySummary {
        QuerySummary { traffic: self.meter.read(), ..self.summary }
    }

    /// What each operator did, over all workers, if the query was analysed.
    pub(super) fn profiles(&self) -> &[OperatorProfile] {
        &self.profiles
    }

    /// The next batch of rows, or `None` at the end. An error stops the query on every worker.
    pub(crate) async fn next(&mut self) -> Result<Option<TextRows>> {
        let next = self.deadline.clone().watch(self.next_rows()).await;
        if next.is_err() {
            self.running.clear();
            self.done.clear();
        }
        next
    }

    async fn next_rows(&mut self) -> Result<Option<TextRows>> {
        if let Some(rows) = self.joined.take() {
            return Ok(self.page(rows));
        }
        // `explain --analyze` reads on past the LIMIT, so that every worker's profile is complete.
        while !self.running.is_empty() && (self.to_give > 0 || self.analysis.is_some()) {
            let (position, progress) = self.receive().await;
            let rows = match progress? {
                ExecuteReply::Done(last) => {
                    self.done.push(self.running.remove(position));
                    last.unwrap_or_default()
                }
                ExecuteReply::Rows(rows) => {
                    // The worker that was just served goes last, so that none is starved.
                    if !self.reads_in_order {
                        self.running.rotate_left(position + 1);
                    }
                    rows
                }
            };
            let rows = self.page(rows);
            if let Some((node, request)) =
                self.late_warnings.take_if(|_| self.to_give == 0 || self.running.is_empty())
            {
                node.ask_all(&request, &self.meter)
                    .await?
                    .into_iter()
                    .flatten()
                    .for_each(|warning| self.warnings.add(warning));
            }
            if rows.is_some() {
                return Ok(rows);
            }
        }
        if let Some((node, request)) = self.analysis.as_ref().filter(|_| !self.done.is_empty()) {
            let all = node.ask_all(request, &Meter::default()).await?;
            let threads: usize = all.iter().map(|worker| worker.threads).sum();
            all.into_iter().for_each(|worker| self.add_profiles(worker.operators));
            for profile in self.profiles.iter_mut() {
                profile.skew = if profile.cpu_seconds > 0.0 {
                    profile.seconds * threads as f64 / profile.cpu_seconds
                } else {
                    1.0
                };
            }
        }
        let done = self.done.drain(..).filter(|_| self.has_late_traffic);
        let stopping: Vec<_> = self.running.drain(..).chain(done).map(Call::stop).collect();
        for stopped in stopping {
            stopped.await;
        }
        Ok(None)
    }

    /// Applies OFFSET and LIMIT to a batch; `None` if they leave no row of it.
    fn page(&mut self, mut rows: TextRows) -> Option<TextRows> {
        let skipped = self.to_skip.min(rows.range.len() as u64);
        let given = self.to_give.min(rows.range.len() as u64 - skipped);
        self.to_skip -= skipped;
        self.to_give -= given;
        self.summary.rows += given;
        rows.range = skipped as usize..(skipped + given) as usize;
        (given > 0).then_some(rows)
    }

    async fn receive(&mut self) -> (usize, Result<ExecuteReply>) {
        let candidates = if self.reads_in_order { 1 } else { self.running.len() };
        poll_fn(|context| {
            for (position, call) in self.running[..candidates].iter_mut().enumerate() {
                if let Poll::Ready(progress) = call.poll_next_unpin(context) {
                    let ended = || Err(Error::internal("a worker stopped before the end of its rows"));
                    return Poll::Ready((position, progress.unwrap_or_else(ended)));
                }
            }
            Poll::Pending
        })
        .await
    }

    fn add_profiles(&mut self, profiles: Vec<(usize, OperatorProfile)>) {
        for (number, profile) in profiles {
            self.profiles.resize(self.profiles.len().max(number + 1), OperatorProfile::default());
            let sum = &mut self.profiles[number];
            sum.rows += profile.rows;
            sum.bytes += profile.bytes;
            sum.cpu_seconds += profile.cpu_seconds;
            sum.seconds = sum.seconds.max(profile.seconds);
        }
    }
}

impl Drop for Answer {
    fn drop(&mut self) {
        // `explain --analyze` is not part of the workload, so it does not heat any pattern.
        if let Some(observations) = self.observations.take().filter(|_| self.analysis.is_none()) {
            observations.finish(self.meter.read(), self.summary.rounds, self.to_give == 0);
        }
    }
}

impl Batches for Answer {
    fn form(&self) -> Form {
        self.form
    }

    fn variables(&self) -> &[String] {
        &self.variables
    }

    fn prefixes(&self) -> &[(String, String)] {
        &self.prefixes
    }

    async fn next(&mut self) -> Result<Option<TextRows>> {
        Self::next(self).await
    }
}
