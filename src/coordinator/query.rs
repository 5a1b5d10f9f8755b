//! A query's way from its parsed form to the workers.

use std::fmt::Write;
use std::rc::Rc;
use std::time::Instant;

use super::{Answer, Coordinator, Mode, Snapshot, Summary};
use crate::adapt::Observation;
use crate::cluster::Meter;
use crate::error::Result;
use crate::exec::count::Count;
use crate::exec::execute::Execute;
use crate::plan::explain::{Explanation, Names};
use crate::plan::{Estimate, Pattern, Plan, Planner, Query};
use crate::store::Statistics;

/// What the planning round found.
struct Counted {
    /// The query's patterns, with ids for their constants.
    patterns: Vec<Pattern>,
    estimates: Vec<Estimate>,
}

impl Counted {
    fn has_empty_pattern(&self) -> bool {
        self.estimates.iter().any(|estimate| estimate.matches == 0.0)
    }
}

impl Coordinator {
    fn planner<'a>(&self, observation: Option<&'a Observation>) -> Planner<'a> {
        let covers = observation.map_or(&[][..], |observation| &observation.covers);
        Planner { workers: self.node.workers(), locality: self.settings.locality, covers }
    }

    /// Starts `query`. Its rows come as the answer is read.
    pub(crate) async fn query(&self, query: Query) -> Result<Answer> {
        let observation = self.adapter().observe(&query.patterns);
        self.start(query, (self.snapshot(), observation), false).await
    }

    async fn start(
        &self,
        mut query: Query,
        (snapshot, observation): (Rc<Snapshot>, Option<Observation>),
        analyze: bool,
    ) -> Result<Answer> {
        let (meter, planner) = (Meter::default(), self.planner(observation.as_ref()));
        let mut estimates = None;
        if planner.needs_estimates(&query) {
            let counted = self.count(&snapshot, &query, &meter).await?;
            if counted.has_empty_pattern() {
                return Ok(Answer::new(&query, snapshot, meter, Mode::Parallel, 1));
            }
            (query.patterns, estimates) = (counted.patterns, Some(counted.estimates));
        }
        let plan = planner.plan(&query, estimates.as_deref());
        let rounds = usize::from(estimates.is_some()) + 1 + plan.remote_joins() + plan.exchanges();
        let mut answer = Answer::new(&query, snapshot.clone(), meter, mode(&plan), rounds);
        let request = Execute { query: self.node.next_number(), snapshot: snapshot.number, plan, analyze };
        answer.start(&self.node, &request, observation);
        Ok(answer)
    }

    async fn count(&self, snapshot: &Rc<Snapshot>, query: &Query, meter: &Meter) -> Result<Counted> {
        let request = Count { snapshot: snapshot.number, patterns: query.patterns.clone() };
        let mut shares = self.node.ask_all(&request, meter).await?.into_iter();
        let (patterns, mut estimates): (Vec<Pattern>, Vec<Estimate>) =
            shares.next().into_iter().flatten().unzip();
        for share in shares {
            for (sum, (_, estimate)) in estimates.iter_mut().zip(share) {
                sum.matches += estimate.matches;
                sum.distinct.iter_mut().zip(estimate.distinct).for_each(|(sum, distinct)| *sum += distinct);
            }
        }
        patterns
            .iter()
            .zip(&mut estimates)
            .for_each(|(pattern, estimate)| cap(estimate, pattern, &snapshot.statistics));
        Ok(Counted { patterns, estimates })
    }

    /// The plan of `query` as text. With `analyze` it runs, and what happened stands beside the estimates.
    pub(crate) async fn explain(&self, query: Query, analyze: bool) -> Result<String> {
        let (snapshot, adapter) = (self.snapshot(), self.adapter());
        let observation = adapter.observe(&query.patterns);
        let trees = adapter.show_trees(&query.patterns, &Names::new(&query));
        let counted = self.count(&snapshot, &query, &Meter::default()).await?;
        let planner = self.planner(observation.as_ref());
        let plan = planner.plan(&query, Some(&counted.estimates));
        let workers = self.node.workers();
        let is_cut_short = counted.has_empty_pattern() && planner.needs_estimates(&query);
        let mode = if is_cut_short { Mode::Parallel } else { mode(&plan) };
        let mut out = format!("mode: {mode}, on {workers} worker{}\n", if workers == 1 { "" } else { "s" });
        plan.cost.inspect(|cost| _ = writeln!(out, "estimated cost: {cost:.4e}"));
        if is_cut_short {
            out.push_str("a pattern has no match, so none of this runs\n");
        }
        let mut ran = None;
        if analyze {
            let start = Instant::now();
            let mut answer = self.start(query.clone(), (snapshot, observation), true).await?;
            while answer.next().await?.is_some() {}
            ran = Some((answer, start.elapsed()));
        }
        let profiles = ran.as_ref().map(|(answer, _)| answer.profiles());
        out += &Explanation { query: &query, plan: &plan, estimates: &counted.estimates, profiles }.render();
        out += &trees;
        if let Some((answer, elapsed)) = ran {
            let Summary { rows, traffic, rounds, .. } = answer.summary();
            let (milliseconds, join, text) =
                (elapsed.as_secs_f64() * 1e3, traffic.join_bytes, traffic.text_bytes);
            _ = writeln!(
                out,
                "total: {rows} rows, {milliseconds:.3} ms, {rounds} rounds, {join} join bytes, {text} text bytes"
            );
        }
        Ok(out)
    }
}

fn mode(plan: &Plan) -> Mode {
    if plan.remote_joins() == 0 { Mode::Parallel } else { Mode::Distributed }
}

/// Workers count a predicate or an object once each, so their sums are too high. The statistics know better.
fn cap(estimate: &mut Estimate, pattern: &Pattern, statistics: &Statistics) {
    let known = pattern.predicate.id().and_then(|predicate| statistics.predicates.get(&predicate));
    let caps =
        [f64::MAX, statistics.predicates.len() as f64, known.map_or(f64::MAX, |known| known.objects as f64)];
    for ((distinct, cap), slot) in estimate.distinct.iter_mut().zip(caps).zip(pattern.slots()) {
        *distinct = if slot.variable().is_some() { distinct.min(cap).max(1.0) } else { 1.0 };
    }
}
