//! Warnings for what looks like a search, but would find nothing.

use spargebra::term::{NamedNodePattern, TriplePattern};

use super::text_query::TEXT_QUERY;
use crate::expr::{BIF_CONTAINS, Expr, Function};
use crate::sparql::algebra::Algebra;
use crate::sparql::algebra::lower::Lowering;

/// How the IRIs of other stores' search predicates start: Jena's, GraphDB's, Blazegraph's and Stardog's.
const FOREIGN_SEARCHES: [&str; 5] = [
    "http://jena.apache.org/spatial#",
    "http://www.ontotext.com/fts",
    "http://www.ontotext.com/connectors/",
    "http://www.bigdata.com/rdf/search#",
    "tag:stardog:api:property:textMatch",
];

impl Lowering {
    /// Warns of a triple pattern that matches only stored triples, though its predicate is that of a search.
    pub(in crate::sparql::algebra) fn warn_of_search_predicate(&mut self, triple: &TriplePattern) {
        let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { return };
        let iri = predicate.as_str();
        let help = if iri == TEXT_QUERY || BIF_CONTAINS.contains(&iri) {
            "write the template and the WHERE apart"
        } else if FOREIGN_SEARCHES.iter().any(|start| iri.starts_with(start)) {
            "search with text:query, bif:contains or the functions of geof:"
        } else {
            return;
        };
        if !self.is_internal {
            self.warnings
                .add_message(format_args!("{predicate} is an ordinary predicate here, and no search"), help);
        }
    }

    /// Warns if `filter` searches a variable that `node`, the rest of its group, does not bind.
    pub(in crate::sparql::algebra) fn warn_of_unbound_search(&mut self, node: &Algebra, filter: &Expr) {
        match filter {
            Expr::Call(Function::And, parts) if self.has_search => {
                parts.iter().for_each(|part| self.warn_of_unbound_search(node, part));
            }
            Expr::Call(Function::TextMatch(_), arguments)
                if let [Expr::Variable(var), _] = arguments[..]
                    && !self.is_correlated
                    && self.pre_bound.iter().all(|bound| bound.0 != var)
                    && !node.possible().contains(&var) =>
            {
                let name = &self.names[var.0 as usize];
                self.warnings.add_message(
                    format_args!("bif:contains finds nothing, as no pattern in its group binds {name}"),
                    "it is a filter, so put the triple pattern between the same braces",
                );
            }
            _ => {}
        }
    }
}
