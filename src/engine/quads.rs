//! Reading quads and graph names without SPARQL. Each read is a small query with bound variables.

use oxrdf::{
    GraphName, GraphNameRef, NamedNodeRef, NamedOrBlankNode, NamedOrBlankNodeRef, Quad, QuadRef, Term,
    TermRef,
};

use super::query::QueryRequest;
use super::{Engine, Rows, terms};
use crate::error::{Error, Result};
use crate::term::text;

/// The query for the quads that match a pattern, in which `None` matches any term.
pub(super) fn pattern_query(
    subject: Option<NamedOrBlankNodeRef<'_>>,
    predicate: Option<NamedNodeRef<'_>>,
    object: Option<TermRef<'_>>,
    graph: Option<GraphNameRef<'_>>,
) -> Result<QueryRequest> {
    let mut request = QueryRequest::new(match graph {
        None => "SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }",
        Some(GraphNameRef::DefaultGraph) => "SELECT ?s ?p ?o { ?s ?p ?o }",
        Some(_) => "SELECT ?s ?p ?o ?g { GRAPH ?g { ?s ?p ?o } }",
    });
    let terms =
        [subject.map(Into::into), predicate.map(Into::into), object, graph.and_then(terms::graph_term)];
    for (name, term) in ["s", "p", "o", "g"].into_iter().zip(terms) {
        if let Some(term) = term {
            request.bindings.insert(name.into(), text::of_untrusted(term)?);
        }
    }
    Ok(request)
}

/// The query that has a row if `quad` is there.
pub(super) fn quad_query(quad: QuadRef<'_>) -> Result<QueryRequest> {
    pattern_query(Some(quad.subject), Some(quad.predicate), Some(quad.object), Some(quad.graph_name))
}

/// The query that has a row if the named graph exists.
pub(super) fn graph_query(name: NamedOrBlankNodeRef<'_>) -> Result<QueryRequest> {
    let mut request = QueryRequest::new("ASK { GRAPH ?g {} }");
    request.bindings.insert("g".into(), text::of_untrusted(name.into())?);
    Ok(request)
}

pub(super) fn has_row(mut rows: Rows) -> Result<bool> {
    Ok(rows.next_row().transpose()?.is_some())
}

/// The names of all named graphs, from a query that `start` runs.
pub(super) fn graph_names(start: impl FnOnce(QueryRequest) -> Result<Rows>) -> Result<Vec<NamedOrBlankNode>> {
    start(QueryRequest::new("SELECT ?g { GRAPH ?g {} }"))?.map(|row| graph_name(row?.get("g"))).collect()
}

fn graph_name(term: Option<&Term>) -> Result<NamedOrBlankNode> {
    let name = term.cloned().and_then(|term| term.try_into().ok());
    name.ok_or_else(|| Error::internal("a graph's name is neither an IRI nor a blank node"))
}

/// The quads that match a pattern, in no order, from one snapshot. An error is the last item, and means that the quads
/// before it are not all.
#[derive(Debug)]
pub struct Quads(pub(super) Rows);

impl Iterator for Quads {
    type Item = Result<Quad>;

    fn next(&mut self) -> Option<Result<Quad>> {
        Some(self.0.next_row()?.and_then(|row| {
            let graph = match row.get("g") {
                None => GraphName::DefaultGraph,
                name => graph_name(name)?.into(),
            };
            Ok(row.triple()?.in_graph(graph))
        }))
    }
}

impl Engine {
    /// The number of stored triples and quads, in all graphs.
    pub fn len(&self) -> Result<u64> {
        self.run_blocking(async |session| Ok(session.triples()))
    }

    /// Whether no triple or quad is stored.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// Whether [`Self::quads_for_pattern`] finds this quad.
    pub fn contains<'a>(&self, quad: impl Into<QuadRef<'a>>) -> Result<bool> {
        has_row(self.start_query(quad_query(quad.into())?)?)
    }

    /// The quads that match a pattern, in which `None` matches any term or graph.
    ///
    /// It sees the data as a query does, so [`Options::union_default_graph`](crate::Options::union_default_graph) and
    /// [`Options::infer_subclasses`](crate::Options::infer_subclasses) apply. [`Self::dump`] gives just what is stored.
    pub fn quads_for_pattern(
        &self,
        subject: Option<NamedOrBlankNodeRef<'_>>,
        predicate: Option<NamedNodeRef<'_>>,
        object: Option<TermRef<'_>>,
        graph: Option<GraphNameRef<'_>>,
    ) -> Result<Quads> {
        self.start_query(pattern_query(subject, predicate, object, graph)?).map(Quads)
    }

    /// All quads: [`Self::quads_for_pattern`] with nothing given.
    pub fn quads(&self) -> Result<Quads> {
        self.quads_for_pattern(None, None, None, None)
    }

    /// The names of the named graphs, empty ones too, in no order.
    pub fn named_graphs(&self) -> Result<Vec<NamedOrBlankNode>> {
        graph_names(|request| self.start_query(request))
    }

    /// Whether a named graph exists, even if it is empty.
    pub fn contains_named_graph<'a>(&self, name: impl Into<NamedOrBlankNodeRef<'a>>) -> Result<bool> {
        has_row(self.start_query(graph_query(name.into())?)?)
    }
}
