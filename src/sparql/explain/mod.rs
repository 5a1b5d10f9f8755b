//! Putting the steps of a plan into words, for a `Report`.

pub(crate) mod report;

use std::fmt::Write;

use hashbrown::HashMap;

use self::report::{ReportPattern, ReportStep, StepKind};
use super::plan::{Aggregate, LookupSource, RowDemand, SetFunction, TransitivePath, ValueListScan};
use super::{
    CoordinatorJoinPlan, Estimate, IndexCount, Join, Operator, OperatorProfile, Pattern, Plan, Query, Route,
    Slot, Step, Var,
};
use crate::cluster::ModuleId;
use crate::term::Id;
use crate::term::text::{elide_namespace, local_name};

/// Everything that an explanation draws on.
pub(crate) struct Explanation<'a> {
    pub(crate) query: &'a Query,
    pub(crate) names: &'a DisplayNames<'a>,
    pub(crate) plan: &'a Plan,
    /// The query's patterns.
    pub(crate) estimates: &'a [(Pattern, Estimate)],
    /// The module and the name of the layout's copies.
    pub(crate) layout: Option<(ModuleId, &'a str)>,
    /// Its filters in words, by their numbers.
    pub(crate) filters: &'a HashMap<u64, String>,
    /// One for each operator, if the plan was run.
    pub(crate) profiles: Option<&'a [OperatorProfile]>,
}

impl Explanation<'_> {
    pub(crate) fn stages(&self) -> Vec<ReportStep> {
        let mut stages = match &self.plan.coordinator_join {
            Some(coordinator_join) => self.coordinator_join(coordinator_join),
            None => self.pipeline(&self.plan.pipeline, true),
        };
        let mut last = format!("output {}", self.names.list(&self.plan.output));
        if self.query.offset > 0 {
            _ = write!(last, ", skip {}", self.query.offset);
        }
        self.query.limit.inspect(|limit| _ = write!(last, ", stop after {limit}"));
        stages.push(ReportStep::new(StepKind::Output, last));
        stages
    }

    fn coordinator_join(
        &self,
        CoordinatorJoinPlan { plan, pieces, .. }: &CoordinatorJoinPlan,
    ) -> Vec<ReportStep> {
        let branches = plan.pipeline.iter().flat_map(|union| union.step.inner_pipelines());
        // The last step of a branch only numbers it.
        let mut stages: Vec<_> =
            branches.flat_map(|branch| self.pipeline(&branch[..branch.len() - 1], true)).collect();
        let is_key = |var: &Var| pieces.iter().filter(|own| own.contains(var)).count() > 1;
        let keys = self.names.list(&Vec::from_iter(plan.output.iter().copied().filter(is_key)));
        stages.push(ReportStep::new(
            StepKind::Output,
            format!("gather {} pieces, and join them on {keys}", pieces.len()),
        ));
        stages
    }

    fn pipeline(&self, operators: &[Operator], is_outermost: bool) -> Vec<ReportStep> {
        let shown = operators.iter().filter(|operator| !matches!(operator.step, Step::Project(_)));
        shown.enumerate().map(|(at, operator)| self.stage(operator, is_outermost && at == 0)).collect()
    }

    fn stage(&self, operator: &Operator, is_first: bool) -> ReportStep {
        let (kind, text) = self.names.step(&operator.step, is_first);
        let actual = self.profiles.map(|profiles| profiles.get(operator.number).copied().unwrap_or_default());
        let mut stage = ReportStep { estimate: operator.estimate, actual, ..ReportStep::new(kind, text) };
        match &operator.step {
            Step::Join(join) => match &join.lookup.source {
                LookupSource::Piece(piece) => {
                    let has_copies = |at| piece.modules.iter().any(|module| module.0 == at);
                    let is_read =
                        |(module, _): &(ModuleId, &str)| piece.modules.iter().any(|own| own.1 == *module);
                    self.layout
                        .filter(is_read)
                        .inspect(|(_, name)| _ = write!(stage.text, ", local by {name}"));
                    let patterns = piece.patterns.iter().enumerate();
                    stage
                        .patterns
                        .extend(patterns.map(|(at, pattern)| self.pattern(pattern, has_copies(at))));
                    for (at, filter) in &piece.filters {
                        stage.patterns[*at].filters.extend(self.filters.get(filter).cloned());
                    }
                }
                LookupSource::Relation(position) => {
                    stage.branches.push(self.pipeline(&self.plan.relations[*position], false));
                }
            },
            Step::IndexCount(counting) => stage.patterns.push(self.pattern(&counting.pattern, false)),
            step => {
                stage.branches.extend(step.inner_pipelines().iter().map(|inner| self.pipeline(inner, false)))
            }
        }
        stage
    }

    fn pattern(&self, pattern: &Pattern, has_copies: bool) -> ReportPattern {
        // The planner may have given it other variables.
        let is_like = |other: &Pattern| other.slots().map(Slot::text).eq(pattern.slots().map(Slot::text));
        let known = self
            .estimates
            .iter()
            .find(|(other, _)| other == pattern)
            .or_else(|| self.estimates.iter().find(|(other, _)| is_like(other)));
        ReportPattern {
            text: self.names.pattern(pattern),
            matches: known.map(|(_, estimate)| estimate.matches),
            has_copies,
            filters: Vec::new(),
        }
    }
}

