//! Planning a query and starting it on the workers.
//!
//! The planner is tried at once. If it needs cardinalities, one round of calls, the *planning round*, fetches the ids
//! of the constants and the exact number of matches of each triple pattern, and it is tried again.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashMap;

use super::layout::AllCopies;
use super::limits::Deadline;
use super::snapshot::Snapshot;
use super::{Answer, Coordinator, QuerySummary};
use crate::cluster::{Meter, SnapshotId, Traffic};
use crate::error::Result;
use crate::exec::cardinality::CountMatches;
use crate::exec::execute::Execute;
use crate::io::results::{ResultFormat, RowFormat};
use crate::locality::adhash::Observations;
use crate::locality::{LayoutCoverage, MergedConstants};
use crate::sparql::explain::{DisplayNames, Explanation};
use crate::sparql::{
    self, ClusterModel, Estimate, Locality, NeedsEstimates, Pattern, Plan, Query, Report, Rule, Slot, Total,
};
use crate::store::Statistics;
use crate::sys::panics::{self, RequestStage};
use crate::term::{Id, text};

/// A query that is being planned, with the snapshot and the estimates that its plan depends on.
pub(super) struct Planning {
    query: Rc<Query>,
    pub(super) snapshot: Rc<Snapshot>,
    /// The change that receives the rows, if the query is the WHERE clause of an update.
    change: Option<SnapshotId>,
    meter: Meter,
    deadline: Deadline,
    /// The ids of the constants, once the planning round has been made.
    constants: Option<HashMap<String, Id>>,
    /// The constants that path partitioning has merged, so that all paths through them are on one worker. The planning
    /// round finds them.
    merged: MergedConstants,
    /// Whether DiploCloud's templates can improve the estimates.
    pub(super) is_typed: bool,
    /// The format that the answer will be written in, if that is known.
    pub(super) format: Option<ResultFormat>,
}

/// A plan, with the record of its patterns that adaptivity reads when the query ends.
pub(super) type ObservedPlan = (Plan, Observations);

impl Planning {
    /// Replaces a plan's constants by their ids from the planning round, so that the workers need not look them up.
    fn with_ids(&self, (mut plan, observations): ObservedPlan) -> ObservedPlan {
        if let Some(constants) = &self.constants {
            for slot in plan.slots_mut() {
                if let Some(&id) = slot.text().and_then(|text| constants.get(text)) {
                    *slot = Slot::Id(id);
                }
            }
        }
        (plan, observations)
    }

    fn layout_coverage(&self) -> Option<LayoutCoverage<'_>> {
        Some(LayoutCoverage {
            copies: self.snapshot.layout_copies.as_deref()?,
            stale: &self.snapshot.stale,
            merged: &self.merged,
        })
    }
}

impl Coordinator {
    pub(super) fn planning(&self, query: Rc<Query>, snapshot: Rc<Snapshot>) -> Planning {
        Planning {
            query,
            snapshot,
            change: None,
            meter: Meter::default(),
            deadline: Deadline::new(&self.node, self.settings.limits.timeout),
            constants: None,
            merged: MergedConstants::default(),
            is_typed: false,
            format: None,
        }
    }

    fn plan(&self, planning: &Planning) -> Result<ObservedPlan, NeedsEstimates> {
        let mut observations = self.adaptivity.observe(planning.snapshot.number);
        let cluster = ClusterModel {
            workers: self.node.workers(),
            locality: self.settings.locality,
            link: self.link.get(),
            memory_limit: self.settings.limits.memory,
            forced_join: self.settings.forced_join,
            rules_off: self.settings.rules_off,
        };
        let plan = |copies: &mut dyn sparql::CopyCatalog| {
            sparql::plan(&planning.query, cluster, copies, planning.constants.is_some())
        };
        let mut plan = match planning.layout_coverage().filter(|_| self.settings.locality == Locality::On) {
            Some(layout) => plan(&mut AllCopies { layout, adaptive: &mut observations, is_watched: false }),
            None => plan(&mut observations),
        }?;
        if planning.change.is_none() && self.settings.locality == Locality::On {
            sparql::add_coordinator_join(&mut plan, &planning.query, self.settings.gathered_rows);
        }
        if !self.settings.without_lists {
            sparql::add_value_list_scans(&mut plan);
        }
        sparql::add_index_counts(&mut plan);
        if !cluster.rules_off.contains(Rule::Multiplicities) {
            sparql::add_multiplicities(&mut plan);
        }
        Ok((plan, observations))
    }

