//! Term ids: 64 bits that either name the term's owner, or hold its value inline.
//!
//! ```text
//! stored:  | kind: 4 | 0: 12 | owner: 16 | index on the owner: 32 |
//! inline:  | kind: 4 |                 value: 60                  |
//! ```
//!
//! A term that a query computes, and that is not stored, has the stored layout with the `COMPUTED` bit set.

use serde::{Deserialize, Serialize};

pub(crate) const MAX_WORKERS: usize = 1 << 16;

const KIND_SHIFT: u32 = 60;
const COMPUTED: u64 = 1 << 48;
const PAYLOAD: u64 = (1 << KIND_SHIFT) - 1;
/// The bias added to an inline integer, so that ids sort as their values do.
const INTEGER_BIAS: i64 = 1 << (KIND_SHIFT - 1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Unbound = 0,
    Iri = 1,
    Blank = 2,
    /// A literal whose text is in a dictionary.
    Literal = 3,
    /// A canonical `xsd:integer`, whose value is inline in the id.
    Integer = 4,
    /// A canonical `xsd:boolean`, whose value is inline in the id.
    Boolean = 5,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Id(pub(crate) u64);

impl Id {
    /// The id of an unbound variable. A constant that is not in the data gets it too, since it matches no triple.
    pub(crate) const UNBOUND: Self = Self(0);
    /// The predicate of the table of graph names. No term has this id.
    pub(crate) const GRAPH_NAMES: Self = Self(1);

    pub(crate) fn stored(kind: Kind, owner: usize, index: u32) -> Self {
        Self((kind as u64) << KIND_SHIFT | (owner as u64) << 32 | u64::from(index))
    }

    pub(crate) fn into_computed(self) -> Self {
        Self(self.0 | COMPUTED)
    }

    /// Whether a query computed the term, so that its text is in a dictionary that lasts only for that query.
    pub(crate) fn is_computed(self) -> bool {
        self.has_entry() && self.0 & COMPUTED != 0
    }

    pub(crate) fn is_literal(self) -> bool {
        matches!(self.kind(), Kind::Literal | Kind::Integer | Kind::Boolean)
    }

    /// The inline id of an integer, if the integer fits in 60 bits.
    pub(crate) fn integer(value: i64) -> Option<Self> {
        let fits = (-INTEGER_BIAS..INTEGER_BIAS).contains(&value);
        fits.then(|| Self((Kind::Integer as u64) << KIND_SHIFT | (value + INTEGER_BIAS) as u64))
    }

    pub(crate) fn boolean(value: bool) -> Self {
        Self((Kind::Boolean as u64) << KIND_SHIFT | u64::from(value))
    }

    pub(crate) fn kind(self) -> Kind {
        match self.0 >> KIND_SHIFT {
            1 => Kind::Iri,
            2 => Kind::Blank,
            3 => Kind::Literal,
            4 => Kind::Integer,
            5 => Kind::Boolean,
            _ => Kind::Unbound,
        }
    }

    pub(crate) fn is_bound(self) -> bool {
        self != Self::UNBOUND
    }

    /// Whether the term's text is in its owner's dictionary, as opposed to inline in the id.
    pub(crate) fn has_entry(self) -> bool {
        matches!(self.kind(), Kind::Iri | Kind::Blank | Kind::Literal)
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
        (self.kind() == Kind::Integer).then(|| (self.0 & PAYLOAD) as i64 - INTEGER_BIAS)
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
