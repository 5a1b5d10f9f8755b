//! The subcommands. Each validates all that it can before it loads the data, which may take long.
//!
//! The short ones are in this file; `advise`, `dump`, `replay`, `serve` and `update` have their own, and `verdict` has
//! the output of `validate` and `why`.

pub(crate) mod advise;
mod dump;
mod replay;
pub(crate) mod serve;
pub(crate) mod update;
mod verdict;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use self::advise::{Advise, Adviser};
use self::dump::Dumper;
use self::replay::Replayer;
use self::serve::BoundServer;
use super::args::{Cli, Command, Generate, QuerySource, Replay, UpdateSource, misspelt_command};
use super::generate::{lubm, workload};
use super::input::QueryText;
use super::output::CommandOutput;
use super::progress::load;
use super::repl::backend::{self, LocalBackend};
use super::repl::{self};
use super::store;
use crate::engine::report::{statistics, templates};
use crate::engine::{Engine, Query, Session, Sight, StoreAccess, Update, parse_triple};
use crate::error::{Error, Result};
use crate::io::{DataSource, ReadOptions};

/// A subcommand whose arguments are validated and whose query is parsed, ready to run once the data is loaded.
pub(super) enum PreparedCommand {
    Repl,
    Query(Query),
    Explain { query: Query, analyze: bool },
    Replay(Box<Replayer>),
    Advise(Box<Adviser>),
    Stats { json: bool, templates: bool },
    Dump(Dumper),
    Validate(PathBuf),
    Why([String; 3]),
    Serve(Box<BoundServer>),
    Load,
    Update(Update),
    Checkpoint,
}

impl PreparedCommand {
    pub(super) fn prepare(cli: &Cli) -> Result<Self> {
        let is_stdin = |path: &PathBuf| ["-", "/dev/stdin"].iter().any(|name| path == Path::new(name));
        let data_takes_stdin = cli.data().any(is_stdin);
        let clash =
            |what| Error::usage(format_args!("{what} and the data cannot both come from standard input"));
        let read = |what, name, file: &Option<PathBuf>, text: &Option<String>| match file {
            Some(file) if data_takes_stdin && is_stdin(file) => Err(clash(what)),
            Some(file) => QueryText::read(file),
            None => Ok(QueryText::given(name, text.clone().unwrap_or_default())),
        };
        let prologue = cli.prologue()?;
        let parse =
            |source: &QuerySource| read("the query", "query", &source.file, &source.text)?.parse(&prologue);
        let command = match &cli.command {
            None if data_takes_stdin => {
                return Err(
                    clash("the REPL's statements").with_help("name a command, such as query or stats")
                );
            }
            None | Some(Command::Generate(_) | Command::Connect(_) | Command::Completions { .. }) => {
                misspelt_command(&cli.words).map_or(Ok(Self::Repl), Err)?
            }
            Some(Command::Query { query, asserted }) => Self::Query(Query {
                sight: if *asserted { Sight::Asserted } else { Sight::Entailed },
                ..parse(query)?
            }),
            Some(Command::Explain { query, analyze }) => {
                Self::Explain { query: parse(query)?, analyze: *analyze }
            }
            Some(Command::Replay(Replay { workloads, .. }) | Command::Advise(Advise { workloads, .. }))
                if data_takes_stdin && workloads.iter().any(is_stdin) =>
            {
                return Err(clash("the workload"));
            }
            Some(Command::Replay(options)) => Self::Replay(Box::new(Replayer::prepare(options, cli)?)),
            Some(Command::Advise(options)) => Self::Advise(Box::new(Adviser::prepare(options, cli)?)),
            Some(Command::Serve(options)) => Self::Serve(Box::new(BoundServer::prepare(options, cli)?)),
            Some(Command::Stats { json, templates }) => Self::Stats { json: *json, templates: *templates },
            Some(Command::Dump { inferred }) => Self::Dump(Dumper::prepare(cli, *inferred)?),
            Some(Command::Validate { file }) if data_takes_stdin && is_stdin(file) => {
                return Err(clash("the shapes"));
            }
            Some(Command::Validate { file }) => Self::Validate(file.clone()),
            Some(Command::Why { words }) => {
                Self::Why(parse_triple(&format!("{prologue}{}", words.join(" ")))?)
            }
            Some(Command::Load { .. }) => Self::Load,
            Some(Command::Update(UpdateSource { file, text })) => {
                Self::Update(read("the update", "update", file, text)?.parse_update(&prologue)?)
            }
            Some(Command::Checkpoint) => Self::Checkpoint,
        };
        store::check(&command, cli)?;
        Ok(command)
    }

