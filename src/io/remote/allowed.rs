//! Which URLs SERVICE may call. They are compared by their parsed parts, never as text.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::{CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use ureq::http::Uri;

use crate::error::{Error, ErrorKind, Result};

/// An HTTP URL that every server reads in the same way. It displays as the text to request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ServiceUrl {
    is_encrypted: bool,
    /// In lower case.
    host: String,
    port: u16,
    path: String,
    query: Option<String>,
}

impl ServiceUrl {
    /// `None` for another scheme, a user name, and a path that could leave its prefix once a server has decoded it.
    fn parse(iri: &str) -> Option<Self> {
        let uri: Uri = utf8_percent_encode(iri, CONTROLS).to_string().parse().ok()?;
        let is_encrypted = match &*uri.scheme_str()?.to_ascii_lowercase() {
            "http" => false,
            "https" => true,
            _ => return None,
        };
        let authority = uri.authority()?;
        let port = match authority.as_str().strip_prefix(authority.host())? {
            _ if authority.as_str().contains('@') || authority.host().is_empty() => return None,
            "" | ":" if is_encrypted => 443,
            "" | ":" => 80,
            port => port.strip_prefix(':')?.parse().ok()?,
        };
        let is_plain = |segment| {
            let decoded = percent_decode_str(segment).decode_utf8_lossy();
            !decoded.starts_with("..") && !decoded.contains(['/', '\\', '%'])
        };
        let (host, path, query) =
            (authority.host().to_ascii_lowercase(), uri.path().into(), uri.query().map(String::from));
        uri.path().split('/').all(is_plain).then_some(Self { is_encrypted, host, port, path, query })
    }

    pub(super) fn is_local(&self) -> bool {
        self.host == "localhost"
            || self.host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    }

    /// Whether `other` is this URL, or has more segments after its path.
    fn covers(&self, other: &Self) -> bool {
        let rest = other.path.strip_prefix(self.path.trim_end_matches('/'));
        (self.is_encrypted, &self.host, self.port) == (other.is_encrypted, &other.host, other.port)
            && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl fmt::Display for ServiceUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, usual_port) = if self.is_encrypted { ("https", 443) } else { ("http", 80) };
        write!(f, "{scheme}://{}", self.host)?;
        if self.port != usual_port {
            write!(f, ":{}", self.port)?;
        }
        f.write_str(&self.path)?;
        self.query.iter().try_for_each(|query| write!(f, "?{query}"))
    }
}

/// A value of `--allow-service`: a URL, or `None` for `*`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ServicePrefix(Option<ServiceUrl>);

impl FromStr for ServicePrefix {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match ServiceUrl::parse(text).filter(|_| !text.contains(['?', '#', '*'])) {
            None if text != "*" => Err(Error::usage(format_args!(
                "a service is allowed by * or by a URL such as https://example.org/sparql, not by {text}"
            ))),
            url => Ok(Self(url)),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct AllowedServices(Arc<Vec<ServicePrefix>>);

impl FromIterator<ServicePrefix> for AllowedServices {
    fn from_iter<I: IntoIterator<Item = ServicePrefix>>(prefixes: I) -> Self {
        Self(Arc::new(prefixes.into_iter().collect()))
    }
}

impl AllowedServices {
    pub(crate) fn add(&mut self, prefix: ServicePrefix) {
        Arc::make_mut(&mut self.0).push(prefix);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The URL of `iri`, if a prefix covers it.
    pub(super) fn url(&self, iri: &str) -> Option<ServiceUrl> {
        ServiceUrl::parse(iri)
            .filter(|url| self.0.iter().any(|prefix| prefix.0.as_ref().is_none_or(|own| own.covers(url))))
    }

    /// Whether the term with this canonical text may be called.
    pub(crate) fn allows(&self, endpoint: &str) -> bool {
        self.url_of_term(endpoint).is_some()
    }

    pub(super) fn url_of_term(&self, endpoint: &str) -> Option<ServiceUrl> {
        self.url(endpoint.strip_prefix('<')?.strip_suffix('>')?)
    }

    /// The error for an `endpoint` that may not be called.
    pub(crate) fn refusal(endpoint: &str) -> Error {
        Error::new(ErrorKind::Unsupported, format_args!("SERVICE {endpoint} is not allowed"))
            .with_help("start with --allow-service and the endpoint's http or https URL")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowing(prefix: &str) -> AllowedServices {
        AllowedServices::from_iter([prefix.parse().unwrap()])
    }

    #[test]
    fn a_prefix_covers_whole_segments_on_its_own_origin() {
        let allowed = allowing("https://example.org/data/");
        for (iri, url) in [
            ("https://example.org/data", "https://example.org/data"),
            ("HTTPS://Example.ORG:443/data/sparql?a=b#c", "https://example.org/data/sparql?a=b"),
            ("https://example.org/data/é", "https://example.org/data/%C3%A9"),
        ] {
            assert_eq!(allowed.url(iri).unwrap().to_string(), url);
        }
        for iri in [
            "http://example.org/data",
            "https://example.org:8443/data",
            "https://example.org:99999/data",
            "https://example.org.example.net/data",
            "https://example.org@example.net/data",
            "https://user@example.org/data",
            "https://example.org/database",
            "https://example.org/data/../admin",
            "https://example.org/data/%2e%2E/admin",
            "https://example.org/data/%252e%252e/admin",
            "https://example.org/data/..;/admin",
            "https://example.org/data/a%2f..%2f..%2fadmin",
            "https://example.org/data/a%5c..%5cadmin",
        ] {
            assert!(allowed.url(iri).is_none(), "{iri}");
        }
    }

    #[test]
    fn a_star_covers_only_http() {
        let allowed = allowing("*");
        assert!(allowed.allows("<http://[::1]:7878/sparql>") && !allowed.allows("<file:///data>"));
        assert!(
            !allowed.allows("\"http://example.org/\"")
                && !AllowedServices::default().allows("<http://example.org/>")
        );
        for text in
            ["", "example.org", "ftp://example.org/", "http://*.example.org/", "http://example.org/?a=b"]
        {
            assert!(text.parse::<ServicePrefix>().is_err(), "{text}");
        }
    }
}
