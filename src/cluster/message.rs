//! The messages of calls, and their framing.
//!
//! A message to another rank is serialised. One to the sender's own rank is the value itself. A large buffer of text
//! is not copied into its message: the rest of the message is appended to it, and cut off again by the receiver.
//!
//! ```text
//! | header | body | 0 |    or    | bulk | header | body | length of bulk: 8 bytes | 1 |
//! ```
//!
//! On a slow link, either may be compressed as a whole.
//!
//! ```text
//! | zstd frame | length of the message: 8 bytes | 2 |
//! ```

use std::any::{Any, type_name};
use std::cell::RefCell;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;
use zstd::bulk::{Compressor, Decompressor};

use super::Traffic;
use crate::error::{Error, Result};

/// A buffer of fewer bytes than this is copied into its message.
const MIN_BULK_BYTES: usize = 4096;
/// A message of fewer bytes than this takes longer to compress than to send, even on a slow link.
const MIN_COMPRESSED_BYTES: usize = 1024;
const ZSTD_LEVEL: i32 = 1;

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> = RefCell::new(Compressor::new(ZSTD_LEVEL).ok());
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Finds the buffer in a value that holds most of its bytes, if it has one.
pub(super) type FindBulk<T> = fn(&mut T) -> Option<&mut Vec<u8>>;

/// The wire id of a request type: a hash of the type's name, which is the same on every rank of one build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Method([u8; 3]);

impl Method {
    pub(super) fn of<R>() -> Self {
        let [a, b, c, ..] = xxh3_64(type_name::<R>().as_bytes()).to_le_bytes();
        Self([a, b, c])
    }
}

/// The start of every message. `Open` is followed by the request, and `Reply` by a reply or an error, if it has one.
#[derive(Serialize, Deserialize)]
pub(super) enum Header {
    Open {
        call: u64,
        method: Method,
    },
    Credit {
        call: u64,
    },
    /// Cancels a call. With `confirm`, the worker answers with an end-of-stream that carries its unreported traffic.
    Cancel {
        call: u64,
        confirm: bool,
    },
    Reply {
        call: u64,
        kind: ReplyKind,
        traffic: Traffic,
    },
    Shutdown,
}

/// What a reply message carries: a reply with more to come, the last reply, only the stream's end, or an error.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum ReplyKind {
    More,
    Last,
    End,
    Failed,
}

pub(super) fn encode(header: &Header, body: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(&(header, body, 0_u8), Vec::with_capacity(256)).expect("messages are plain data")
}

/// Encodes a message without copying the large buffer that `bulk` finds in `body`: the rest is appended to that buffer.
pub(super) fn encode_behind_bulk<T: Serialize>(header: &Header, mut body: T, bulk: FindBulk<T>) -> Vec<u8> {
    let Some(mut message) = bulk(&mut body).filter(|bulk| bulk.len() >= MIN_BULK_BYTES).map(std::mem::take)
    else {
        return encode(header, &body);
    };
    let (length, rest) = ((message.len() as u64).to_le_bytes(), encode(header, &body));
    message.reserve_exact(rest.len() + length.len());
    [&rest[..rest.len() - 1], &length, &[1]].into_iter().for_each(|part| message.extend_from_slice(part));
    message
}

/// An encoded `message` in its compressed form, unless it is small, or would shrink by less than an eighth.
pub(super) fn compress(message: Vec<u8>) -> Vec<u8> {
    if message.len() < MIN_COMPRESSED_BYTES {
        return message;
    }
    match COMPRESSOR.with_borrow_mut(|compressor| compressor.as_mut()?.compress(&message).ok()) {
        Some(mut frame) if frame.len() < message.len() / 8 * 7 => {
            frame.extend((message.len() as u64).to_le_bytes().into_iter().chain([2]));
            frame
        }
        _ => message,
    }
}

