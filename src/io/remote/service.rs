//! One SELECT on another endpoint, by the SPARQL protocol, whose solutions stream back.

use std::cell::{Cell, RefCell};
use std::io::{self, Read};
use std::sync::Arc;

use async_channel::Sender;
use oxrdf::Term;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sparesults::{QueryResultsFormat, QueryResultsParser, ReaderQueryResultsParserOutput};
use tokio::sync::Semaphore;
use ureq::http::{Response, StatusCode, header};
use ureq::tls::RootCerts;
use ureq::{Agent, Body};
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::allowed::{AllowedServices, ServiceUrl};
use super::client::{self, ResponseParts};
use super::json_solutions;
use crate::error::{Error, ErrorKind, Result};
use crate::term::rdf_12;
use crate::term::{Texts, text};

/// TSV is left out, as an answer in it that breaks off can look whole.
const ACCEPT: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";
const MAX_REDIRECTS: usize = 5;
/// How many bytes of an error response are shown.
const MAX_ERROR_BYTES: u64 = 300;
/// The most bytes of a response that one solution may take.
const MAX_SOLUTION_BYTES: usize = 32 << 20;
/// A part is sent once it has this many solutions, or this many bytes.
const PART_SOLUTIONS: usize = 1024;
const PART_BYTES: usize = 256 << 10;
/// How many of a response's last bytes must have the end tag of its XML.
const TAIL_BYTES: usize = 256;
/// The headers by which Virtuoso says that it has cut an answer short, at its limit of rows or of time.
const CUT_SHORT: [&str; 2] = ["x-sparql-maxrows", "x-sql-state"];

pub(crate) struct RemoteSelect {
    /// The canonical text of the endpoint's IRI.
    pub(crate) endpoint: String,
    pub(crate) query: String,
    /// The variables that are wanted, without their `?`.
    pub(crate) variables: Vec<String>,
    pub(crate) allowed: AllowedServices,
    /// A request holds one of these from its start until its response begins.
    pub(crate) turns: Arc<Semaphore>,
}

/// A part of an answer.
#[derive(Default)]
pub(crate) struct RemoteSolutions {
    pub(crate) len: usize,
    /// Solution by solution, the canonical text of each variable that was wanted; an empty one if it is unbound.
    pub(crate) texts: Texts,
}

/// What a response's reader has seen.
#[derive(Default)]
struct ReadProgress {
    /// The bytes since the last solution.
    pending: Cell<usize>,
    tail: RefCell<Vec<u8>>,
}

struct WatchedReader<'a, R>(R, &'a ReadProgress);

impl<R: Read> Read for WatchedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (count, ReadProgress { pending, tail }) = (self.0.read(buffer)?, self.1);
        pending.update(|bytes| bytes + count);
        if pending.get() > MAX_SOLUTION_BYTES {
            return Err(io::Error::other(format!(
                "one solution is longer than {} MiB",
                MAX_SOLUTION_BYTES >> 20
            )));
        }
        let mut tail = tail.borrow_mut();
        tail.extend_from_slice(&buffer[count.saturating_sub(TAIL_BYTES)..count]);
        let surplus = tail.len().saturating_sub(TAIL_BYTES);
        tail.drain(..surplus);
        Ok(count)
    }
}

impl RemoteSelect {
    /// Sends the query. The last part is `None`. A fault of the endpoint or the network is an [`ErrorKind::Service`].
    pub(crate) fn start(self) -> Result<ResponseParts<Option<RemoteSolutions>>> {
        let url = self
            .allowed
            .url_of_term(&self.endpoint)
            .ok_or_else(|| AllowedServices::refusal(&self.endpoint))?;
        ResponseParts::spawn(&client::config(RootCerts::WebPki, url.is_local()), move |agent, parts| {
            let turn = futures_executor::block_on(self.turns.acquire());
            if parts.is_closed() {
                return Ok(());
            }
            let response = self.send(&agent, url);
            drop(turn);
            response.and_then(|response| self.read(response, parts)).map_err(|reason| {
                let reason = reason.replace(char::is_control, " ");
                Error::new(
                    ErrorKind::Service,
                    format_args!("SERVICE {} failed: {}", self.endpoint, reason.trim()),
                )
            })
        })
    }

