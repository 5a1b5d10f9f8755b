//! An HTTP error response: a status and a plain-text reason.

use std::fmt::Display;

use axum::http::{HeaderName, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};

use crate::engine::silent_rank;
use crate::error::{Error, ErrorKind};

/// Names the kind of the engine's error, since several kinds share a status.
const KIND_HEADER: HeaderName = HeaderName::from_static("adhash-error");

#[derive(Debug)]
pub(super) struct Failure {
    status: StatusCode,
    /// The response body: one line, and perhaps a second that starts with `help:`; or a validation report.
    reason: String,
    headers: Vec<(HeaderName, &'static str)>,
}

impl Failure {
    pub(super) fn new(status: StatusCode, reason: impl Display) -> Self {
        Self { status, reason: reason.to_string(), headers: Vec::new() }
    }

    pub(super) fn bad_request(reason: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }

    pub(super) fn unsupported_type(reason: impl Display) -> Self {
        Self::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, reason)
    }

    /// A 503 with Retry-After, for a request that may succeed in a moment. It names any rank that is silent.
    pub(super) fn busy(reason: impl Display) -> Self {
        let reason =
            silent_rank().map_or_else(|| reason.to_string(), |silence| format!("{reason}: {silence}"));
        Self::new(StatusCode::SERVICE_UNAVAILABLE, reason).with_header(header::RETRY_AFTER, "1")
    }

    /// Maps an error in parsing the client's input. Exceeding a limit is then the client's fault too, so 400 and not
    /// 503.
    pub(super) fn of_input(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Limit => Self::from(error).with_status(StatusCode::BAD_REQUEST),
            _ => error.into(),
        }
    }

    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(super) fn with_help(self, help: impl Display) -> Self {
        Self { reason: format!("{}\nhelp: {help}", self.reason), ..self }
    }

    pub(super) fn with_header(mut self, name: HeaderName, value: &'static str) -> Self {
        self.headers.push((name, value));
        self
    }

    pub(super) fn reason(&self) -> &str {
        &self.reason
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if let Some(report) = error.report() {
            return Self::new(StatusCode::UNPROCESSABLE_ENTITY, report.trim_end())
                .with_header(header::CONTENT_TYPE, "text/turtle; charset=utf-8");
        }
        // Wherever a request has run out of time, a silent rank is the reason that matters.
        let silence = (error.kind() == ErrorKind::Timeout).then(silent_rank).flatten();
        let error = silence.map_or(error, |silence| silence.error());
        let status = match error.kind() {
            ErrorKind::Timeout | ErrorKind::Limit | ErrorKind::Cancelled => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::Io | ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            ErrorKind::Service => StatusCode::BAD_GATEWAY,
            _ => StatusCode::BAD_REQUEST,
        };
        let failure = Self::new(status, &error).with_header(KIND_HEADER, kind_name(error.kind()));
        error.help().into_iter().fold(failure, Self::with_help)
    }
}

fn kind_name(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::Syntax => "syntax",
        ErrorKind::Unsupported => "unsupported",
        ErrorKind::Io => "io",
        ErrorKind::Usage => "usage",
        ErrorKind::Limit => "limit",
        ErrorKind::Timeout => "timeout",
        ErrorKind::Conflict => "conflict",
        ErrorKind::Internal => "internal",
        ErrorKind::Cancelled => "cancelled",
        ErrorKind::Invalid => "invalid",
        ErrorKind::Service => "service",
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        if self.status == StatusCode::INTERNAL_SERVER_ERROR {
            log::error!("{}", self.reason);
        }
        let mut response = (self.status, self.reason + "\n").into_response();
        if self.headers.iter().any(|(name, _)| name == header::CONTENT_TYPE) {
            response.headers_mut().remove(header::CONTENT_TYPE);
        }
        (AppendHeaders(self.headers), response).into_response()
    }
}
