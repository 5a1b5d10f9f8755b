//! A plan: the steps that every worker runs on its own rows, starting from one row with no columns.
//!
//! Most steps leave a row on its worker, and can run on any rows at any time; those make up the inner pipelines of
//! OPTIONAL and its like. The steps that move rows need all workers at once, so they stand only in the plan's own
//! pipeline and in those of relations.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{CoordinatorJoinPlan, Pattern, Slot, Var};
use crate::cluster::ModuleId;
use crate::expr::{Expr, KeyRange};
use crate::term::Texts;

/// Where a join's keys must go to find their matches (section 4.1.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Route {
    /// The piece's core is the pinned subject, so its triples are here.
    Local,
    /// The core is some other bound term, so only its owner can match it.
    Owner(Slot),
    /// The keys are objects or predicates, which any worker may hold.
    Broadcast,
    /// The matches are a relation's rows, which have been exchanged by these keys.
    Hash,
}

/// Patterns that one worker can join without any other.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub(crate) patterns: Vec<Pattern>,
    /// If it is more than a star: the vertex whose owner has all that the patterns match.
    pub(crate) core: Option<Slot>,
    /// The patterns that read copies too, by position, each with its module.
    pub(crate) modules: Vec<(usize, ModuleId)>,
    /// The patterns that skip rows without a partner, by position, each with a filter that knows those.
    pub(crate) filters: Vec<(usize, u64)>,
    /// Whether no later step can tell how often a row comes, as under DISTINCT or EXISTS.
    pub(crate) is_set: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum LookupSource {
    Piece(Piece),
    /// The rows of the plan's relation with this position.
    Relation(usize),
}

/// What a worker matches rows with, and what it gives back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lookup {
    pub(crate) source: LookupSource,
    /// Those of the source's variables that the rows have values for.
    pub(crate) keys: Vec<Var>,
    /// The columns of the output.
    pub(crate) keep: Vec<Var>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Join {
    pub(crate) route: Route,
    pub(crate) lookup: Lookup,
    /// Variables that the rows have too, but that are not sent: they are verified when the matches come back.
    /// This is the paper's fourth case.
    pub(crate) checks: Vec<Var>,
    /// The columns of the join's output.
    pub(crate) keep: Vec<Var>,
    /// Whether a LIMIT may well be met by its first few rows.
    pub(crate) is_limited: bool,
}

/// Rows given in the query. An empty text is unbound.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct InlineData {
    pub(crate) rows: usize,
    pub(crate) columns: Vec<(Var, Rc<Texts>)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum SetFunction {
    /// Of rows if it has no argument or is distinct over several, else of values.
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
}

impl Aggregate {
    /// Makes it the aggregate of its own partial results.
    pub(super) fn merge_partials(&mut self) {
        self.arguments = vec![self.output];
        if self.function == SetFunction::Count {
            self.function = SetFunction::Sum;
        }
    }
}

/// A worker's matches of a pattern, counted by some of its variables. One group may be spread over several rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct IndexCount {
    pub(crate) pattern: Pattern,
    pub(crate) keys: Vec<Var>,
    /// Each gets the count, which is never 0.
    pub(crate) outputs: Vec<Var>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SortKey {
    pub(crate) var: Var,
    pub(crate) descending: bool,
}

/// A pipeline that runs for each batch of rows, which it knows by their number in the `tag` column.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Subplan {
    pub(crate) pipeline: Pipeline,
    pub(crate) tag: Var,
    /// The columns that it reads.
    pub(crate) inputs: Vec<Var>,
}

/// A search along a repeating path. The pipeline leads from the first variable of `hop` to the second.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TransitivePath {
    pub(crate) inner: Subplan,
    pub(crate) hop: [Var; 2],
    pub(crate) start: Var,
    pub(crate) end: Var,
    pub(crate) end_is_bound: bool,
    /// A variable that the pipeline reads from the row.
    pub(crate) graph: Option<Var>,
    pub(crate) may_be_empty: bool,
    pub(crate) may_repeat: bool,
}

