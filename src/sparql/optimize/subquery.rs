//! Planning a join with a node that cannot start from the rows: it is computed whole, and the rows look it up.

use std::rc::Rc;

use super::joins::expected;
use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::expr::Expr;
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::plan::{Join, Lookup, LookupSource, Route, Step};
use crate::sparql::{Cardinality, Var};

impl Planner<'_> {
    /// Joins the rows with a node that is computed without regard to them.
    pub(crate) fn whole(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        if !partial.is_start {
            return self.relation(partial, node);
        }
        let (possible, certain) = (node.possible(), node.certain());
        let cardinality = expected(&node, Cardinality::new(1.0));
        match node {
            Algebra::Values(values) => self.push(partial, Step::Values(values)),
            Algebra::Modifier(inner, operation) => self.solution_modifier(partial, *inner, operation)?,
            node => self.node(partial, node)?,
        }
        let is_lost = match &partial.distribution {
            Distribution::Pinned(vertex) => vertex.variable().is_some_and(|var| !possible.contains(&var)),
            Distribution::Hashed(keys) => keys.iter().any(|key| !possible.contains(key)),
            _ => false,
        };
        if is_lost {
            partial.distribution = Distribution::Arbitrary;
        }
        partial.matched.retain(|pattern| pattern.variables().all(|var| possible.contains(&var)));
        (partial.possible, partial.certain, partial.cardinality) = (possible, certain, cardinality);
        Ok(())
    }

    fn relation(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        let shared = &node.possible() & &partial.possible;
        let mut unsure = &shared - &(&node.certain() & &partial.certain);
        // With no key that both sides are sure of, one that they mostly have is far better than none.
        let key = if unsure.len() == shared.len() { unsure.pop_first() } else { None };
        self.hiding(partial, node, unsure, |this, partial, node| match key {
            None => this.join_relation(partial, node),
            Some(key) => this.join_on_unsure_key(partial, node, key),
        })
    }

    fn join_relation(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        let keys: Vec<Var> = node.possible().intersection(&partial.possible).copied().collect();
        let (mut own, cardinality) = (PartialPlan::start(), expected(&node, partial.cardinality.clone()));
        self.whole(&mut own, node)?;
        let route = match (&partial.distribution, &own.distribution) {
            (_, Distribution::Replicated) => Route::Local,
            // Each worker then joins all the rows with its own share.
            (Distribution::Replicated, _) => {
                partial.distribution = if own.distribution == Distribution::FirstWorker {
                    Distribution::FirstWorker
                } else {
                    Distribution::Arbitrary
                };
                Route::Local
            }
            (Distribution::FirstWorker, Distribution::FirstWorker) => Route::Local,
            (Distribution::Pinned(ours), Distribution::Pinned(theirs))
                if ours == theirs && own.is_together(&keys) =>
            {
                Route::Local
            }
            (_, Distribution::Pinned(vertex)) if vertex.variable().is_some_and(|var| keys.contains(&var)) => {
                Route::Owner(vertex.clone())
            }
            _ if keys.is_empty() => Route::Broadcast,
            _ => self.hashed(&mut own, &keys),
        };
        partial.cardinality = cardinality;
        self.relations.push(Rc::new(std::mem::take(&mut own.operators)));
        self.look_up(partial, &own, route, keys);
        Ok(())
    }

    /// A row that binds `key` matches the relation's rows with that value, and those with none. Any other matches all.
    fn join_on_unsure_key(&mut self, partial: &mut PartialPlan, mut node: Algebra, key: Var) -> PlanResult {
        #[derive(PartialEq)]
        enum Case {
            Equal,
            TheirsUnbound,
            OursUnbound,
        }
        let (mut own, cardinality, theirs) =
            (PartialPlan::start(), expected(&node, partial.cardinality.clone()), self.fresh());
        node.rename(&[(key, theirs)]);
        self.whole(&mut own, node)?;
        self.settle(partial);
        let is_local = own.distribution == Distribution::Replicated || self.workers == 1;
        let (by_key, to_all) = if is_local {
            (Route::Local, Route::Local)
        } else {
            (self.hashed(&mut own, &[theirs]), Route::Broadcast)
        };
        self.relations.push(Rc::new(std::mem::take(&mut own.operators)));
        let mut cases = vec![Case::Equal];
        cases.extend((!own.certain.contains(&theirs)).then_some(Case::TheirsUnbound));
        cases.extend((!partial.certain.contains(&key)).then_some(Case::OursUnbound));
        self.union(partial, cases, |this, partial, case| {
            if case == Case::OursUnbound {
                this.row_wise(partial, RowOperator::Filter(Expr::Bound(key).not()))?;
                this.look_up(partial, &own, to_all.clone(), Vec::new());
                return this.row_wise(partial, RowOperator::Unify(key, theirs));
            }
            this.row_wise(partial, RowOperator::Filter(Expr::Bound(key)))?;
            if case == Case::Equal {
                this.row_wise(partial, RowOperator::Extend(theirs, Expr::Variable(key)))?;
            }
            this.look_up(partial, &own, by_key.clone(), vec![theirs]);
            Ok(())
        })?;
        partial.cardinality = cardinality;
        Ok(())
    }

    fn hashed(&mut self, relation: &mut PartialPlan, keys: &[Var]) -> Route {
        if !matches!(&relation.distribution, Distribution::Hashed(known) if known == keys) {
            self.push(relation, Step::Exchange(keys.to_vec()));
        }
        Route::Hash
    }

    /// Joins the rows with the last relation, whose rows are as `relation` says.
    fn look_up(&mut self, partial: &mut PartialPlan, relation: &PartialPlan, route: Route, keys: Vec<Var>) {
        relation.possible.iter().for_each(|&var| partial.bind(var, relation.certain.contains(&var)));
        // Until the columns are pruned, `keep` is all that the relation has.
        let keep = relation.possible.iter().copied().collect();
        let lookup = Lookup { source: LookupSource::Relation(self.relations.len() - 1), keys, keep };
        self.push(
            partial,
            Step::Join(Join { route, lookup, checks: Vec::new(), keep: Vec::new(), is_limited: false }),
        );
    }
}
