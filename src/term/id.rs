//! Term ids: 64 bits that either name the term's owner, or hold its value inline.
//!
//! ```text
//! stored:  | kind: 4 | 0: 12 | owner: 16 | index on the owner: 32 |
//! inline:  | kind: 4 | form: 0 to 16 |     payload: the rest      |
//! ```
//!
//! [`inline`](super::inline) has the forms. The kinds 14 and 15 are free.
//!
//! A term that a query computes, and that is not stored, has the stored layout with the `COMPUTED` bit set. A triple
//! term has the kind of a literal and the `TRIPLE_TERM` bit, since it is likewise only an object, and equal by value.

use serde::{Deserialize, Serialize};

pub(crate) const MAX_WORKERS: usize = 1 << 16;

const KIND_SHIFT: u32 = 60;
/// The kind of an id that stands for a table of a predicate, other than that of the default graph.
const TABLE: u64 = 15;
/// Where such an id says which table of the predicate it is.
const TABLE_TAG_SHIFT: u32 = 52;
const COMPUTED: u64 = 1 << 48;
const TRIPLE_TERM: u64 = 1 << 49;

/// The kinds that hold a value inline.
pub(super) mod inline_kind {
    pub(in crate::term) const INTEGER: u64 = 4;
    pub(in crate::term) const BOOLEAN: u64 = 5;
    pub(in crate::term) const DECIMAL: u64 = 6;
    pub(in crate::term) const TAGGED: u64 = 7;
    pub(in crate::term) const PLAIN: u64 = 8;
    pub(in crate::term) const SCIENTIFIC: u64 = 9;
    pub(in crate::term) const CANONICAL_DOUBLE: u64 = 10;
    pub(in crate::term) const SHORTEST_DOUBLE: u64 = 11;
    pub(in crate::term) const DATE_TIME: u64 = 12;
    pub(in crate::term) const TEMPORAL: u64 = 13;
}

/// For each kind, how many low bits of an id are its payload. For a stored term, that is its owner and its index.
const PAYLOAD_BITS: [u8; 16] = [60, 60, 60, 60, 60, 60, 55, 55, 54, 44, 60, 60, 50, 47, 60, 60];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Unbound = 0,
    Iri = 1,
    Blank = 2,
    /// A literal whose text is in a dictionary.
    Literal = 3,
    /// A triple term, whose text is in a dictionary too.
    Triple = 4,
    /// A literal whose value is in the id.
    Inline,
}

impl Kind {
    /// The kinds that have dictionary entries, in the order of their ids. Each is at its number less one.
    pub(crate) const STORED: [Self; 4] = [Self::Iri, Self::Blank, Self::Literal, Self::Triple];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Id(pub(crate) u64);

impl Id {
    /// The id of an unbound variable. A constant that is not in the data gets it too, since it matches no triple.
    pub(crate) const UNBOUND: Self = Self(0);
    /// The predicate of the table of graph names. No term has this id.
    pub(crate) const GRAPH_NAMES: Self = Self(1);
    /// The graph of an inferred triple, while it is staged or moved. No term has this id.
    pub(crate) const INFERRED: Self = Self(2);
    /// The integer 0. Adding an integer that is inline gives its id.
    pub(crate) const ZERO: Self = Self((2 * inline_kind::INTEGER + 1) << (KIND_SHIFT - 1));
    /// Every inline id is at least this, and every other is less.
    pub(crate) const FIRST_INLINE: Self = Self(inline_kind::INTEGER << KIND_SHIFT);

    /// The id of the table of this predicate that `tag` stands for. It is the id of no term, and is unbound unless the
    /// predicate is an IRI.
    pub(crate) fn table(self, tag: u8) -> Self {
        let is_iri = self.0 >> KIND_SHIFT == Kind::Iri as u64;
        if is_iri {
            Self(self.0 | TABLE << KIND_SHIFT | u64::from(tag) << TABLE_TAG_SHIFT)
        } else {
            Self::UNBOUND
        }
    }

    /// The tag and the predicate that [`Self::table`] made this id from, if it did.
    pub(crate) fn tag_and_predicate(self) -> Option<(u8, Self)> {
        let predicate = Self(self.0 & ((1 << TABLE_TAG_SHIFT) - 1) | (Kind::Iri as u64) << KIND_SHIFT);
        (self.0 >> KIND_SHIFT == TABLE).then_some(((self.0 >> TABLE_TAG_SHIFT) as u8, predicate))
    }

