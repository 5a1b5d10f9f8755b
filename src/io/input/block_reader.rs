//! Passing a byte stream between threads in blocks. An empty block marks the end, so that a sender who dies is not
//! taken for the end of the data.

use std::io::{self, BufRead, Cursor, Read};
use std::thread;

use async_channel::Receiver;

use crate::io::CHUNK_BYTES;

/// How many blocks of input bytes a background thread may be ahead of its reader.
const BLOCKS_AHEAD: usize = 4;

/// Hands `send` all of `reader` in blocks, and then an empty block or an error. It stops early if `send` returns false.
pub(crate) fn pump(mut reader: impl Read, mut send: impl FnMut(io::Result<Vec<u8>>) -> bool) {
    loop {
        let mut block = Vec::new();
        let outcome = reader.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut block);
        let is_last = !matches!(outcome, Ok(1..));
        if !send(outcome.map(|_| block)) || is_last {
            return;
        }
    }
}

/// Reads a byte stream from the blocks that another thread [pumps](pump).
pub(crate) struct BlockReader {
    blocks: Receiver<io::Result<Vec<u8>>>,
    /// The block of bytes being read; `None` after the end of the stream.
    block: Option<Cursor<Vec<u8>>>,
}

impl BlockReader {
    pub(crate) fn new(blocks: Receiver<io::Result<Vec<u8>>>) -> Self {
        Self { blocks, block: Some(Cursor::default()) }
    }

    /// Reads `text` on a new thread, so that decompression runs beside a parser that cannot be split.
    pub(super) fn in_background(text: impl Read + Send + 'static) -> io::Result<Self> {
        let (sender, blocks) = async_channel::bounded(BLOCKS_AHEAD);
        let read = move || pump(text, |block| sender.send_blocking(block).is_ok());
        thread::Builder::new().name("adhash unpacker".into()).spawn(read)?;
        Ok(Self::new(blocks))
    }
}

impl Read for BlockReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(block) = &mut self.block {
            if !block.fill_buf()?.is_empty() {
                return block.read(buffer);
            }
            let next = self.blocks.recv_blocking().map_err(io::Error::other)??;
            self.block = (!next.is_empty()).then(|| Cursor::new(next));
        }
        Ok(0)
    }
}
