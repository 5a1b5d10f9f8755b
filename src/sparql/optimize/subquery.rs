//! Planning a join with a node that cannot take bindings from the rows so far, such as a grouped subquery or VALUES.
//!
//! At the start of a pipeline the node is planned in place. Anywhere else it is materialised as a relation, which the
//! rows probe.

use std::sync::Arc;

use super::joins::estimate_join;
use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::expr::Expr;
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::plan::{Join, Lookup, LookupSource, Route, Step};
use crate::sparql::{Cardinality, Var};

impl Planner<'_> {
    /// Joins the rows with a node that is evaluated independently of them.
    pub(crate) fn join_subquery(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        if !partial.is_start {
            return self.relation(partial, node);
        }
        let (possible, certain) = (node.possible(), node.certain());
        let cardinality = estimate_join(&node, Cardinality::new(1.0));
        match node {
            Algebra::Values(values) => {
                partial.cardinality.rows = values.rows as f64;
                self.push(partial, Step::Values(values));
            }
            Algebra::Modifier(inner, operation) => self.solution_modifier(partial, *inner, operation)?,
            node => self.join_node(partial, node)?,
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
        let mut uncertain = &shared - &(&node.certain() & &partial.certain);
        // If no shared variable is certain on both sides, a possibly unbound key is still far better than a cross
        // product.
        let key = if uncertain.len() == shared.len() { uncertain.pop_first() } else { None };
        self.with_hidden(partial, node, uncertain, |this, partial, node| match key {
            None => this.join_relation(partial, node),
            Some(key) => this.join_on_uncertain_key(partial, node, key),
        })
    }

    fn join_relation(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        let keys: Vec<Var> = node.possible().intersection(&partial.possible).copied().collect();
        let (mut own, cardinality) =
            (PartialPlan::start(), estimate_join(&node, partial.cardinality.clone()));
        self.join_subquery(&mut own, node)?;
        let route = match (&partial.distribution, &own.distribution) {
            (_, Distribution::Replicated) => Route::Local,
            // Every worker holds all the input rows, and joins them with its own part of the relation.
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
                if ours == theirs && own.is_colocated(&keys) =>
            {
                Route::Local
            }
            (_, Distribution::Pinned(vertex)) if vertex.variable().is_some_and(|var| keys.contains(&var)) => {
                Route::Owner(vertex.clone())
            }
            _ if keys.is_empty() => Route::Broadcast,
            _ => self.exchange_by_hash(&mut own, &keys),
        };
        partial.cardinality = cardinality;
        self.relations.push(Arc::new(std::mem::take(&mut own.operators)));
        self.push_lookup(partial, &own, route, keys);
        Ok(())
    }

    /// Joins on a key that either side may leave unbound. A row that binds `key` matches the relation's rows with that
    /// value or with none. A row that does not bind it matches them all.
    fn join_on_uncertain_key(
        &mut self,
        partial: &mut PartialPlan,
        mut node: Algebra,
        key: Var,
    ) -> PlanResult {
        #[derive(PartialEq)]
        enum Case {
            Equal,
            TheirsUnbound,
            OursUnbound,
        }
        let (mut own, cardinality, theirs) =
            (PartialPlan::start(), estimate_join(&node, partial.cardinality.clone()), self.fresh());
        node.rename(&[(key, theirs)]);
        self.join_subquery(&mut own, node)?;
        self.drop_replicas(partial);
        let is_local = own.distribution == Distribution::Replicated || self.cluster.workers == 1;
        let (by_key, to_all) = if is_local {
            (Route::Local, Route::Local)
        } else {
            (self.exchange_by_hash(&mut own, &[theirs]), Route::Broadcast)
        };
        self.relations.push(Arc::new(std::mem::take(&mut own.operators)));
        let mut cases = vec![Case::Equal];
        cases.extend((!own.certain.contains(&theirs)).then_some(Case::TheirsUnbound));
        cases.extend((!partial.certain.contains(&key)).then_some(Case::OursUnbound));
        self.union(partial, cases, |this, partial, case| {
            if case == Case::OursUnbound {
                this.row_operator(partial, RowOperator::Filter(Expr::Bound(key).not()))?;
                this.push_lookup(partial, &own, to_all.clone(), Vec::new());
                return this.row_operator(partial, RowOperator::Unify(key, theirs));
            }
            this.row_operator(partial, RowOperator::Filter(Expr::Bound(key)))?;
            if case == Case::Equal {
                this.row_operator(partial, RowOperator::Extend(theirs, Expr::Variable(key)))?;
            }
            this.push_lookup(partial, &own, by_key.clone(), vec![theirs]);
            Ok(())
        })?;
        partial.cardinality = cardinality;
        Ok(())
    }

    fn exchange_by_hash(&mut self, relation: &mut PartialPlan, keys: &[Var]) -> Route {
        if !matches!(&relation.distribution, Distribution::Hashed(known) if known == keys) {
            self.push(relation, Step::Exchange(keys.to_vec()));
        }
        Route::Hash
    }

    /// Joins the rows with the most recently added relation, whose properties `relation` gives.
    pub(super) fn push_lookup(
        &mut self,
        partial: &mut PartialPlan,
        relation: &PartialPlan,
        route: Route,
        keys: Vec<Var>,
    ) {
        relation.possible.iter().for_each(|&var| partial.bind(var, relation.certain.contains(&var)));
        // `keep` lists all the relation's columns until column pruning narrows it.
        let keep = relation.possible.iter().copied().collect();
        let lookup = Lookup { source: LookupSource::Relation(self.relations.len() - 1), keys, keep };
        self.push(
            partial,
            Step::Join(Join {
                route,
                lookup,
                checks: Vec::new(),
                keep: Vec::new(),
                is_limited: false,
                is_read_in_full: !self.is_limited,
                uses_summaries: false,
            }),
        );
    }
}
