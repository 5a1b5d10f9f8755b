//! Lowering property paths to joins, unions and closures.

use spargebra::algebra::PropertyPathExpression as Path;

use super::lower::Lowering;
use super::rewrite::joined;
use super::{Algebra, PathClosure, RowOperator};
use crate::expr::{Expr, Function};
use crate::sparql::{Slot, Var};
use crate::term::text;

impl Lowering {
    pub(crate) fn path(&mut self, [start, end]: [Slot; 2], path: &Path) -> Algebra {
        match path {
            Path::NamedNode(iri) => {
                Algebra::bgp(vec![self.pattern([start, Slot::Text(text::of(iri.into())), end])])
            }
            Path::Reverse(path) => self.path([end, start], path),
            Path::Sequence(first, second) => {
                let middle = Slot::Variable(self.fresh());
                let parts = vec![self.path([start, middle.clone()], first), self.path([middle, end], second)];
                joined(parts, &self.names)
            }
            Path::Alternative(first, second) => Algebra::Union(vec![
                self.path([start.clone(), end.clone()], first),
                self.path([start, end], second),
            ]),
            Path::NegatedPropertySet(excluded) => {
                let predicate = self.fresh();
                let excluded = excluded.iter().map(|iri| Expr::Constant(text::of(iri.into())));
                let is_excluded = Expr::Call(
                    Function::In,
                    [Expr::Variable(predicate)].into_iter().chain(excluded).collect(),
                );
                Algebra::bgp(vec![self.pattern([start, Slot::Variable(predicate), end])])
                    .apply(RowOperator::Filter(is_excluded.not()))
            }
            Path::ZeroOrMore(step) | Path::OneOrMore(step) | Path::ZeroOrOne(step) => {
                let kind = (!matches!(path, Path::OneOrMore(_)), !matches!(path, Path::ZeroOrOne(_)));
                self.closure([start, end], kind, |this, hop| this.path(hop.map(Slot::Variable), step))
            }
        }
    }

    /// Repeats what `step` makes between two variables.
    pub(crate) fn closure(
        &mut self,
        ends: [Slot; 2],
        (may_be_empty, may_repeat): (bool, bool),
        step: impl FnOnce(&mut Self, [Var; 2]) -> Algebra,
    ) -> Algebra {
        let (hop, any) = ([self.fresh(), self.fresh()], [(); 3].map(|()| Slot::Variable(self.fresh())));
        let (step, any_triple) = (step(self, hop), self.pattern(any));
        Algebra::PathClosure(Box::new(PathClosure {
            ends,
            step,
            hop,
            may_be_empty,
            may_repeat,
            any_triple,
            graph: self.active_variable(),
        }))
    }
}
