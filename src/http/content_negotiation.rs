//! Content negotiation: picks an answer's format by a request parameter, else by the Accept header.

use axum::http::{HeaderMap, HeaderName, StatusCode, header};

use super::failure::Failure;
use super::parameters::Parameters;
use crate::io::Form;
use crate::io::results::ResultFormat;

/// A result format and the Content-Type that it is sent under.
pub(super) struct Representation {
    pub(super) format: ResultFormat,
    pub(super) content_type: &'static str,
    /// The names by which a `format` parameter may ask for this result format, besides its media type.
    names: &'static [&'static str],
}

const fn offer(
    format: ResultFormat,
    content_type: &'static str,
    names: &'static [&'static str],
) -> Representation {
    Representation { format, content_type, names }
}

const ARROW: &str = "application/vnd.apache.arrow.stream";

/// The representations of SELECT and ASK results. Here and in `FOR_GRAPHS`, the earlier wins when qualities tie.
const FOR_ROWS: &[Representation] = &[
    offer(ResultFormat::Json, "application/sparql-results+json", &["json", "srj"]),
    offer(ResultFormat::Xml, "application/sparql-results+xml", &["xml", "srx"]),
    offer(ResultFormat::Tsv, "text/tab-separated-values; charset=utf-8", &["tsv"]),
    offer(ResultFormat::Csv, "text/csv; charset=utf-8", &["csv"]),
    offer(ResultFormat::CsvSafe, "text/csv; charset=utf-8", &["csv-safe"]),
    offer(ResultFormat::Json, "application/json", &[]),
    offer(ResultFormat::Xml, "application/xml", &[]),
    offer(ResultFormat::Xml, "text/xml", &[]),
    offer(ResultFormat::Table, "text/plain; charset=utf-8", &["table", "text"]),
    offer(ResultFormat::Arrow, ARROW, &["arrow"]),
    offer(ResultFormat::ArrowTerms, ARROW, &["arrow-terms"]),
];

const FOR_GRAPHS: &[Representation] = &[
    offer(ResultFormat::Turtle, "text/turtle; charset=utf-8", &["ttl", "turtle"]),
    offer(ResultFormat::NTriples, "application/n-triples", &["nt", "ntriples", "n-triples"]),
    offer(ResultFormat::RdfXml, "application/rdf+xml", &["rdf", "xml", "rdfxml", "rdf+xml", "rdf/xml"]),
    offer(ResultFormat::JsonLd, "application/ld+json", &["jsonld", "json-ld", "json"]),
    offer(ResultFormat::NQuads, "application/n-quads", &["nq", "nquads", "n-quads"]),
    offer(ResultFormat::TriG, "application/trig", &["trig"]),
    offer(ResultFormat::Turtle, "text/n3; charset=utf-8", &["n3"]),
    offer(ResultFormat::Turtle, "application/x-turtle", &[]),
    offer(ResultFormat::Json, "application/json", &[]),
    offer(ResultFormat::RdfXml, "application/xml", &[]),
    offer(ResultFormat::NTriples, "text/plain; charset=utf-8", &["text"]),
    offer(ResultFormat::Arrow, ARROW, &["arrow"]),
    offer(ResultFormat::ArrowTerms, ARROW, &["arrow-terms"]),
];

/// The representations of the whole data set, which must hold named graphs.
const FOR_DATASETS: &[Representation] = &[
    offer(ResultFormat::NQuads, "application/n-quads", &["nq", "nquads", "n-quads"]),
    offer(ResultFormat::TriG, "application/trig", &["trig"]),
    offer(ResultFormat::NQuads, "text/x-nquads", &[]),
    offer(ResultFormat::TriG, "application/x-trig", &[]),
];

impl Representation {
    fn media_type(&self) -> &'static str {
        self.content_type.split(';').next().unwrap_or_default()
    }

    fn is_called(&self, name: &str) -> bool {
        self.media_type() == name || self.names.contains(&name)
    }
}

/// The outcome of content negotiation: the representation, and whether to gzip it.
#[derive(Clone, Copy)]
pub(super) struct Negotiated {
    pub(super) offer: &'static Representation,
    pub(super) gzip: bool,
}