/// How a worker may read one pattern of a pipeline's first piece from its template list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ValueListScan {
    /// Its position in the piece.
    pub(crate) pattern: usize,
    pub(crate) object: Var,
    /// Later filters drop all other objects.
    pub(crate) range: Option<KeyRange>,
    pub(crate) demand: RowDemand,
    /// How many operators after this one a row must pass to count.
    pub(crate) span: usize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum RowDemand {
    /// With a limit, any so many.
    All { limit: Option<u64> },
    /// So many in the order of the object, and all that tie with them.
    TopK { rows: u64, descending: bool },
    /// One at either end. If the object `is_alone`, it does not matter which subject has it.
    MinMax { least: bool, greatest: bool, is_object_only: bool },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Step {
    /// Keeps the rows of the first worker only, where all have the same.
    FirstWorkerOnly,
    /// Gives these rows, in place of the empty one.
    Values(InlineData),
    /// Stands for a scan, in place of the empty row.
    IndexCount(IndexCount),
    /// Lets the piece that follows skip rows which later steps would drop.
    ValueListScan(ValueListScan),
    Join(Join),
    Filter(Expr),
    Extend(Var, Expr),
    Unify(Var, Var),
    /// Keeps only these columns.
    Project(Vec<Var>),
    LeftJoin(Subplan),
    Exists(Var, Subplan),
    Union(Vec<Pipeline>),
    TransitivePath(TransitivePath),
    /// Drops the rows that this worker has seen before.
    Distinct(Vec<Var>),
    /// Groups this worker's rows. If it is `whole`, the first worker has a group even when there is no row.
    Group {
        keys: Vec<Var>,
        aggregates: Vec<Aggregate>,
        is_scalar: bool,
    },
    /// Moves each row to the worker that a hash of these columns picks; with no column, to the first.
    Exchange(Vec<Var>),
    /// Sorts on each worker, and merges on the first. With a limit, later rows are dropped early.
    Sort(Vec<SortKey>, Option<u64>),
    /// Skips and stops on this worker, for each value of `per` on its own.
    Slice {
        offset: u64,
        limit: Option<u64>,
        per: Option<Var>,
    },
}

impl Step {
    pub(crate) fn inner_pipelines(&self) -> &[Pipeline] {
        match self {
            Self::LeftJoin(inner)
            | Self::Exists(_, inner)
            | Self::TransitivePath(TransitivePath { inner, .. }) => std::slice::from_ref(&inner.pipeline),
            Self::Union(branches) => branches,
            _ => &[],
        }
    }

    pub(super) fn inner_pipelines_mut(&mut self) -> &mut [Pipeline] {
        match self {
            Self::LeftJoin(inner)
            | Self::Exists(_, inner)
            | Self::TransitivePath(TransitivePath { inner, .. }) => std::slice::from_mut(&mut inner.pipeline),
            Self::Union(branches) => branches,
            _ => &mut [],
        }
    }

    pub(crate) fn moves_rows(&self) -> bool {
        matches!(self, Self::Exchange(_) | Self::Sort(..))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Operator {
    /// Its number within the query.
    pub(crate) number: usize,
    pub(crate) step: Step,
    /// The rows that it is expected to put out, over all workers.
    #[serde(skip)]
    pub(crate) estimate: Option<f64>,
}

pub(crate) type Pipeline = Rc<Vec<Operator>>;

/// What an operator really did.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OperatorProfile {
    pub(crate) rows: u64,
    pub(crate) bytes: u64,
    /// The time that it kept its own worker busy.
    pub(crate) seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) pipeline: Pipeline,
    /// Subqueries and VALUES that joins look rows up in. Each is computed once, when it is first needed.
    pub(crate) relations: Vec<Pipeline>,
    /// The columns whose text goes to the coordinator.
    pub(crate) output: Vec<Var>,
    /// What the coordinator tries first.
    #[serde(skip)]
    pub(crate) coordinator_join: Option<Rc<CoordinatorJoinPlan>>,
    /// The planner's estimate of the work and traffic of its graph patterns, in nanoseconds of one core.
    #[serde(skip)]
    pub(crate) cost: Option<f64>,
    /// The first number that no operator has from the planner.
    #[serde(skip)]
    pub(super) operators: usize,
}

impl Plan {
    /// Every step, inner ones too.
    pub(crate) fn steps(&self) -> impl Iterator<Item = &Step> {
        let mut pending: Vec<_> =
            self.relations.iter().chain([&self.pipeline]).map(|pipeline| pipeline.iter()).collect();
        std::iter::from_fn(move || {
            loop {
                let Some(operator) = pending.last_mut()?.next() else {
                    pending.pop();
                    continue;
                };
                pending.extend(operator.step.inner_pipelines().iter().map(|pipeline| pipeline.iter()));
                return Some(&operator.step);
            }
        })
    }

    /// The joins for which a worker needs others. With none, the query runs in parallel mode.
    pub(crate) fn remote_joins(&self) -> usize {
        self.steps().filter(|step| matches!(step, Step::Join(join) if join.route != Route::Local)).count()
    }

    pub(crate) fn exchanges(&self) -> usize {
        self.steps().filter(|step| step.moves_rows()).count()
    }

    pub(crate) fn uses_copies(&self) -> bool {
        self.steps().any(|step| {
            matches!(step, Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) if !piece.modules.is_empty())
        })
    }

    pub(crate) fn uses_filters(&self) -> bool {
        self.steps().any(|step| {
            matches!(step, Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) if !piece.filters.is_empty())
        })
    }

    /// Whether a worker that has no more rows may still hold something that others need.
    pub(crate) fn shares_state(&self) -> bool {
        !self.steps().all(|step| {
            matches!(
                step,
                Step::FirstWorkerOnly
                    | Step::Join(_)
                    | Step::Distinct(_)
                    | Step::Slice { .. }
                    | Step::Project(_)
            )
        })
    }

    /// The constant on whose owner all rows begin and stay, if no other worker need know of the query.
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

    /// Every position of a pattern that may hold a constant.
    pub(crate) fn slots_mut(&mut self) -> Vec<&mut Slot> {
        let mut slots =
            self.coordinator_join.as_mut().map_or(Vec::new(), |first| Rc::make_mut(first).plan.slots_mut());
        let mut pending: Vec<&mut Pipeline> = self.relations.iter_mut().chain([&mut self.pipeline]).collect();
        while let Some(pipeline) = pending.pop() {
            for operator in Rc::make_mut(pipeline) {
                match &mut operator.step {
                    Step::Join(Join {
                        route,
                        lookup: Lookup { source: LookupSource::Piece(piece), .. },
                        ..
                    }) => {
                        slots.extend(
                            piece.patterns.iter_mut().flat_map(Pattern::slots_mut).chain(&mut piece.core),
                        );
                        if let Route::Owner(core) = route {
                            slots.push(core);
                        }
                    }
                    Step::IndexCount(counting) => slots.extend(counting.pattern.slots_mut()),
                    step => pending.extend(step.inner_pipelines_mut()),
                }
            }
        }
        slots
    }
}
