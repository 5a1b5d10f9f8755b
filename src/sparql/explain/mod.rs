//! EXPLAIN: describes each operator of a plan in words, with its estimated and actual rows. `report.rs` holds the
//! result.

pub(crate) mod report;
mod search;

use std::fmt::Write;

use hashbrown::HashMap;

use self::report::{ReportPattern, ReportStep, StepKind};
use super::plan::{
    Aggregate, LookupSource, RowDemand, SearchSource, SetFunction, TransitivePath, ValueListScan,
};
use super::{
    CoordinatorJoinPlan, Estimate, IndexCount, Join, Operator, OperatorProfile, Pattern, Plan, Query, Route,
    Slot, Sort, Step, Var,
};
use crate::cluster::ModuleId;
use crate::term::Id;
use crate::term::text::{elide_namespace, local_name};

/// The inputs of EXPLAIN: a query, its plan, and what is known about them.
pub(crate) struct Explanation<'a> {
    pub(crate) query: &'a Query,
    pub(crate) names: &'a DisplayNames<'a>,
    pub(crate) plan: &'a Plan,
    /// The query's triple patterns, each with its estimate.
    pub(crate) estimates: &'a [(Pattern, Estimate)],
    /// The storage module and the name of the layout's copies.
    pub(crate) layout: Option<(ModuleId, &'a str)>,
    /// A description of each semantic filter that the plan uses, by the filter's id.
    pub(crate) filters: &'a HashMap<u64, String>,
    /// A profile for each operator, by its number; `None` if the plan was not run.
    pub(crate) profiles: Option<&'a [OperatorProfile]>,
}

