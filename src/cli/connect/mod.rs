//! `adhash connect`: the REPL, with a server in place of the engine.
//!
//! The client parses statements and formats answers itself, so errors and results look as they do without a server.
//! `client` sends the requests, and `rows` parses the answers.

mod client;
mod rows;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::Args;
use ureq::http::HeaderMap;

use self::client::{Client, ClientRequest};
use self::rows::RemoteAnswer;
use super::args::Cli;
use super::commands::update;
use super::output::CommandOutput;
use super::repl;
use super::repl::backend::{Backend, ParsedRequest, View};
use crate::engine::{Changes, ExecutionMode, Query, Update};
use crate::error::{Error, Result};
use crate::http::{PublicUrl, WARNING_HEADER, WARNING_HELP, header_text};
use crate::io::results::{self, ResultFormat};
use crate::warning::Warnings;

const QUERY: &str = "application/sparql-query";
const UPDATE: &str = "application/sparql-update";
const TEXT: &str = "text/plain";

#[derive(Args)]
pub(super) struct Connect {
    /// Where the server is, such as localhost:7878 or https://rdf.example.org
    #[arg(value_name = "URL", value_parser = url)]
    url: PublicUrl,
    /// Send this file's token, for updates or for a server that is closed to readers
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// For https, trust the certificates of this PEM file, in place of the public authorities
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

/// Parses the server's root URL. The scheme is optional, and a final `/sparql` is dropped.
fn url(text: &str) -> Result<PublicUrl, &'static str> {
    let whole = if text.contains("://") { text.into() } else { format!("http://{text}") };
    let whole = whole.trim_end_matches('/');
    whole.strip_suffix("/sparql").filter(|root| !root.ends_with('/')).unwrap_or(whole).parse()
}

pub(super) fn run(options: &Connect, cli: &Cli) -> Result<ExitCode> {
    if cli.data().next().is_some() || cli.store.is_some() {
        return Err(Error::usage("connect holds no data of its own")
            .with_help("give --data or --store to adhash serve"));
    }
    let client = Client::new(options)?;
    futures_executor::block_on(async {
        // Fetch the service description, which is cheap, so that a wrong address or token fails before the prompt.
        client.text(ClientRequest::get("/sparql", "text/turtle")).await?;
        let mut out = CommandOutput::open(cli.output.as_deref())?;
        let code = repl::run(&client, cli, &mut out).await?;
        out.finish().map(|()| code)
    })
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str> {
    headers.get(name).and_then(|value| value.to_str().ok()).ok_or_else(unexpected_response)
}

/// Logs the local parser's warnings, whose positions refer to the user's input, and then any others from the server.
fn warn(own: &Warnings, headers: &HeaderMap) {
    own.log();
    for text in headers.get_all(WARNING_HEADER).iter().filter_map(|value| value.to_str().ok()) {
        let (message, help) = text.split_once(WARNING_HELP).unwrap_or((text, ""));
        if !own.iter().any(|known| message.ends_with(&header_text(known.message()))) {
            log::warn!("{message}{}{help}", if help.is_empty() { "" } else { "\nhelp: " });
        }
    }
}

fn unexpected_response() -> Error {
    Error::new(crate::ErrorKind::Io, "the response is not one that adhash serve gives")
}

impl Backend for Client {
    async fn query(
        &self,
        query: ParsedRequest<Query>,
        format: ResultFormat,
        out: &mut dyn Write,
    ) -> Result<(u64, ExecutionMode)> {
        let call = ClientRequest::post("/sparql", rows::media_type(query.parsed.form), (QUERY, query.text));
        let mut rows = RemoteAnswer::start(self, call, &query.parsed).await?;
        results::write(&mut rows, format, out).await?;
        Ok((rows.count, rows.mode))
    }

    async fn explain(&self, query: ParsedRequest<Query>, analyze: bool) -> Result<String> {
        let path = if analyze { "/sparql?explain=analyze" } else { "/sparql?explain=plan" };
        let response = self.text(ClientRequest::post(path, TEXT, (QUERY, query.text))).await?;
        warn(&query.parsed.warnings, response.headers());
        Ok(response.into_body())
    }

    async fn update(&self, update: ParsedRequest<Update>, start: Instant) -> Result<()> {
        let response = self.text(ClientRequest::post("/sparql", TEXT, (UPDATE, update.text))).await?;
        warn(&update.parsed.warnings, response.headers());
        let count = |name| header(response.headers(), name)?.parse().map_err(|_| unexpected_response());
        let changes = Changes { inserted: count("adhash-inserted")?, deleted: count("adhash-deleted")? };
        update::log_changes(changes, start, "");
        Ok(())
    }

    async fn show(&self, view: View) -> Result<String> {
        let path = match view {
            View::Stats => "/stats",
            View::Templates => "/templates",
            View::Heat => "/heat",
            View::Replicas => "/replicas",
            View::Requests => "/queries",
        };
        let response = self.text(ClientRequest::get(path, TEXT)).await?;
        warn(&Warnings::default(), response.headers());
        Ok(response.into_body())
    }

    async fn cancel(&self, id: u64) -> Result<()> {
        self.text(ClientRequest::delete(format!("/queries/{id}"), TEXT)).await?;
        log::info!("cancelled request {id}");
        Ok(())
    }

    async fn checkpoint(&self) -> Result<()> {
        let start = Instant::now();
        self.text(ClientRequest::post("/checkpoint", TEXT, (TEXT, String::new()))).await?;
        log::info!("wrote a checkpoint in {:.2} s", start.elapsed().as_secs_f64());
        Ok(())
    }
}
