//! The commands. Each checks all that it can before it loads the data, which may take long.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::rc::Rc;

use super::args::{Cli, Command, Generate, QuerySource, misspelt_command};
use super::dump::Dumper;
use super::input::QueryText;
use super::output::Output;
use super::progress::load;
use super::replay::Replayer;
use super::serve::Server;
use super::{repl, stats};
use crate::coordinator::Coordinator;
use crate::error::{Error, Result};
use crate::generate::{lubm, workload};
use crate::plan::Query;
use crate::results;

pub(super) enum Job {
    Repl,
    Query(Query),
    Explain { query: Query, analyze: bool },
    Replay(Box<Replayer>),
    Stats { json: bool },
    Dump(Dumper),
    Serve(Box<Server>),
}

impl Job {
    pub(super) fn prepare(cli: &Cli) -> Result<Self> {
        let is_stdin = |path: &PathBuf| ["-", "/dev/stdin"].iter().any(|name| path == Path::new(name));
        let data_takes_stdin = cli.data().any(is_stdin);
        let clash =
            |what| Error::usage(format_args!("{what} and the data cannot both come from standard input"));
        let parse = |source: &QuerySource| match (&source.file, &source.text) {
            (Some(file), _) if data_takes_stdin && is_stdin(file) => Err(clash("the query")),
            (Some(file), _) => QueryText::read(file)?.parse(cli.base.as_deref()),
            (None, text) => {
                QueryText::given("query", text.clone().unwrap_or_default()).parse(cli.base.as_deref())
            }
        };
        Ok(match &cli.command {
            None if data_takes_stdin => {
                return Err(
                    clash("the REPL's statements").with_help("name a command, such as query or stats")
                );
            }
            None | Some(Command::Generate(_)) => misspelt_command().map_or(Ok(Self::Repl), Err)?,
            Some(Command::Query(source)) => Self::Query(parse(source)?),
            Some(Command::Explain { query, analyze }) => {
                Self::Explain { query: parse(query)?, analyze: *analyze }
            }
            Some(Command::Replay(options)) if data_takes_stdin && options.workloads.iter().any(is_stdin) => {
                return Err(clash("the workload"));
            }
            Some(Command::Replay(options)) => Self::Replay(Box::new(Replayer::prepare(options, cli)?)),
            Some(Command::Serve(options)) => Self::Serve(Box::new(Server::prepare(options, cli)?)),
            Some(Command::Stats { json }) => Self::Stats { json: *json },
            Some(Command::Dump) => Self::Dump(Dumper::prepare(cli.format, cli.output.as_deref())?),
        })
    }

    pub(super) async fn run(self, coordinator: &Rc<Coordinator>, cli: &Cli) -> Result<ExitCode> {
        let mut out = Output::open(cli.output.as_deref())?;
        let load_time = load(coordinator, cli).await?;
        let mut code = ExitCode::SUCCESS;
        match self {
            Self::Repl => code = repl::run(coordinator, cli, &mut out).await?,
            Self::Query(query) => {
                let format = cli.format.unwrap_or(out.default_format());
                results::write(&mut coordinator.query(query).await?, format, &mut out).await?;
            }
            Self::Explain { query, analyze } => {
                out.write_all(coordinator.explain(query, analyze).await?.to_string().as_bytes())?
            }
            Self::Replay(replayer) => code = replayer.run(coordinator, load_time, &mut out).await?,
            Self::Stats { json } => stats::write(&coordinator.stats().await?, json, &mut out)?,
            Self::Serve(server) => server.run(coordinator).await?,
            Self::Dump(dumper) => dumper.run(coordinator, &mut out).await?,
        }
        out.finish()?;
        Ok(code)
    }
}

pub(super) fn generate(what: &Generate, cli: &Cli) -> Result<ExitCode> {
    let mut out = Output::open(cli.output.as_deref())?;
    match what {
        Generate::Lubm(scale) => lubm::write(scale.universities, scale.seed, &mut out)?,
        Generate::Workload { scale, queries, order } => {
            workload::write(*queries, scale.universities, *order, scale.seed, &mut out)?;
        }
    }
    out.finish()?;
    Ok(ExitCode::SUCCESS)
}
