//! The physical plan: the steps that every worker runs on its own rows, starting from one row with no columns.
//!
//! Most steps leave a row on its worker, and can run on any batch at any time; only those occur in the subplans of
//! OPTIONAL, EXISTS, UNION and paths. Exchange and sort move rows and need all workers at once, so they occur only in
//! the plan's main pipeline and in those of relations.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{CoordinatorJoinPlan, PathAutomaton, Pattern, SearchTest, ServiceCall, Slot, Var};
use crate::cluster::ModuleId;
use crate::expr::{Expr, Function, KeyRange};
use crate::term::Texts;

/// Where a join's keys must go to find their matches (section 4.1.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Route {
    /// The piece's core is the pinned subject, so its triples are on the row's own worker.
    Local,
    /// The core is some other bound term, so only its owner can match it.
    Owner(Slot),
    /// The keys are objects or predicates, which any worker may hold.
    Broadcast,
    /// The matches are a relation's rows, which are hash-partitioned by the join keys.
    Hash,
    /// The matches are a relation's rows, already sent to the workers whose rows probe them. No join key is sent.
    Delivered,
}

impl Route {
    /// Whether the join is a distributed semi-join.
    pub(crate) fn sends_keys(&self) -> bool {
        !matches!(self, Self::Local | Self::Delivered)
    }
}

/// Triple patterns that one worker can join without communication.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub(crate) patterns: Vec<Pattern>,
    /// The vertex whose owner holds every match of the piece; `None` for a subject star, and for a step of a
    /// path whose copies are complete wherever it runs.
    pub(crate) core: Option<Slot>,
    /// The position of each pattern that also reads copies, with the storage module that holds them.
    pub(crate) modules: Vec<(usize, ModuleId)>,
    /// The position of each pattern that skips triples without a join partner, with the id of its semantic filter.
    pub(crate) filters: Vec<(usize, u64)>,
    /// Whether duplicate rows may be dropped because no later step counts them, as under DISTINCT or EXISTS.
    pub(crate) is_set: bool,
    /// The column of multiplicities, if later steps only count duplicate rows. One row may then stand for several. A
    /// row that does not bind the column stands for itself.
    pub(crate) weight: Option<Var>,
    /// The most matches that each look-up reads for a row, if some of the piece's matches are enough.
    pub(crate) max_matches: Option<u32>,
    /// Whether a worker may reorder the patterns while they run, which can change the order of the rows.
    pub(crate) may_replan: bool,
}

/// The right side of a join.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum LookupSource {
    Piece(Piece),
    /// A materialised relation, by its index in [`Plan::relations`].
    Relation(usize),
    Search(Box<Search>),
}

/// A look-up in a text or a geometry index, for the objects that pass `test` against `probe`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Search {
    pub(crate) source: SearchSource,
    pub(crate) object: Var,
    pub(crate) test: SearchTest,
    /// A constant, which stays text, or else a key of the look-up.
    pub(crate) probe: Slot,
    /// The key that has each row's bound for [`SearchTest::Near`].
    pub(crate) radius: Option<Var>,
    /// The keys that a relation has too. A row is tested only against those that agree with it on these.
    pub(crate) shared: Vec<Var>,
}