    /// The access to the store that the command needs, before `--read-only` and `--data` restrict it.
    pub(super) fn access(&self) -> StoreAccess {
        match self {
            Self::Query(_)
            | Self::Explain { .. }
            | Self::Stats { .. }
            | Self::Dump(_)
            | Self::Advise(_)
            | Self::Validate(_)
            | Self::Why(_) => StoreAccess::Read,
            Self::Replay(replayer) if !replayer.has_update() => StoreAccess::Watch,
            Self::Serve(server) if !server.takes_updates() => StoreAccess::Watch,
            Self::Repl
            | Self::Serve(_)
            | Self::Replay(_)
            | Self::Load
            | Self::Update(_)
            | Self::Checkpoint => StoreAccess::Write,
        }
    }

    /// Whether the command is useful on a store that it cannot write to.
    pub(super) fn can_run_read_only(&self) -> bool {
        matches!(self, Self::Repl) || self.access() != StoreAccess::Write
    }

    pub(super) async fn run(self, engine: Engine, session: &Session, cli: &Cli) -> Result<ExitCode> {
        let outcome = self.load_and_run(engine, session, cli).await;
        if outcome.is_err() {
            session.remove_unused_store().await;
        }
        outcome
    }

    async fn load_and_run(self, engine: Engine, session: &Session, cli: &Cli) -> Result<ExitCode> {
        session.choose_layout(if let Self::Advise(_) = self { Adviser::PLAIN } else { cli.layout()? });
        session.choose_rules(cli.rule_source()?)?;
        if let Some(file) = &cli.shapes {
            session.guard_with(file, &cli.load_options()?).await?;
        }
        let mut shapes = None;
        if let Self::Validate(file) = &self {
            let options = ReadOptions { format: None, ..cli.load_options()? };
            shapes = Some(session.read_shapes(vec![DataSource::Path(file.clone())], &options).await?);
        }
        let mut out = CommandOutput::open(cli.output.as_deref())?;
        let load_time = store::open(&self, session, cli).await? + load(session, cli).await?;
        let mut code = ExitCode::SUCCESS;
        match self {
            Self::Repl => {
                let backend = LocalBackend { session, files: update::load_options(cli)? };
                code = repl::run(&backend, cli, &mut out).await?;
            }
            Self::Query(query) => {
                let format = cli.format.unwrap_or(out.default_format());
                cli.warn_of_misleading_extension();
                backend::answer(session, query, format, &mut out).await?;
            }
            Self::Explain { query, analyze } => {
                out.write_all(backend::explain(session, query, analyze).await?.as_bytes())?
            }
            Self::Replay(replayer) => code = replayer.run(session, load_time, &mut out).await?,
            Self::Advise(adviser) => code = adviser.run(session, load_time, &mut out).await?,
            Self::Stats { json: true, templates: true } => {
                templates::write_json(&session.stats().await?, &session.schema().await?, &mut out)?
            }
            Self::Stats { templates: true, .. } => {
                out.write_all(templates::text(&session.schema().await?).as_bytes())?
            }
            Self::Stats { json, .. } => statistics::write(&session.stats().await?, json, &mut out)?,
            Self::Serve(server) => server.run(engine, session.unites_graphs()).await?,
            Self::Dump(dumper) => dumper.run(session, &mut out).await?,
            Self::Validate(_) => {
                let shapes = shapes.expect("they were read before the data");
                let start = Instant::now();
                let (report, warnings) = session.view().validate(&shapes).await?;
                warnings.log();
                code = verdict::write_report(&report, start, cli, &mut out)?;
            }
            Self::Why(triple) => {
                code = verdict::write_derivation(session.view().why(triple).await?, &mut out)?
            }
            Self::Load => {}
            Self::Update(request) => {
                update::apply(session, request, &update::load_options(cli)?, Instant::now()).await?;
                if !session.has_store() {
                    log::warn!("there is no --store, so the update changed only memory, and is now gone");
                }
            }
            Self::Checkpoint => store::checkpoint(session).await?,
        }
        out.finish()?;
        Ok(code)
    }
}

pub(super) fn generate(what: &Generate, cli: &Cli) -> Result<ExitCode> {
    let mut out = CommandOutput::open(cli.output.as_deref())?;
    match what {
        Generate::Lubm(scale) => lubm::write(scale.universities, scale.seed, &mut out)?,
        Generate::Workload { scale, queries, order } => {
            workload::write(*queries, scale.universities, *order, scale.seed, &mut out)?;
        }
    }
    out.finish()?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn completions(shell: clap_complete::Shell, cli: &Cli) -> Result<ExitCode> {
    // Generate the completion script into a buffer: `clap_complete` would panic on a closed pipe.
    let (mut script, mut out) = (Vec::new(), CommandOutput::open(cli.output.as_deref())?);
    clap_complete::generate(shell, &mut super::args::grammar(), "adhash", &mut script);
    out.write_all(&script)?;
    out.finish()?;
    Ok(ExitCode::SUCCESS)
}