    /// The successful response, after any redirects.
    fn send(&self, agent: &Agent, mut url: ServiceUrl) -> Result<Response<Body>, String> {
        let (form, mut is_get) =
            (format!("query={}", utf8_percent_encode(&self.query, NON_ALPHANUMERIC)), false);
        for _ in 0..=MAX_REDIRECTS {
            let address = url.to_string();
            let response = match is_get {
                true => agent.get(&address).header(header::ACCEPT, ACCEPT).call(),
                false => agent
                    .post(&address)
                    .header(header::ACCEPT, ACCEPT)
                    .content_type("application/x-www-form-urlencoded")
                    .send(&form),
            };
            let response = response.map_err(client::reason)?;
            let (status, location) = (response.status(), response.headers().get(header::LOCATION));
            if status.is_success() {
                return Ok(response);
            }
            let Some(location) = location.and_then(|it| it.to_str().ok()).filter(|_| status.is_redirection())
            else {
                let mut bytes = Vec::new();
                if matches!(response.body().mime_type(), Some("text/plain" | "application/json")) {
                    _ = response.into_body().into_reader().take(MAX_ERROR_BYTES).read_to_end(&mut bytes);
                }
                let colon = if bytes.is_empty() { "" } else { ": " };
                return Err(format!("it answered {status}{colon}{}", String::from_utf8_lossy(&bytes)));
            };
            let target = oxiri::Iri::parse(address).and_then(|base| base.resolve(location)).ok();
            url = target
                .and_then(|target| self.allowed.url(&target))
                .ok_or_else(|| format!("it redirects to {location}, which --allow-service does not cover"))?;
            is_get |= status == StatusCode::SEE_OTHER;
        }
        Err(format!("it redirects more than {MAX_REDIRECTS} times"))
    }

    fn read(
        &self,
        response: Response<Body>,
        parts: &Sender<Result<Option<RemoteSolutions>>>,
    ) -> Result<(), String> {
        if let Some(name) = CUT_SHORT.iter().find(|name| response.headers().contains_key(**name)) {
            return Err(format!("it has cut its answer short, as its header {name} says"));
        }
        let media_type = response.body().mime_type().unwrap_or("no type");
        let format = QueryResultsFormat::from_media_type(media_type)
            .filter(|format| matches!(format, QueryResultsFormat::Json | QueryResultsFormat::Xml))
            .ok_or_else(|| format!("it answered with {media_type}, not with results in JSON or XML"))?;
        let (progress, seed, mut part) =
            (ReadProgress::default(), fastrand::u64(..), RemoteSolutions::default());
        let reader = WatchedReader(response.into_body().into_reader(), &progress);
        let send = |part| parts.send_blocking(Ok(part)).map_err(|_| "it was cancelled");
        let emit = |solution: &[Option<Term>]| {
            progress.pending.set(0);
            for value in solution {
                let text = match value {
                    None => String::new(),
                    Some(term) => {
                        // A label means a node only within one answer.
                        let text = text::of_untrusted(term.as_ref()).map_err(|error| error.to_string())?;
                        let scoped =
                            |label: &str| format!("_:s{:x}", xxh3_128_with_seed(label.as_bytes(), seed));
                        rdf_12::map_blank_nodes(&text, scoped).into_owned()
                    }
                };
                part.texts.push(text.as_bytes());
            }
            part.len += 1;
            if parts.is_empty() || part.len == PART_SOLUTIONS || part.texts.total_bytes() >= PART_BYTES {
                send(Some(std::mem::take(&mut part)))?;
            }
            Ok(())
        };
        let outcome = match format {
            QueryResultsFormat::Json => json_solutions::read(reader, &self.variables, emit),
            _ => read_xml(reader, &self.variables, emit),
        };
        outcome.map_err(|reason| format!("its answer is broken: {reason}"))?;
        send(Some(part))?;
        Ok(send(None)?)
    }
}

/// Passes each solution to `emit`, as the value of each of `variables`.
fn read_xml(
    reader: WatchedReader<'_, impl Read>,
    variables: &[String],
    mut emit: impl FnMut(&[Option<Term>]) -> Result<(), String>,
) -> Result<(), String> {
    let (progress, parser) = (reader.1, QueryResultsParser::from_format(QueryResultsFormat::Xml));
    let ReaderQueryResultsParserOutput::Solutions(solutions) =
        parser.for_reader(reader).map_err(|error| error.to_string())?
    else {
        return Err("it has no bindings".into());
    };
    for solution in solutions {
        let solution = solution.map_err(|error| error.to_string())?;
        emit(&Vec::from_iter(variables.iter().map(|name| solution.get(name.as_str()).cloned())))?;
    }
    // The parser takes the end of its input for that of the solutions.
    let has_end = ["/sparql>", ":sparql>"]
        .iter()
        .any(|tag| memchr::memmem::find(&progress.tail.borrow(), tag.as_bytes()).is_some());
    if has_end { Ok(()) } else { Err("it ends early".into()) }
}
