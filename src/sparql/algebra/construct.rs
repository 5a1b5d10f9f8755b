//! CONSTRUCT, lowered to a SELECT DISTINCT of three columns.

use spargebra::term::TriplePattern;

use super::lower::Lowering;
use super::triple_term::{TemplateNodes, with_new_nodes};
use super::{Algebra, RowOperator, SolutionModifier};
use crate::expr::{Expr, Function};
use crate::sparql::Var;

impl Lowering {
    /// The distinct valid triples that `template` yields for the solutions of `root`.
    pub(super) fn construct(
        &mut self,
        root: Algebra,
        template: &[TriplePattern],
        columns: &mut Vec<Var>,
    ) -> Algebra {
        let (mut nodes, mut rows) = (TemplateNodes::new(), Vec::new());
        for triple in template {
            let terms = [&triple.subject, &triple.predicate.clone().into(), &triple.object];
            rows.push(terms.map(|term| self.template_term(term, &mut nodes)).to_vec());
        }
        let root = with_new_nodes(root, nodes);
        let [subject, predicate, object] = [self.fresh(), self.fresh(), self.fresh()];
        *columns = vec![subject, predicate, object];
        let test = |function, var| Expr::Call(function, vec![Expr::Variable(var)]);
        let is_valid = vec![
            test(Function::IsLiteral, subject).not(),
            test(Function::IsTriple, subject).not(),
            test(Function::IsIri, predicate),
            Expr::Bound(object),
        ];
        root.apply(RowOperator::Unfold(columns.clone(), rows))
            .apply(RowOperator::Filter(Expr::Call(Function::And, is_valid)))
            .with_modifier(SolutionModifier::Distinct(columns.clone()))
    }
}
