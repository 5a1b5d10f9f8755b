//! Detection of character encodings, and transcoding to UTF-8.
//!
//! Text is transcoded only if the file itself shows its encoding. A statistical guess is used only in error messages.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::str::Utf8Error;
use std::sync::LazyLock;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use regex::bytes::Regex;

use crate::error::{Error, Result};
use crate::io::parse::line_ends;

/// The size in bytes of the sample from which an encoding is guessed. The sample starts at the line of the first
/// invalid byte.
const SAMPLE_BYTES: usize = 2048;

/// The encoding that a file's byte-order mark, first character or XML declaration shows.
pub(crate) struct DetectedEncoding {
    /// The encoding to transcode from; `None` for UTF-8.
    pub(crate) encoding: Option<&'static Encoding>,
    /// The length of the byte-order mark.
    pub(crate) bom_bytes: usize,
}

pub(crate) fn detect(start: &[u8]) -> Result<DetectedEncoding> {
    let (encoding, bom_bytes) = match (start, Encoding::for_bom(start)) {
        (
            [0xFF, 0xFE, 0, 0, ..]
            | [0, 0, 0xFE, 0xFF, ..]
            | [1..=0xFF, 0, 0, 0, ..]
            | [0, 0, 0, 1..=0xFF, ..],
            _,
        ) => {
            return Err(wrong_encoding("UTF-32").at(1, None));
        }
        (_, Some(detected)) => detected,
        // Every format starts with an ASCII character, so a zero byte beside it shows UTF-16.
        ([1..0x80, 0, ..], _) => (UTF_16LE, 0),
        ([0, 1..0x80, ..], _) => (UTF_16BE, 0),
        _ => (declared_in_xml(start)?, 0),
    };
    Ok(DetectedEncoding { encoding: (encoding != UTF_8).then_some(encoding), bom_bytes })
}

/// The encoding that an XML declaration names, else UTF-8.
fn declared_in_xml(start: &[u8]) -> Result<&'static Encoding> {
    static DECLARATION: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"(?-u)^<\?xml\s[^>]*encoding\s*=\s*["']([\w.:-]+)"#).expect("the pattern is valid")
    });
    let Some(found) = start.starts_with(b"<?xml").then(|| DECLARATION.captures(start)).flatten() else {
        return Ok(UTF_8);
    };
    // Files that declare ASCII often hold UTF-8, a superset of it. `encoding_rs` would read them as Windows-1252.
    if [&b"us-ascii"[..], b"ascii", b"ansi_x3.4-1968"]
        .iter()
        .any(|label| found[1].eq_ignore_ascii_case(label))
    {
        return Ok(UTF_8);
    }
    let unknown = || Error::unsupported(format_args!("the encoding {}", found[1].escape_ascii())).at(1, None);
    // A declaration that was readable as ASCII is not in UTF-16, whatever it says: `output_encoding` maps that to
    // UTF-8.
    Encoding::for_label_no_replacement(&found[1]).map(Encoding::output_encoding).ok_or_else(unknown)
}

/// The error for text that is not valid UTF-8. It gives the line, and the likely encoding.
pub(crate) fn not_utf8(text: &[u8], error: Utf8Error) -> Error {
    let at = error.valid_up_to();
    let from = line_ends::line_at(text, at).start.max(at.saturating_sub(SAMPLE_BYTES / 2));
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&text[from..text.len().min(from + SAMPLE_BYTES)], false);
    wrong_encoding(detector.guess(None, Utf8Detection::Deny).name())
        .at(line_ends::count(&text[..at]) + 1, None)
}

fn wrong_encoding(name: &str) -> Error {
    Error::syntax(format_args!("the text is not UTF-8, but looks like {name}"))
        .with_help(format_args!("convert it, as with iconv -f {name} -t UTF-8"))
}

/// A reader that transcodes another encoding to UTF-8. An invalid byte is an error, and is never replaced.
pub(crate) struct Transcoder<R> {
    raw: BufReader<R>,
    /// The decoder; `None` once the input is exhausted.
    decoder: Option<Decoder>,
    decoded: Cursor<Vec<u8>>,
    lines: u64,
}

impl<R: Read> Transcoder<R> {
    pub(crate) fn new(raw: R, encoding: &'static Encoding) -> Self {
        let (raw, decoder) = (BufReader::new(raw), Some(encoding.new_decoder_without_bom_handling()));
        Self { raw, decoder, decoded: Cursor::default(), lines: 0 }
    }
}

impl<R: Read> Read for Transcoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let raw = self.raw.fill_buf()?;
            let (is_last, mut text) = (raw.is_empty(), vec![0; 3 * raw.len() + 16]);
            let (outcome, read, written) =
                decoder.decode_to_utf8_without_replacement(raw, &mut text, is_last);
            self.raw.consume(read);
            text.truncate(written);
            let is_split_end = self.decoded.get_ref().ends_with(b"\r") && text.starts_with(b"\n");
            self.lines += line_ends::count(&text) - u64::from(is_split_end);
            if let DecoderResult::Malformed(..) = outcome {
                let error =
                    Error::syntax(format_args!("the text is not valid {}", decoder.encoding().name()));
                return Err(io::Error::other(error.at(self.lines + 1, None)));
            }
            self.decoded = Cursor::new(text);
            self.decoder.take_if(|_| is_last);
        }
        self.decoded.read(buffer)
    }
}
