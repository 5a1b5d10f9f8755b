//! Planning a query.
//!
//! The planner is tried at once. If it needs cardinalities, one round of calls, the *planning round*, fetches the ids
//! of the constants and the exact number of matches of each triple pattern, and it is tried again. A planner that takes
//! long starts anew on a thread of its own, so that the coordinator goes on serving other requests.

use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::Coordinator;
use super::catalog_calls::{CatalogCall, CatalogLog, CatalogReply, RelayedCatalog};
use super::layout::AllCopies;
use super::limits::Deadline;
use super::plan_cache::QueryShape;
use super::snapshot::Snapshot;
use crate::cluster::{Meter, SnapshotId};
use crate::error::{Error, Result};
use crate::exec::cardinality::CountMatches;
use crate::io::results::ResultFormat;
use crate::locality::adhash::Observations;
use crate::locality::{LayoutCoverage, MergedConstants};
use crate::sparql::{
    self, ClusterModel, CopyCatalog, Estimate, Locality, Pattern, Plan, PlanError, Query, Rule, Slot,
};
use crate::store::Statistics;
use crate::sys::address_space::stack_bytes;
use crate::sys::panics::{self, RequestStage};
use crate::term::Id;

/// How long the planner may run on the coordinator's own thread.
const TIME_SLICE: Duration = Duration::from_millis(5);

/// A query that is being planned, with the snapshot and the estimates that its plan depends on.
pub(super) struct Planning {
    pub(super) query: Rc<Query>,
    pub(super) snapshot: Rc<Snapshot>,
    /// The change that receives the rows, if the query is the WHERE clause of an update.
    pub(super) change: Option<SnapshotId>,
    pub(super) is_in_transaction: bool,
    pub(super) meter: Meter,
    pub(super) deadline: Deadline,
    /// The ids of the constants, once the planning round has been made.
    pub(super) constants: Option<HashMap<String, Id>>,
    /// The constants that path partitioning has merged, so that all paths through them are on one worker. The planning
    /// round finds them.
    pub(super) merged: MergedConstants,
    /// Whether DiploCloud's templates can improve the estimates.
    pub(super) is_typed: bool,
    /// Whether the plan came from the plan cache.
    pub(super) is_recalled: bool,
    /// The format that the answer will be written in, if that is known.
    pub(super) format: Option<ResultFormat>,
}

/// A plan, with the record of its patterns that adaptivity reads when the query ends.
pub(super) type ObservedPlan = (Plan, Observations);

impl Planning {
    /// Replaces a plan's constants by their ids from the planning round, so that the workers need not look them up.
    pub(super) fn with_ids(&self, (mut plan, observations): ObservedPlan) -> ObservedPlan {
        if let Some(constants) = &self.constants {
            for slot in plan.slots_mut() {
                if let Some(&id) = slot.text().and_then(|text| constants.get(text)) {
                    *slot = Slot::Id(id);
                }
            }
        }
        (plan, observations)
    }

    pub(super) fn layout_coverage(&self) -> Option<LayoutCoverage<'_>> {
        Some(LayoutCoverage { copies: self.snapshot.layout_copies.as_deref()?, merged: &self.merged })
    }
}

/// All that the planner and its passes need to know, besides the query and the copies.
#[derive(Clone, Copy)]
struct PlannerSettings {
    cluster: ClusterModel,
    has_estimates: bool,
    /// The most rows of a piece that the coordinator joins; zero if it joins none.
    gathered_rows: u64,
    without_lists: bool,
}

impl PlannerSettings {
    fn plan(
        self,
        query: &Query,
        copies: &mut dyn CopyCatalog,
        deadline: Option<Instant>,
    ) -> Result<Plan, PlanError> {
        let mut plan =
            sparql::plan(query, ClusterModel { deadline, ..self.cluster }, copies, self.has_estimates)?;
        sparql::add_coordinator_join(&mut plan, query, self.gathered_rows);
        if !self.without_lists {
            sparql::add_value_list_scans(&mut plan);
        }
        sparql::add_index_counts(&mut plan);
        if !self.cluster.rules_off.contains(Rule::Multiplicities) {
            sparql::add_multiplicities(&mut plan);
        }
        Ok(plan)
    }
}

impl Coordinator {
    pub(super) fn planning(&self, query: Rc<Query>, snapshot: Rc<Snapshot>) -> Planning {
        Planning {
            query,
            snapshot,
            change: None,
            is_in_transaction: false,
            meter: Meter::default(),
            deadline: Deadline::new(&self.node, self.settings.limits.timeout),
            constants: None,
            merged: MergedConstants::default(),
            is_typed: false,
            is_recalled: false,
            format: None,
        }
    }