impl Search {
    pub(crate) fn new(source: SearchSource, object: Var, test: SearchTest, probe: Slot) -> Self {
        Self { source, object, test, probe, radius: None, shared: Vec::new() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum SearchSource {
    /// The tables of a pattern. A match binds its subject, predicate and object. In named graphs it is only a
    /// candidate, which must still be joined with the pattern.
    Table(Pattern),
    /// The rows of a relation, each indexed by the worker that has it.
    Relation(usize),
}

/// The probe side of a join: what a worker matches the keys against, and which columns it returns.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lookup {
    pub(crate) source: LookupSource,
    /// The join keys: variables of the piece or relation that the input rows bind.
    pub(crate) keys: Vec<Var>,
    /// The columns that a join's look-up returns for each match.
    pub(crate) keep: Vec<Var>,
}

/// A join of the pipeline's rows with a piece or a relation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Join {
    pub(crate) route: Route,
    pub(crate) lookup: Lookup,
    /// Shared variables that are not sent as keys, but verified when the matches return (the fourth case of section
    /// 4.1.3).
    pub(crate) checks: Vec<Var>,
    /// The columns of the join's output.
    pub(crate) keep: Vec<Var>,
    /// Whether the join's first few rows are likely to satisfy a LIMIT, so that it should start with a small batch.
    pub(crate) is_limited: bool,
    /// Whether no LIMIT at any level can end the join early, so that it may wait for a large first batch.
    pub(crate) is_read_in_full: bool,
    /// Whether a broadcast may skip the workers that a summary shows not to hold a key. That can change the order of
    /// the rows.
    pub(crate) uses_summaries: bool,
}

/// The constant rows of a VALUES block, by column. An empty text stands for UNDEF.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct InlineData {
    pub(crate) rows: usize,
    pub(crate) columns: Vec<(Var, Arc<Texts>)>,
}

/// An aggregate function. AVG is lowered to a SUM and a COUNT.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum SetFunction {
    /// COUNT of one argument counts its values. With no argument, or DISTINCT over several, it counts rows.
    Count,
    Sum,
    Min,
    Max,
    Sample,
    GroupConcat(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Aggregate {
    pub(crate) function: SetFunction,
    pub(crate) arguments: Vec<Var>,
    pub(crate) distinct: bool,
    pub(crate) output: Var,
    /// For COUNT and SUM: the column that says how many rows each row [stands for](Piece::weight).
    pub(crate) weight: Option<Var>,
}

impl Aggregate {
    /// Turns this aggregate into the final phase of a two-phase aggregation, which merges its partial results.
    pub(crate) fn merge_partials(&mut self) {
        (self.distinct, self.weight) = (false, None);
        self.arguments = vec![self.output];
        if self.function == SetFunction::Count {
            self.function = SetFunction::Sum;
        }
    }

    /// Whether the result stays the same when a row is repeated.
    pub(crate) fn ignores_duplicates(&self) -> bool {
        self.distinct || matches!(self.function, SetFunction::Min | SetFunction::Max | SetFunction::Sample)
    }

    /// Whether this is the final phase of a two-phase aggregation.
    pub(crate) fn merges_partials(&self) -> bool {
        self.arguments == [self.output]
    }
}

/// Counts a worker's matches of one pattern from the index, grouped by `keys`. A group may be split over several rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct IndexCount {
    pub(crate) pattern: Pattern,
    pub(crate) keys: Vec<Var>,
    /// The variables that receive a group's count of matches, which is never 0.
    pub(crate) outputs: Vec<Var>,
    /// The [interval filter](KeyRange::is_interval) on the object that follows, if the object is a key only for its
    /// sake. One row may then count all objects that pass, and objects that fail may be left out.
    pub(crate) interval: Option<Expr>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SortKey {
    pub(crate) var: Var,
    pub(crate) descending: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sort {
    pub(crate) keys: Vec<SortKey>,
    /// How many of the first rows are dropped.
    pub(crate) offset: u64,
    /// How many of the first rows are needed, those before `offset` included. With a limit, the sort is a top-k.
    pub(crate) limit: Option<u64>,
}

/// A correlated subplan, run once for each batch of outer rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Subplan {
    pub(crate) pipeline: Pipeline,
    /// The column that carries the number of each row's outer row through the subplan.
    pub(crate) tag: Var,
    /// The outer columns that the subplan reads.
    pub(crate) inputs: Vec<Var>,
    /// The columns that the subplan gives an outer row. If the row may bind one already, it is an input too.
    pub(crate) outputs: Vec<Var>,
}

/// A graph search for a `*`, `+` or `?` path. Each pipeline takes one step, from `hop[0]` to `hop[1]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TransitivePath {
    pub(crate) steps: Vec<Pipeline>,
    pub(crate) automaton: PathAutomaton,
    /// The column that carries the number of each row's search through the steps.
    pub(crate) tag: Var,
    pub(crate) hop: [Var; 2],
    pub(crate) start: Var,
    pub(crate) end: Var,
    pub(crate) end_is_bound: bool,
    /// The variable of an enclosing `GRAPH ?g`, which the steps read from the outer row.
    pub(crate) graph: Option<Var>,
}

