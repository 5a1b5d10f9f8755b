//! Lowering updates to queries: each row of the result is one triple or quad to delete or to insert.

use oxrdf::{Literal, Variable};
use spargebra::algebra::{GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{
    GraphNamePattern, GroundQuadPattern, NamedNodePattern, QuadPattern, TermPattern, TriplePattern,
};

use super::RowOperator;
use super::lower::Lowering;
use super::triple_term::{TemplateNodes, with_new_nodes};
use crate::error::Result;
use crate::expr::Expr;
use crate::sparql::{Bindings, Form, Query, Sight, UpdateOperation};
use crate::sys::panics::{self, RequestStage};
use crate::term::{Id, text};

/// What to do with a row of an update's query. It is the first column, as an integer; the others are the subject,
/// predicate, object and graph.
#[derive(Clone, Copy)]
pub(crate) enum UpdateAction {
    DeleteTriple,
    DeleteQuad,
    InsertTriple,
    InsertQuad,
    /// Removes the graph from the list of named graphs.
    DropGraph,
    /// Removes an inferred triple.
    Retract,
    Infer,
}

impl UpdateAction {
    pub(crate) fn of(id: Id) -> Option<Self> {
        let all = [
            Self::DeleteTriple,
            Self::DeleteQuad,
            Self::InsertTriple,
            Self::InsertQuad,
            Self::DropGraph,
            Self::Retract,
            Self::Infer,
        ];
        all.get(usize::try_from(id.as_integer()?).ok()?).copied()
    }

    /// The constant that stands for the action in a row.
    pub(super) fn constant(self) -> Expr {
        Expr::Constant(text::of(Literal::from(self as i64).as_ref().into()))
    }
}

/// One quad of a DELETE or INSERT template. A term that the action does not use is arbitrary.
struct QuadTemplate {
    action: UpdateAction,
    terms: [TermPattern; 4],
}

fn template(
    [triple, quad]: [UpdateAction; 2],
    [subject, predicate, object]: [TermPattern; 3],
    graph: GraphNamePattern,
) -> QuadTemplate {
    let (action, graph) = match graph {
        GraphNamePattern::DefaultGraph => (triple, Literal::from(true).into()),
        GraphNamePattern::NamedNode(iri) => (quad, iri.into()),
        GraphNamePattern::Variable(variable) => (quad, variable.into()),
    };
    QuadTemplate { action, terms: [subject, predicate, object, graph] }
}

const DELETE: [UpdateAction; 2] = [UpdateAction::DeleteTriple, UpdateAction::DeleteQuad];
const INSERT: [UpdateAction; 2] = [UpdateAction::InsertTriple, UpdateAction::InsertQuad];

impl Query {
    /// The query for `DELETE { … } INSERT { … } WHERE { … }`.
    pub(crate) fn modify(
        delete: Vec<GroundQuadPattern>,
        insert: Vec<QuadPattern>,
        using: Option<&QueryDataset>,
        pattern: &GraphPattern,
        operation: &UpdateOperation,
    ) -> Result<Self> {
        let delete = delete.into_iter().map(|quad| {
            template(
                DELETE,
                [quad.subject.into(), quad.predicate.into(), quad.object.into()],
                quad.graph_name,
            )
        });
        let insert = insert.into_iter().map(|quad| {
            template(INSERT, [quad.subject, quad.predicate.into(), quad.object], quad.graph_name)
        });
        panics::catch(RequestStage::Planning, || {
            let mut lowering = Lowering::new(using, operation.base.as_deref());
            lowering.services = operation.services.clone();
            let labelled = lowering.with_labels(pattern)?;
            Self::of_templates(lowering, labelled.as_ref().unwrap_or(pattern), delete.chain(insert).collect())
        })
    }

    /// The queries for CLEAR of `target`, or with `drop` for DROP.
    pub(crate) fn clear(target: &GraphTarget, drop: bool) -> Result<Vec<Self>> {
        Self::clear_with(target, drop, &Bindings::new())
    }

    /// The queries for CLEAR, or with `drop` for DROP, of the graph whose name has the text `name`, which may be a
    /// blank node.
    pub(crate) fn clear_graph(name: &str, drop: bool) -> Result<Vec<Self>> {
        Self::clear_with(&GraphTarget::NamedGraphs, drop, &[("g".into(), name.into())].into())
    }

    fn clear_with(target: &GraphTarget, drop: bool, bindings: &Bindings) -> Result<Vec<Self>> {
        let [subject, predicate, object, graph] = ["s", "p", "o", "g"].map(Variable::new_unchecked);
        let triple = [&subject, &predicate, &object].map(|variable| TermPattern::from(variable.clone()));
        let all = GraphPattern::Bgp {
            patterns: vec![TriplePattern {
                subject: subject.into(),
                predicate: predicate.into(),
                object: object.into(),
            }],
        };
        let mut parts = Vec::new();
        if matches!(target, GraphTarget::DefaultGraph | GraphTarget::AllGraphs) {
            parts.push((all.clone(), template(DELETE, triple.clone(), GraphNamePattern::DefaultGraph)));
        }
        let name = match target {
            GraphTarget::NamedNode(iri) => Some(NamedNodePattern::from(iri.clone())),
            GraphTarget::NamedGraphs | GraphTarget::AllGraphs => Some(graph.into()),
            GraphTarget::DefaultGraph => None,
        };
        if let Some(name) = name {
            let within = |inner| GraphPattern::Graph { name: name.clone(), inner: Box::new(inner) };
            let row = template(DELETE, triple, name.clone().into());
            if drop {
                let drop_graph = QuadTemplate { action: UpdateAction::DropGraph, terms: row.terms.clone() };
                parts.push((within(GraphPattern::default()), drop_graph));
            }
            parts.push((within(all), row));
        }
        parts
            .into_iter()
            .map(|(pattern, row)| {
                let mut lowering = Lowering::new(None, None);
                lowering.pre_bind(bindings);
                Self::of_templates(lowering, &pattern, vec![row])
                    .map(|query| Self { sight: Sight::Asserted, ..query })
            })
            .collect()
    }

    /// An ASK query for whether the named graph exists.
    pub(crate) fn has_graph(name: &oxrdf::NamedNode) -> Result<Self> {
        let mut lowering = Lowering::new(None, None);
        let root =
            lowering.lower(&GraphPattern::Graph { name: name.clone().into(), inner: Box::default() })?;
        Ok(Self { form: Form::Ask, limit: Some(1), ..lowering.into_select(root, Vec::new()) })
    }

    fn of_templates(
        mut lowering: Lowering,
        pattern: &GraphPattern,
        templates: Vec<QuadTemplate>,
    ) -> Result<Self> {
        let (root, mut nodes, mut rows) = (lowering.lower(pattern)?, TemplateNodes::new(), Vec::new());
        for QuadTemplate { action, terms } in templates {
            let terms = terms.iter().map(|term| lowering.template_term(term, &mut nodes));
            rows.push([action.constant()].into_iter().chain(terms).collect());
        }
        let root = with_new_nodes(root, nodes);
        let projection: Vec<_> = (0..5).map(|_| lowering.fresh()).collect();
        let root = root.apply(RowOperator::Unfold(projection.clone(), rows));
        Ok(lowering.into_select(root, projection))
    }
}
