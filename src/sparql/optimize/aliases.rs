//! Planning a basic graph pattern on data with `owl:sameAs`, of which only a representative of each individual has all
//! the triples.
//!
//! The pattern is matched on representatives. A term that the rows bind already is first replaced by its
//! representative, and one that the pattern binds is then replaced by each of its names.

use super::planner::{PartialPlan, PlanResult, Planner};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::{Algebra, Bgp, RowOperator};
use crate::sparql::{Pattern, Sight, Slot, Var, internal};
use crate::term::text::RESERVED;

fn call<const N: usize>(function: Function, arguments: [Expr; N]) -> Expr {
    Expr::Call(function, arguments.into())
}

impl Planner<'_> {
    /// Plans `bgp` and its `filters` on the default graph as the query is to see it.
    pub(super) fn entailed_bgp(
        &mut self,
        partial: &mut PartialPlan,
        bgp: Bgp,
        mut filters: Vec<Expr>,
    ) -> PlanResult {
        if !matches!(self.sight, Sight::WithoutReserved | Sight::WithAliases) {
            return self.bgp(partial, bgp, filters);
        }
        for var in
            bgp.patterns.iter().filter(|it| it.graph.is_none()).filter_map(|it| it.predicate.variable())
        {
            let (iri, reserved) =
                (call(Function::Str, [Expr::Variable(var)]), format!("\"{}\"", &RESERVED[1..]));
            filters.insert(0, call(Function::StrStarts, [iri, Expr::Constant(reserved)]).not());
        }
        if self.sight == Sight::WithoutReserved {
            return self.bgp(partial, bgp, filters);
        }
        self.sight = Sight::Raw;
        self.aliased_bgp(partial, bgp)?;
        self.sight = Sight::WithAliases;
        self.apply_filters(partial, filters)
    }

    fn aliased_bgp(&mut self, partial: &mut PartialPlan, mut bgp: Bgp) -> PlanResult {
        // Each variable, with the one that stands for its representative.
        let mut pairs: Vec<(Var, Var)> = Vec::new();
        for pattern in bgp.patterns.iter_mut().filter(|pattern| pattern.reads_default_graph()) {
            for slot in [&mut pattern.subject, &mut pattern.object] {
                let Slot::Variable(var) = slot else { continue };
                if pairs.iter().all(|pair| pair.0 != *var) {
                    pairs.push((*var, self.fresh()));
                }
                *var = pairs.iter().find(|pair| pair.0 == *var).map_or(*var, |pair| pair.1);
            }
        }
        let (bound, free): (Vec<_>, Vec<_>) =
            pairs.into_iter().partition(|pair| partial.certain.contains(&pair.0));
        for (var, representative) in bound {
            self.translate(partial, var, internal::ROOT, representative)?;
        }
        self.bgp(partial, bgp, Vec::new())?;
        for (var, representative) in free {
            let name = if partial.possible.contains(&var) { self.fresh() } else { var };
            let alias = self.translate(partial, representative, internal::ALIAS, name)?;
            let is_name = call(Function::IsLiteral, [Expr::Variable(alias)]).not();
            let is_representative = call(Function::Or, [Expr::Bound(alias).not(), is_name]);
            let rows = partial.cardinality.rows;
            self.row_operator(partial, RowOperator::Filter(is_representative))?;
            partial.cardinality.rows = rows;
            if name != var {
                self.unify(partial, var, name);
            }
        }
        Ok(())
    }

    /// Binds `to` to each object that `from` has for `predicate`, or else to `from` itself. Returns a variable that has
    /// the object, if there is one.
    fn translate(
        &mut self,
        partial: &mut PartialPlan,
        from: Var,
        predicate: &str,
        to: Var,
    ) -> PlanResult<Var> {
        let found = self.fresh();
        let pattern =
            Pattern::of_triple([Slot::Variable(from), Slot::Text(predicate.into()), Slot::Variable(found)]);
        let rows = partial.cardinality.rows;
        self.row_operator(partial, RowOperator::LeftJoin(Algebra::bgp(vec![pattern]), Vec::new()))?;
        self.row_operator(
            partial,
            RowOperator::Extend(to, call(Function::Coalesce, [found, from].map(Expr::Variable))),
        )?;
        partial.cardinality.rows = rows;
        partial.bind(to, true);
        Ok(found)
    }
}
