//! `/store`: the SPARQL 1.1 Graph Store Protocol. A write is one transaction, and its body goes through the loader.

use axum::Router;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::Response;
use axum::routing::get;
use futures_util::future::try_join;
use oxrdf::NamedNode;

use super::backup;
use super::update::committed;
use super::upload::{self, SkippedStatements, Upload};
use crate::engine::{DumpScope, Prologue, Query, RequestKind, Sight};
use crate::error::{Error, Result};
use crate::http::failure::Failure;
use crate::http::parameters::{Parameters, iri};
use crate::http::tracking::TrackedRequest;
use crate::http::{SharedServer, answer, content_negotiation};
use crate::io::{DataFormat, DataSource, Form, ReadOptions, TargetGraph};

pub(crate) fn routes() -> Router<SharedServer> {
    let methods = get(read).put(write).post(write).delete(delete);
    Router::new().route("/store", methods.clone()).route("/store/{*name}", methods)
}

/// The graph that a request addresses, or the whole store.
#[derive(Clone, PartialEq)]
enum GraphTarget {
    Store,
    Default,
    Named(NamedNode),
}

impl GraphTarget {
    fn of(server: &SharedServer, head: &Parts, parameters: &mut Parameters) -> Result<Self, Failure> {
        let path = Some(head.uri.path()).filter(|path| *path != "/store");
        match (path, parameters.take("graph")?, parameters.take("default")?) {
            (None, None, None) => Ok(Self::Store),
            (None, None, Some(_)) => Ok(Self::Default),
            (None, Some(name), None) => iri("graph", &name).map(Self::Named),
            (Some(path), None, None) => iri("graph", &server.url(&head.headers, path)).map(Self::Named),
            _ => Err(Failure::bad_request("the request names more than one graph")),
        }
    }

    /// Lists the request, with its method and this target as its text.
    fn track(
        &self,
        server: &SharedServer,
        head: &Parts,
        parameters: &mut Parameters,
    ) -> Result<TrackedRequest, Failure> {
        let kind = match head.method {
            Method::PUT | Method::POST => RequestKind::Upload,
            Method::DELETE => RequestKind::Update,
            _ => RequestKind::Dump,
        };
        let text = match self {
            Self::Store => format!("{} /store", head.method),
            Self::Default => format!("{} /store?default", head.method),
            Self::Named(name) => format!("{} /store?graph={}", head.method, name.as_str()),
        };
        server.track(kind, &text, head, parameters)
    }

    /// The target's graph name, or `None` for the default graph. The whole store is an error.
    fn graph(self) -> Result<Option<NamedNode>, Failure> {
        match self {
            Self::Store => {
                Err(Failure::bad_request("the request names no graph")
                    .with_help("add ?default or ?graph=IRI"))
            }
            Self::Default => Ok(None),
            Self::Named(name) => Ok(Some(name)),
        }
    }
}

fn missing(name: &NamedNode) -> Failure {
    Failure::new(StatusCode::NOT_FOUND, format_args!("there is no graph {name}"))
}

async fn read(State(server): State<SharedServer>, head: Parts) -> Result<Response, Failure> {
    let mut parameters = Parameters::of(&head.uri)?;
    let target = GraphTarget::of(&server, &head, &mut parameters)?;
    let request = target.track(&server, &head, &mut parameters)?;
    let infers = parameters.flag("infer", false)?;
    if target == GraphTarget::Store {
        let choice = content_negotiation::choose_for_dataset(&parameters, &head.headers)?;
        return backup::respond(
            server,
            request,
            choice,
            if infers { DumpScope::WithInferred } else { DumpScope::All },
        )
        .await;
    }
    let (graph, choice) =
        (target.graph()?, content_negotiation::choose(Form::Graph, &parameters, &head.headers)?);
    let permit = server.admit_read(&request).await?;
    answer::respond(server, request, permit, choice, async move |session| {
        let sight = if infers { Sight::Entailed } else { Sight::Asserted };
        let start = async |text: String| {
            session.query(Query { sight, ..Query::parse(&text, &Prologue::default())? }, None).await
        };
        // Use SELECT: CONSTRUCT would buffer every triple to deduplicate, and one graph's are already distinct.
        let mut triples = match &graph {
            None => start("SELECT ?s ?p ?o { ?s ?p ?o }".into()).await?,
            Some(name) => {
                // Start the graph's existence check and its scan together, so that they see the same snapshot.
                let exists = start(format!("ASK {{ GRAPH {name} {{}} }}"));
                let triples = start(format!("SELECT ?s ?p ?o {{ GRAPH {name} {{ ?s ?p ?o }} }}"));
                let (mut exists, triples) = try_join(exists, triples).await?;
                exists.next().await?.ok_or_else(|| missing(name))?;
                triples
            }
        };
        (triples.form, triples.warnings) = (Form::Graph, Default::default());
        Ok(triples)
    })
    .await
}