/// Short names for variables and constants.
pub(crate) struct DisplayNames<'a> {
    variables: &'a [String],
    /// For the last part of an IRI, the one IRI of the query that ends so, if there is only one.
    endings: HashMap<&'a str, Option<&'a str>>,
}

impl<'a> DisplayNames<'a> {
    pub(crate) fn new(query: &'a Query, patterns: impl Iterator<Item = &'a Pattern>) -> Self {
        let mut endings = HashMap::new();
        for text in patterns.flat_map(Pattern::slots).filter_map(Slot::text) {
            if let Some(ending) = local_name(text) {
                let only = endings.entry(ending).or_insert(Some(text));
                *only = only.filter(|&only| only == text);
            }
        }
        Self { variables: &query.names, endings }
    }

    fn variable(&self, var: Var) -> String {
        self.variables
            .get(var.index())
            .filter(|name| !name.is_empty())
            .cloned()
            .unwrap_or_else(|| format!("?_{}", var.0))
    }

    pub(crate) fn slot(&self, slot: &Slot) -> String {
        match slot {
            Slot::Variable(var) => self.variable(*var),
            Slot::Text(text)
                if local_name(text).is_some_and(|ending| self.endings.get(ending) == Some(&Some(text))) =>
            {
                elide_namespace(text)
            }
            Slot::Text(text) => text.clone(),
            Slot::Id(id) => format!("#{:x}", id.0),
        }
    }

    fn pattern(&self, pattern: &Pattern) -> String {
        let triple = [&pattern.subject, &pattern.predicate, &pattern.object].map(|slot| self.slot(slot));
        match pattern.graph.as_deref() {
            None if pattern.predicate == Slot::Id(Id::GRAPH_NAMES) => format!("{} names a graph", triple[0]),
            None => triple.join(" "),
            Some(graph) => match &graph.merged {
                Some(merged) => format!("{} in the {} graphs of FROM", triple.join(" "), merged.len()),
                None => format!("{} in {}", triple.join(" "), self.slot(&graph.name)),
            },
        }
    }

    fn list(&self, variables: &[Var]) -> String {
        let names: Vec<_> = variables.iter().map(|&var| self.variable(var)).collect();
        if names.is_empty() { "no variable".into() } else { names.join(" ") }
    }

