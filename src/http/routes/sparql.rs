//! `/sparql`: the SPARQL 1.1 Protocol.

use axum::Json;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::{service_description, update};
use crate::engine::{ParsedQuery, Prologue, Query, RequestKind, Sight, form_of};
use crate::http::connection::request_body::{self, BodyReservation, MAX_QUERY_BYTES};
use crate::http::failure::Failure;
use crate::http::parameters::Parameters;
use crate::http::record::with_dataset;
use crate::http::warnings::with_warnings;
use crate::http::{SharedServer, answer, content_negotiation};
use crate::sys::recent_cache::LONGEST_TEXT;

const FORM: &str = "application/x-www-form-urlencoded";
const QUERY: &str = "application/sparql-query";
const UPDATE: &str = "application/sparql-update";

/// A request whose body has been read.
pub(crate) struct SparqlRequest {
    pub(crate) head: Parts,
    pub(crate) parameters: Parameters,
    /// The base IRI of the query or update.
    pub(crate) base: String,
}

impl SparqlRequest {
    pub(crate) fn prologue(&self) -> Result<Prologue, Failure> {
        Prologue::with_base(Some(&self.base)).map_err(Failure::bad_request)
    }
}

pub(crate) async fn respond(
    State(server): State<SharedServer>,
    request: Request,
) -> Result<Response, Failure> {
    let (head, body) = request.into_parts();
    let is_post = head.method == Method::POST;
    let (mut parameters, _reservation) = if is_post {
        read_post(&server, &head, body).await?
    } else {
        (Parameters::of(&head.uri)?, BodyReservation::default())
    };
    let texts = (parameters.take("query")?, parameters.take("update")?);
    let base = server.settings.base.clone().unwrap_or_else(|| server.url(&head.headers, "/sparql"));
    let call = SparqlRequest { head, parameters, base };
    match texts {
        (Some(text), None) => query(server, call, text).await,
        (None, Some(text)) if is_post => update::apply(server, call, text).await,
        (None, Some(_)) => {
            Err(Failure::new(StatusCode::METHOD_NOT_ALLOWED, "an update must be sent with POST")
                .with_header(header::ALLOW, "POST"))
        }
        (None, None) if is_post => Err(Failure::bad_request("the form has neither a query nor an update")
            .with_help(format_args!("to send a query as the whole body, give it the Content-Type {QUERY}"))),
        // A client of the Graph Store Protocol would take the service description for the graph.
        (None, None)
            if ["default", "graph"].iter().any(|name| call.parameters.all(name).next().is_some()) =>
        {
            Err(Failure::bad_request("the request names a graph, but has no query")
                .with_help("whole graphs are at /store?default and /store?graph=IRI"))
        }
        (None, None) => service_description::respond(&server, &call),
        (Some(_), Some(_)) => Err(Failure::bad_request("the request has both a query and an update")),
    }
}

async fn read_post(
    server: &SharedServer,
    head: &Parts,
    body: Body,
) -> Result<(Parameters, BodyReservation), Failure> {
    let (parameters, may_write) = (Parameters::of(&head.uri)?, server.may_write(&head.headers));
    let media = request_body::media_type(&head.headers)?;
    let (name, max_bytes) = match media.as_ref().map(mime::Mime::essence_str) {
        Some(FORM) => (None, if may_write.is_ok() { usize::MAX } else { MAX_QUERY_BYTES }),
        Some(QUERY) => (Some("query"), MAX_QUERY_BYTES),
        Some(UPDATE) => may_write.map(|()| (Some("update"), usize::MAX))?,
        other => {
            let reason =
                format!("/sparql takes no body of the type {}", other.unwrap_or("that is left unsaid"));
            return Err(Failure::unsupported_type(reason)
                .with_help(format_args!("set the Content-Type to {QUERY}, {UPDATE} or {FORM}")));
        }
    };
    let (bytes, reservation) = server.bodies.read(&head.headers, body, max_bytes).await?;
    let parameters = request_body::offload_if_large(bytes.len(), move || match name {
        Some(name) => parameters.and_body(name, bytes),
        None => parameters.and_form(&bytes),
    });
    Ok((parameters.await?, reservation))
}

