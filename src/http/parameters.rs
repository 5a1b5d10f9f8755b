//! The parameters of a request, from its URL and its form.

use std::time::Duration;

use axum::http::Uri;
use oxrdf::NamedNode;
use spargebra::algebra::QueryDataset;

use super::failure::Failure;
use crate::engine::{Bindings, lexer, parse_term};

/// rdflib sends this name when it means the endpoint's own default graph.
const RDFLIB_DEFAULT_GRAPH: &str = "urn:x-rdflib:default";

#[derive(Default)]
pub(super) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub(super) fn of(uri: &Uri) -> Result<Self, Failure> {
        Self::default().and_form(uri.query().unwrap_or_default().as_bytes())
    }

    pub(super) fn and_form(mut self, form: &[u8]) -> Result<Self, Failure> {
        for pair in form.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
            let mut halves = pair.splitn(2, |&byte| byte == b'=');
            let mut next = || decode(halves.next().unwrap_or_default());
            self.0.push((next()?, next()?));
        }
        Ok(self)
    }

    /// Adds a direct POST body as the parameter `name`, without any byte order mark.
    pub(super) fn and_body(mut self, name: &str, body: Vec<u8>) -> Result<Self, Failure> {
        let mut text = utf8(body)?;
        if text.starts_with('\u{FEFF}') {
            text.remove(0);
        }
        self.0.push((name.into(), text));
        Ok(self)
    }

    pub(super) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Removes and returns a parameter that may appear at most once.
    pub(super) fn take(&mut self, name: &str) -> Result<Option<String>, Failure> {
        let mut values = self.0.extract_if(.., |(key, _)| key == name);
        match (values.next(), values.next()) {
            (_, Some(_)) => Err(Failure::bad_request(format_args!("the request has more than one {name}"))),
            (first, None) => Ok(first.map(|(_, value)| value)),
        }
    }

    /// Removes a parameter that is `true` or `false`. Without a value it is true.
    pub(super) fn flag(&mut self, name: &str, by_default: bool) -> Result<bool, Failure> {
        match self.take(name)?.as_deref() {
            Some("" | "true") => Ok(true),
            Some("false") => Ok(false),
            None => Ok(by_default),
            Some(other) => Err(Failure::bad_request(format_args!("{name} is true or false, not {other}"))),
        }
    }

    /// Removes the parameter `timeout`. An empty one, which HTML forms send, sets no limit; nor does 0, which clients
    /// of Virtuoso send.
    pub(super) fn timeout(&mut self) -> Result<Option<Duration>, Failure> {
        let Some(text) = self.take("timeout")?.filter(|text| !text.is_empty()) else { return Ok(None) };
        let seconds = text.parse().ok().filter(|seconds: &f64| seconds.is_finite() && *seconds >= 0.0);
        let seconds = seconds.ok_or_else(|| {
            Failure::bad_request(format_args!(
                "timeout is a number of seconds, such as 30 or 0.5, not {text}"
            ))
        })?;
        Ok(Duration::try_from_secs_f64(seconds).ok().filter(|_| seconds > 0.0))
    }

    /// Removes the parameters `$NAME=TERM`, which give values to the variables of `query`.
    pub(super) fn bindings(&mut self, query: &str) -> Result<Bindings, Failure> {
        let mut bindings = Bindings::new();
        for (key, term) in self.0.extract_if(.., |(key, _)| key.starts_with('$')) {
            let term = parse_term(&term).map_err(|error| error.in_source(&key))?;
            if bindings.insert(key[1..].into(), term).is_some() {
                return Err(Failure::bad_request(format_args!("the request has more than one {key}")));
            }
        }
        if !bindings.is_empty() {
            let variables = lexer::variables(query);
            if let Some(name) = bindings.keys().find(|&name| !variables.contains(name)) {
                return Err(Failure::bad_request(format_args!("the query has no variable named {name}")));
            }
        }
        Ok(bindings)
    }

    /// The dataset that the parameters `default` and `named` describe, if any. Empty values, which HTML forms send, are
    /// ignored.
    pub(super) fn dataset(&self, default: &str, named: &str) -> Result<Option<QueryDataset>, Failure> {
        let graphs = |name| -> Result<Vec<_>, _> {
            self.all(name).filter(|value| !value.is_empty()).map(|value| iri(name, value)).collect()
        };
        let (default, named) = (graphs(default)?, graphs(named)?);
        if named.is_empty() && matches!(&default[..], [only] if *only == RDFLIB_DEFAULT_GRAPH) {
            return Ok(None);
        }
        Ok((default.len() + named.len() > 0).then_some(QueryDataset { default, named: Some(named) }))
    }
}

pub(super) fn iri(name: &str, value: &str) -> Result<NamedNode, Failure> {
    NamedNode::new(value).map_err(|error| {
        Failure::bad_request(format_args!("the {name} <{value}> is not an absolute IRI: {error}"))
    })
}

/// Decodes a form-urlencoded value. Invalid UTF-8 is an error, as a replacement character would silently change the
/// query.
fn decode(encoded: &[u8]) -> Result<String, Failure> {
    let mut decoded = Vec::with_capacity(encoded.len());
    for word in encoded.split(|&byte| byte == b'+') {
        decoded.extend(percent_encoding::percent_decode(word));
        decoded.push(b' ');
    }
    decoded.pop();
    utf8(decoded)
}

fn utf8(bytes: Vec<u8>) -> Result<String, Failure> {
    String::from_utf8(bytes).map_err(|error| {
        let at = error.utf8_error().valid_up_to() + 1;
        Failure::bad_request(format_args!("the request's text is not UTF-8, at its byte {at}"))
    })
}
