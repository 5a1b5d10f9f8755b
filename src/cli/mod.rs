//! The `adhash` command.
//!
//! `args` and `choices` parse the command line, `launch` starts the engine with the defaults of `open_mpi`,
//! and `commands` runs the subcommand. `repl` is
//! the interactive shell, and `connect` runs it against a server. `workload` reads and runs query files for `replay`
//! and `advise`, and `generate` writes benchmark data. The rest is shared: `input` reads query text, `output` and
//! `compression` write files, `store` opens `--store`, and `progress` and `rejects` report on a load.

mod args;
mod choices;
mod commands;
mod compression;
mod connect;
pub(crate) mod generate;
mod input;
mod launch;
mod open_mpi;
mod output;
mod progress;
mod rejects;
mod repl;
mod store;
mod workload;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use self::args::{Cli, Command};
use crate::error::{Error, ErrorKind, Result};
use crate::sys::Launcher;
use crate::sys::address_space::stack_bytes;

/// Runs the `adhash` command with this process's arguments.
pub fn main() -> ExitCode {
    run(&Vec::from_iter(std::env::args_os()))
}

/// Runs the `adhash` command with these arguments, of which the first is its name. It takes over the process's panic
/// hook, logger and signals, so a process calls it once.
pub fn run(args: &[OsString]) -> ExitCode {
    let cli = Cli::read(args);
    let launcher = Launcher::detect(cli.as_ref().is_ok_and(|cli| cli.workers.is_some()));
    // Every rank gets the same arguments, so only rank 0 reports errors in them.
    let is_first = launcher.as_ref().is_none_or(|launcher| launcher.rank == 0);
    let cli = match cli {
        Ok(cli) => cli,
        Err(error) if is_first => match error.use_stderr().then(|| args::misspelt_command(args)).flatten() {
            Some(misspelt) => return exit_code(Err(misspelt)),
            None => error.exit(),
        },
        Err(_) => return ExitCode::SUCCESS,
    };
    start_logging(&cli);
    if is_first {
        cli.warn_of_unused_format();
    }
    launch::prepare_process(launcher.as_ref());
    let name = format!("rank {}", launcher.as_ref().map_or(0, |launcher| launcher.rank));
    let job = move || match &cli.command {
        Some(Command::Generate(what)) if is_first => commands::generate(what, &cli),
        Some(Command::Connect(options)) if is_first => connect::run(options, &cli),
        Some(Command::Completions { shell }) if is_first => commands::completions(*shell, &cli),
        Some(Command::Generate(_) | Command::Connect(_) | Command::Completions { .. }) => {
            Ok(ExitCode::SUCCESS)
        }
        _ => launch::run(launcher, cli),
    };
    let thread =
        std::thread::Builder::new().name(name).stack_size(stack_bytes()).spawn(move || exit_code(job()));
    exit_code(thread.map_err(Error::from).map(|thread| thread.join().unwrap_or(ExitCode::FAILURE)))
}

fn exit_code(outcome: Result<ExitCode>) -> ExitCode {
    match outcome {
        Ok(code) => code,
        Err(error) if error.is_closed_pipe() => ExitCode::SUCCESS,
        Err(error) => {
            report(&error);
            ExitCode::from(if error.kind() == ErrorKind::Usage { 2 } else { 1 })
        }
    }
}

fn report(error: &Error) {
    let help = error.help().map_or(String::new(), |help| format!("\nhelp: {help}"));
    say(format_args!("error: {error}{help}"));
}

/// Writes a line to stderr in one piece, so that ranks do not interleave. A closed stderr is no error.
fn say(line: std::fmt::Arguments<'_>) {
    _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

fn start_logging(cli: &Cli) {
    let level = if cli.quiet { "warn" } else { "warn,adhash=info" };
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or(level))
        // These log for each value, and in terms of their own.
        .filter_module("geo", log::LevelFilter::Off)
        .filter_module("tantivy", log::LevelFilter::Off)
        .format(|out, record| match record.level() {
            log::Level::Info => writeln!(out, "{}", record.args()),
            log::Level::Warn => writeln!(out, "warning: {}", record.args()),
            level => writeln!(out, "{}: {}", level.as_str().to_lowercase(), record.args()),
        })
        .init();
}