/// Lets a worker read one pattern of a pipeline's first piece from its value list (DiploCloud's template list), which
/// is ordered by object, in place of a scan.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ValueListScan {
    /// The position, within its piece, of the pattern that is read from a value list.
    pub(crate) pattern: usize,
    pub(crate) object: Var,
    /// The range of objects that can pass the later filters; `None` if they set no bound.
    pub(crate) range: Option<KeyRange>,
    pub(crate) demand: RowDemand,
    /// How many of the following operators a row must pass before it counts towards `demand`.
    pub(crate) span: usize,
}

/// Which rows of a value list the rest of the pipeline needs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum RowDemand {
    /// Every row, or with a `limit` any rows up to that number.
    All { limit: Option<u64> },
    /// The top `rows` by object, with ties.
    TopK { rows: u64, descending: bool },
    /// The rows with the least object, the greatest or both. With `is_object_only`, one subject for each is enough.
    MinMax { least: bool, greatest: bool, is_object_only: bool },
}

/// A physical operator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Step {
    /// Keeps only the first worker's rows. Used where every worker holds the same rows.
    FirstWorkerOnly,
    /// Replaces the initial empty row by the rows of a VALUES block.
    Values(InlineData),
    /// Replaces the initial empty row by counts from the index, in place of a scan.
    IndexCount(IndexCount),
    /// Lets the next join start from a value list, and so skip rows that later steps would drop.
    ValueListScan(ValueListScan),
    /// Runs the steps up to the next sort on ever wider [rings](SearchTest::Ring) of their search, until they have
    /// given this many rows.
    NearestScan(u64),
    Join(Join),
    /// A bind join with the solutions of another endpoint.
    Service(Box<ServiceCall>),
    Filter(Expr),
    /// BIND: sets the variable to the value of the expression.
    Extend(Var, Expr),
    /// Keeps the rows where two variables are compatible, and binds the first to the value of either.
    Unify(Var, Var),
    /// Keeps only the listed columns.
    Project(Vec<Var>),
    /// OPTIONAL: extends each row by its matches in the subplan, and keeps it as it is if there are none.
    LeftJoin(Subplan),
    /// LATERAL: joins each row with what the subplan gives for that row alone, on the row's own worker. So the subplan
    /// may have pipeline breakers.
    Lateral(Subplan),
    /// A mark join: binds the variable to whether the row has a match in the subplan.
    Exists(Var, Subplan),
    Union(Vec<Pipeline>),
    TransitivePath(TransitivePath),
    /// Drops duplicates among one worker's rows.
    Distinct(Vec<Var>),
    /// Groups one worker's rows. With `is_scalar` (no GROUP BY), the first worker emits a group even for empty input.
    Group {
        keys: Vec<Var>,
        aggregates: Vec<Aggregate>,
        is_scalar: bool,
    },
    /// Hash-partitions the rows by the listed columns. With no column, all rows go to the first worker.
    Exchange(Vec<Var>),
    /// Sends to the first worker the rows of each thread that has only a few.
    GatherFew,
    /// An exchange of the build side of a shuffle join.
    Shuffle(Vec<Var>),
    /// Sends every row to every worker, as the build side of a broadcast join.
    Replicate,
    /// Sorts on each worker, and merges on the first.
    Sort(Sort),
    /// Applies OFFSET and LIMIT to one worker's rows, separately for each value of `per`.
    Slice {
        offset: u64,
        limit: Option<u64>,
        per: Option<Var>,
    },
}

