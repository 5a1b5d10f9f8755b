//! Starting a query on the workers, and explaining its plan.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use futures_util::FutureExt;

use super::planning::{ObservedPlan, Planning};
use super::snapshot::Snapshot;
use super::{Answer, Coordinator, QuerySummary};
use crate::cluster::{SnapshotId, Traffic};
use crate::error::Result;
use crate::exec::execute::{Execute, TextSources};
use crate::io::results::{ResultFormat, WorkerFormat};
use crate::partition::memory_report::QueryTrail;
use crate::sparql::explain::{DisplayNames, Explanation};
use crate::sparql::{Estimate, Pattern, Query, Report, Slot, Total};
use crate::sys::MemoryGuard;
use crate::sys::panics::{self, RequestStage};
use crate::term::text;
use crate::warning::Warnings;

impl Coordinator {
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
        let mut planning =
            Planning { change, is_in_transaction: true, ..self.planning(Rc::new(query), snapshot) };
        let planned = self.prepare(&mut planning).await?;
        self.start(planning, planned, false).await
    }

    /// All rows of `query`, as the texts of their terms.
    pub(super) async fn select(&self, query: Query, snapshot: &Rc<Snapshot>) -> Result<Vec<Vec<String>>> {
        let (mut answer, mut all) = (self.query_on(query, snapshot.clone(), None).await?, Vec::new());
        let guard = MemoryGuard::on_coordinator();
        while let Some(rows) = answer.next().await? {
            let new =
                Vec::from_iter(rows.range.clone().map(|row| Vec::from_iter(rows.row(row).map(String::from))));
            guard.claim(new.iter().flatten().map(|text| 2 * (size_of::<String>() + text.len())).sum())?;
            all.extend(new);
        }
        Ok(all)
    }

    /// Has the workers stage the rows of an update's `query` in `change`. Returns how many statements that were, and
    /// the warnings that arose meanwhile.
    pub(super) async fn stage_rows(
        &self,
        query: Query,
        snapshot: Rc<Snapshot>,
        change: SnapshotId,
    ) -> Result<(u64, Warnings)> {
        let mut answer = self.query_on(query, snapshot, Some(change)).await?;
        answer.warnings = Warnings::default();
        while answer.next().await?.is_some() {}
        Ok((answer.summary().rows, std::mem::take(&mut answer.warnings)))
    }

    pub(super) async fn start(
        &self,
        planning: Planning,
        planned: Option<ObservedPlan>,
        analyze: bool,
    ) -> Result<Answer> {
        let planned = planned.map(|planned| planning.with_ids(planned));
        let Planning {
            query,
            snapshot,
            change,
            meter,
            deadline,
            constants,
            is_typed,
            is_recalled,
            is_in_transaction,
            format,
            ..
        } = planning;
        let Some((plan, mut observations)) = planned else {
            return Ok(Answer::new(&query, snapshot, meter, deadline, 1));
        };

        // The queries of a transaction hold the writer's lock, and so must not wait.
        if self.memory_pressure.is_high() && !is_in_transaction {
            deadline.watch(self.await_memory().map(Ok)).await?;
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
        let text = if change.is_none() { observations.text_sources(&plan) } else { TextSources::default() };
        let request = |plan, format, text| Execute {
            format,
            text,
            query: QueryTrail::note(self.node.next_id()),
            snapshot: snapshot_number,
            plan,
            analyze,
            memory_limit,
        };
        let mut answer = Answer::new(&query, snapshot, meter, deadline, usize::from(constants.is_some()));
        answer.observe(&plan, observations, is_recalled);
        if let Some(gathering) = &plan.coordinator_join {
            answer.start(
                &self.node,
                request(gathering.plan.clone(), None, TextSources::default()),
                None,
                None,
            );
            if answer.gather(gathering, &plan.output).await? {
                return Ok(answer);
            }
        }
        // Written rows repeat their terms, so they are larger than a batch of terms. That costs time on a slow link.
        let format = format.filter(|_| self.link().get().is_fast());
        let format =
            format.and_then(|format| WorkerFormat::of(answer.form, format, &answer.variables)).map(Arc::new);
        answer.start(&self.node, request(plan, format, text), only_worker, change);
        Ok(answer)
    }

    /// The plan of `query`. With `analyze` it runs, and what happened stands beside the estimates.
    pub(crate) async fn explain(&self, query: Query, analyze: bool) -> Result<Report> {
        panics::catch_async(RequestStage::Planning, self.report(query, analyze)).await
    }

    async fn report(&self, query: Query, analyze: bool) -> Result<Report> {
        let (start, mut planning) = (Instant::now(), self.planning(Rc::new(query), self.snapshot()));
        self.fit(&mut planning).await?;
        let mut warnings = planning.snapshot.warnings_of(&planning.query);
        let needs_round = self.plan(&planning, &mut None).await?.is_none();
        self.count(&mut planning).await?;
        let (mut plan, observations) =
            self.plan(&planning, &mut None).await?.expect("the estimates are there");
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
            let planned = (!is_cut_short).then(|| (plan.clone(), observations));
            let mut answer = self.start(planning, planned, true).await?;
            has_given_up =
                plan.coordinator_join.take_if(|_| !answer.is_gathered() && !is_cut_short).is_some();
            while answer.next().await?.is_some() {}
            warnings.append(std::mem::take(&mut answer.warnings));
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