    /// Starts `query`. Its rows come as the answer is read. With a `format`, they can only be written in that.
    pub(crate) async fn query(&self, query: Query, format: Option<ResultFormat>) -> Result<Answer> {
        let mut planning = Planning { format, ..self.planning(Rc::new(query), self.snapshot()) };
        let planned = self.prepare(&mut planning).await?;
        self.start(planning, planned, false).await
    }

    pub(super) async fn query_on(
        &self,
        query: Query,
        snapshot: Rc<Snapshot>,
        change: Option<SnapshotId>,
    ) -> Result<Answer> {
        let mut planning = Planning { change, ..self.planning(Rc::new(query), snapshot) };
        let planned = self.prepare(&mut planning).await?;
        self.start(planning, planned, false).await
    }

    /// Plans the query. Returns `None` if the planning round shows that the answer is empty.
    pub(super) async fn prepare(&self, planning: &mut Planning) -> Result<Option<ObservedPlan>> {
        panics::catch_async(RequestStage::Planning, self.plan_with_estimates(planning)).await
    }

    async fn plan_with_estimates(&self, planning: &mut Planning) -> Result<Option<ObservedPlan>> {
        self.infer(&mut planning.query, &planning.snapshot).await?;
        loop {
            match self.plan(planning) {
                Ok(planned) => return Ok(Some(planning.with_ids(planned))),
                Err(NeedsEstimates) => self.count(planning).await?,
            }
            if planning.query.root.is_empty() {
                self.adaptivity.count_query();
                return Ok(None);
            }
        }
    }

    pub(super) async fn start(
        &self,
        planning: Planning,
        planned: Option<ObservedPlan>,
        analyze: bool,
    ) -> Result<Answer> {
        let Planning { query, snapshot, change, meter, deadline, constants, is_typed, format, .. } = planning;
        let Some((plan, observations)) = planned else {
            return Ok(Answer::new(&query, snapshot, meter, deadline, 1));
        };
        if plan.remote_joins() > 0 {
            self.note_miss(&snapshot);
        }
        // Templates make plans change with the workload, so they need adaptivity. An uncommitted snapshot gets none.
        if is_typed && !analyze && self.settings.adapt.patterns && snapshot.number == self.snapshot().number {
            let (cost, triples) = (plan.cost.unwrap_or(0.0), snapshot.statistics.worker_triples.iter().sum());
            self.template_cache.want(cost, triples, snapshot.number, snapshot.lease.clone());
        }
        let has_homes = !self.has_placement();
        let only_worker = plan.constant_core().filter(|_| !analyze).and_then(|core| match core {
            Slot::Text(text) if has_homes && text.starts_with('<') => {
                Some(text::home(text.as_bytes(), self.node.workers()))
            }
            core => Some(core.id().filter(|id| id.is_bound())?.owner(self.node.workers())),
        });
        let (snapshot_number, memory_limit) = (snapshot.number, self.settings.limits.memory);
        let request = |plan, format| Execute {
            format,
            query: self.node.next_id(),
            snapshot: snapshot_number,
            plan,
            analyze,
            memory_limit,
        };
        let mut answer = Answer::new(&query, snapshot, meter, deadline, usize::from(constants.is_some()));
        answer.observe(&plan, observations);
        if let Some(gathering) = &plan.coordinator_join {
            answer.start(&self.node, request(gathering.plan.clone(), None), None, None);
            if answer.gather(gathering, &plan.output).await? {
                return Ok(answer);
            }
        }
        // Written rows repeat their terms, so they are larger than a batch of terms. That costs time on a slow link.
        let format = format.filter(|_| self.link.get().is_fast());
        let format =
            format.and_then(|format| RowFormat::of(answer.form, format, &answer.variables)).map(Arc::new);
        answer.start(&self.node, request(plan, format), only_worker, change);
        Ok(answer)
    }

    /// Runs the planning round: asks the workers for each triple pattern's cardinality and the ids of its constants.
    async fn count(&self, planning: &mut Planning) -> Result<()> {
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
                sum.distinct.iter_mut().zip(estimate.distinct).for_each(|(sum, distinct)| *sum += distinct);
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
        Ok(())
    }

