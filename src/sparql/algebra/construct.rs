//! CONSTRUCT, lowered to a SELECT DISTINCT of three columns.

use hashbrown::HashMap;
use spargebra::term::{TermPattern, TriplePattern};

use super::lower::Lowering;
use super::{Algebra, RowOperator, SolutionModifier};
use crate::expr::{Expr, Function};
use crate::sparql::Var;

impl Lowering {
    /// The distinct valid triples that `template` yields for the solutions of `root`.
    pub(super) fn construct(
        &mut self,
        mut root: Algebra,
        template: &[TriplePattern],
        columns: &mut Vec<Var>,
    ) -> Algebra {
        let mut blank_nodes = HashMap::new();
        let mut rows = Vec::new();
        for triple in template {
            let terms = [&triple.subject, &triple.predicate.clone().into(), &triple.object];
            let row = terms.map(|term| match term {
                TermPattern::BlankNode(node) => {
                    Expr::Variable(*blank_nodes.entry(node.clone()).or_insert_with(|| self.fresh()))
                }
                term => self.slot(term).into(),
            });
            rows.push(row.to_vec());
        }
        let mut blank_nodes: Vec<Var> = blank_nodes.into_values().collect();
        blank_nodes.sort_unstable();
        for var in blank_nodes {
            root = root.apply(RowOperator::Extend(var, Expr::Call(Function::BNode, Vec::new())));
        }
        let [subject, predicate, object] = [self.fresh(), self.fresh(), self.fresh()];
        *columns = vec![subject, predicate, object];
        let test = |function, var| Expr::Call(function, vec![Expr::Variable(var)]);
        let is_valid = vec![
            test(Function::IsLiteral, subject).not(),
            test(Function::IsIri, predicate),
            Expr::Bound(object),
        ];
        root.apply(RowOperator::Unfold(columns.clone(), rows))
            .apply(RowOperator::Filter(Expr::Call(Function::And, is_valid)))
            .with_modifier(SolutionModifier::Distinct(columns.clone()))
    }
}
