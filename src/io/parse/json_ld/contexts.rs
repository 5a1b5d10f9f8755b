//! Local copies of remote contexts, from `--context URL=FILE`. A remote context is never fetched.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::json::{self, Json};
use crate::error::{Error, ErrorKind, Result};
use crate::io::input::text::read_text;
use crate::io::parse::syntax_error::excerpt;

/// The text of each context document, by its URL.
#[derive(Clone, Debug, Default)]
pub(crate) struct JsonLdContexts(Vec<(String, Arc<str>)>);

/// Strips the parts of a URL that vary between references to one context, as in `http://schema.org` and
/// `https://schema.org/`.
fn normalize_url(url: &str) -> &str {
    url.strip_prefix("https:").or(url.strip_prefix("http:")).unwrap_or(url).trim_end_matches('/')
}

/// The `@context` of a context document.
fn parse(text: &str) -> Result<Json> {
    let context = match Json::parse(text, 0..text.len())? {
        Json::Object(sink) => sink.get("@context").cloned(),
        _ => None,
    };
    context.ok_or_else(|| {
        Error::syntax("invalid remote context: it must be a JSON object with the key \"@context\"")
    })
}

impl JsonLdContexts {
    /// Registers the document in `file` as the local copy of the context at `url`.
    pub(crate) fn read(&mut self, url: &str, file: &Path) -> Result<()> {
        let text = File::open(file).map_err(Error::from).and_then(read_text);
        let text = text.and_then(|text| json::validate(&text).and_then(|()| parse(&text)).map(|_| text));
        self.0.push((url.into(), text.map_err(|error| error.in_source(file.display().to_string()))?.into()));
        Ok(())
    }

    pub(super) fn get(&self, url: &str) -> Result<Json> {
        let find = |matches: &dyn Fn(&str) -> bool| self.0.iter().rev().find(|(known, _)| matches(known));
        if let Some((_, text)) =
            find(&|known| known == url).or_else(|| find(&|known| normalize_url(known) == normalize_url(url)))
        {
            return parse(text);
        }
        let url = excerpt(url.as_bytes());
        let message = format!("Failed to load remote context {url}: remote contexts are never fetched");
        Err(Error::new(ErrorKind::Unsupported, message)
            .with_help(format_args!("download the context, and pass --context {url}=FILE")))
    }
}
