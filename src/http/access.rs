//! Access control: tokens for reading and writing, and a check of the Host header against DNS rebinding.

use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::Response;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::failure::Failure;
use super::{Server, SharedServer};
use crate::error::{Error, Result};

/// A secret bearer token. It has neither `Debug` nor `Display`, so that it cannot get into a log.
pub(crate) struct BearerToken(String);

impl BearerToken {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|error| Error::file(path, error))?;
        match str::from_utf8(bytes.trim_ascii()) {
            Ok(token) if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Ok(Self(token.into()))
            }
            _ => Err(Error::usage("a token file holds one word of printable ASCII")
                .in_source(path.display())
                .with_help("make one with: openssl rand -hex 32 > FILE")),
        }
    }

    /// The value of a client's Authorization header.
    pub(crate) fn credentials(&self) -> String {
        format!("Bearer {}", self.0)
    }

    /// Whether the request carries this token. Compares digests in constant time, so timing leaks not even its length.
    fn is_in(&self, headers: &HeaderMap) -> bool {
        Credentials::of(headers).is_some_and(|(Credentials::Bearer(given) | Credentials::Basic(given))| {
            Sha256::digest(given)[..].ct_eq(&Sha256::digest(&self.0)[..]).into()
        })
    }
}

/// The token in a request's Authorization header.
enum Credentials {
    Bearer(Vec<u8>),
    /// The password of Basic authentication. The user name is ignored.
    Basic(Vec<u8>),
}

impl Credentials {
    fn of(headers: &HeaderMap) -> Option<Self> {
        let (scheme, given) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") {
            return Some(Self::Bearer(given.trim().into()));
        }
        let pair =
            BASE64_STANDARD.decode(given.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        Some(Self::Basic(pair[memchr::memchr(b':', &pair)? + 1..].into()))
    }
}

/// The URL at which clients reach the server, which may be behind a proxy.
#[derive(Clone)]
pub(crate) struct PublicUrl {
    /// The server's public URL, without a trailing slash.
    root: String,
    host: String,
}

impl PublicUrl {
    pub(crate) fn root(&self) -> &str {
        &self.root
    }

    pub(crate) fn is_local(&self) -> bool {
        names_loopback(&self.host)
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        !self.root.to_ascii_lowercase().starts_with("http:")
    }
}

impl FromStr for PublicUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = oxiri::Iri::parse(text).is_ok() && !text.contains(['?', '#', '@']);
        let uri = text
            .parse::<Uri>()
            .ok()
            .filter(|uri| is_plain && matches!(uri.scheme_str(), Some("http" | "https")));
        let host = uri.as_ref().and_then(Uri::host).ok_or("it is a URL such as https://example.org/rdf")?;
        Ok(Self { root: text.trim_end_matches('/').into(), host: host.into() })
    }
}

fn host(headers: &HeaderMap) -> Option<Authority> {
    Authority::try_from(headers.get(header::HOST)?.as_bytes())
        .ok()
        .filter(|host| !host.as_str().contains('@'))
}

fn unauthorized(what: &str, headers: &HeaderMap) -> Failure {
    let failure = Failure::new(StatusCode::UNAUTHORIZED, format_args!("{what} needs a valid token"))
        .with_help("send the header Authorization: Bearer TOKEN, or the token as the password of any user")
        .with_header(header::WWW_AUTHENTICATE, "Bearer realm=\"adhash\"");
    // Some clients send a password only when challenged. A browser would open its own dialog over the console's.
    if headers.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/")) {
        return failure;
    }
    failure.with_header(header::WWW_AUTHENTICATE, "Basic realm=\"adhash\"")
}

impl Server {
    pub(super) fn may_write(&self, headers: &HeaderMap) -> Result<(), Failure> {
        match &self.settings.update_token {
            Some(token) if token.is_in(headers) => self.check_origin(headers),
            Some(_) => Err(unauthorized("writing", headers)),
            None => Err(Failure::new(StatusCode::FORBIDDEN, "this server is read-only")
                .with_help("start it with --update-token-file")),
        }
    }

