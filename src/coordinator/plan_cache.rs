//! Queries whose text comes again: they are parsed once, and planned once for as long as nothing changes.
//!
//! No row is ever kept. The workers run the whole plan each time.

use std::cell::RefCell;
use std::rc::Rc;

use super::snapshot::Snapshot;
use super::{Answer, Coordinator};
use crate::cluster::{ModuleId, SnapshotId};
use crate::error::Result;
use crate::locality::adhash::WeakObservations;
use crate::sparql::{Plan, Query};

pub(super) struct Prepared {
    query: Rc<Query>,
    plan: RefCell<Option<Kept>>,
}

struct Kept {
    inputs: PlanInputs,
    plan: Plan,
    observations: WeakObservations,
    is_typed: bool,
}

/// All that a plan depends on: the data, the layout's copies, the templates, and the adaptive copies and filters.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PlanInputs {
    snapshot: SnapshotId,
    /// The module with the layout's copies.
    layout: Option<ModuleId>,
    /// The snapshot that the templates were counted on.
    templates: Option<SnapshotId>,
    /// How many modules and filters adaptivity has added.
    adaptations: u64,
}

impl Coordinator {
    /// Like [`Self::query`], for the query that `parse` gives. The same `key` must always mean the same query.
    pub(crate) async fn query_by_text(
        &self,
        key: &str,
        parse: impl FnOnce() -> Result<Query>,
    ) -> Result<Answer> {
        let known = self.prepared.borrow_mut().get(key);
        let prepared = match known {
            Some(Some(prepared)) => prepared,
            known => {
                let query = parse()?;
                // Most texts come once, and should not pay for being kept.
                if known.is_none() || query.uses_now {
                    self.prepared.borrow_mut().insert(key, None);
                    return self.query(query).await;
                }
                let prepared = Rc::new(Prepared { query: Rc::new(query), plan: RefCell::default() });
                self.prepared.borrow_mut().insert(key, Some(prepared.clone()));
                prepared
            }
        };
        let mut planning = self.planning(prepared.query.clone(), self.snapshot());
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
        prepared.plan.replace(planned.as_ref().map(|(plan, observations)| Kept {
            inputs,
            plan: plan.clone(),
            observations: observations.downgrade(),
            is_typed: planning.is_typed,
        }));
        self.start(planning, planned, false).await
    }

    fn inputs(&self, snapshot: &Snapshot) -> PlanInputs {
        let (layout, templates) = (snapshot.laid.as_ref(), self.keeper.known());
        PlanInputs {
            snapshot: snapshot.number,
            layout: layout.map(|laid| laid.module),
            templates: templates.map(|it| it.snapshot),
            adaptations: self.adapter.additions(),
        }
    }
}
