//! The binary encoding of partition files: little-endian numbers, and length-prefixed arrays.
//!
//! Arrays are written as they lie in memory, so that opening a store is little more than reading it. The decoder trusts
//! its input, which has passed a checksum.

use std::io::{self, Read};

#[derive(Default)]
pub(crate) struct Encoder(pub(crate) Vec<u8>);

impl Encoder {
    pub(crate) fn number(&mut self, number: u64) {
        self.0.extend_from_slice(&number.to_le_bytes());
    }

    pub(crate) fn size(&mut self, size: usize) {
        self.number(size as u64);
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.size(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub(crate) fn words(&mut self, words: &[u64]) {
        self.size(words.len() * 8);
        words.iter().for_each(|&word| self.number(word));
    }
}

pub(crate) struct Decoder<'a>(pub(crate) &'a mut dyn Read);

impl Decoder<'_> {
    pub(crate) fn number(&mut self) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.0.read_exact(&mut bytes).map(|()| u64::from_le_bytes(bytes))
    }

    pub(crate) fn size(&mut self) -> io::Result<usize> {
        usize::try_from(self.number()?).map_err(io::Error::other)
    }

    pub(crate) fn bytes(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.size()?];
        self.0.read_exact(&mut bytes).map(|()| bytes)
    }

    pub(crate) fn words(&mut self) -> io::Result<Vec<u64>> {
        Ok(self.bytes()?.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)).collect())
    }
}