    fn step(&self, step: &Step, is_first: bool) -> (StepKind, String) {
        let name = |var| self.variable(var);
        let what = match step {
            Step::FirstWorkerOnly => return (StepKind::Alone, "go on alone".into()),
            Step::Join(join) => return self.join(join, is_first),
            Step::Exchange(keys) if keys.is_empty() => {
                return (StepKind::Exchange, "send all to the first".into());
            }
            Step::Exchange(keys) => return (StepKind::Exchange, format!("exchange by {}", self.list(keys))),
            Step::Sort(keys, limit) => {
                let keys: Vec<_> = keys
                    .iter()
                    .map(|key| name(key.var) + if key.descending { " descending" } else { "" })
                    .collect();
                let what = limit.map_or("sort".into(), |limit| format!("top {limit}"));
                return (StepKind::Sort, format!("{what} by {}; the first merges", keys.join(", ")));
            }
            Step::Values(values) => format!(
                "{} given rows of {}",
                values.rows,
                self.list(&Vec::from_iter(values.columns.iter().map(|column| column.0)))
            ),
            Step::ValueListScan(ValueListScan { object, range, demand, .. }) => {
                let which = match *demand {
                    RowDemand::All { .. } => "all".into(),
                    RowDemand::TopK { rows, descending: false } => format!("the lowest {rows}"),
                    RowDemand::TopK { rows, descending: true } => format!("the highest {rows}"),
                    RowDemand::MinMax { greatest: false, .. } => "the lowest".into(),
                    RowDemand::MinMax { least: false, .. } => "the highest".into(),
                    RowDemand::MinMax { .. } => "both ends".into(),
                };
                let range = if range.is_some() { " in the filters' range" } else { "" };
                format!("list of {}, where it pays: {which}{range}", name(*object))
            }
            Step::IndexCount(IndexCount { keys, outputs, .. }) => match (&keys[..], &outputs[..]) {
                (_, []) => format!("read {} from the index", self.list(keys)),
                ([], _) => format!("count from the index as {}", self.list(outputs)),
                _ => format!("count by {} from the index as {}", self.list(keys), self.list(outputs)),
            },
            Step::Filter(expr) => format!("filter {}", expr.show(&name)),
            Step::Extend(var, expr) => format!("bind {} as {}", expr.show(&name), name(*var)),
            Step::Unify(var, other) => format!("unify {} with {}", name(*var), name(*other)),
            Step::Project(variables) => format!("keep {}", self.list(variables)),
            Step::LeftJoin(_) => "optional".into(),
            Step::Exists(var, _) => format!("exists as {}", name(*var)),
            Step::Union(branches) => format!("union of {}", branches.len()),
            Step::TransitivePath(TransitivePath { start, end, hop, .. }) => {
                format!(
                    "path search from {} to {}, by steps from {} to {}",
                    name(*start),
                    name(*end),
                    name(hop[0]),
                    name(hop[1])
                )
            }
            Step::Distinct(variables) => format!("distinct {}", self.list(variables)),
            Step::Group { keys, aggregates, .. } => {
                let aggregates: String =
                    aggregates.iter().map(|aggregate| format!(", {}", self.aggregate(aggregate))).collect();
                format!("group by {}{aggregates}", self.list(keys))
            }
            Step::Slice { offset, limit, per } => {
                let parts = [
                    (*offset > 0).then(|| format!("skip {offset}")),
                    limit.map(|limit| format!("stop after {limit}")),
                    per.map(|per| format!("for each {}", name(per))),
                ];
                parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
            }
        };
        (StepKind::Local, what)
    }

    fn aggregate(&self, Aggregate { function, arguments, distinct, output }: &Aggregate) -> String {
        let function = if let SetFunction::GroupConcat(_) = function {
            "GROUP_CONCAT".into()
        } else {
            format!("{function:?}").to_uppercase()
        };
        let argument = if let [var] = arguments[..] { self.variable(var) } else { "*".into() };
        format!(
            "{function}({}{argument}) as {}",
            if *distinct { "DISTINCT " } else { "" },
            self.variable(*output)
        )
    }

    fn join(&self, join: &Join, is_first: bool) -> (StepKind, String) {
        let keys = self.list(&join.lookup.keys);
        let verify = if join.checks.is_empty() {
            String::new()
        } else {
            format!(", verify {}", self.list(&join.checks))
        };
        match (&join.route, &join.lookup.source) {
            (Route::Local, LookupSource::Piece(piece)) if is_first || join.lookup.keys.is_empty() => {
                let subject = &piece.patterns[0].subject;
                let text = match &piece.core {
                    Some(core) => format!("scan, core {}", self.slot(core)),
                    None if piece.patterns.iter().all(|pattern| pattern.subject == *subject) => {
                        format!("scan, pinned subject {}", self.slot(subject))
                    }
                    None => "scan".into(),
                };
                (StepKind::Scan, text)
            }
            (Route::Local, _) => (StepKind::LocalJoin, format!("local join on {keys}")),
            (Route::Owner(core), _) => (
                StepKind::RemoteJoin,
                format!("semi-join on {keys}, at the owner of {}{verify}", self.slot(core)),
            ),
            (Route::Broadcast, _) => {
                (StepKind::RemoteJoin, format!("semi-join on {keys}, broadcast{verify}"))
            }
            (Route::Hash, _) => (StepKind::RemoteJoin, format!("semi-join on {keys}, by their hash")),
        }
    }
}
