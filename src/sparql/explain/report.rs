//! An explained plan as plain data. It is shown as text, or as JSON for the console to draw.

use std::fmt;

use serde::Serialize;

use crate::sparql::OperatorProfile;
use crate::warning::Warnings;

#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) mode: String,
    pub(crate) workers: usize,
    pub(crate) cost: Option<f64>,
    /// Whether a pattern has no match, so that the plan is not run at all.
    pub(crate) is_cut_short: bool,
    /// Whether a join on the coordinator was tried first, and abandoned as too large.
    #[serde(skip)]
    pub(crate) has_given_up: bool,
    pub(crate) steps: Vec<ReportStep>,
    /// The query's redistribution trees (AdHash), as text.
    #[serde(skip)]
    pub(crate) trees: String,
    /// The measured totals; `None` if the query was not run.
    pub(crate) total: Option<Total>,
    #[serde(skip)]
    pub(crate) warnings: Warnings,
}

/// The measured output, time and traffic of a whole query.
#[derive(Serialize)]
pub(crate) struct Total {
    pub(crate) rows: u64,
    pub(crate) seconds: f64,
    pub(crate) rounds: usize,
    pub(crate) join_bytes: u64,
    pub(crate) text_bytes: u64,
}

/// One operator of an explained plan, with its triple patterns and its subplans.
#[derive(Serialize)]
pub(crate) struct ReportStep {
    pub(crate) kind: StepKind,
    pub(crate) text: String,
    pub(crate) estimate: Option<f64>,
    pub(crate) actual: Option<OperatorProfile>,
    pub(crate) patterns: Vec<ReportPattern>,
    /// The operator's subplans. Only a union has several.
    pub(crate) branches: Vec<Vec<ReportStep>>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StepKind {
    Scan,
    LocalJoin,
    RemoteJoin,
    /// An operator with no kind of its own, which works on a worker's own rows.
    Local,
    /// An operator that drops the rows of all workers but the first.
    Alone,
    Exchange,
    /// ORDER BY: each worker sorts its rows, and the first worker merges them.
    Sort,
    Output,
}

/// A triple pattern that an operator of the plan matches.
#[derive(Serialize)]
pub(crate) struct ReportPattern {
    pub(crate) text: String,
    pub(crate) matches: Option<f64>,
    pub(crate) has_copies: bool,
    /// The semantic filters applied to the pattern's matches.
    pub(crate) filters: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count| if count == 1 { "" } else { "s" };
        writeln!(f, "mode: {}, on {} worker{}", self.mode, self.workers, plural(self.workers))?;
        if let Some(cost) = self.cost {
            writeln!(f, "estimated cost: {cost:.4e}")?;
        }
        if self.is_cut_short {
            writeln!(f, "a pattern has no match, so none of this runs")?;
        }
        if self.has_given_up {
            writeln!(f, "the pieces proved too large for --gather; the total includes trying it")?;
        }
        write_steps(&self.steps, 0, f)?;
        f.write_str(&self.trees)?;
        let Some(Total { rows, seconds, rounds, join_bytes, text_bytes }) = self.total else { return Ok(()) };
        write!(f, "total: {rows} rows, {:.3} ms, {rounds} round{}, ", seconds * 1e3, plural(rounds))?;
        writeln!(f, "{join_bytes} join bytes, {text_bytes} text bytes")
    }
}

fn write_steps(steps: &[ReportStep], indent: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    for (step, number) in steps.iter().zip(1..) {
        writeln!(f, "{:indent$}{number:>2}. {}: {}{}", "", step.kind.place(), step.text, step.figures())?;
        for ReportPattern { text, matches, has_copies, filters } in &step.patterns {
            let copies = if *has_copies { ", with copies" } else { "" };
            let matches = matches.map_or(String::new(), |matches| format!("  ({matches} matches{copies})"));
            writeln!(f, "{:indent$}      {text}{matches}", "")?;
            filters.iter().try_for_each(|filter| writeln!(f, "{:indent$}        filter {filter}", ""))?;
        }
        for (at, branch) in step.branches.iter().enumerate() {
            if at > 0 {
                writeln!(f, "{:indent$}    or", "")?;
            }
            write_steps(branch, indent + 4, f)?;
        }
    }
    Ok(())
}

impl StepKind {
    fn place(self) -> &'static str {
        match self {
            Self::Scan | Self::LocalJoin | Self::Local | Self::Sort => "each worker",
            Self::Alone => "first worker",
            Self::RemoteJoin | Self::Exchange => "between workers",
            Self::Output => "coordinator",
        }
    }
}

impl ReportStep {
    pub(crate) fn new(kind: StepKind, text: String) -> Self {
        Self { kind, text, estimate: None, actual: None, patterns: Vec::new(), branches: Vec::new() }
    }

    fn figures(&self) -> String {
        let estimate = self.estimate.map(|rows| format!("estimated {} rows", rounded(rows)));
        let actual = self.actual.map(|OperatorProfile { rows, bytes, seconds, cpu_seconds, skew }| {
            format!(
                "actual {rows} rows, {bytes} bytes, {:.3} ms, {:.3} ms of processor time, skew {skew:.1}",
                seconds * 1e3,
                cpu_seconds * 1e3
            )
        });
        let figures: Vec<String> = estimate.into_iter().chain(actual).collect();
        if figures.is_empty() { String::new() } else { format!("  [{}]", figures.join("; ")) }
    }
}

fn rounded(rows: f64) -> String {
    if rows < 1e15 { format!("{:.0}", rows.ceil()) } else { format!("{rows:.1e}") }
}
