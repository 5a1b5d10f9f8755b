//! `rdfs:subClassOf` inference for `rdf:type` patterns (DiploCloud, 3.4), as a rewrite of the algebra.
//!
//! An instance may belong to a class in several ways, and must match once. So `?x a :C` becomes an EXISTS where other
//! patterns bind `?x`, and otherwise a DISTINCT subquery. With a variable for the class it becomes a path closure,
//! whose pairs of ends are distinct.

use std::sync::Arc;

use hashbrown::HashMap;

use super::lower::Lowering;
use super::path_automaton::{PathRepetition, PathShape};
use super::{Algebra, PathClosure, RowOperator, SolutionModifier, VarSet};
use crate::expr::Expr;
use crate::sparql::plan::InlineData;
use crate::sparql::{InGraph, Pattern, Query, Slot, Var};
use crate::term::Texts;
use crate::term::text::RDF_TYPE;

pub(crate) const SUBCLASS_OF: &str = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>";

fn is_type_pattern(pattern: &Pattern) -> bool {
    pattern.predicate.text() == Some(RDF_TYPE)
}

impl Query {
    /// The constant classes in the query's `rdf:type` patterns.
    pub(crate) fn classes(&mut self) -> Vec<String> {
        let mut bgps = Vec::new();
        self.root.bgps_mut(&mut bgps);
        let type_patterns =
            bgps.iter().flat_map(|bgp| &bgp.patterns).filter(|pattern| is_type_pattern(pattern));
        type_patterns.filter_map(|pattern| pattern.object.text().map(String::from)).collect()
    }

    /// The query for `class` and its transitive subclasses, in the store's default graph and in `graphs`.
    pub(crate) fn subclasses_of(class: &str, graphs: &[Slot]) -> Self {
        let mut lowering = Lowering::new(None, None);
        let mut rewrite = SubclassRewriter { names: &mut lowering.names, graphs };
        let below = rewrite.fresh();
        let root = rewrite.subclass_path([Slot::Variable(below), Slot::Text(class.into())], true);
        lowering.into_select(root, vec![below])
    }

    /// Rewrites the query's type patterns to match subclasses too. `below` maps each of its [classes](Self::classes) to
    /// that class and its transitive subclasses.
    pub(crate) fn infer(&mut self, below: &HashMap<String, Arc<Texts>>) {
        let (mut rewrite, mut leaves) =
            (SubclassRewriter { names: &mut self.names, graphs: &self.default_graphs }, Vec::new());
        self.root.leaves_mut(&mut leaves);
        for leaf in leaves {
            let Algebra::Bgp(bgp) = leaf else { continue };
            let is_inferred = |pattern: &mut Pattern| {
                is_type_pattern(pattern) && pattern.object.text().is_none_or(|class| below[class].len() > 1)
            };
            let type_patterns: Vec<Pattern> = bgp.patterns.extract_if(.., is_inferred).collect();
            if !type_patterns.is_empty() {
                *leaf = rewrite.bgp(std::mem::take(&mut bgp.patterns), type_patterns, below);
            }
        }
    }
}

struct SubclassRewriter<'a> {
    names: &'a mut Vec<String>,
    /// The FROM graphs, whose class hierarchy applies in addition to that of the store's default graph.
    graphs: &'a [Slot],
}