impl Step {
    pub(crate) fn inner_pipelines(&self) -> &[Pipeline] {
        match self {
            Self::LeftJoin(inner) | Self::Lateral(inner) | Self::Exists(_, inner) => {
                std::slice::from_ref(&inner.pipeline)
            }
            Self::Union(pipelines) | Self::TransitivePath(TransitivePath { steps: pipelines, .. }) => {
                pipelines
            }
            _ => &[],
        }
    }

    pub(super) fn inner_pipelines_mut(&mut self) -> &mut [Pipeline] {
        match self {
            Self::LeftJoin(inner) | Self::Lateral(inner) | Self::Exists(_, inner) => {
                std::slice::from_mut(&mut inner.pipeline)
            }
            Self::Union(pipelines) | Self::TransitivePath(TransitivePath { steps: pipelines, .. }) => {
                pipelines
            }
            _ => &mut [],
        }
    }

    pub(crate) fn moves_rows(&self) -> bool {
        matches!(
            self,
            Self::Exchange(_) | Self::GatherFew | Self::Shuffle(_) | Self::Replicate | Self::Sort(..)
        )
    }

    /// Whether the step is a pipeline breaker: its output for a row depends on other rows, or is on another worker.
    pub(crate) fn is_breaker(&self) -> bool {
        self.moves_rows() || matches!(self, Self::Distinct(_) | Self::Group { .. } | Self::Slice { .. })
    }

    pub(crate) fn search(&self) -> Option<&Search> {
        match self {
            Self::Join(Join { lookup: Lookup { source: LookupSource::Search(search), .. }, .. }) => {
                Some(search)
            }
            _ => None,
        }
    }

    /// Whether the step handles each row independently of all others.
    pub(crate) fn is_row_wise(&self) -> bool {
        use Step::{Exists, Extend, Filter, Join, LeftJoin, Project, TransitivePath, Unify, Union};
        matches!(
            self,
            Join(_)
                | Filter(_)
                | Extend(..)
                | Unify(..)
                | Project(_)
                | LeftJoin(_)
                | Exists(..)
                | Union(_)
                | TransitivePath(_)
        )
    }

    pub(crate) fn is_slice(&self) -> bool {
        matches!(self, Self::Slice { .. })
    }

    /// Whether the step is a join without keys, such as the scan that starts a pipeline.
    pub(crate) fn is_scan(&self) -> bool {
        matches!(self, Self::Join(join) if join.lookup.keys.is_empty())
    }

    /// Whether the step has enough work for each row that a batch may be worth passing to another thread.
    pub(crate) fn is_costly(&self) -> bool {
        matches!(self, Self::Join(_) | Self::Filter(_) | Self::Extend(..))
            || !self.inner_pipelines().is_empty()
    }
}

/// A step in a pipeline, with its number and its estimated cardinality.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Operator {
    /// The operator's number within the query, which identifies its profile and its exchange.
    pub(crate) number: usize,
    pub(crate) step: Step,
    /// The estimated number of output rows, over all workers.
    #[serde(skip)]
    pub(crate) estimate: Option<f64>,
}

impl Operator {
    /// The operator's number, if `explain --analyze` measures it. It does not show projections.
    pub(crate) fn measured(&self) -> Option<usize> {
        (!matches!(self.step, Step::Project(_))).then_some(self.number)
    }
}

pub(crate) type Pipeline = Arc<Vec<Operator>>;

