//! `adhash connect`: the REPL, with a server in place of the engine.
//!
//! Statements are checked here and answers are formatted here, so errors and results look as they do without a server.

mod client;
mod rows;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::Args;
use ureq::http::HeaderMap;

use self::client::{Call, Client};
use self::rows::Rows;
use super::args::Cli;
use super::commands::update;
use super::output::Output;
use super::repl;
use super::repl::backend::{Backend, Request, View};
use crate::coordinator::{Changes, Mode};
use crate::error::{Error, Result};
use crate::http::{PublicUrl, WARNING_HEADER, WARNING_HELP, header_text};
use crate::io::results::{self, Format};
use crate::sparql::{Query, Update};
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

/// The server's root, from that or from its endpoint.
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
        // The service description costs nothing, and a wrong address or token shows before anything is typed.
        client.text(Call::get("/sparql", "text/turtle")).await?;
        let mut out = Output::open(cli.output.as_deref())?;
        let code = repl::run(&client, cli, &mut out).await?;
        out.finish().map(|()| code)
    })
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str> {
    headers.get(name).and_then(|value| value.to_str().ok()).ok_or_else(foreign)
}

/// Shows the warnings that parsing gave here, which have their places in the input, and then the server's others.
fn warn(own: &Warnings, headers: &HeaderMap) {
    own.log();
    for text in headers.get_all(WARNING_HEADER).iter().filter_map(|value| value.to_str().ok()) {
        let (message, help) = text.split_once(WARNING_HELP).unwrap_or((text, ""));
        if !own.iter().any(|known| message.ends_with(&header_text(known.message()))) {
            log::warn!("{message}{}{help}", if help.is_empty() { "" } else { "\nhelp: " });
        }
    }
}

fn foreign() -> Error {
    Error::new(crate::ErrorKind::Io, "the response is not one that adhash serve gives")
}

impl Backend for Client {
    async fn query(&self, query: Request<Query>, format: Format, out: &mut dyn Write) -> Result<(u64, Mode)> {
        let call = Call::post("/sparql", rows::media_type(query.parsed.form), (QUERY, query.text));
        let mut rows = Rows::start(self, call, &query.parsed).await?;
        results::write(&mut rows, format, out).await?;
        Ok((rows.count, rows.mode))
    }

    async fn explain(&self, query: Request<Query>, analyze: bool) -> Result<String> {
        let path = if analyze { "/sparql?explain=analyze" } else { "/sparql?explain=plan" };
        let response = self.text(Call::post(path, TEXT, (QUERY, query.text))).await?;
        warn(&query.parsed.warnings, response.headers());
        Ok(response.into_body())
    }

    async fn update(&self, update: Request<Update>, start: Instant) -> Result<()> {
        let response = self.text(Call::post("/sparql", TEXT, (UPDATE, update.text))).await?;
        warn(&update.parsed.warnings, response.headers());
        let count = |name| header(response.headers(), name)?.parse().map_err(|_| foreign());
        let changes = Changes { inserted: count("adhash-inserted")?, deleted: count("adhash-deleted")? };
        update::announce(changes, start, "");
        Ok(())
    }

    async fn show(&self, view: View) -> Result<String> {
        let path = match view {
            View::Stats => "/stats",
            View::Templates => "/templates",
            View::Heat => "/heat",
            View::Replicas => "/replicas",
        };
        Ok(self.text(Call::get(path, TEXT)).await?.into_body())
    }

    async fn checkpoint(&self) -> Result<()> {
        let start = Instant::now();
        self.text(Call::post("/checkpoint", TEXT, (TEXT, String::new()))).await?;
        log::info!("wrote a checkpoint in {:.2} s", start.elapsed().as_secs_f64());
        Ok(())
    }
}
