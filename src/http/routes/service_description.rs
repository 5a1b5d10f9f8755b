//! The service description, which `/sparql` gives when there is no query.

use axum::response::Response;

use super::sparql::SparqlRequest;
use crate::error::Result;
use crate::http::failure::Failure;
use crate::http::{Server, answer, content_negotiation};
use crate::io::Form;
use crate::io::results::{Batches, TextRows};

const RESULT_FORMATS: [&str; 10] = [
    "SPARQL_Results_JSON",
    "SPARQL_Results_XML",
    "SPARQL_Results_TSV",
    "SPARQL_Results_CSV",
    "Turtle",
    "N-Triples",
    "RDF_XML",
    "JSON-LD",
    "N-Quads",
    "TriG",
];

pub(crate) fn respond(server: &Server, call: &SparqlRequest) -> Result<Response, Failure> {
    let sd = |name: &str| format!("<http://www.w3.org/ns/sparql-service-description#{name}>");
    let mut facts = vec![
        ("<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>".into(), sd("Service")),
        (sd("endpoint"), format!("<{}>", server.url(&call.head.headers, call.head.uri.path()))),
        (sd("supportedLanguage"), sd("SPARQL11Query")),
        (sd("defaultEntailmentRegime"), "<http://www.w3.org/ns/entailment/Simple>".into()),
        (sd("feature"), sd("EmptyGraphs")),
    ];
    facts.extend(
        server.settings.update_token.is_some().then(|| (sd("supportedLanguage"), sd("SPARQL11Update"))),
    );
    facts.extend(server.settings.union_default_graph.then(|| (sd("feature"), sd("UnionDefaultGraph"))));
    facts.extend(
        RESULT_FORMATS.map(|name| (sd("resultFormat"), format!("<http://www.w3.org/ns/formats/{name}>"))),
    );
    let mut triples = TextRows::with_columns(3);
    facts.iter().for_each(|(predicate, object)| triples.push(["_:service", predicate, object]));
    answer::buffered(
        Description(Some(triples)),
        content_negotiation::choose(Form::Graph, &call.parameters, &call.head.headers)?,
    )
}

struct Description(Option<TextRows>);

impl Batches for Description {
    fn form(&self) -> Form {
        Form::Graph
    }

    fn variables(&self) -> &[String] {
        &[]
    }

    async fn next(&mut self) -> Result<Option<TextRows>> {
        Ok(self.0.take())
    }
}
