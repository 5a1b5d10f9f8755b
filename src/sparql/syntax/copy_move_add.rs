//! COPY, MOVE and ADD, which are shorthands for other update operations.

use oxrdf::{NamedNode, Variable};
use spargebra::GraphUpdateOperation;
use spargebra::algebra::GraphTarget;
use spargebra::term::TriplePattern;

use super::parser::SparqlParser;
use super::update::{UpdateOperation, in_graph, matching};
use crate::error::Result;

/// The source and the SILENT flag of a COPY, MOVE or ADD, which its rewritten steps do not keep.
#[derive(Clone, Debug)]
pub(crate) struct GraphTransfer {
    /// The graph that a COPY, MOVE or ADD reads. `None` is the default graph.
    pub(crate) source: Option<NamedNode>,
    pub(crate) silent: bool,
}

impl SparqlParser<'_> {
    /// COPY, MOVE or ADD, rewritten as sections 3.2.3 to 3.2.5 of SPARQL Update say.
    pub(super) fn transfer(&mut self, verb: &str) -> Result<UpdateOperation> {
        let (silent, source) = (self.accept("SILENT"), self.graph_or_default()?);
        self.expect("TO")?;
        let target = self.graph_or_default()?;
        if source == target {
            return Ok(UpdateOperation::default());
        }
        let drop = |graph: &Option<NamedNode>, silent| GraphUpdateOperation::Drop {
            silent,
            graph: graph.clone().map_or(GraphTarget::DefaultGraph, GraphTarget::NamedNode),
        };
        let every_triple_of = |graph: &Option<NamedNode>| {
            let [subject, predicate, object] = ["s", "p", "o"].map(Variable::new_unchecked);
            in_graph(
                TriplePattern { subject: subject.into(), predicate: predicate.into(), object: object.into() },
                graph.clone().map(Into::into),
            )
        };
        let mut steps = Vec::from_iter((verb != "ADD").then(|| drop(&target, true)));
        steps.push(GraphUpdateOperation::DeleteInsert {
            delete: Vec::new(),
            insert: vec![every_triple_of(&target)],
            using: None,
            pattern: Box::new(matching(every_triple_of(&source))),
        });
        steps.extend((verb == "MOVE").then(|| drop(&source, silent)));
        // The target graph is created even if the source is empty.
        steps.extend(target.map(|graph| GraphUpdateOperation::Create { silent: true, graph }));
        Ok(UpdateOperation {
            steps,
            transfer: Some(GraphTransfer { source, silent }),
            ..UpdateOperation::default()
        })
    }
}
