//! The output of `adhash validate` and `adhash why`, whose exit status says yes or no.

use std::io::Write;
use std::process::ExitCode;
use std::time::Instant;

use crate::cli::args::Cli;
use crate::cli::output::CommandOutput;
use crate::engine::{Derivation, ValidationReport};
use crate::error::Result;
use crate::io::results::ResultFormat;
use crate::sys::units::HumanCount;

/// The exit status for data that does not conform, and for a triple that does not hold.
const NEGATIVE: u8 = 3;

pub(super) fn write_report(
    report: &ValidationReport,
    start: Instant,
    cli: &Cli,
    out: &mut CommandOutput,
) -> Result<ExitCode> {
    let (seconds, count) = (start.elapsed().as_secs_f64(), report.results().len());
    let by_default =
        if out.default_format() == ResultFormat::Table { ResultFormat::Table } else { ResultFormat::Turtle };
    let written = match cli.format.or(cli.format_of_extension()).unwrap_or(by_default) {
        ResultFormat::Table => write!(out, "{report}").map_err(Into::into),
        format => report.write(format, &mut *out),
    };
    // The status still tells, if the reader has gone away.
    written.or_else(|error| if error.is_closed_pipe() { Ok(()) } else { Err(error) })?;
    log::info!(
        "validated in {seconds:.3} s: {} result{}",
        HumanCount(count as u64),
        if count == 1 { "" } else { "s" }
    );
    Ok(if report.conforms() { ExitCode::SUCCESS } else { ExitCode::from(NEGATIVE) })
}

pub(super) fn write_derivation(derivation: Option<Derivation>, out: &mut CommandOutput) -> Result<ExitCode> {
    match &derivation {
        Some(derivation) => write!(out, "{derivation}")?,
        None => writeln!(out, "the triple is neither asserted nor inferred")?,
    }
    Ok(derivation.map_or(ExitCode::from(NEGATIVE), |_| ExitCode::SUCCESS))
}
