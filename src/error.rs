//! The one error type. It is plain data, so that a worker's failure reaches the user word for word.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for a program to branch on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A query or a data file is not well formed.
    Syntax,
    /// The input is well formed, but asks for something that the engine does not do.
    Unsupported,
    /// A file could not be read or written.
    Io,
    /// An option has a value that cannot be used.
    Usage,
    /// The input exceeds one of the engine's limits.
    Limit,
    /// A query ran for longer than it may.
    Timeout,
    /// An update needs a graph that does not exist, or makes one that does.
    Conflict,
    /// A rank has failed, or the engine has broken one of its own rules.
    Internal,
    /// The request's [`CancellationToken`](crate::CancellationToken) was cancelled, or the request itself by its id.
    Cancelled,
    /// A write would leave data that does not conform to the [shapes](crate::Options::shapes) that guard it.
    Invalid,
    /// The endpoint of a SERVICE could not be reached, or gave no whole answer.
    Service,
}

/// A failure: where and what, and the way out if there is one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error(Box<ErrorDetails>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct ErrorDetails {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    report: Option<String>,
    position: Position,
    closed_pipe: bool,
    refused: bool,
    skippable: bool,
}

/// Where in its input an error lies. Lines and columns count from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Position {
    source: Option<String>,
    line: Option<u64>,
    column: Option<u64>,
}

impl Error {
    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// A suggestion for the user, if there is one.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// For [`ErrorKind::Invalid`], the SHACL validation report, in Turtle. It has up to 1,000 results of each
    /// constraint.
    pub fn report(&self) -> Option<&str> {
        self.0.report.as_deref()
    }

    /// What went wrong, without the position that [`Display`](fmt::Display) puts before it.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The name of the file or other input that the error is about, if it has one.
    pub fn input(&self) -> Option<&str> {
        self.0.position.source.as_deref()
    }

    /// The line of the query or the file at which the error lies, from 1, if that is known.
    pub fn line(&self) -> Option<u64> {
        self.0.position.line
    }

    /// The column within [`Self::line`], from 1, if that is known.
    pub fn column(&self) -> Option<u64> {
        self.0.position.column
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let (message, position) = (message.to_string(), Position::default());
        Self(Box::new(ErrorDetails {
            kind,
            message,
            help: None,
            report: None,
            position,
            closed_pipe: false,
            refused: false,
            skippable: false,
        }))
    }

    pub(crate) fn syntax(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Syntax, message)
    }

    pub(crate) fn unsupported(feature: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Unsupported, format_args!("{feature} is not supported"))
    }

    pub(crate) fn usage(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn limit(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn internal(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Internal, message)
    }

    /// A failure to read or write the file at `path`.
    pub(crate) fn file(path: &std::path::Path, error: std::io::Error) -> Self {
        Self::from(error).in_source(path.display())
    }

    pub(crate) fn with_help(mut self, help: impl fmt::Display) -> Self {
        self.0.help = Some(help.to_string());
        self
    }

    pub(crate) fn with_report(mut self, turtle: String) -> Self {
        self.0.report = Some(turtle);
        self
    }

    /// Names the file or other input that the error is about, unless it names one already.
    pub(crate) fn in_source(mut self, source: impl fmt::Display) -> Self {
        self.0.position.source.get_or_insert_with(|| source.to_string());
        self
    }

    pub(crate) fn at(mut self, line: u64, column: Option<u64>) -> Self {
        self.0.position.line = Some(line);
        self.0.position.column = column;
        self
    }

    /// Turns a line within an excerpt into a line of the file, in which `lines` come before the excerpt.
    pub(crate) fn after_lines(mut self, lines: u64) -> Self {
        self.0.position.line = self.0.position.line.map(|line| line + lines);
        self
    }

    pub(crate) fn refused(mut self) -> Self {
        self.0.refused = true;
        self
    }

    /// Whether the error says that this process may not write a store, which it may still be able to read.
    pub(crate) fn is_refused(&self) -> bool {
        self.0.refused
    }

    pub(crate) fn skippable(mut self) -> Self {
        self.0.skippable = true;
        self
    }

    /// Whether the error is about one statement, which a lenient load would skip.
    pub(crate) fn is_skippable(&self) -> bool {
        self.0.skippable
    }

    /// Whether the reader of our output went away, as `head` does.
    pub(crate) fn is_closed_pipe(&self) -> bool {
        self.0.closed_pipe
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Position { source, line, column } = &self.0.position;
        let (line, column) = (line.map(|n| format!("line {n}")), column.map(|n| format!("column {n}")));
        let place: Vec<_> = [source.clone(), line, column].into_iter().flatten().collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        // An `Error` that had to pass through an `io::Read` comes back wrapped in an `io::Error`.
        let error = match error.downcast() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        let mut converted = Self::new(ErrorKind::Io, &error);
        converted.0.closed_pipe = error.kind() == std::io::ErrorKind::BrokenPipe;
        converted
    }
}