impl SubclassRewriter<'_> {
    fn fresh(&mut self) -> Var {
        self.names.push(String::new());
        Var(self.names.len() as u32 - 1)
    }

    fn bgp(
        &mut self,
        plain: Vec<Pattern>,
        type_patterns: Vec<Pattern>,
        below: &HashMap<String, Arc<Texts>>,
    ) -> Algebra {
        let mut bound: VarSet = plain.iter().flat_map(Pattern::variables).collect();
        let (mut operands, mut tests) =
            (Vec::from_iter((!plain.is_empty()).then(|| Algebra::bgp(plain))), Vec::new());
        for pattern in type_patterns {
            let graph = graph_variable(&pattern);
            let own: VarSet = [&pattern.subject, &pattern.object]
                .into_iter()
                .filter_map(Slot::variable)
                .chain(graph)
                .collect();
            match pattern.object.text().map(|class| below[class].clone()) {
                None => operands.push(self.with_any_class(pattern)),
                Some(classes) if own.is_subset(&bound) => tests.push(self.with_one_of(pattern, classes)),
                Some(classes) => {
                    let distinct = SolutionModifier::Distinct(own.iter().copied().collect());
                    operands.push(self.with_one_of(pattern, classes).with_modifier(distinct));
                }
            }
            bound.extend(own);
        }
        let joined = if operands.len() == 1 { operands.remove(0) } else { Algebra::Join(operands) };
        tests.into_iter().fold(joined, |node, test| {
            let passes = self.fresh();
            node.apply(RowOperator::Exists(passes, test)).apply(RowOperator::Filter(Expr::Variable(passes)))
        })
    }

    fn with_one_of(&mut self, pattern: Pattern, classes: Arc<Texts>) -> Algebra {
        let class = self.fresh();
        let classes = Algebra::Values(InlineData { rows: classes.len(), columns: vec![(class, classes)] });
        Algebra::Join(vec![Algebra::bgp(vec![Pattern { object: Slot::Variable(class), ..pattern }]), classes])
    }

    fn with_any_class(&mut self, pattern: Pattern) -> Algebra {
        let ([instance, class], own) = ([self.fresh(), self.fresh()], Slot::Variable(self.fresh()));
        let typed = |object| {
            Algebra::bgp(vec![Pattern { subject: Slot::Variable(instance), object, ..pattern.clone() }])
        };
        let inherited =
            Algebra::Join(vec![typed(own.clone()), self.subclass_path([own, Slot::Variable(class)], false)]);
        Algebra::PathClosure(Box::new(PathClosure {
            steps: vec![Algebra::Union(vec![typed(Slot::Variable(class)), inherited])],
            hop: [instance, class],
            shape: PathShape::Step(0),
            any_triple: self.any_triple(),
            graph: graph_variable(&pattern),
            ends: [pattern.subject, pattern.object],
        }))
    }

    /// `rdfs:subClassOf+` between `ends`, or `rdfs:subClassOf*` if the path `may_be_empty`.
    fn subclass_path(&mut self, ends: [Slot; 2], may_be_empty: bool) -> Algebra {
        let hop = [self.fresh(), self.fresh()];
        let ([subject, object], predicate) = (hop.map(Slot::Variable), Slot::Text(SUBCLASS_OF.into()));
        let (stored, any_triple) = (Pattern::of_triple([subject, predicate, object]), self.any_triple());
        let mut step = Algebra::bgp(vec![stored.clone()]);
        if !self.graphs.is_empty() {
            let merged = InGraph { name: Slot::Variable(self.fresh()), merged: Some(self.graphs.to_vec()) };
            step = Algebra::Union(vec![
                step,
                Algebra::bgp(vec![Pattern { graph: Some(Box::new(merged)), ..stored }]),
            ]);
        }
        Algebra::PathClosure(Box::new(PathClosure {
            ends,
            steps: vec![step],
            hop,
            shape: PathShape::of_one(PathRepetition { may_be_empty, may_repeat: true }),
            any_triple,
            graph: None,
        }))
    }

    fn any_triple(&mut self) -> Pattern {
        let [subject, predicate, object] = [(); 3].map(|()| Slot::Variable(self.fresh()));
        Pattern::of_triple([subject, predicate, object])
    }
}

/// The variable of the pattern's `GRAPH ?g`. The internal variable that ranges over several FROM graphs is left out, as
/// it is no part of a solution.
fn graph_variable(pattern: &Pattern) -> Option<Var> {
    pattern.graph.as_ref().filter(|graph| graph.merged.is_none())?.name.variable()
}
