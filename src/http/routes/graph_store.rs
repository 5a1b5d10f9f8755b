//! `/store`: the SPARQL 1.1 Graph Store Protocol. A write is one transaction, and its body goes through the loader.

use std::convert::Infallible;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::Response;
use axum::routing::get;
use futures_util::future::try_join;
use mime::Mime;
use oxrdf::NamedNode;

use super::update::committed;
use crate::engine::{Prologue, Query};
use crate::error::Result;
use crate::http::connection::request_body::{self, BodyReservation};
use crate::http::failure::Failure;
use crate::http::parameters::{Parameters, iri};
use crate::http::{SharedServer, answer, content_negotiation};
use crate::io::Form;
use crate::io::{DataFormat, DataSource, ReadOptions, TargetGraph};

/// The media types of each upload format. Error messages show the first of each.
const FORMATS: [(DataFormat, &[&str]); 6] = [
    (DataFormat::Turtle, &["text/turtle", "application/x-turtle", "application/turtle", "text/n3"]),
    (DataFormat::NTriples, &["application/n-triples", "text/plain"]),
    (DataFormat::RdfXml, &["application/rdf+xml", "application/xml", "text/xml"]),
    (DataFormat::JsonLd, &["application/ld+json"]),
    (DataFormat::NQuads, &["application/n-quads", "text/x-nquads"]),
    (DataFormat::TriG, &["application/trig", "application/x-trig"]),
];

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
    let graph = GraphTarget::of(&server, &head, &mut parameters)?.graph()?;
    let (choice, permit) =
        (content_negotiation::choose(Form::Graph, &parameters, &head.headers)?, server.reads.enter().await?);
    answer::respond(server, permit, choice, async move |session| {
        let start =
            async |text: String| session.query(Query::parse(&text, &Prologue::default())?, None).await;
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
    let graph = GraphTarget::of(&server, &head, &mut Parameters::of(&head.uri)?)?.graph()?;
    let _permit = server.writes.enter().await?;
    let changes = server.engine.run(async move |session| {
        let mut transaction = session.begin().await?;
        if let Some(name) = &graph
            && !transaction.has_graph(name).await?
        {
            return Err(missing(name));
        }
        transaction.clear_graph(graph.map(|name| name.to_string()).as_deref(), true).await?;
        Ok(transaction.commit().await?)
    });
    Ok(committed(&server, StatusCode::NO_CONTENT, changes.await?))
}

/// Handles PUT, which replaces a graph, and POST, which adds to one.
async fn write(State(server): State<SharedServer>, request: Request) -> Result<Response, Failure> {
    let (head, body) = request.into_parts();
    server.may_write(&head.headers)?;
    let (target, replaces) =
        (GraphTarget::of(&server, &head, &mut Parameters::of(&head.uri)?)?, head.method == Method::PUT);
    let is_unnamed = target == GraphTarget::Store && !replaces;
    let mut graph = if is_unnamed { None } else { target.graph()? };
    let (uploads, _reservation) = uploads(&server, &head, body).await?;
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
    let options = ReadOptions {
        base: Some(base),
        graph: name.map(TargetGraph::Named),
        ..server.settings.uploads.clone()
    };
    let sources =
        uploads.into_iter().map(|Upload { name, format, bytes }| DataSource::Bytes { name, format, bytes });

    let _permit = server.writes.enter().await?;
    let outcome = server.engine.run(async move |session| {
        let mut transaction = session.begin().await?;
        let is_new = match &graph {
            Some(name) => !transaction.has_graph(name).await?,
            None => false,
        };
        match graph.map(|name| name.to_string()) {
            Some(name) if is_new => transaction.create_graph(&name).await?,
            name if replaces => transaction.clear_graph(name.as_deref(), false).await?,
            _ => {}
        }
        transaction.load(sources.collect(), &options, &mut ()).await.map_err(Failure::of_input)?;
        Ok::<_, Failure>((is_new, transaction.commit().await?))
    });
    let (is_new, changes) = outcome.await?;
    let mut response =
        committed(&server, if is_new { StatusCode::CREATED } else { StatusCode::NO_CONTENT }, changes);
    response.headers_mut().extend(location.map(|location| (header::LOCATION, location)));
    Ok(response)
}

struct Upload {
    /// The upload's name in error messages.
    name: String,
    format: DataFormat,
    bytes: Vec<u8>,
}

/// Reads the RDF documents of a request: its body, or each part of a multipart form.
async fn uploads(
    server: &SharedServer,
    head: &Parts,
    body: Body,
) -> Result<(Vec<Upload>, BodyReservation), Failure> {
    let (media, read) =
        (request_body::media_type(&head.headers)?, server.bodies.read(&head.headers, body, usize::MAX));
    let Some(form) = media.as_ref().filter(|media| media.essence_str() == "multipart/form-data") else {
        let format = format_of(media.as_ref()).ok_or_else(|| unknown_format("the body"))?;
        let (bytes, reservation) = read.await?;
        return Ok((vec![Upload { name: "the body".into(), format, bytes }], reservation));
    };
    let broken = |error| Failure::bad_request(format_args!("the form cannot be read: {error}"));
    let (boundary, (bytes, reservation)) = (multer::parse_boundary(form).map_err(broken)?, read.await?);
    let uploads = request_body::offload_if_large(bytes.len(), move || {
        let whole = futures_util::stream::iter([Ok::<_, Infallible>(Bytes::from(bytes))]);
        let (mut parts, mut uploads) = (multer::Multipart::new(whole, boundary), Vec::new());
        futures_executor::block_on(async {
            while let Some(part) = parts.next_field().await.map_err(broken)? {
                let name = part.file_name().map_or(format!("part {}", uploads.len() + 1), String::from);
                // Browsers and curl send files with a generic Content-Type, so the file name decides first.
                let format = DataFormat::of_name(name.as_ref()).or(format_of(part.content_type()));
                let format = format.ok_or_else(|| unknown_format(&name))?;
                uploads.push(Upload { name, format, bytes: part.bytes().await.map_err(broken)?.into() });
            }
            Ok(uploads)
        })
    });
    Ok((uploads.await?, reservation))
}

fn format_of(media: Option<&Mime>) -> Option<DataFormat> {
    let name = media?.essence_str();
    FORMATS.iter().find(|(_, names)| names.contains(&name)).map(|(format, _)| *format)
}

fn unknown_format(what: &str) -> Failure {
    Failure::unsupported_type(format_args!("{what} does not have the Content-Type of an RDF format"))
        .with_help(format_args!("use one of {}", FORMATS.map(|(_, names)| names[0]).join(", ")))
}
