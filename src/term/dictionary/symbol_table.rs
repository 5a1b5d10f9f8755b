//! FSST, the Fast Static Symbol Table (Boncz, Neumann and Leis): string compression with random access.
//!
//! A table has up to 255 symbols of 1 to 8 bytes. A string is a sequence of one-byte codes, each a symbol's number, or
//! the escape code followed by one byte as it is. The `fsst` crate chooses the symbols and encodes. Decoding is here,
//! since terms are so short that the cost is in the branches, which eight codes at a time avoid.

use fsst::Compressor;

const ESCAPE: u8 = 255;
/// Decoding may write this many bytes past the end of its output.
pub(super) const OUTPUT_SLACK: usize = 72;
/// Decoding may read this many bytes past the end of its codes.
pub(super) const INPUT_SLACK: usize = 8;

#[derive(PartialEq)]
pub(super) struct SymbolTable {
    /// Each symbol's bytes, padded with zeros.
    symbols: [[u8; 8]; 256],
    /// Each symbol's length; 0 for an unused code, and for the escape code.
    lengths: [u8; 256],
}

impl SymbolTable {
    pub(super) fn of(compressor: &Compressor) -> Self {
        let symbols = compressor.symbol_table().iter().map(|symbol| symbol.to_u64().to_le_bytes());
        Self::new(symbols.zip(compressor.symbol_lengths().iter().copied()))
    }

    fn new(symbols: impl Iterator<Item = ([u8; 8], u8)>) -> Self {
        let mut table = Self { symbols: [[0; 8]; 256], lengths: [0; 256] };
        for (code, (symbol, length)) in (0..usize::from(ESCAPE)).zip(symbols) {
            (table.symbols[code], table.lengths[code]) = (symbol, length);
        }
        table
    }

    /// Nine bytes for each code: its symbol, padded, and the symbol's length.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let codes = self.symbols.iter().zip(self.lengths).take(ESCAPE.into());
        codes.flat_map(|(symbol, length)| symbol.iter().copied().chain([length])).collect()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Self {
        Self::new(bytes.as_chunks().0.iter().map(|&[symbol @ .., length]: &[u8; 9]| (symbol, length)))
    }

    /// Decodes the first `len` of `codes` into `out` at `at`, and returns where the text ends. Both need their slack.
    #[inline(always)]
    pub(super) fn decode(&self, codes: &[u8], len: usize, out: &mut [u8], mut at: usize) -> usize {
        let mut done = 0;
        while done < len {
            let word = u64::from_le_bytes(*codes[done..].first_chunk().expect("codes are padded"));
            // The lowest byte that is the escape code, all ones, is the lowest that has its top bit set here.
            let escapes = (!word).wrapping_sub(0x0101_0101_0101_0101) & word & 0x8080_8080_8080_8080;
            let count = (escapes.trailing_zeros() as usize / 8).min(len - done);
            // The codes that are not to be decoded become the escape code, which has no length.
            let word = word | u64::MAX.checked_shl(8 * count as u32).unwrap_or(0);
            let window: &mut [u8; OUTPUT_SLACK] = out[at..].first_chunk_mut().expect("the output has slack");
            let mut filled = 0;
            for code in word.to_le_bytes().map(usize::from) {
                window[filled % 64..][..8].copy_from_slice(&self.symbols[code]);
                filled += usize::from(self.lengths[code]);
            }
            (at, done) = (at + filled, done + count);
            if count < 8 && done < len {
                out[at] = codes[done + 1];
                (at, done) = (at + 1, done + 2);
            }
        }
        at
    }

    /// Whether `codes` decode to `text`.
    pub(super) fn matches(&self, codes: &[u8], mut text: &[u8]) -> bool {
        let mut codes = codes.iter();
        while let Some(&code) = codes.next() {
            let symbol = match code {
                ESCAPE => codes.next().map_or(&[][..], std::slice::from_ref),
                _ => &self.symbols[usize::from(code)][..self.lengths[usize::from(code)].into()],
            };
            let Some(rest) = text.strip_prefix(symbol) else { return false };
            text = rest;
        }
        text.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_decode_to_what_was_encoded() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let words: [&[u8]; 6] = [b"a", b"eight by", b"\xFF", b"\xFF\xFF\0", b"\xFE", "été".as_bytes()];
        let mut string = |rarity: u8| -> Vec<u8> {
            let parts = 0..rng.usize(..30);
            parts
                .flat_map(
                    |_| if rng.u8(..rarity) == 0 { vec![rng.u8(..)] } else { words[rng.usize(..6)].into() },
                )
                .collect()
        };
        let sample = Vec::from_iter((0..300).map(|_| string(200)));
        let compressor = Compressor::train(&sample.iter().map(Vec::as_slice).collect());
        let table = SymbolTable::from_bytes(&SymbolTable::of(&compressor).to_bytes());
        for text in (0..5000).map(|round| string([1, 3, 200][round % 3])) {
            let codes = compressor.compress(&text);
            let (padded, mut out) =
                ([&codes[..], &[7; INPUT_SLACK]].concat(), vec![0; 3 + text.len() + OUTPUT_SLACK]);
            let end = table.decode(&padded, codes.len(), &mut out, 3);
            assert_eq!(out[3..end], text);
            assert!(table.matches(&codes, &text) && !table.matches(&codes, &[&text[..], b"a"].concat()));
            assert!(text.is_empty() || !table.matches(&codes, &text[..text.len() - 1]));
        }
    }
}