/// An operator's measured output, traffic and time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OperatorProfile {
    pub(crate) rows: u64,
    pub(crate) bytes: u64,
    /// The operator's processor time on the thread that had most of it.
    pub(crate) seconds: f64,
    /// The operator's processor time on all threads of all workers.
    pub(crate) cpu_seconds: f64,
    /// `seconds` over the mean of all threads: 1 if the work is spread evenly, and their number if one does it all.
    pub(crate) skew: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) pipeline: Pipeline,
    /// The subqueries and VALUES that joins probe. Each is materialised once, when it is first needed.
    pub(crate) relations: Vec<Pipeline>,
    /// The columns whose text goes to the coordinator.
    pub(crate) output: Vec<Var>,
    /// Whether the query has LIMIT or OFFSET.
    pub(crate) is_paged: bool,
    /// How many rows of the query's OFFSET the workers drop. The coordinator drops the rest.
    #[serde(skip)]
    pub(crate) skipped: u64,
    /// An alternative plan that joins on the coordinator. It is tried first, and `pipeline` is the fallback.
    #[serde(skip)]
    pub(crate) coordinator_join: Option<Arc<CoordinatorJoinPlan>>,
    /// The estimated work and traffic of the basic graph patterns, in nanoseconds of one core.
    #[serde(skip)]
    pub(crate) cost: Option<f64>,
    /// The next free operator number.
    #[serde(skip)]
    pub(super) operators: usize,
    /// The next free variable number.
    #[serde(skip)]
    pub(super) variables: u32,
}

impl Plan {
    /// Every step of the plan, including those of subplans and relations.
    pub(crate) fn steps(&self) -> impl Iterator<Item = &Step> {
        self.all_operators().map(|operator| &operator.step)
    }

    fn all_operators(&self) -> impl Iterator<Item = &Operator> {
        let mut pending: Vec<_> =
            self.relations.iter().chain([&self.pipeline]).map(|pipeline| pipeline.iter()).collect();
        std::iter::from_fn(move || {
            loop {
                let Some(operator) = pending.last_mut()?.next() else {
                    pending.pop();
                    continue;
                };
                pending.extend(operator.step.inner_pipelines().iter().map(|pipeline| pipeline.iter()));
                return Some(operator);
            }
        })
    }

    /// The piece of every join that needs no communication, with the join's number.
    pub(crate) fn local_pieces(&self) -> impl Iterator<Item = (usize, &Piece)> {
        self.all_operators().filter_map(|operator| match &operator.step {
            Step::Join(Join {
                route: Route::Local,
                lookup: Lookup { source: LookupSource::Piece(piece), .. },
                ..
            }) => Some((operator.number, piece)),
            _ => None,
        })
    }

    /// The number of joins that need communication. With none, the query runs in parallel mode.
    pub(crate) fn remote_joins(&self) -> usize {
        self.steps().filter(|step| matches!(step, Step::Join(join) if join.route != Route::Local)).count()
    }

    pub(crate) fn exchanges(&self) -> usize {
        self.steps().filter(|step| step.moves_rows()).count()
    }

    /// The variables whose values may differ between two runs on the same data, as a SAMPLE's or a UUID's do.
    pub(crate) fn volatile_variables(&self) -> Vec<Var> {
        let mut volatile = Vec::new();
        // The steps are visited in the order in which rows pass them.
        let pipelines = self.relations.iter().chain([&self.pipeline]);
        let mut pending = Vec::from_iter(pipelines.rev().flat_map(|pipeline| pipeline.iter().rev()));
        while let Some(Operator { step, .. }) = pending.pop() {
            pending.extend(step.inner_pipelines().iter().flat_map(|pipeline| pipeline.iter().rev()));
            match step {
                Step::Group { aggregates, .. } => volatile.extend(aggregates.iter().map(|each| each.output)),
                Step::Extend(var, expr)
                    if !expr.is_deterministic()
                        || expr.variables().iter().any(|read| volatile.contains(read)) =>
                {
                    volatile.push(*var);
                }
                _ => {}
            }
        }
        volatile
    }

