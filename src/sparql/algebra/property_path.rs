//! Lowering property paths to joins, unions and closures.

use spargebra::algebra::PropertyPathExpression as Path;

use super::lower::Lowering;
use super::rewrite::join_all;
use super::{Algebra, PathClosure, RowOperator};
use crate::expr::{Expr, Function};
use crate::sparql::{Slot, Var};
use crate::term::text;

/// A path's modifier: `?` may be empty, `+` may repeat, and `*` may do both.
#[derive(Clone, Copy)]
pub(crate) struct PathRepetition {
    pub(crate) may_be_empty: bool,
    pub(crate) may_repeat: bool,
}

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
                join_all(parts, &self.names)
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
                let repetition = PathRepetition {
                    may_be_empty: !matches!(path, Path::OneOrMore(_)),
                    may_repeat: !matches!(path, Path::ZeroOrOne(_)),
                };
                self.closure([start, end], repetition, |this, hop| this.path(hop.map(Slot::Variable), step))
            }
        }
    }

    /// The closure between `ends` of the one-step pattern that `step` builds between two fresh variables.
    pub(crate) fn closure(
        &mut self,
        ends: [Slot; 2],
        PathRepetition { may_be_empty, may_repeat }: PathRepetition,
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