async fn query(server: SharedServer, mut call: SparqlRequest, text: String) -> Result<Response, Failure> {
    let dataset = call.parameters.dataset("default-graph-uri", "named-graph-uri")?;
    let analyze = match call.parameters.take("explain")?.as_deref() {
        None => None,
        Some("plan") => Some(false),
        Some("analyze") => Some(true),
        Some(other) => {
            return Err(Failure::bad_request(format_args!("explain is plan or analyze, not {other}")));
        }
    };
    let sight = if call.parameters.flag("infer", true)? { Sight::Entailed } else { Sight::Asserted };
    let bindings = call.parameters.bindings(&text)?;
    let is_bound = !bindings.is_empty();
    let (prologue, clauses) = (call.prologue()?, dataset.as_ref().map(ToString::to_string));
    let request = server.track(RequestKind::Query, &text, &call.head, &mut call.parameters)?;
    let permit = server.admit_read(&request).await?;
    // A short text goes through the plan cache, and is parsed only if it is not there. One whose form is not acceptable
    // goes the long way, so that a syntax error is reported first.
    let is_plain = sight == Sight::Entailed
        && analyze.is_none()
        && clauses.is_none()
        && !is_bound
        && text.len() <= LONGEST_TEXT;
    let choose = |form| content_negotiation::choose(form, &call.parameters, &call.head.headers);
    if let Some(choice) = is_plain.then(|| choose(form_of(&text)?).ok()).flatten() {
        let key = [call.base.as_str(), &text].join(" ");
        if is_recorded(&server, &call) {
            ParsedQuery::parse(&text, &prologue).map_err(Failure::of_input)?;
            record(&server, &call, &text, None);
        }
        return answer::respond(server, request, permit, choice, async move |session| {
            let parse = || Query::parse(&text, &prologue).map_err(Failure::of_input);
            session.query_cached(&key, Some(choice.offer.format), parse).await
        })
        .await;
    }
    let (query, text) = request_body::offload_if_large(text.len(), move || {
        let mut parsed = ParsedQuery::parse(&text, &prologue).map_err(Failure::of_input)?;
        let own_dataset = parsed.dataset_mut();
        *own_dataset = dataset.or(own_dataset.take());
        Ok((Query { sight, ..Query::lower_with(parsed, &bindings).map_err(Failure::of_input)? }, text))
    })
    .await?;
    if let Some(analyze) = analyze {
        let plan = server
            .engine
            .run(async move |session| request.control().guard(session.explain(query, analyze)).await);
        let plan = plan.await?;
        let wants_json =
            call.head.headers.get(header::ACCEPT).is_some_and(|types| types == "application/json");
        let response =
            if wants_json { Json(&plan).into_response() } else { plan.to_string().into_response() };
        return Ok(with_warnings(response, &plan.warnings));
    }
    let choice = choose(query.form)?;
    // A workload cannot hold bound values.
    if !is_bound {
        record(&server, &call, &text, clauses.as_deref());
    }
    answer::respond(server, request, permit, choice, async move |session| {
        Ok(session.query(query, Some(choice.offer.format)).await?)
    })
    .await
}

fn is_recorded(server: &SharedServer, call: &SparqlRequest) -> bool {
    server.settings.recorder.is_some()
        && call.head.headers.get("adhash-workload").is_none_or(|value| value != "no")
}

fn record(server: &SharedServer, call: &SparqlRequest, text: &str, dataset: Option<&str>) {
    if let Some(recorder) = server.settings.recorder.as_ref().filter(|_| is_recorded(server, call)) {
        recorder
            .add(&call.base, dataset.map(|clauses| with_dataset(text, clauses)).as_deref().unwrap_or(text));
    }
}
