//! The RDF documents in the body of a Graph Store request, and the statements that a lenient load skips in them.

use std::convert::Infallible;
use std::io::{Cursor, Read};
use std::path::Path;

use axum::body::{Body, Bytes};
use axum::http::header;
use axum::http::request::Parts;
use mime::Mime;

use crate::engine::LoadObserver;
use crate::error::{Error, Result};
use crate::http::SharedServer;
use crate::http::connection::request_body::{self, BodyReservation};
use crate::http::failure::Failure;
use crate::io::input::format::HEAD_BYTES;
use crate::io::input::text::text_reader;
use crate::io::{Compression, DataFormat, Reject, extension};
use crate::sys::units::HumanCount;
use crate::warning::Warnings;

/// The media types of each upload format. Error messages show the first of each.
const FORMATS: [(DataFormat, &[&str]); 6] = [
    (DataFormat::Turtle, &["text/turtle", "application/x-turtle", "application/turtle", "text/n3"]),
    (DataFormat::NTriples, &["application/n-triples", "text/plain"]),
    (DataFormat::RdfXml, &["application/rdf+xml", "application/xml", "text/xml"]),
    (DataFormat::JsonLd, &["application/ld+json"]),
    (DataFormat::NQuads, &["application/n-quads", "text/x-nquads"]),
    (DataFormat::TriG, &["application/trig", "application/x-trig"]),
];

/// How many of the skipped statements get a warning each.
const MAX_SHOWN_REJECTS: usize = 5;

/// One document, which is not compressed.
pub(super) struct Upload {
    /// The upload's name in error messages.
    pub(super) name: String,
    pub(super) format: DataFormat,
    pub(super) bytes: Vec<u8>,
}

/// One document as it came.
struct ReceivedFile {
    name: String,
    /// The file's format; `None` for an ontology, whose content tells it.
    format: Option<DataFormat>,
    bytes: Vec<u8>,
}

/// Reads the RDF documents of a request: its body, or each part of a multipart form. Any of them may be compressed.
pub(super) async fn read(
    server: &SharedServer,
    head: &Parts,
    body: Body,
) -> Result<(Vec<Upload>, BodyReservation), Failure> {
    let (media, read) =
        (request_body::media_type(&head.headers)?, server.bodies.read(&head.headers, body, usize::MAX));
    let (files, reservation) =
        match media.as_ref().filter(|media| media.essence_str() == "multipart/form-data") {
            Some(form) => {
                let (boundary, (bytes, reservation)) =
                    (multer::parse_boundary(form).map_err(broken_form)?, read.await?);
                let split = move || futures_executor::block_on(split_form(bytes, boundary));
                (request_body::offload(split).await?, reservation)
            }
            None => {
                let format = Some(format_of(media.as_ref()).ok_or_else(|| unknown_format("the body"))?);
                let (bytes, reservation) = read.await?;
                (vec![ReceivedFile { name: "the body".into(), format, bytes }], reservation)
            }
        };
    if files.iter().all(|file| Compression::of(&file.bytes).is_none()) {
        return Ok((files.into_iter().map(Upload::from).collect(), reservation));
    }
    // The files of one request share one limit on their decompressed size.
    let mut allowance = server.bodies.allowance(usize::MAX);
    request_body::offload(move || {
        let unpack = |mut file: ReceivedFile| {
            match Compression::of(&file.bytes) {
                Some(compression) => {
                    file.bytes = allowance.decompress(compression, &file.bytes, &file.name)?
                }
                None => allowance.take(file.bytes.len())?,
            }
            Ok(Upload::from(file))
        };
        let uploads = files.into_iter().map(unpack).collect::<Result<_, Failure>>()?;
        drop(reservation);
        Ok((uploads, allowance.into_reservation()))
    })
    .await
}

async fn split_form(form: Vec<u8>, boundary: String) -> Result<Vec<ReceivedFile>, Failure> {
    let whole = futures_util::stream::iter([Ok::<_, Infallible>(Bytes::from(form))]);
    let (mut parts, mut files) = (multer::Multipart::new(whole, boundary), Vec::new());
    while let Some(part) = parts.next_field().await.map_err(broken_form)? {
        let name = part.file_name().map_or(format!("part {}", files.len() + 1), String::from);
        // Browsers and curl send files with a generic Content-Type, so the file name decides first.
        let format = if extension(Path::new(&name)).as_deref() == Some("owl") {
            None
        } else {
            let media = part.headers().get(header::CONTENT_TYPE).and_then(request_body::parse_media_type);
            let format = DataFormat::of_name(name.as_ref()).or(format_of(media.as_ref()));
            Some(format.ok_or_else(|| unknown_format(&name))?)
        };
        files.push(ReceivedFile { name, format, bytes: part.bytes().await.map_err(broken_form)?.into() });
    }
    Ok(files)
}

impl From<ReceivedFile> for Upload {
    fn from(ReceivedFile { name, format, bytes }: ReceivedFile) -> Self {
        Self { name, format: format.unwrap_or_else(|| ontology_format(&bytes)), bytes }
    }
}

/// The format of an `.owl` file, which is Turtle as often as RDF/XML.
fn ontology_format(bytes: &[u8]) -> DataFormat {
    let (start, mut head) = (bytes[..bytes.len().min(HEAD_BYTES as usize)].to_vec(), Vec::new());
    // An error here is ignored: it may come from the cut, and any other is the loader's to report.
    if let Ok(text) = text_reader(Cursor::new(start)) {
        _ = text.take(HEAD_BYTES).read_to_end(&mut head);
    }
    DataFormat::of_document(&head).unwrap_or(DataFormat::Turtle)
}

fn format_of(media: Option<&Mime>) -> Option<DataFormat> {
    let name = media?.essence_str();
    FORMATS.iter().find(|(_, names)| names.contains(&name)).map(|(format, _)| *format)
}

fn broken_form(error: multer::Error) -> Failure {
    Failure::bad_request(format_args!("the form cannot be read: {error}"))
}

fn unknown_format(what: &str) -> Failure {
    Failure::unsupported_type(format_args!("{what} does not have the Content-Type of an RDF format"))
        .with_help(format_args!("use one of {}", FORMATS.map(|(_, names)| names[0]).join(", ")))
}

/// The statements that a lenient upload has skipped: their number, and the errors of the first few.
#[derive(Default)]
pub(super) struct SkippedStatements {
    pub(super) count: u64,
    first: Vec<Error>,
}

impl LoadObserver for SkippedStatements {
    fn reject(&mut self, reject: Reject) -> Result<()> {
        self.count += 1;
        if self.first.len() < MAX_SHOWN_REJECTS {
            self.first.push(reject.error);
        }
        Ok(())
    }
}

impl SkippedStatements {
    pub(super) fn into_warnings(self) -> Warnings {
        let mut warnings = Warnings::default();
        if self.count > 0 {
            let plural = if self.count == 1 { "" } else { "s" };
            warnings
                .add(Error::usage(format_args!("skipped {} bad statement{plural}", HumanCount(self.count))));
        }
        self.first.into_iter().for_each(|error| warnings.add(error));
        warnings
    }
}