fn decompress(message: Vec<u8>) -> Vec<u8> {
    let Some((frame, [length @ .., 2])) = message.split_last_chunk::<9>() else { return message };
    DECOMPRESSOR
        .with_borrow_mut(|decompressor| decompressor.decompress(frame, u64::from_le_bytes(*length) as usize))
        .expect("the transport delivers a message as it was sent")
}

/// What follows the header of a received message.
pub(super) enum MessageBody {
    /// A message from another rank, with the length of its bulk, the range of its body, and its size on the wire.
    Encoded { message: Vec<u8>, bulk: usize, body: Range<usize>, wire_bytes: usize },
    /// A value from `thread` of this very rank.
    Local { value: Box<dyn Any + Send>, thread: usize },
}

impl MessageBody {
    pub(super) fn split(message: Vec<u8>) -> (Header, Self) {
        let (wire_bytes, message) = (message.len(), decompress(message));
        let (bulk, end) = match message.split_last_chunk::<9>() {
            Some((rest, [length @ .., 1])) => (u64::from_le_bytes(*length) as usize, rest.len()),
            _ => (0, message.len() - 1),
        };
        let (header, rest) =
            postcard::take_from_bytes(&message[bulk..end]).expect("every rank runs the same build");
        (header, Self::Encoded { body: end - rest.len()..end, bulk, message, wire_bytes })
    }

    /// The size of the whole message on the wire.
    pub(super) fn wire_bytes(&self) -> usize {
        if let Self::Encoded { wire_bytes, .. } = self { *wire_bytes } else { 0 }
    }

    /// The size of the whole message without compression.
    pub(super) fn plain_bytes(&self) -> usize {
        if let Self::Encoded { message, .. } = self { message.len() } else { 0 }
    }

    pub(super) fn decode<T: DeserializeOwned + 'static>(self, find_bulk: FindBulk<T>) -> Result<T> {
        match self {
            Self::Local { value, .. } => {
                Ok(*value.downcast().expect("a call's types follow from its method"))
            }
            Self::Encoded { mut message, bulk, body, .. } => {
                let mut value = postcard::from_bytes(&message[body]).map_err(|error| {
                    Error::internal(format_args!("a message could not be read: {error}"))
                        .with_help("every rank must run the same build of adhash")
                })?;
                if let Some(buffer) = find_bulk(&mut value).filter(|_| bulk > 0) {
                    message.truncate(bulk);
                    *buffer = message;
                }
                Ok(value)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_message_that_shrinks_is_compressed_and_each_comes_back() {
        let (bulk, mut rng): (FindBulk<Vec<u8>>, _) = (|value| Some(value), fastrand::Rng::with_seed(2));
        for (len, alphabet, shrinks) in
            [(100, 1, false), (2000, 1, true), (90_000, 3, true), (90_000, 255, false)]
        {
            let value = Vec::from_iter((0..len).map(|_| rng.u8(..=alphabet)));
            let message = compress(encode_behind_bulk(&Header::Shutdown, value.clone(), bulk));
            let (sent, body) = (message.len(), MessageBody::split(message).1);
            assert_eq!((body.wire_bytes(), sent < len), (sent, shrinks));
            assert_eq!(body.decode(bulk).unwrap(), value);
        }
    }

    #[test]
    fn a_large_buffer_crosses_without_a_copy() {
        let bulk: FindBulk<(u8, Vec<u8>)> = |value| Some(&mut value.1);
        for len in [0, 1, MIN_BULK_BYTES - 1, MIN_BULK_BYTES, 100_000] {
            let mut buffer = Vec::with_capacity(len + 64);
            buffer.resize(len, 1);
            let address = buffer.as_ptr();
            let (header, body) =
                MessageBody::split(encode_behind_bulk(&Header::Credit { call: 9 }, (1, buffer), bulk));
            let value = body.decode(bulk).unwrap();
            assert!(matches!(header, Header::Credit { call: 9 }));
            assert_eq!(value, (1, vec![1; len]));
            assert!(len < MIN_BULK_BYTES || value.1.as_ptr() == address);
        }
    }
}
