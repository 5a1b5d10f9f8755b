//! The plan cache, which finds a plan by a query's text or by its shape. No row is ever kept: the workers run the whole
//! plan each time.
//!
//! A text that repeats is parsed once, and is planned again only when a table that it reads has changed, or the copies.
//! A query that differs from an earlier one only in the subjects and objects that it names has the same *shape*. It
//! still makes the planning round, and takes that plan if its counts are about the same.

use std::cell::RefCell;
use std::rc::Rc;

use sha2::{Digest, Sha256};

use super::catalog_calls::CatalogLog;
use super::planning::{ObservedPlan, Planning};
use super::snapshot::Snapshot;
use super::{Answer, Coordinator};
use crate::cluster::{ModuleId, SnapshotId};
use crate::error::{Error, Result};
use crate::io::results::ResultFormat;
use crate::locality::adhash::WeakObservations;
use crate::sparql::{Estimate, Plan, Query, SUBCLASS_OF, Sight, Slot, internal};
use crate::store::GraphKind;
use crate::term::Id;

/// The most that a count may differ from the one that a shape was planned with, as a factor.
const MAX_COUNT_RATIO: f64 = 2.0;
/// Counts below this are all alike.
const FEW_ROWS: f64 = 64.0;

#[derive(Clone)]
pub(super) enum CacheEntry {
    /// A text that has come once. Most never come again, so a query is kept only at its second sight.
    Seen,
    Text(Rc<CachedQuery>),
    Shape(Rc<ShapePlan>),
}

pub(super) struct CachedQuery {
    query: Rc<Query>,
    plan: RefCell<Option<CachedPlan>>,
}

struct CachedPlan {
    inputs: PlanInputs,
    /// The snapshot that the plan was made on, or was last found to fit.
    snapshot: SnapshotId,
    /// The names and the versions of the tables that the plan depends on; `None` if it depends on all.
    tables: Option<Vec<(String, Option<SnapshotId>)>>,
    plan: Plan,
    observations: WeakObservations,
    is_typed: bool,
}

/// What a plan depends on besides its tables: the ids of terms, the copies, the filters and the templates.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PlanInputs {
    numbering: SnapshotId,
    /// The storage module with the layout's copies, and their version.
    layout: Option<(ModuleId, usize)>,
    /// The snapshot that the templates were counted on.
    templates: Option<SnapshotId>,
    /// How many storage modules and filters adaptivity has added.
    adaptations: u64,
}

/// A query apart from the constants that are its parameters.
pub(super) struct QueryShape {
    key: String,
    parameters: Vec<String>,
}

/// The plan of the last query of a shape, with all that the planner was told for it.
pub(super) struct ShapePlan {
    parameters: Vec<String>,
    estimates: Vec<Estimate>,
    log: CatalogLog,
    plan: Plan,
}

impl QueryShape {
    /// The shape of a query that has no estimates yet, unless it is large, or its plan must depend on it alone.
    pub(super) fn of(planning: &Planning) -> Option<Self> {
        let (shape, parameters) = planning.query.shape().filter(|_| planning.change.is_none())?;
        Some(Self { key: hex::encode(Sha256::digest(shape)), parameters })
    }
}

fn estimates_of(planning: &mut Planning) -> Vec<Estimate> {
    let mut bgps = Vec::new();
    Rc::make_mut(&mut planning.query).root.bgps_mut(&mut bgps);
    bgps.into_iter().flat_map(|bgp| &bgp.estimates).copied().collect()
}

fn are_alike(ours: &Estimate, theirs: &Estimate) -> bool {
    let counts = |of: &Estimate| of.distinct.into_iter().chain([of.matches]).map(|count| count.max(FEW_ROWS));
    let are_near = counts(ours).zip(counts(theirs)).all(|(a, b)| a.max(b) <= MAX_COUNT_RATIO * a.min(b));
    are_near && ours.corrections == theirs.corrections
}

impl CachedPlan {
    fn fits(&mut self, snapshot: &Snapshot) -> bool {
        let is_unchanged = |(name, version): &(String, _)| snapshot.versions.get(name).copied() == *version;
        if self.snapshot != snapshot.number
            && self.tables.as_ref().is_some_and(|all| all.iter().all(is_unchanged))
        {
            self.snapshot = snapshot.number;
        }
        self.snapshot == snapshot.number
    }
}

