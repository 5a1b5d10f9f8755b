//! The HTTP client of `adhash connect`. Each request has its own connection and thread, so dropping it closes the
//! connection at once, which cancels the query on the server.

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use async_channel::Sender;
use ureq::config::Config;
use ureq::http::{Method, Request, Response, StatusCode, header};
use ureq::tls::{PemItem, RootCerts, parse_pem};
use ureq::{Agent, Body};

use super::Connect;
use crate::error::{Error, ErrorKind, Result};
use crate::http::BearerToken;
use crate::io::remote::client::{self, ResponseParts};

/// How many bytes of an error response are read. A proxy may send a whole page.
const MAX_ERROR_BYTES: u64 = 2000;

pub(super) struct Client {
    root: String,
    token: Option<BearerToken>,
    config: Config,
}

pub(super) struct ClientRequest {
    method: Method,
    path: String,
    accept: &'static str,
    /// The media type and text of a POST's body; `None` for any other method.
    body: Option<(&'static str, String)>,
}

impl ClientRequest {
    pub(super) fn get(path: &'static str, accept: &'static str) -> Self {
        Self { method: Method::GET, path: path.into(), accept, body: None }
    }

    pub(super) fn delete(path: String, accept: &'static str) -> Self {
        Self { method: Method::DELETE, path, accept, body: None }
    }

    pub(super) fn post(path: &'static str, accept: &'static str, body: (&'static str, String)) -> Self {
        Self { method: Method::POST, path: path.into(), accept, body: Some(body) }
    }
}

impl Client {
    pub(super) fn new(Connect { url, token_file, ca_file }: &Connect) -> Result<Self> {
        let token = token_file.as_deref().map(BearerToken::read).transpose()?;
        if token.is_some() && !url.is_local() && !url.is_encrypted() {
            log::warn!("the token goes to {} unencrypted; https would protect it", url.root());
        }
        let roots = ca_file.as_deref().map_or(Ok(RootCerts::WebPki), root_certificates)?;
        Ok(Self { root: url.root().into(), token, config: client::config(roots, url.is_local()) })
    }

    /// Sends a request on a new thread. If the status is a success, `read` splits the response into parts.
    pub(super) fn start<T: Send + 'static>(
        &self,
        ClientRequest { method, path, accept, body }: ClientRequest,
        read: impl FnOnce(Response<Body>, &Sender<Result<T>>) -> Result<()> + Send + 'static,
    ) -> Result<ResponseParts<T>> {
        let mut request =
            Request::builder().method(method).uri(self.root.clone() + &path).header(header::ACCEPT, accept);
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, token.credentials());
        }
        let root = self.root.clone();
        let send = move |agent: Agent| match body {
            Some((media, text)) => agent.run(request.header(header::CONTENT_TYPE, media).body(text)?),
            None => agent.run(request.body(())?),
        };
        ResponseParts::spawn(&self.config, move |agent, parts| {
            let response = send(agent).map_err(|error| connection_error(error).in_source(root))?;
            read(check_status(response)?, parts)
        })
    }

    pub(super) async fn text(&self, call: ClientRequest) -> Result<Response<String>> {
        let pending = self.start(call, |response, whole| {
            let (head, body) = response.into_parts();
            let text = std::io::read_to_string(body.into_reader()).map_err(truncated)?;
            _ = whole.send_blocking(Ok(Response::from_parts(head, text)));
            Ok(())
        });
        pending?.next().await
    }
}

fn root_certificates(path: &Path) -> Result<RootCerts> {
    let pem = std::fs::read(path).map_err(|error| Error::file(path, error))?;
    let certificates = parse_pem(&pem).filter_map(|item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    });
    match &certificates.collect::<Vec<_>>()[..] {
        [] => Err(Error::usage("there is no PEM certificate here").in_source(path.display())),
        certificates => Ok(RootCerts::new_with_certs(certificates)),
    }
}

fn connection_error(error: ureq::Error) -> Error {
    let reason = client::reason(error);
    let help = if reason.contains("UnknownIssuer") {
        "name the certificate of its authority with --ca-file"
    } else {
        "check the address, and that adhash serve is running there"
    };
    Error::new(ErrorKind::Io, reason).with_help(help)
}

/// The error for a response that ends early. It must not look like a closed pipe, which ends the REPL silently.
pub(super) fn truncated(reason: impl Display) -> Error {
    Error::new(ErrorKind::Io, format_args!("the server's answer broke off: {reason}"))
}

/// Passes a successful response through, and turns any other into an error with the server's reason and help.
fn check_status(response: Response<Body>) -> Result<Response<Body>> {
    let (status, mut bytes) = (response.status(), Vec::new());
    if status.is_success() {
        return Ok(response);
    }
    if let Some(place) = response.headers().get(header::LOCATION).and_then(|place| place.to_str().ok()) {
        return Err(Error::new(ErrorKind::Io, format_args!("the server has moved to {place}")));
    }
    if response.body().mime_type() == Some("text/plain") {
        _ = response.into_body().into_reader().take(MAX_ERROR_BYTES).read_to_end(&mut bytes);
    }
    let text = String::from_utf8_lossy(&bytes).replace(|c: char| c.is_control() && c != '\n', "");
    let (reason, help) = text.split_once("\nhelp: ").unwrap_or((&text, ""));
    let error = match reason.trim() {
        "" => Error::new(ErrorKind::Io, format_args!("the server answered {status}")),
        reason => Error::new(ErrorKind::Io, reason),
    };
    Err(match help.trim() {
        _ if status == StatusCode::UNAUTHORIZED => error.with_help("name its file with --token-file"),
        "" => error,
        help => error.with_help(help),
    })
}
