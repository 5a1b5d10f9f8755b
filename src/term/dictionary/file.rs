//! A dictionary's part of a partition file. `docs/storage.md` has the grammar.

use std::io;
use std::sync::Arc;

use super::Dictionary;
use super::segment::{SEGMENT_ENTRIES, Segment, split_entry};
use crate::sys::binary::{Decoder, Encoder};
use crate::term::{Kind, Texts, inline};

impl Dictionary {
    /// Serialises, in chunks, the terms that the dictionary has now. It may change while the chunks are made.
    pub(crate) fn file_chunks(&self) -> impl Iterator<Item = Vec<u8>> + use<> {
        let encode = |write: &dyn Fn(&mut Encoder)| {
            let mut out = Encoder::default();
            write(&mut out);
            out.0
        };
        let head = encode(&|out| {
            [self.longest, self.affixes.texts.len()].into_iter().for_each(|size| out.size(size));
            self.affixes.texts.iter().for_each(|affix| out.bytes(affix));
        });
        let lists = self.lists.each_ref().map(|list| {
            let full = list.full.clone().into_iter().map(move |segment| encode(&|out| segment.write(out)));
            full.chain([encode(&|out| list.open.write(out))])
        });
        [head].into_iter().chain(lists.into_iter().flatten())
    }

    /// Reads a dictionary that finds no text until each kind of term has been [indexed](Self::set_index).
    pub(crate) fn read(input: &mut Decoder<'_>, owner: usize, format: u32) -> io::Result<Self> {
        let mut dictionary = Self::new(owner);
        if format == 1 {
            return dictionary.read_format_1(input).map(|()| dictionary);
        }
        dictionary.longest = input.size()?;
        for _ in 0..input.size()? {
            dictionary.add_affix(&input.bytes()?).map_err(io::Error::other)?;
        }
        for list in &mut dictionary.lists {
            list.open = Segment::read(input, None)?;
            while list.open.len() == SEGMENT_ENTRIES {
                let next = Segment::read(input, Some(&list.open))?;
                list.full.push(Arc::new(std::mem::replace(&mut list.open, next)));
            }
        }
        Ok(dictionary)
    }

    fn read_format_1(&mut self, input: &mut Decoder<'_>) -> io::Result<()> {
        for kind in [None, Some(Kind::Iri), Some(Kind::Blank), Some(Kind::Literal)] {
            let (longest, mut left, _bytes) = (input.size()?, input.size()?, input.size()?);
            self.longest = longest;
            while left > 0 {
                let (lengths, bytes) = (input.bytes()?, input.bytes()?);
                let mut unread = &bytes[..];
                for &length in lengths.as_chunks().0 {
                    let string;
                    (string, unread) = unread.split_at(u32::from_le_bytes(length) as usize);
                    if let Some(kind) = kind {
                        let (affix, rest) = split_entry(string);
                        self.lists[kind as usize - 1].push(affix, rest, None);
                    } else {
                        self.add_affix(string).map_err(io::Error::other)?;
                    }
                    left -= 1;
                }
            }
        }
        Ok(())
    }

    /// Whether the dictionary holds a literal that belongs inline, as one in format 1 can.
    pub(crate) fn has_inline_terms(&self) -> bool {
        let (count, step) = (self.count(Kind::Literal), self.texts_per_message());
        (0..count).step_by(step).any(|first| {
            let ids = (first..count.min(first + step)).map(|index| self.id(Kind::Literal, index as u32));
            let mut typed = Texts::default();
            self.write_all(&Vec::from_iter(ids.filter(|&id| self.affix(id).ends_with(b">"))), &mut typed);
            typed.iter().any(|text| inline::id_of(text).is_some())
        })
    }
}