    /// Plans the query. Returns `None` if the planning round shows that the answer is empty.
    pub(super) async fn prepare(&self, planning: &mut Planning) -> Result<Option<ObservedPlan>> {
        panics::catch_async(RequestStage::Planning, self.plan_with_estimates(planning)).await
    }

    /// Fits the query to the engine's settings and to its snapshot.
    pub(super) async fn fit(&self, planning: &mut Planning) -> Result<()> {
        if planning.query.calls_services {
            Rc::make_mut(&mut planning.query).admit_services(&self.settings.services)?;
        }
        self.infer(&mut planning.query, &planning.snapshot).await?;
        if planning.query.has_scores {
            Box::pin(self.count_corpora(planning)).await?;
        }
        self.apply_sight(planning).await
    }

    async fn plan_with_estimates(&self, planning: &mut Planning) -> Result<Option<ObservedPlan>> {
        self.fit(planning).await?;
        if let Some(planned) = self.plan(planning, &mut None).await? {
            return Ok(Some(planned));
        }
        let shape = QueryShape::of(planning);
        self.count(planning).await?;
        if planning.query.root.is_empty() {
            self.adaptivity.count_query();
            return Ok(None);
        }
        if let Some(planned) = shape.as_ref().and_then(|shape| self.recall_shape(shape, planning)) {
            return Ok(Some(planned));
        }
        let mut log = shape.is_some().then(CatalogLog::default);
        let planned = self.plan(planning, &mut log).await?.expect("the estimates are there");
        if let Some((shape, log)) = shape.zip(log) {
            self.remember_shape(shape, planning, &planned.0, log);
        }
        Ok(Some(planned))
    }

    pub(super) fn observe(&self, Planning { snapshot, .. }: &Planning) -> Observations {
        self.adaptivity.observe(snapshot.number, snapshot.is_committed.get())
    }

