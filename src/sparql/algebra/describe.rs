//! DESCRIBE, lowered to a SELECT of three columns: each resource's concise bounded description, without reifications.

use super::lower::Lowering;
use super::path_automaton::{PathRepetition, PathShape};
use super::{Algebra, RowOperator, SolutionModifier};
use crate::expr::{Expr, Function};
use crate::sparql::{Slot, Var};

impl Lowering {
    /// The triples whose subject is a value of `columns`, or a blank node that such triples lead to.
    pub(super) fn describe(&mut self, root: Algebra, columns: &mut Vec<Var>) -> Algebra {
        let [resource, subject, predicate, object] = [(); 4].map(|()| self.fresh());
        let rows = columns.iter().map(|&var| vec![Expr::Variable(var)]).collect();
        let resources = root
            .apply(RowOperator::Unfold(vec![resource], rows))
            .apply(RowOperator::Filter(Expr::Bound(resource)))
            .with_modifier(SolutionModifier::Distinct(vec![resource]));
        let zero_or_more = PathShape::of_one(PathRepetition { may_be_empty: true, may_repeat: true });
        let blank_nodes =
            self.closure([resource, subject].map(Slot::Variable), zero_or_more, |this, [from, to]| {
                let predicate = this.fresh();
                let triple = Algebra::bgp(vec![this.pattern([from, predicate, to].map(Slot::Variable))]);
                vec![
                    triple
                        .apply(RowOperator::Filter(Expr::Call(Function::IsBlank, vec![Expr::Variable(to)]))),
                ]
            });
        let subjects = Algebra::Join(vec![resources, blank_nodes])
            .with_modifier(SolutionModifier::Distinct(vec![subject]));
        *columns = vec![subject, predicate, object];
        Algebra::Join(vec![
            subjects,
            Algebra::bgp(vec![self.pattern([subject, predicate, object].map(Slot::Variable))]),
        ])
    }
}
