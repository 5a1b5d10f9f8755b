//! `/validate`, which checks the data against shapes, and `/why`, which explains a triple. Both only read.

use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};

use super::upload::{self, Upload};
use crate::engine::{RequestKind, parse_triple};
use crate::http::connection::request_body;
use crate::http::failure::Failure;
use crate::http::parameters::Parameters;
use crate::http::warnings::with_warnings;
use crate::http::{SharedServer, answer, content_negotiation};
use crate::io::{DataSource, Form, ReadOptions};

pub(crate) fn routes() -> Router<SharedServer> {
    Router::new().route("/validate", get(validate).post(validate)).route("/why", get(why))
}

/// POST sends the shapes, and GET uses those of `--shapes`.
async fn validate(State(server): State<SharedServer>, request: Request) -> Result<Response, Failure> {
    let (head, body) = request.into_parts();
    let mut parameters = Parameters::of(&head.uri)?;
    let names_graph = ["default-graph-uri", "named-graph-uri", "graph"]
        .iter()
        .any(|name| parameters.all(name).next().is_some());
    if names_graph || !parameters.flag("infer", true)? {
        return Err(Failure::bad_request(
            "/validate checks the whole default graph, with its inferred triples",
        )
        .with_help("leave out infer=false, and any graph"));
    }
    let request =
        server.track(RequestKind::Query, &format!("{} /validate", head.method), &head, &mut parameters)?;
    let choose = |form| content_negotiation::choose(form, &parameters, &head.headers);
    // A client that accepts no RDF gets a row for each result.
    let (choice, is_graph) = choose(Form::Graph)
        .map(|choice| (choice, !choice.offer.format.is_arrow()))
        .or_else(|_| choose(Form::Select).map(|choice| (choice, false)))?;
    let (mut sources, mut _reservation) = (None, None);
    if head.method == Method::POST {
        let (uploads, reservation) = request.control().guard(upload::read(&server, &head, body)).await?;
        let source = |Upload { name, format, bytes }| DataSource::Bytes { name, format, bytes };
        (sources, _reservation) = (Some(Vec::from_iter(uploads.into_iter().map(source))), Some(reservation));
    }
    let base = server.settings.base.clone().unwrap_or_else(|| server.url(&head.headers, "/validate"));
    let options = ReadOptions { base: Some(base), ..server.settings.uploads.clone() };
    let _permit = server.admit_read(&request).await?;
    let outcome = server.engine.run(async move |session| {
        let validate = async {
            let Some(sources) = sources else {
                let refusal =
                    || Failure::bad_request("the server has no --shapes").with_help("POST the shapes here");
                return session.validate_with_guard().await?.ok_or_else(refusal);
            };
            let shapes = session.read_shapes(sources, &options).await.map_err(Failure::of_input)?;
            Ok(session.view().validate(&shapes).await?)
        };
        request.control().guard(validate).await
    });
    let (report, warnings) = outcome.await?;
    let conforms = HeaderValue::from_static(if report.conforms() { "true" } else { "false" });
    let write = move || answer::buffered(if is_graph { report.graph() } else { report.rows() }, choice);
    let mut response = request_body::offload(write).await?;
    response.headers_mut().insert("adhash-conforms", conforms);
    Ok(with_warnings(response, &warnings))
}

async fn why(State(server): State<SharedServer>, head: Parts) -> Result<Response, Failure> {
    let mut parameters = Parameters::of(&head.uri)?;
    let text = parameters
        .take("triple")?
        .ok_or_else(|| Failure::bad_request("the request has no triple").with_help("add ?triple=…"))?;
    let request = server.track(RequestKind::Query, &format!("why {text}"), &head, &mut parameters)?;
    let (triple, _permit) =
        (parse_triple(&text).map_err(Failure::of_input)?, server.admit_read(&request).await?);
    let found =
        server.engine.run(async move |session| request.control().guard(session.view().why(triple)).await);
    let missing = || Failure::new(StatusCode::NOT_FOUND, "the triple is neither asserted nor inferred");
    let derivation = found.await?.ok_or_else(missing)?;
    let wants_json = head.headers.get(header::ACCEPT).is_some_and(|types| types == "application/json");
    Ok(if wants_json { Json(derivation).into_response() } else { derivation.to_string().into_response() })
}