pub(super) fn choose(
    form: Form,
    parameters: &Parameters,
    headers: &HeaderMap,
) -> Result<Negotiated, Failure> {
    let offers = if form == Form::Graph { FOR_GRAPHS } else { FOR_ROWS };
    // Clients send the same format with every query form, so a format that suits another form is ignored.
    choose_among(offers, &[FOR_ROWS, FOR_GRAPHS], parameters, headers)
}

pub(super) fn choose_for_dataset(
    parameters: &Parameters,
    headers: &HeaderMap,
) -> Result<Negotiated, Failure> {
    choose_among(FOR_DATASETS, &[FOR_DATASETS], parameters, headers)
}

/// Picks one of `offers`. A parameter that names none of the `known` representations is an error.
fn choose_among(
    offers: &'static [Representation],
    known: &[&'static [Representation]],
    parameters: &Parameters,
    headers: &HeaderMap,
) -> Result<Negotiated, Failure> {
    let refusal = |reason: &str| {
        let mut types: Vec<_> = offers.iter().map(Representation::media_type).collect();
        types.dedup();
        Failure::new(StatusCode::NOT_ACCEPTABLE, reason)
            .with_help(format_args!("ask for one of {}", types.join(", ")))
    };
    // Restore the `+` in a format's name: if it was not escaped, URL decoding has made it a space.
    let names = ["format", "output", "results"].into_iter().flat_map(|name| parameters.all(name));
    let names: Vec<_> =
        names.filter(|name| !name.is_empty()).map(|name| name.to_lowercase().replace(' ', "+")).collect();
    let called = |offers: &'static [Representation]| {
        names.iter().find_map(|name| offers.iter().find(|offer| offer.is_called(name)))
    };
    if let Some(name) = names.first().filter(|_| known.iter().all(|offers| called(offers).is_none())) {
        return Err(refusal(&format!("there is no format {name} here")));
    }
    let offer = called(offers).or_else(|| accepted(offers, &preferences(headers, header::ACCEPT)));
    let offer = offer.ok_or_else(|| refusal("this answer has no format that the Accept header allows"))?;
    let codings = preferences(headers, header::ACCEPT_ENCODING);
    let quality = |name| codings.iter().find(|(coding, _)| coding == name).map(|(_, quality)| *quality);
    let gzip = quality("gzip").or(quality("*")).unwrap_or(0);
    Ok(Negotiated { offer, gzip: gzip > 0 && gzip >= quality("identity").unwrap_or(0) })
}

/// The items of an Accept-style header, each with its q-value in thousandths.
fn preferences(headers: &HeaderMap, name: HeaderName) -> Vec<(String, u32)> {
    let items =
        headers.get_all(name).into_iter().flat_map(|value| value.to_str().unwrap_or_default().split(','));
    let item = |item: &str| {
        let mut parts = item.split(';').map(str::trim);
        let name = parts.next().filter(|name| !name.is_empty())?.to_lowercase();
        let quality =
            parts.find_map(|part| part.strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse::<f32>().ok());
        Some((name, (quality.unwrap_or(1.0).clamp(0.0, 1.0) * 1000.0).round() as u32))
    };
    items.filter_map(item).collect()
}

/// The best representation for the Accept header's media `ranges`. Each takes the q-value of the most specific range
/// that matches it. On a tie, the more specific match wins.
fn accepted(offers: &'static [Representation], ranges: &[(String, u32)]) -> Option<&'static Representation> {
    if ranges.is_empty() {
        return offers.first();
    }
    let rank = |offer: &Representation| {
        let narrowness = |range: &str| match range.strip_suffix('*') {
            Some("" | "*/") => Some(0),
            Some(start) => offer.media_type().starts_with(start).then_some(1),
            None => (range == offer.media_type()).then_some(2),
        };
        let matches = ranges.iter().filter_map(|(range, quality)| Some((narrowness(range)?, *quality)));
        matches.max().filter(|&(_, quality)| quality > 0).map(|(narrowness, quality)| (quality, narrowness))
    };
    offers.iter().rev().filter(|offer| rank(offer).is_some()).max_by_key(|offer| rank(offer))
}
