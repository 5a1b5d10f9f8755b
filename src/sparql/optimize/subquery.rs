//! Planning a join with a node that cannot start from the rows: it is computed whole, and the rows look it up.

use std::rc::Rc;

use super::joins::expected;
use super::planner::{Flow, Place, Planned, Planner};
use crate::expr::Expr;
use crate::sparql::algebra::{Node, RowWise};
use crate::sparql::plan::{Join, Lookup, Route, Source, Step};
use crate::sparql::{Cardinality, Var};

impl Planner<'_> {
    /// Joins the rows with a node that is computed without regard to them.
    pub(crate) fn whole(&mut self, flow: &mut Flow, node: Node) -> Planned {
        if !flow.is_start {
            return self.relation(flow, node);
        }
        let (possible, certain) = (node.possible(), node.certain());
        let cardinality = expected(&node, Cardinality::new(1.0));
        match node {
            Node::Values(values) => self.push(flow, Step::Values(values)),
            Node::Collect(inner, operation) => self.collect(flow, *inner, operation)?,
            node => self.node(flow, node)?,
        }
        let is_lost = match &flow.place {
            Place::Pinned(vertex) => vertex.variable().is_some_and(|var| !possible.contains(&var)),
            Place::Hashed(keys) => keys.iter().any(|key| !possible.contains(key)),
            _ => false,
        };
        if is_lost {
            flow.place = Place::Scattered;
        }
        flow.matched.retain(|pattern| pattern.variables().all(|var| possible.contains(&var)));
        (flow.possible, flow.certain, flow.cardinality) = (possible, certain, cardinality);
        Ok(())
    }

    fn relation(&mut self, flow: &mut Flow, node: Node) -> Planned {
        let shared = &node.possible() & &flow.possible;
        let mut unsure = &shared - &(&node.certain() & &flow.certain);
        // With no key that both sides are sure of, one that they mostly have is far better than none.
        let key = if unsure.len() == shared.len() { unsure.pop_first() } else { None };
        self.hiding(flow, node, unsure, |this, flow, node| match key {
            None => this.join_relation(flow, node),
            Some(key) => this.join_on_unsure_key(flow, node, key),
        })
    }

    fn join_relation(&mut self, flow: &mut Flow, node: Node) -> Planned {
        let keys: Vec<Var> = node.possible().intersection(&flow.possible).copied().collect();
        let (mut own, cardinality) = (Flow::start(), expected(&node, flow.cardinality.clone()));
        self.whole(&mut own, node)?;
        let route = match (&flow.place, &own.place) {
            (_, Place::Everywhere) => Route::Local,
            // Each worker then joins all the rows with its own share.
            (Place::Everywhere, _) => {
                flow.place = if own.place == Place::First { Place::First } else { Place::Scattered };
                Route::Local
            }
            (Place::First, Place::First) => Route::Local,
            (Place::Pinned(ours), Place::Pinned(theirs)) if ours == theirs && own.is_together(&keys) => {
                Route::Local
            }
            (_, Place::Pinned(vertex)) if vertex.variable().is_some_and(|var| keys.contains(&var)) => {
                Route::Owner(vertex.clone())
            }
            _ if keys.is_empty() => Route::Broadcast,
            _ => self.hashed(&mut own, &keys),
        };
        flow.cardinality = cardinality;
        self.relations.push(Rc::new(std::mem::take(&mut own.operators)));
        self.look_up(flow, &own, route, keys);
        Ok(())
    }

    /// A row that binds `key` matches the relation's rows with that value, and those with none. Any other matches all.
    fn join_on_unsure_key(&mut self, flow: &mut Flow, mut node: Node, key: Var) -> Planned {
        #[derive(PartialEq)]
        enum Case {
            Equal,
            TheirsUnbound,
            OursUnbound,
        }
        let (mut own, cardinality, theirs) =
            (Flow::start(), expected(&node, flow.cardinality.clone()), self.fresh());
        node.rename(&[(key, theirs)]);
        self.whole(&mut own, node)?;
        self.settle(flow);
        let is_local = own.place == Place::Everywhere || self.workers == 1;
        let (by_key, to_all) = if is_local {
            (Route::Local, Route::Local)
        } else {
            (self.hashed(&mut own, &[theirs]), Route::Broadcast)
        };
        self.relations.push(Rc::new(std::mem::take(&mut own.operators)));
        let mut cases = vec![Case::Equal];
        cases.extend((!own.certain.contains(&theirs)).then_some(Case::TheirsUnbound));
        cases.extend((!flow.certain.contains(&key)).then_some(Case::OursUnbound));
        self.union(flow, cases, |this, flow, case| {
            if case == Case::OursUnbound {
                this.row_wise(flow, RowWise::Filter(Expr::Bound(key).not()))?;
                this.look_up(flow, &own, to_all.clone(), Vec::new());
                return this.row_wise(flow, RowWise::Unify(key, theirs));
            }
            this.row_wise(flow, RowWise::Filter(Expr::Bound(key)))?;
            if case == Case::Equal {
                this.row_wise(flow, RowWise::Extend(theirs, Expr::Variable(key)))?;
            }
            this.look_up(flow, &own, by_key.clone(), vec![theirs]);
            Ok(())
        })?;
        flow.cardinality = cardinality;
        Ok(())
    }

    fn hashed(&mut self, relation: &mut Flow, keys: &[Var]) -> Route {
        if !matches!(&relation.place, Place::Hashed(known) if known == keys) {
            self.push(relation, Step::Exchange(keys.to_vec()));
        }
        Route::Hash
    }

    /// Joins the rows with the last relation, whose rows are as `relation` says.
    fn look_up(&mut self, flow: &mut Flow, relation: &Flow, route: Route, keys: Vec<Var>) {
        relation.possible.iter().for_each(|&var| flow.bind(var, relation.certain.contains(&var)));
        // Until the columns are pruned, `keep` is all that the relation has.
        let keep = relation.possible.iter().copied().collect();
        let lookup = Lookup { source: Source::Relation(self.relations.len() - 1), keys, keep };
        self.push(
            flow,
            Step::Join(Join { route, lookup, checks: Vec::new(), keep: Vec::new(), is_limited: false }),
        );
    }
}