impl Explanation<'_> {
    pub(crate) fn stages(&self) -> Vec<ReportStep> {
        let mut steps = match &self.plan.coordinator_join {
            Some(coordinator_join) => self.coordinator_join(coordinator_join),
            None => self.pipeline(&self.plan.pipeline, true),
        };
        let mut last = format!("output {}", self.names.list(&self.plan.output));
        if self.query.offset > self.plan.skipped {
            _ = write!(last, ", skip {}", self.query.offset);
        }
        if let Some(limit) = self.query.limit {
            _ = write!(last, ", stop after {limit}");
        }
        steps.push(ReportStep::new(StepKind::Output, last));
        steps
    }

    fn coordinator_join(
        &self,
        CoordinatorJoinPlan { plan, pieces, .. }: &CoordinatorJoinPlan,
    ) -> Vec<ReportStep> {
        let branches = plan.pipeline.iter().flat_map(|union| union.step.inner_pipelines());
        // In a coordinator join, the last step of each piece's branch only tags its rows with the piece's number, and
        // is not shown.
        let mut steps: Vec<_> =
            branches.flat_map(|branch| self.pipeline(&branch[..branch.len() - 1], true)).collect();
        let is_key = |var: &Var| pieces.iter().filter(|own| own.contains(var)).count() > 1;
        let keys = self.names.list(&Vec::from_iter(plan.output.iter().copied().filter(is_key)));
        steps.push(ReportStep::new(
            StepKind::Output,
            format!("gather {} pieces, and join them on {keys}", pieces.len()),
        ));
        steps
    }

    fn pipeline(&self, operators: &[Operator], is_outermost: bool) -> Vec<ReportStep> {
        let shown = operators.iter().filter(|operator| !matches!(operator.step, Step::Project(_)));
        shown.enumerate().map(|(at, operator)| self.operator(operator, is_outermost && at == 0)).collect()
    }

    fn operator(&self, operator: &Operator, is_first: bool) -> ReportStep {
        let (kind, text) = self.names.step(&operator.step, is_first);
        let actual = self.profiles.map(|profiles| profiles.get(operator.number).copied().unwrap_or_default());
        let mut reported = ReportStep { estimate: operator.estimate, actual, ..ReportStep::new(kind, text) };
        match &operator.step {
            Step::Join(join) => match &join.lookup.source {
                LookupSource::Piece(piece) => {
                    let has_copies = |at| piece.modules.iter().any(|module| module.0 == at);
                    let is_read =
                        |(module, _): &(ModuleId, &str)| piece.modules.iter().any(|own| own.1 == *module);
                    if let Some((_, name)) = self.layout.filter(is_read) {
                        _ = write!(reported.text, ", local by {name}");
                    }
                    if piece.weight.is_some() {
                        reported.text += ", with multiplicities";
                    }
                    if let Some(most) = piece.max_matches {
                        _ = write!(reported.text, ", first {most} matches");
                    }
                    let patterns = piece.patterns.iter().enumerate();
                    reported
                        .patterns
                        .extend(patterns.map(|(at, pattern)| self.pattern(pattern, has_copies(at))));
                    for (at, filter) in &piece.filters {
                        reported.patterns[*at].filters.extend(self.filters.get(filter).cloned());
                    }
                }
                LookupSource::Search(search) => match &search.source {
                    SearchSource::Table(pattern) => reported.patterns.push(self.pattern(pattern, false)),
                    SearchSource::Relation(at) => {
                        reported.branches.push(self.pipeline(&self.plan.relations[*at], false))
                    }
                },
                LookupSource::Relation(position) => {
                    reported.branches.push(self.pipeline(&self.plan.relations[*position], false));
                }
            },
            Step::IndexCount(index_count) => {
                reported.patterns.push(self.pattern(&index_count.pattern, false))
            }
            step => reported
                .branches
                .extend(step.inner_pipelines().iter().map(|inner| self.pipeline(inner, false))),
        }
        reported
    }

    fn pattern(&self, pattern: &Pattern, has_copies: bool) -> ReportPattern {
        // The planner may have renamed the pattern's variables, so fall back to comparing only the constants.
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
    /// Maps a local name to the query's only IRI with that name, or to `None` if several share it.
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
            Step::Shuffle(keys) => return (StepKind::Exchange, format!("shuffle by {}", self.list(keys))),
            Step::GatherFew => return (StepKind::Exchange, "send all to the first, if they are few".into()),
            Step::Replicate => return (StepKind::Exchange, "broadcast the table".into()),
            Step::Sort(Sort { keys, offset, limit }) => {
                let keys: Vec<_> = keys
                    .iter()
                    .map(|key| name(key.var) + if key.descending { " descending" } else { "" })
                    .collect();
                let what = limit.map_or("sort".into(), |limit| format!("top {limit}"));
                let skip = if *offset > 0 { format!(", skip {offset}") } else { String::new() };
                return (StepKind::Sort, format!("{what} by {}{skip}; the first merges", keys.join(", ")));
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
            Step::NearestScan(rows) => format!("nearest {rows}, in ever wider rings"),
            Step::IndexCount(IndexCount { keys, outputs, interval, .. }) => match (&keys[..], &outputs[..]) {
                _ if interval.is_some() => {
                    format!(
                        "count the filters' range of {} from the index as {}",
                        self.list(keys),
                        self.list(outputs)
                    )
                }
                (_, []) => format!("read {} from the index", self.list(keys)),
                ([], _) => format!("count from the index as {}", self.list(outputs)),
                _ => format!("count by {} from the index as {}", self.list(keys), self.list(outputs)),
            },
            Step::Service(call) => {
                let (silent, endpoint) = (if call.is_silent { " silent" } else { "" }, call.endpoint.text());
                let endpoint = endpoint.map_or_else(|| self.slot(&call.endpoint), String::from);
                format!("service{silent} {endpoint}, sending {}: {}", self.list(&call.keys), call.group)
            }
            Step::Filter(expr) => format!("filter {}", expr.show(&name)),
            Step::Extend(var, expr) => format!("bind {} as {}", expr.show(&name), name(*var)),
            Step::Unify(var, other) => format!("unify {} with {}", name(*var), name(*other)),
            Step::Project(variables) => format!("keep {}", self.list(variables)),
            Step::LeftJoin(_) => "optional".into(),
            Step::Lateral(inner) => format!("lateral, once for each {}", self.list(&inner.inputs)),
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
                    (*offset > 0 || limit.is_none()).then(|| format!("skip {offset}")),
                    limit.map(|limit| format!("stop after {limit}")),
                    per.map(|per| format!("for each {}", name(per))),
                ];
                parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
            }
        };
        (StepKind::Local, what)
    }

    fn aggregate(&self, Aggregate { function, arguments, distinct, output, .. }: &Aggregate) -> String {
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
            (route, LookupSource::Search(search)) => {
                search::describe(search, route, is_first, &|var| self.variable(var))
            }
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
            (Route::Delivered, _) => (StepKind::RemoteJoin, format!("hash join on {keys}")),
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