    /// The piece of every join that reads one.
    fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.steps().filter_map(|step| match step {
            Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) => Some(piece),
            _ => None,
        })
    }

    /// Every pattern that the plan reads.
    pub(crate) fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        let counted = self
            .steps()
            .filter_map(|step| if let Step::IndexCount(count) = step { Some(&count.pattern) } else { None });
        let searched = self.steps().filter_map(|step| match &step.search()?.source {
            SearchSource::Table(pattern) => Some(pattern),
            SearchSource::Relation(_) => None,
        });
        self.pieces().flat_map(|piece| &piece.patterns).chain(counted).chain(searched)
    }

    /// Whether the workers may have warnings once the plan has run.
    pub(crate) fn may_warn(&self) -> bool {
        self.steps().any(|step| match step {
            Step::Filter(expr) | Step::Extend(_, expr) => {
                expr.calls(&|function| matches!(function, Function::Geo(_)))
            }
            Step::Service(call) => call.is_silent,
            _ => step.search().is_some_and(|search| !matches!(search.test, SearchTest::Text(_))),
        })
    }

    pub(crate) fn uses_copies(&self) -> bool {
        self.pieces().any(|piece| !piece.modules.is_empty())
    }

    pub(crate) fn uses_filters(&self) -> bool {
        self.pieces().any(|piece| !piece.filters.is_empty())
    }

    /// Whether a worker that has finished its own rows may still hold query state that other workers need.
    pub(crate) fn shares_state(&self) -> bool {
        !self.steps().all(|step| {
            matches!(
                step,
                Step::FirstWorkerOnly
                    | Step::Join(_)
                    | Step::Distinct(_)
                    | Step::Slice { .. }
                    | Step::Project(_)
            ) && step.search().is_none()
        })
    }

    /// The constant on whose owner all rows begin and stay, if the plan can be sent to that worker alone.
    pub(crate) fn constant_core(&self) -> Option<&Slot> {
        let Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) =
            &self.pipeline.first()?.step
        else {
            return None;
        };
        let is_star = || piece.patterns.iter().all(|pattern| pattern.subject == piece.patterns[0].subject);
        let core = piece.core.as_ref().or_else(|| is_star().then(|| &piece.patterns[0].subject))?;
        (core.variable().is_none() && self.relations.is_empty() && !self.shares_state()).then_some(core)
    }

    /// The piece of every join that reads one, with the join's number.
    pub(crate) fn pieces_mut(&mut self) -> impl Iterator<Item = (usize, &mut Piece)> {
        let pipelines = self.relations.iter_mut().chain([&mut self.pipeline]).collect();
        leaves_mut(pipelines).into_iter().filter_map(|operator| match &mut operator.step {
            Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) => {
                Some((operator.number, piece))
            }
            _ => None,
        })
    }

    /// Every slot of the plan that may hold a constant, so that its text can be replaced by an id.
    pub(crate) fn slots_mut(&mut self) -> Vec<&mut Slot> {
        let mut slots =
            self.coordinator_join.as_mut().map_or(Vec::new(), |first| Arc::make_mut(first).plan.slots_mut());
        for operator in leaves_mut(self.relations.iter_mut().chain([&mut self.pipeline]).collect()) {
            match &mut operator.step {
                Step::Join(Join {
                    route, lookup: Lookup { source: LookupSource::Piece(piece), .. }, ..
                }) => {
                    slots.extend(
                        piece.patterns.iter_mut().flat_map(Pattern::slots_mut).chain(&mut piece.core),
                    );
                    if let Route::Owner(core) = route {
                        slots.push(core);
                    }
                }
                Step::Join(Join { lookup: Lookup { source: LookupSource::Search(search), .. }, .. }) => {
                    if let SearchSource::Table(pattern) = &mut search.source {
                        slots.extend(pattern.slots_mut());
                    }
                }
                Step::IndexCount(index_count) => slots.extend(index_count.pattern.slots_mut()),
                _ => {}
            }
        }
        slots
    }
}

/// The operators of the `pending` pipelines and of their subplans that have no subplan themselves.
fn leaves_mut(mut pending: Vec<&mut Pipeline>) -> Vec<&mut Operator> {
    let mut leaves = Vec::new();
    while let Some(pipeline) = pending.pop() {
        for operator in Arc::make_mut(pipeline) {
            if operator.step.inner_pipelines().is_empty() {
                leaves.push(operator);
            } else {
                pending.extend(operator.step.inner_pipelines_mut());
            }
        }
    }
    leaves
}
