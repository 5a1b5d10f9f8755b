//! `/console/lookup`: the console's own small queries, such as those for labels and for a term's triples.
//!
//! They are no part of the workload, so they count in no query metric, heat no pattern, and are not recorded.

use std::collections::BTreeMap;

use axum::extract::{Request, State};
use axum::response::Response;
use oxrdf::BlankNode;

use crate::engine::{ParsedQuery, Prologue, Query, RequestKind};
use crate::http::failure::Failure;
use crate::http::parameters::Parameters;
use crate::http::{SharedServer, answer, connection::request_body, content_negotiation};
use crate::io::Form;
use crate::io::results::{BufferedRows, TextRows};

const MAX_QUERY_BYTES: usize = 1 << 20;
/// The limit on the text of an answer, which is held in memory.
const MAX_ANSWER_BYTES: usize = 32 << 20;

/// Answers the SELECT in the body. The parameter `blank` binds `?it` to the data's blank node with that label, which
/// no SPARQL text can name.
pub(super) async fn respond(
    State(server): State<SharedServer>,
    request: Request,
) -> Result<Response, Failure> {
    let (head, body) = request.into_parts();
    let (bytes, _reservation) = server.bodies.read(&head.headers, body, MAX_QUERY_BYTES).await?;
    let mut parameters = Parameters::of(&head.uri)?.and_body("query", bytes)?;
    let text = parameters.take("query")?.unwrap_or_default();
    let blank = parameters.take("blank")?.map(BlankNode::new).transpose().map_err(Failure::bad_request)?;
    let bindings = BTreeMap::from_iter(blank.map(|node| ("it".to_owned(), node.to_string())));
    let choice = content_negotiation::choose(Form::Select, &parameters, &head.headers)?;
    let request = server.track(RequestKind::Query, &text, &head, &mut parameters)?;
    let _permit = server.admit_read(&request).await?;
    let query = request_body::offload_if_large(text.len(), move || {
        let parsed = ParsedQuery::parse(&text, &Prologue::default()).map_err(Failure::of_input)?;
        Query::lower_with(parsed, &bindings).map_err(Failure::of_input)
    })
    .await?;
    if query.form != Form::Select {
        return Err(Failure::bad_request("a look-up is a SELECT"));
    }
    let rows = server.engine.run(async move |session| {
        let collect = async {
            let mut answer = session.view().query_unobserved(query).await?;
            let (mut all, mut bytes) = (TextRows::with_columns(answer.variables.len()), 0);
            while let Some(rows) = answer.next().await? {
                for row in rows.range.clone() {
                    bytes += 1 + rows.row(row).map(|text| text.len() + 1).sum::<usize>();
                    if bytes > MAX_ANSWER_BYTES {
                        return Err(Failure::bad_request("the answer is too large for a look-up")
                            .with_help("write a query for it"));
                    }
                    all.push(rows.row(row));
                }
            }
            Ok(BufferedRows::new(Form::Select, answer.variables.clone(), Vec::new(), all))
        };
        request.control().guard(collect).await
    });
    let rows = rows.await?;
    request_body::offload(move || answer::buffered(rows, choice)).await
}
