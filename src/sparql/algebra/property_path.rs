//! Lowering property paths to joins, unions and closures.

use spargebra::algebra::PropertyPathExpression as Path;

use super::lower::Lowering;
use super::path_automaton::{MAX_STEPS, PathRepetition, PathShape};
use super::rewrite::join_all;
use super::{Algebra, PathClosure, RowOperator};
use crate::expr::{Expr, Function};
use crate::sparql::{Slot, Var};
use crate::term::text;

/// The modifier at the top of `path`, and what it applies to.
fn repetition(path: &Path) -> Option<(&Path, PathRepetition)> {
    let (Path::ZeroOrMore(inner) | Path::OneOrMore(inner) | Path::ZeroOrOne(inner)) = path else {
        return None;
    };
    let (may_be_empty, may_repeat) =
        (!matches!(path, Path::OneOrMore(_)), !matches!(path, Path::ZeroOrOne(_)));
    Some((inner, PathRepetition { may_be_empty, may_repeat }))
}

/// Whether every match of `path` is one triple.
fn is_one_step(path: &Path) -> bool {
    match path {
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => true,
        Path::Reverse(inner) => is_one_step(inner),
        Path::Alternative(first, second) => is_one_step(first) && is_one_step(second),
        _ => false,
    }
}

/// The shape of `path`, or of its reverse. Its distinct steps are appended to `steps`, each with whether it is
/// reversed. `None` if there are too many.
fn shape<'a>(path: &'a Path, is_reversed: bool, steps: &mut Vec<(&'a Path, bool)>) -> Option<PathShape> {
    let mut both = |first, second| {
        Some(Box::new([shape(first, is_reversed, steps)?, shape(second, is_reversed, steps)?]))
    };
    Some(match path {
        Path::Sequence(first, second) if is_reversed => PathShape::Sequence(both(second, first)?),
        Path::Sequence(first, second) => PathShape::Sequence(both(first, second)?),
        Path::Alternative(first, second) if !is_one_step(path) => {
            PathShape::Alternative(both(first, second)?)
        }
        Path::Reverse(inner) => shape(inner, !is_reversed, steps)?,
        _ if let Some((inner, repetition)) = repetition(path) => {
            PathShape::Repeat(Box::new(shape(inner, is_reversed, steps)?), repetition)
        }
        _ if let Some(known) = steps.iter().position(|&step| step == (path, is_reversed)) => {
            PathShape::Step(known)
        }
        _ if steps.len() == MAX_STEPS => return None,
        _ => {
            steps.push((path, is_reversed));
            PathShape::Step(steps.len() - 1)
        }
    })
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
            Path::ZeroOrMore(_) | Path::OneOrMore(_) | Path::ZeroOrOne(_) => {
                let ((inner, repetition), mut steps) =
                    (repetition(path).expect("the path has a modifier"), Vec::new());
                // Whether an empty match inside `+` holds for a term that is not in the graph depends on where it
                // stands. An automaton cannot tell, so such a path stays one step.
                let shape = shape(path, false, &mut steps).filter(|shape| {
                    shape.len() <= MAX_STEPS && (repetition.may_be_empty || !shape.may_be_empty())
                });
                let (shape, steps) = shape.map_or_else(
                    || (PathShape::of_one(repetition), vec![(inner, false)]),
                    |shape| (shape, steps),
                );
                self.closure([start, end], shape, |this, [from, to]| {
                    let step = |(step, is_reversed)| {
                        this.path(if is_reversed { [to, from] } else { [from, to] }.map(Slot::Variable), step)
                    };
                    steps.into_iter().map(step).collect()
                })
            }
        }
    }

    /// The closure between `ends` of the patterns of the steps, which `steps` builds between two fresh variables.
    pub(crate) fn closure(
        &mut self,
        ends: [Slot; 2],
        shape: PathShape,
        steps: impl FnOnce(&mut Self, [Var; 2]) -> Vec<Algebra>,
    ) -> Algebra {
        let (hop, any) = ([self.fresh(), self.fresh()], [(); 3].map(|()| Slot::Variable(self.fresh())));
        let (steps, any_triple) = (steps(self, hop), self.pattern(any));
        Algebra::PathClosure(Box::new(PathClosure {
            ends,
            steps,
            hop,
            shape,
            any_triple,
            graph: self.active_variable(),
        }))
    }
}