    pub(crate) fn stored(kind: Kind, owner: usize, index: u32) -> Self {
        let kind = match kind {
            Kind::Triple => (Kind::Literal as u64) << KIND_SHIFT | TRIPLE_TERM,
            _ => (kind as u64) << KIND_SHIFT,
        };
        Self(kind | (owner as u64) << 32 | u64::from(index))
    }

    pub(crate) fn into_computed(self) -> Self {
        Self(self.0 | COMPUTED)
    }

    /// Whether a query computed the term, so that its text is in a dictionary that lasts only for that query.
    pub(crate) fn is_computed(self) -> bool {
        self.has_entry() && self.0 & COMPUTED != 0
    }

    /// Whether the term is a literal or a triple term, and so can be no subject.
    pub(crate) fn is_literal(self) -> bool {
        self.0 >> KIND_SHIFT >= Kind::Literal as u64
    }

    /// The inline id of an integer, if the integer fits in 60 bits.
    #[inline]
    pub(crate) fn integer(value: i64) -> Option<Self> {
        Self::of_parts(inline_kind::INTEGER, 0, value)
    }

    #[inline]
    pub(crate) fn boolean(value: bool) -> Self {
        Self(inline_kind::BOOLEAN << KIND_SHIFT | u64::from(value))
    }

    /// An inline id; `None` if `payload` does not fit. The payload is biased, so that ids sort as their payloads do.
    #[inline]
    pub(super) fn of_parts(kind: u64, form: u64, payload: i64) -> Option<Self> {
        let bits = PAYLOAD_BITS[kind as usize];
        let biased = payload.wrapping_add(1 << (bits - 1)) as u64;
        (biased >> bits == 0).then_some(Self(kind << KIND_SHIFT | form << bits | biased))
    }

    /// The kind and the form of an inline id, as [`Self::of_parts`] takes them.
    #[inline]
    pub(super) fn kind_and_form(self) -> (u64, u64) {
        (self.0 >> KIND_SHIFT, (self.0 << 4 >> 4) >> self.payload_bits())
    }

    #[inline]
    fn payload_bits(self) -> u8 {
        PAYLOAD_BITS[(self.0 >> KIND_SHIFT) as usize]
    }

    /// The ids that share this one's kind, and if it is inline, its form. Those of one form sort as their values do.
    #[inline]
    pub(crate) fn same_form(self) -> std::ops::Range<Self> {
        let first = self.0 >> self.payload_bits() << self.payload_bits();
        Self(first)..Self(first.saturating_add(1 << self.payload_bits()))
    }

    /// The id of this one's form whose payload is zero.
    #[inline]
    pub(crate) fn origin(self) -> Self {
        let is_biased = self.0 >> KIND_SHIFT != inline_kind::BOOLEAN;
        Self(self.same_form().start.0 | u64::from(is_biased) << (self.payload_bits() - 1))
    }

    /// The number that an inline id holds. Its form says what the number means.
    #[inline]
    pub(crate) fn payload(self) -> i64 {
        self.0.wrapping_sub(self.origin().0) as i64
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        match self.0 >> KIND_SHIFT {
            0 => Kind::Unbound,
            1 => Kind::Iri,
            2 => Kind::Blank,
            3 if self.0 & TRIPLE_TERM == 0 => Kind::Literal,
            3 => Kind::Triple,
            _ => Kind::Inline,
        }
    }

    pub(crate) fn is_bound(self) -> bool {
        self != Self::UNBOUND
    }

    /// Whether the term's text is in its owner's dictionary, as opposed to inline in the id.
    pub(crate) fn has_entry(self) -> bool {
        matches!(self.0 >> KIND_SHIFT, 1..=3)
    }

    /// The worker that keeps this term's text, and every triple with it as subject.
    #[inline]
    pub(crate) fn owner(self, workers: usize) -> usize {
        if self.has_entry() {
            (self.0 >> 32) as u16 as usize
        } else {
            bucket_of(self.0.wrapping_mul(0x9E37_79B9_7F4A_7C15), workers)
        }
    }

    pub(crate) fn as_integer(self) -> Option<i64> {
        (self.0 >> KIND_SHIFT == inline_kind::INTEGER).then_some(self.0.wrapping_sub(Self::ZERO.0) as i64)
    }

    /// The id's high 32 bits, which stored terms of one kind on one worker share.
    #[inline]
    pub(crate) fn high(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// The id's low 32 bits, which are dense: for a stored term, its index in its owner's dictionary.
    #[inline]
    pub(crate) fn low(self) -> u32 {
        self.0 as u32
    }
}

/// Maps a hash evenly onto `0..workers`, by its high bits.
#[inline]
pub(crate) fn bucket_of(hash: u64, workers: usize) -> usize {
    (((hash >> 32) * workers as u64) >> 32) as usize
}
