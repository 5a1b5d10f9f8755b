//! Triple terms in patterns and templates.
//!
//! One without variables is a constant like any other. In a pattern, any other is a new variable, which a
//! [`TripleTermPattern`] ties to its parts. In a template it is a call of TRIPLE.

use hashbrown::HashMap;
use oxrdf::BlankNode;
use spargebra::term::{TermPattern, TriplePattern};

use super::lower::Lowering;
use super::rewrite::join_all;
use super::{Algebra, RowOperator};
use crate::expr::{Expr, Function};
use crate::sparql::syntax::triple_of;
use crate::sparql::{Slot, Var};
use crate::term::rdf_12;

/// The solutions in which `term` is the triple term of `parts`. They are infinitely many, so this is always an operand
/// of a join whose other operands bind `term`.
#[derive(Clone, Debug)]
pub(crate) struct TripleTermPattern {
    pub(crate) term: Var,
    pub(crate) parts: [Slot; 3],
}

impl TripleTermPattern {
    pub(crate) fn variables(&self) -> impl Iterator<Item = Var> {
        self.parts.iter().filter_map(Slot::variable).chain([self.term])
    }
}

/// The variable that stands for each blank node of a template.
pub(super) type TemplateNodes = HashMap<BlankNode, Var>;

impl Lowering {
    #[cfg_attr(not(feature = "rdf-12"), expect(dead_code))]
    pub(super) fn triple_term_slot(&mut self, triple: &TriplePattern) -> Slot {
        let parts =
            [&triple.subject, &triple.predicate.clone().into(), &triple.object].map(|term| self.slot(term));
        if let [Slot::Text(subject), Slot::Text(predicate), Slot::Text(object)] = &parts
            && let Some(text) = rdf_12::compose([subject, predicate, object])
        {
            return Slot::Text(text);
        }
        let term = self.fresh();
        self.triple_terms.push(TripleTermPattern { term, parts });
        Slot::Variable(term)
    }

    /// Joins `node` with the patterns of the triple terms that its slots stand for.
    pub(super) fn with_triple_terms(&mut self, node: Algebra) -> Algebra {
        // An outer term binds those inside it, so it goes first.
        let terms = self.triple_terms.drain(..).rev().map(|pattern| Algebra::TripleTerm(Box::new(pattern)));
        join_all([node].into_iter().chain(terms).collect(), &self.names)
    }

    /// The value of a template's `term` for each solution. Its blank nodes are added to `nodes`.
    pub(super) fn template_term(&mut self, term: &TermPattern, nodes: &mut TemplateNodes) -> Expr {
        if let Some(TriplePattern { subject, predicate, object }) = triple_of(term) {
            let parts =
                [subject, &predicate.clone().into(), object].map(|part| self.template_term(part, nodes));
            return Expr::Call(Function::Triple, parts.into());
        }
        match term {
            TermPattern::BlankNode(node) => {
                Expr::Variable(*nodes.entry(node.clone()).or_insert_with(|| self.fresh()))
            }
            term => self.slot(term).into(),
        }
    }
}

/// Gives each solution of `root` a new blank node for each of `nodes`.
pub(super) fn with_new_nodes(root: Algebra, nodes: TemplateNodes) -> Algebra {
    let mut variables = Vec::from_iter(nodes.into_values());
    variables.sort_unstable();
    let new_node = |var| RowOperator::Extend(var, Expr::Call(Function::BNode, Vec::new()));
    variables.into_iter().map(new_node).fold(root, Algebra::apply)
}
