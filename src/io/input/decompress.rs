//! Decompression of gzip, bzip2, zstd and xz files, which are recognised by their magic bytes.
//!
//! A file may hold several concatenated members, each followed by zero padding, as tapes and some copying tools leave.

use std::io::{self, BufRead, Read};

use crate::error::{Error, ErrorKind};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Compression {
    Gzip,
    Bzip2,
    Zstd,
    Xz,
}

impl Compression {
    pub(crate) fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            // The second magic number is that of a skippable frame, with which the parallel zstd compressor starts a
            // file.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }

    pub(crate) fn decompress<R: BufRead>(self, raw: R) -> io::Result<Decompressor<R>> {
        Ok(Decompressor { compression: self, member: Some(self.open_member(raw)?) })
    }

    fn open_member<R: BufRead>(self, raw: R) -> io::Result<Member<R>> {
        Ok(match self {
            Self::Gzip => Member::Gzip(flate2::bufread::GzDecoder::new(raw)),
            Self::Bzip2 => Member::Bzip2(bzip2::bufread::BzDecoder::new(raw)),
            Self::Xz => Member::Xz(liblzma::bufread::XzDecoder::new(raw)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(raw)?.single_frame();
                // Allow the largest compression window that `zstd --long` writes.
                decoder.window_log_max(31)?;
                Member::Zstd(decoder)
            }
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
        }
    }
}

/// A decompressor that stops at the end of one member, of the several that a compressed file may concatenate.
enum Member<R: BufRead> {
    Gzip(flate2::bufread::GzDecoder<R>),
    Bzip2(bzip2::bufread::BzDecoder<R>),
    Zstd(zstd::Decoder<'static, R>),
    Xz(liblzma::bufread::XzDecoder<R>),
}

impl<R: BufRead> Member<R> {
    fn decoder(&mut self) -> &mut dyn Read {
        match self {
            Self::Gzip(decoder) => decoder,
            Self::Bzip2(decoder) => decoder,
            Self::Zstd(decoder) => decoder,
            Self::Xz(decoder) => decoder,
        }
    }

    fn into_inner(self) -> R {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Bzip2(decoder) => decoder.into_inner(),
            Self::Zstd(decoder) => decoder.finish(),
            Self::Xz(decoder) => decoder.into_inner(),
        }
    }
}

/// Reads the decompressed content of all concatenated members of a compressed file. A decoding error is reported as a
/// damaged archive.
pub(crate) struct Decompressor<R: BufRead> {
    compression: Compression,
    /// The decompressor of the archive's current member; `None` at the end of the file.
    member: Option<Member<R>>,
}

impl<R: BufRead> Decompressor<R> {
    fn read_members(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.member.as_mut().filter(|_| !buffer.is_empty()) {
            let bytes = member.decoder().read(buffer)?;
            if bytes > 0 {
                return Ok(bytes);
            }
            if let Some(mut rest) = self.member.take().map(Member::into_inner)
                && skip_zeros(&mut rest)?
            {
                self.member = Some(self.compression.open_member(rest)?);
            }
        }
        Ok(0)
    }
}

/// Skips zero padding, and returns whether any data follows it.
fn skip_zeros(raw: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let available = raw.fill_buf()?;
        match available.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!available.is_empty()),
            zeros => raw.consume(zeros),
        }
    }
}

impl<R: BufRead> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_members(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::other(damaged_archive(format_args!("{}: {error}", self.compression.name()))),
        })
    }
}

pub(crate) fn damaged_archive(detail: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format_args!("the archive is cut short or corrupt ({detail})"))
        .with_help("fetch or pack the file again")
}
