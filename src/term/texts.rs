//! The texts of many terms in one buffer, so that a batch of them costs two allocations.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Texts {
    #[serde(with = "as_lengths")]
    ends: Vec<usize>,
    /// The concatenated texts. They are serialised last, so that a message's buffer need not grow again after them.
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
}

impl Texts {
    /// An empty buffer with room for `count` texts of `bytes` in all.
    pub(crate) fn with_capacity(count: usize, bytes: usize) -> Self {
        Self { ends: Vec::with_capacity(count), bytes: Vec::with_capacity(bytes) }
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub(crate) fn total_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> &[u8] {
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        &self.bytes[start..self.ends[index]]
    }

    /// The text at `index`, as a string. It must be that of a validated term.
    pub(crate) fn get_str(&self, index: usize) -> &str {
        simdutf8::basic::from_utf8(self.get(index)).expect("a valid term is UTF-8")
    }

    /// Like [`Self::get_str`] for any index, but it checks all texts at once, which is faster if most are read.
    pub(crate) fn strings<'a>(&'a self) -> impl Fn(usize) -> &'a str {
        let all = simdutf8::basic::from_utf8(&self.bytes).expect("valid terms are UTF-8");
        move |index| &all[if index == 0 { 0 } else { self.ends[index - 1] }..self.ends[index]]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Reserves room for `more` texts of about the average length so far.
    pub(crate) fn reserve(&mut self, more: usize) {
        self.bytes.reserve(more * (self.bytes.len() / self.len().max(1) + 4).min(256));
        self.ends.reserve(more);
    }

    pub(crate) fn push(&mut self, text: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(text));
    }

    /// Adds the text that `write` appends to the buffer.
    #[inline]
    pub(crate) fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }

    /// Makes room for `count` more texts of up to `room` bytes in all. Returns the buffer with the offset at which they
    /// start, and a place for the end of each. The caller must fill in both, and then [close](Self::close) the texts.
    #[inline]
    pub(crate) fn open(&mut self, count: usize, room: usize) -> ((&mut [u8], usize), &mut [usize]) {
        let (start, first) = (self.bytes.len(), self.ends.len());
        self.bytes.resize(start + room, 0);
        self.ends.resize(first + count, start);
        ((&mut self.bytes, start), &mut self.ends[first..])
    }

    /// Gives back the room that the last texts did not need.
    #[inline]
    pub(crate) fn close(&mut self) {
        self.bytes.truncate(self.ends.last().copied().unwrap_or(0));
    }

    /// Searches all texts as one buffer, and calls `visit` with the index of each in which a match starts. `find` gives
    /// the offset of the first match in a slice. A match may run on into the next text.
    pub(crate) fn search(&self, find: impl Fn(&[u8]) -> Option<usize>, mut visit: impl FnMut(usize)) {
        let (mut start, mut index) = (0, 0);
        while let Some(found) = find(&self.bytes[start..]).map(|offset| start + offset)
            && let Some(skipped) = self.ends[index..].iter().position(|&end| end > found)
        {
            index += skipped;
            visit(index);
            start = self.ends[index];
        }
    }

    /// The bytes of the texts in `range`, one after another.
    pub(crate) fn span(&self, range: std::ops::Range<usize>) -> &[u8] {
        let start = |index: usize| index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start(range.start)..start(range.end)]
    }

    /// The buffer of all texts, for a message to carry without a copy.
    pub(crate) fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub(crate) fn clear(&mut self) {
        self.ends.clear();
        self.bytes.clear();
    }

    pub(crate) fn append(&mut self, other: Self) {
        if self.is_empty() {
            *self = other;
            return;
        }
        let base = self.bytes.len();
        self.ends.extend(other.ends.iter().map(|end| base + end));
        self.bytes.extend_from_slice(&other.bytes);
    }
}

/// Serialises end offsets as lengths, which mostly take one byte where an offset would take three. Lengths of 255 or
/// more follow in a second list.
mod as_lengths {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const LONG: u8 = u8::MAX;

    pub(super) fn serialize<S: Serializer>(ends: &[usize], serializer: S) -> Result<S::Ok, S::Error> {
        let (mut start, mut long) = (0, Vec::new());
        let short = |&end: &usize| {
            let length = end - std::mem::replace(&mut start, end);
            if length >= LONG.into() {
                long.push(length);
            }
            length.min(LONG.into()) as u8
        };
        (serde_bytes::ByteBuf::from(Vec::from_iter(ends.iter().map(short))), long).serialize(serializer)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<usize>, D::Error> {
        let (short, long) = <(&[u8], Vec<usize>)>::deserialize(deserializer)?;
        let (mut end, mut long) = (0, long.into_iter());
        let next = |&length: &u8| {
            end += if length == LONG { long.next().unwrap_or_default() } else { length.into() };
            end
        };
        Ok(short.iter().map(next).collect())
    }
}