    /// The plan of `query`. With `analyze` it runs, and what happened stands beside the estimates.
    pub(crate) async fn explain(&self, query: Query, analyze: bool) -> Result<Report> {
        panics::catch_async(RequestStage::Planning, self.report(query, analyze)).await
    }

    async fn report(&self, query: Query, analyze: bool) -> Result<Report> {
        let (start, mut planning) = (Instant::now(), self.planning(Rc::new(query), self.snapshot()));
        let warnings = planning.snapshot.warnings_of(&planning.query);
        self.infer(&mut planning.query, &planning.snapshot).await?;
        let needs_round = self.plan(&planning).is_err();
        self.count(&mut planning).await?;
        let (mut plan, observations) =
            self.plan(&planning).unwrap_or_else(|_| unreachable!("the estimates are there"));
        let (mut query, mut bgps) = (Query::clone(&planning.query), Vec::new());
        query.root.bgps_mut(&mut bgps);
        let estimates: Vec<(Pattern, Estimate)> = bgps
            .iter()
            .flat_map(|bgp| bgp.patterns.iter().cloned().zip(bgp.estimates.iter().copied()))
            .collect();
        let bgps: Vec<_> = bgps.into_iter().map(|bgp| bgp.patterns.clone()).collect();
        let names = DisplayNames::new(&query, estimates.iter().map(|(pattern, _)| pattern));
        let (mut trees, filters) = (observations.show_trees(&names), observations.show_filters());
        let layout_copies = planning.snapshot.layout_copies.clone();
        for (layout_coverage, patterns) in
            bgps.iter().filter_map(|patterns| planning.layout_coverage().zip(Some(patterns)))
        {
            trees += &layout_coverage.show_pieces(patterns, &names);
        }

        let (workers, is_cut_short) = (self.node.workers(), needs_round && query.root.is_empty());
        let mode =
            if is_cut_short { super::ExecutionMode::Parallel } else { super::ExecutionMode::of(&plan) };
        let (mut ran, mut has_given_up) = (None, false);
        if analyze {
            planning.constants.take_if(|_| !needs_round);
            let planned = (!is_cut_short).then(|| planning.with_ids((plan.clone(), observations)));
            let mut answer = self.start(planning, planned, true).await?;
            has_given_up =
                plan.coordinator_join.take_if(|_| !answer.is_gathered() && !is_cut_short).is_some();
            while answer.next().await?.is_some() {}
            ran = Some((answer, start.elapsed()));
        }
        let profiles = ran.as_ref().map(|(answer, _)| answer.profiles());
        let layout =
            layout_copies.as_ref().map(|layout_copies| (layout_copies.module, layout_copies.name.as_str()));
        let steps = Explanation {
            query: &query,
            names: &names,
            plan: &plan,
            estimates: &estimates,
            filters: &filters,
            profiles,
            layout,
        }
        .stages();
        let total = ran.map(|(answer, elapsed)| {
            let QuerySummary { rows, traffic: Traffic { join_bytes, text_bytes, .. }, rounds, .. } =
                answer.summary();
            Total { rows, seconds: elapsed.as_secs_f64(), rounds, join_bytes, text_bytes }
        });
        let (mode, cost) = (mode.to_string(), plan.cost);
        Ok(Report { mode, workers, cost, is_cut_short, has_given_up, steps, trees, total, warnings })
    }
}

/// Caps the distinct counts of `estimate` by the global statistics. Several workers may each count the same predicate
/// or object, so their sum is too high.
fn cap(estimate: &mut Estimate, pattern: &Pattern, statistics: &Statistics) {
    let known = pattern.predicate.id().and_then(|predicate| statistics.predicates.get(&predicate));
    let mut caps = [f64::MAX; 4];
    if pattern.graph.is_none() {
        (caps[1], caps[2]) =
            (statistics.predicates.len() as f64, known.map_or(f64::MAX, |known| known.objects as f64));
    }
    for ((distinct, cap), slot) in estimate.distinct.iter_mut().zip(caps).zip(pattern.slots()) {
        *distinct = if slot.variable().is_some() { distinct.min(cap).max(1.0) } else { 1.0 };
    }
}