    /// Requires the strongest token that the server has, if it has any.
    pub(super) fn may_control(&self, headers: &HeaderMap) -> Result<(), Failure> {
        match self.settings.update_token.as_ref().or(self.settings.read_token.as_ref()) {
            Some(token) if !token.is_in(headers) => {
                Err(unauthorized("listing or cancelling requests", headers))
            }
            _ => Ok(()),
        }
    }

    fn may_read(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let Some(token) = &self.settings.read_token else { return Ok(()) };
        let is_allowed =
            [token].into_iter().chain(&self.settings.update_token).any(|token| token.is_in(headers));
        if is_allowed { Ok(()) } else { Err(unauthorized("reading", headers)) }
    }

    /// Refuses Basic credentials from a foreign web page, against cross-site request forgery. A browser adds those that
    /// it remembers to a form that any site submits, which it never does with a bearer token.
    fn check_origin(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let Some(origin) = headers.get(header::ORIGIN) else { return Ok(()) };
        let is_origin_of = |url: &str| {
            url.splitn(4, '/')
                .take(3)
                .collect::<Vec<_>>()
                .join("/")
                .as_bytes()
                .eq_ignore_ascii_case(origin.as_bytes())
        };
        if !matches!(Credentials::of(headers), Some(Credentials::Basic(_)))
            || is_origin_of(&self.url(headers, ""))
            || self.settings.cors.iter().any(|allowed| is_origin_of(allowed))
        {
            return Ok(());
        }
        Err(Failure::new(
            StatusCode::FORBIDDEN,
            "a page of another origin cannot write with Basic authentication",
        )
        .with_help("send the header Authorization: Bearer TOKEN, or name the origin with --cors"))
    }

    /// Refuses a foreign Host header on loopback. By DNS rebinding, any site can point its own name at 127.0.0.1, and
    /// its pages could then read the server.
    fn check_host(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let is_own = |host: Authority| {
            let name = host.host();
            names_loopback(name)
                || self.settings.public_url.as_ref().is_some_and(|url| url.host.eq_ignore_ascii_case(name))
        };
        if !is_loopback(self.address.ip())
            || !headers.contains_key(header::HOST)
            || host(headers).is_some_and(is_own)
        {
            return Ok(());
        }
        Err(Failure::new(StatusCode::FORBIDDEN, "the Host header names another host than this one")
            .with_help("call the server as localhost; behind a proxy, start it with --public-url"))
    }

    /// The URL of `path`, as the client knows it. It is a valid IRI if the path is.
    pub(super) fn url(&self, headers: &HeaderMap, path: &str) -> String {
        let root = self.settings.public_url.as_ref().map(|url| url.root.clone());
        let called =
            || Some(format!("http://{}", host(headers)?)).filter(|url| oxiri::Iri::parse(&**url).is_ok());
        root.or_else(called).unwrap_or_else(|| format!("http://localhost:{}", self.address.port())) + path
    }
}

fn names_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || host.trim_matches(['[', ']']).parse().is_ok_and(is_loopback)
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

/// Middleware that requires the read token on every path except those that expose no data.
pub(super) async fn guard(
    State(server): State<SharedServer>,
    request: Request,
    next: Next,
) -> Result<Response, Failure> {
    server.check_host(request.headers())?;
    let path = request.uri().path();
    if !matches!(path, "/" | "/health") && !path.starts_with("/console/assets/") {
        server.may_read(request.headers())?;
    }
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    // Stop a browser from running an answer's data as a page: no MIME sniffing, and no scripts in XML.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if headers.get(header::CONTENT_TYPE).is_some_and(|media| media.as_bytes().ends_with(b"xml")) {
        headers
            .entry(header::CONTENT_SECURITY_POLICY)
            .or_insert(HeaderValue::from_static("script-src 'none'"));
    }
    Ok(response)
}
