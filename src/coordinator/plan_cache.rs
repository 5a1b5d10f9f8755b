//! The plan cache. A query whose text repeats is parsed once, and planned again only when its plan's inputs change.
//! Answers are never cached.
//!
//! No row is ever kept. The workers run the whole plan each time.

use std::cell::RefCell;
use std::rc::Rc;

use super::snapshot::Snapshot;
use super::{Answer, Coordinator};
use crate::cluster::{ModuleId, SnapshotId};
use crate::error::Result;
use crate::io::results::ResultFormat;
use crate::locality::adhash::WeakObservations;
use crate::sparql::{Plan, Query};

pub(super) struct CachedQuery {
    query: Rc<Query>,
    plan: RefCell<Option<CachedPlan>>,
}

struct CachedPlan {
    inputs: PlanInputs,
    plan: Plan,
    observations: WeakObservations,
    is_typed: bool,
}

/// All that a plan depends on: the data, the layout's copies, the templates, and the adaptive copies and filters.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PlanInputs {
    snapshot: SnapshotId,
    /// The storage module with the layout's copies.
    layout: Option<ModuleId>,
    /// The snapshot that the templates were counted on.
    templates: Option<SnapshotId>,
    /// How many storage modules and filters adaptivity has added.
    adaptations: u64,
}

impl Coordinator {
    /// Runs the query that `parse` gives, through the plan cache. The same `key` must always mean the same query.
    pub(crate) async fn query_cached(
        &self,
        key: &str,
        format: Option<ResultFormat>,
        parse: impl FnOnce() -> Result<Query>,
    ) -> Result<Answer> {
        let known = self.plan_cache.borrow_mut().get(key);
        let prepared = match known {
            Some(Some(prepared)) => prepared,
            known => {
                let query = parse()?;
                // Most texts come once, so a query is cached only at its second sight.
                if known.is_none() || query.uses_now {
                    self.plan_cache.borrow_mut().insert(key, None);
                    return self.query(query, format).await;
                }
                let prepared = Rc::new(CachedQuery { query: Rc::new(query), plan: RefCell::default() });
                self.plan_cache.borrow_mut().insert(key, Some(prepared.clone()));
                prepared
            }
        };
        let mut planning = self.planning(prepared.query.clone(), self.snapshot());
        planning.format = format;
        let inputs = self.inputs(&planning.snapshot);
        let recalled =
            prepared.plan.borrow().as_ref().filter(|kept| kept.inputs == inputs).and_then(|kept| {
                let observations = kept.observations.upgrade()?;
                planning.is_typed = kept.is_typed;
                Some((kept.plan.clone(), observations))
            });
        if recalled.is_some() {
            return self.start(planning, recalled, false).await;
        }
        let planned = self.prepare(&mut planning).await?;
        prepared.plan.replace(planned.as_ref().map(|(plan, observations)| CachedPlan {
            inputs,
            plan: plan.clone(),
            observations: observations.downgrade(),
            is_typed: planning.is_typed,
        }));
        self.start(planning, planned, false).await
    }

    fn inputs(&self, snapshot: &Snapshot) -> PlanInputs {
        let (layout, templates) = (snapshot.layout_copies.as_ref(), self.template_cache.known());
        PlanInputs {
            snapshot: snapshot.number,
            layout: layout.map(|layout_copies| layout_copies.module),
            templates: templates.map(|it| it.snapshot),
            adaptations: self.adaptivity.additions(),
        }
    }
}