async fn delete(State(server): State<SharedServer>, head: Parts) -> Result<Response, Failure> {
    server.may_write(&head.headers)?;
    let mut parameters = Parameters::of(&head.uri)?;
    let target = GraphTarget::of(&server, &head, &mut parameters)?;
    let (request, graph) = (target.track(&server, &head, &mut parameters)?, target.graph()?);
    let _permit = request.enter(&server.writes).await?;
    let outcome = server.transact(request, async move |transaction| {
        if let Some(name) = &graph
            && !transaction.has_graph(name).await?
        {
            return Err(missing(name));
        }
        Ok(transaction.clear_graph(graph.map(|name| name.to_string()).as_deref(), true).await?)
    });
    let ((), commit) = outcome.await?;
    Ok(committed(&server, StatusCode::NO_CONTENT, commit))
}

/// Handles PUT, which replaces a graph, and POST, which adds to one.
async fn write(State(server): State<SharedServer>, request: Request) -> Result<Response, Failure> {
    let (head, body) = request.into_parts();
    server.may_write(&head.headers)?;
    let mut parameters = Parameters::of(&head.uri)?;
    let (target, replaces) = (GraphTarget::of(&server, &head, &mut parameters)?, head.method == Method::PUT);
    let (is_lenient, request) =
        (parameters.flag("lenient", false)?, target.track(&server, &head, &mut parameters)?);
    let is_unnamed = target == GraphTarget::Store && !replaces;
    let mut graph = if is_unnamed { None } else { target.graph()? };
    let (uploads, _reservation) = request.control().guard(upload::read(&server, &head, body)).await?;
    request.hold_input(uploads.iter().map(|upload| upload.bytes.len()).sum());
    let has_graphs =
        uploads.iter().any(|upload| matches!(upload.format, DataFormat::NQuads | DataFormat::TriG));
    let mut location = None;
    if has_graphs && !is_unnamed {
        return Err(Failure::unsupported_type(
            "N-Quads and TriG hold many graphs, and the request is about one",
        )
        .with_help("POST them to /store, with no parameter"));
    } else if is_unnamed && !has_graphs {
        let url = server.url(&head.headers, &format!("/store/{}", uuid::Uuid::new_v4()));
        (location, graph) = (HeaderValue::try_from(&url).ok(), Some(iri("graph", &url)?));
    }
    let name = graph.as_ref().map(|name| name.as_str().to_owned());
    let base =
        server.settings.base.clone().or(name.clone()).unwrap_or_else(|| server.url(&head.headers, "/store"));
    let mut options = ReadOptions {
        base: Some(base),
        graph: name.map(TargetGraph::Named),
        ..server.settings.uploads.clone()
    };
    options.parsing.is_lenient = is_lenient;
    let sources =
        uploads.into_iter().map(|Upload { name, format, bytes }| DataSource::Bytes { name, format, bytes });

    let _permit = request.enter(&server.writes).await?;
    let outcome = server.transact(request, async move |transaction| {
        let is_new = match &graph {
            Some(name) => !transaction.has_graph(name).await?,
            None => false,
        };
        match graph.map(|name| name.to_string()) {
            Some(name) if is_new => transaction.create_graph(&name).await?,
            name if replaces => transaction.clear_graph(name.as_deref(), false).await?,
            _ => {}
        }
        let mut skipped = SkippedStatements::default();
        transaction.load(sources.collect(), &options, &mut skipped).await.map_err(load_failure)?;
        Ok((is_new, skipped))
    });
    let ((is_new, skipped), mut commit) = outcome.await?;
    let skipped_count = skipped.count;
    commit.warnings.append(skipped.into_warnings());
    let mut response =
        committed(&server, if is_new { StatusCode::CREATED } else { StatusCode::NO_CONTENT }, commit);
    if is_lenient {
        response.headers_mut().insert("adhash-skipped", skipped_count.into());
    }
    response.headers_mut().extend(location.map(|location| (header::LOCATION, location)));
    Ok(response)
}

fn load_failure(error: Error) -> Failure {
    let is_skippable = error.is_skippable();
    let failure = Failure::of_input(error);
    if is_skippable { failure.with_help("add lenient=true to mend or skip such statements") } else { failure }
}