impl Coordinator {
    /// Runs the query that `parse` gives, through the plan cache. The same `key` must always mean the same query.
    pub(crate) async fn query_cached<E: From<Error>>(
        &self,
        key: &str,
        format: Option<ResultFormat>,
        parse: impl FnOnce() -> Result<Query, E>,
    ) -> Result<Answer, E> {
        let known = self.plan_cache.borrow_mut().get(key);
        let prepared = match known {
            Some(CacheEntry::Text(prepared)) => prepared,
            known => {
                let query = parse()?;
                if known.is_none()
                    || query.uses_now
                    || query.has_scores
                    || query.calls_services
                    || query.sight != Sight::Entailed
                {
                    self.plan_cache.borrow_mut().insert(key, CacheEntry::Seen);
                    return Ok(self.query(query, format).await?);
                }
                let prepared = Rc::new(CachedQuery { query: Rc::new(query), plan: RefCell::default() });
                self.plan_cache.borrow_mut().insert(key, CacheEntry::Text(prepared.clone()));
                prepared
            }
        };
        let mut planning = self.planning(prepared.query.clone(), self.snapshot());
        planning.format = format;
        let inputs = self.inputs(&planning.snapshot);
        let mut planned = prepared.plan.borrow_mut().as_mut().and_then(|kept| {
            let observations = (kept.inputs == inputs && kept.fits(&planning.snapshot))
                .then(|| kept.observations.upgrade(planning.snapshot.number))??;
            (planning.is_typed, planning.is_recalled) = (kept.is_typed, true);
            Some((kept.plan.clone(), observations))
        });
        if planned.is_none() {
            planned = self.prepare(&mut planning).await?;
            let tables = planned.as_ref().and_then(|(plan, _)| self.tables_of(plan, &planning));
            planned = planned.map(|planned| planning.with_ids(planned));
            prepared.plan.replace(planned.as_ref().map(|(plan, observations)| CachedPlan {
                inputs,
                snapshot: planning.snapshot.number,
                tables,
                plan: plan.clone(),
                observations: observations.downgrade(),
                is_typed: planning.is_typed,
            }));
        }
        Ok(self.start(planning, planned, false).await?)
    }

    fn inputs(&self, snapshot: &Snapshot) -> PlanInputs {
        PlanInputs {
            numbering: snapshot.numbering,
            layout: snapshot.layout_copies.as_ref().map(|copies| (copies.module, copies.version())),
            templates: self.template_cache.known().map(|it| it.snapshot),
            adaptations: self.adaptivity.additions(),
        }
    }

    /// The tables that `plan` depends on, with their versions; `None` if it depends on all. A plan that was made
    /// without a planning round has no counts and no ids, and so depends at most on the hierarchy of classes.
    fn tables_of(&self, plan: &Plan, planning: &Planning) -> Option<Vec<(String, Option<SnapshotId>)>> {
        let mut names = Vec::new();
        for pattern in plan.patterns().filter(|_| planning.constants.is_some()) {
            names.push(match &pattern.predicate {
                Slot::Id(Id::GRAPH_NAMES) => String::new(),
                predicate => pattern.graph_kind().table_name(predicate.text()?).into_owned(),
            });
        }
        if self.settings.infers_subclasses {
            names.extend(GraphKind::ALL.map(|kind| kind.table_name(SUBCLASS_OF).into_owned()));
        }
        if self.rules().is_some() {
            // Constants stand for their representatives, and a first reserved predicate must be hidden.
            names.push(internal::ROOT.into());
            if plan.patterns().any(|pattern| pattern.predicate.variable().is_some()) {
                return None;
            }
        }
        let versions = Vec::from_iter(names.iter().map(|name| planning.snapshot.versions.get(name).copied()));
        Some(names.into_iter().zip(versions).collect())
    }

    /// The plan of the last query of `shape`, with this one's parameters, if the planner would be told much the same.
    pub(super) fn recall_shape(&self, shape: &QueryShape, planning: &mut Planning) -> Option<ObservedPlan> {
        let CacheEntry::Shape(kept) = self.plan_cache.borrow_mut().get(&shape.key)? else { return None };
        if !estimates_of(planning).iter().zip(&kept.estimates).all(|(ours, theirs)| are_alike(ours, theirs)) {
            return None;
        }
        let (mut plan, mut log) = (kept.plan.clone(), kept.log.clone());
        for slot in plan.slots_mut().into_iter().chain(log.slots_mut()) {
            if let Some(at) = slot.text().and_then(|text| kept.parameters.iter().position(|old| old == text))
            {
                *slot = Slot::Text(shape.parameters[at].clone());
            }
        }
        let mut observations = self.observe(planning);
        let is_same = log.replay(&mut self.catalog(planning, &mut observations));
        planning.is_recalled = is_same;
        is_same.then_some((plan, observations))
    }

    pub(super) fn remember_shape(
        &self,
        shape: QueryShape,
        planning: &mut Planning,
        plan: &Plan,
        log: CatalogLog,
    ) {
        let kept = ShapePlan {
            parameters: shape.parameters,
            estimates: estimates_of(planning),
            log,
            plan: plan.clone(),
        };
        self.plan_cache.borrow_mut().insert(&shape.key, CacheEntry::Shape(Rc::new(kept)));
    }
}