    /// The copies and filters that the query may use. Those that it is offered are noted in `observations`.
    pub(super) fn catalog<'a>(
        &self,
        planning: &'a Planning,
        observations: &'a mut Observations,
    ) -> AllCopies<'a> {
        let layout = planning.layout_coverage().filter(|_| self.settings.locality == Locality::On);
        AllCopies { layout, adaptive: observations, is_watched: false }
    }

    /// Runs the planner. Returns `None` if it needs the planning round first. If there is a `log`, it gets the
    /// planner's questions on copies.
    pub(super) async fn plan(
        &self,
        planning: &Planning,
        log: &mut Option<CatalogLog>,
    ) -> Result<Option<ObservedPlan>> {
        let may_gather = planning.change.is_none() && self.settings.locality == Locality::On;
        let settings = PlannerSettings {
            cluster: ClusterModel {
                workers: self.node.workers(),
                locality: self.settings.locality,
                link: self.link().get(),
                memory_limit: self.settings.limits.memory,
                forced_join: self.settings.forced_join,
                rules_off: self.settings.rules_off,
                deadline: None,
            },
            has_estimates: planning.constants.is_some(),
            gathered_rows: if may_gather { self.settings.gathered_rows } else { 0 },
            without_lists: self.settings.without_lists,
        };
        let (mut observations, until) = (self.observe(planning), Some(Instant::now() + TIME_SLICE));
        let catalog = &mut self.catalog(planning, &mut observations);
        let mut outcome = match log {
            Some(log) => {
                settings.plan(&planning.query, &mut RelayedCatalog(|call| log.answer(call, catalog)), until)
            }
            None => settings.plan(&planning.query, catalog, until),
        };
        if matches!(outcome, Err(PlanError::OutOfTime)) {
            observations = self.observe(planning);
            let (catalog, mut log) = (&mut self.catalog(planning, &mut observations), log.as_mut());
            log.iter_mut().for_each(|log| **log = CatalogLog::default());
            let answer = |call: CatalogCall| match &mut log {
                Some(log) => log.answer(call, catalog),
                None => call.answer(catalog),
            };
            outcome = planning.deadline.watch(self.plan_aside(planning, settings, answer)).await?;
        }
        match outcome {
            Ok(plan) => Ok(Some((plan, observations))),
            Err(PlanError::NeedsEstimates) => Ok(None),
            Err(PlanError::OutOfTime) => Err(planning.deadline.error()),
        }
    }

    /// Runs the planner on a new thread, while this one gives the `answer` to each of its questions on copies.
    async fn plan_aside(
        &self,
        planning: &Planning,
        settings: PlannerSettings,
        mut answer: impl FnMut(CatalogCall) -> CatalogReply,
    ) -> Result<Result<Plan, PlanError>> {
        let (query, deadline) = (Query::clone(&planning.query), planning.deadline.instant());
        let may_have_copies = self.node.workers() > 1 || self.settings.adapt.filters;
        let ((ask, questions), (reply, replies), (finish, outcome)) =
            (async_channel::unbounded(), async_channel::unbounded(), async_channel::bounded(1));
        let plan = move || {
            let mut relay = RelayedCatalog(move |call: CatalogCall| {
                let is_asked = may_have_copies && ask.send_blocking(call).is_ok();
                is_asked.then(|| replies.recv_blocking().ok()).flatten().unwrap_or_default()
            });
            let plan = || Ok::<_, Error>(settings.plan(&query, &mut relay, deadline));
            _ = finish.try_send(panics::catch(RequestStage::Planning, plan));
        };
        thread::Builder::new().name("adhash planner".into()).stack_size(stack_bytes()).spawn(plan)?;
        while let Ok(call) = questions.recv().await {
            _ = reply.try_send(answer(call));
        }
        outcome.recv().await.map_err(Error::internal)?
    }

    /// Runs the planning round: asks the workers for each triple pattern's cardinality and the ids of its constants.
    pub(super) async fn count(&self, planning: &mut Planning) -> Result<()> {
        let mut bgps = Vec::new();
        Rc::make_mut(&mut planning.query).root.bgps_mut(&mut bgps);
        let patterns = bgps.iter().flat_map(|bgp| &bgp.patterns).cloned().collect();
        let request = CountMatches { snapshot: planning.snapshot.number, patterns };
        let merged = async {
            let Some(layout_copies) = &planning.snapshot.layout_copies else {
                return Ok(MergedConstants::default());
            };
            layout_copies.merged(&self.node, request.snapshot, &request.patterns, &planning.meter).await
        };
        let both = futures_util::future::try_join(self.node.ask_all(&request, &planning.meter), merged);
        let (shares, merged) = planning.deadline.watch(both).await?;
        planning.merged = merged;
        let mut shares = shares.into_iter();
        let mut sums = shares.next().unwrap_or_default();
        for share in shares {
            for ((_, sum), (_, estimate)) in sums.iter_mut().zip(share) {
                sum.matches += estimate.matches;
                sum.distinct[..3]
                    .iter_mut()
                    .zip(estimate.distinct)
                    .for_each(|(sum, distinct)| *sum += distinct);
                // Most graphs have triples on every worker.
                sum.distinct[3] = sum.distinct[3].max(estimate.distinct[3]);
            }
        }
        let mut constants = HashMap::new();
        for (asked, (resolved, estimate)) in request.patterns.iter().zip(&mut sums) {
            cap(estimate, resolved, &planning.snapshot.statistics);
            constants.extend(
                asked
                    .slots()
                    .zip(resolved.slots())
                    .filter_map(|(text, id)| Some((text.text()?.to_owned(), id.id()?))),
            );
        }
        let mut estimates = sums.into_iter().map(|(_, estimate)| estimate);
        bgps.into_iter()
            .for_each(|bgp| bgp.estimates = estimates.by_ref().take(bgp.patterns.len()).collect());
        planning.is_typed = self.refine(Rc::make_mut(&mut planning.query), &constants);
        planning.constants = Some(constants);
        if planning.query.has_search {
            Box::pin(self.count_hits(planning)).await?;
        }
        Ok(())
    }
}

/// Caps the distinct counts of `estimate` by the global statistics. Several workers may each count the same predicate
/// or object, so their sum is too high.
fn cap(estimate: &mut Estimate, pattern: &Pattern, statistics: &Statistics) {
    let known = pattern.table_id().and_then(|table| statistics.tables.get(&table));
    let objects = known.map_or(f64::MAX, |known| known.objects as f64);
    let caps = [f64::MAX, statistics.tables.size() as f64, objects, f64::MAX];
    for ((distinct, cap), slot) in estimate.distinct.iter_mut().zip(caps).zip(pattern.slots()) {
        *distinct = if slot.variable().is_some() { distinct.min(cap).max(1.0) } else { 1.0 };
    }
}
