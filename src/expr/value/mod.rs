//! A term together with its parsed value.
//!
//! Operators need the value, but STR, DATATYPE and the answer need the term exactly as it was written: `"01"^^xsd:byte`
//! equals 1 and is another term. So a literal keeps its lexical form beside its value. Both borrow from the term's
//! text, and a computed number is formatted only on demand.
//!
//! The values of the known datatypes are in `number`, `decimal` and `date_time`. `compare` has `=` and `<`, and
//! `order_key` the total order of ORDER BY. `scalar` is a value that fits machine words, without its lexical form.

pub(crate) mod compare;

pub(crate) mod date_time;
pub(crate) mod decimal;
pub(crate) mod number;
pub(crate) mod order_key;
pub(crate) mod scalar;

use std::borrow::Cow;

use oxrdf::vocab::rdf;
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};

use self::date_time::{Duration, Temporal};
use self::decimal::ExactDecimal;
use self::number::Number;
use self::scalar::Scalar;
use crate::term::inline::{self, InlineForm};
use crate::term::text::{self, Decoded, Suffix};
use crate::term::{Datatype, Id, rdf_12};

#[derive(Clone, Debug)]
pub(crate) enum Value<'a> {
    Iri(Cow<'a, str>),
    Blank(Cow<'a, str>),
    /// A string, and its language tag with any [direction](rdf_12::split_tag).
    String(Cow<'a, str>, Option<Cow<'a, str>>),
    /// A boolean, with its lexical form only if that is not canonical.
    Boolean(bool, Option<LexicalForm<'a>>),
    /// A number, which is canonical if it has no lexical form. A canonical integer that fits in an `i64` never has one.
    Number(Number, Option<LexicalForm<'a>>),
    Temporal(Temporal, LexicalForm<'a>),
    Duration(Duration, LexicalForm<'a>),
    /// A literal of an unknown datatype, or an ill-typed one.
    Opaque(LexicalForm<'a>),
    /// A triple term, as its canonical text.
    Triple(Cow<'a, str>),
}

/// A typed literal as it was written: its lexical form and its datatype's IRI.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LexicalForm<'a> {
    pub(super) lexical: Cow<'a, str>,
    pub(super) datatype: Cow<'a, str>,
}

impl<'a> Value<'a> {
    /// Parses the canonical text of a bound term.
    pub(crate) fn parse(text: &'a str) -> Self {
        match Decoded::new(text) {
            Decoded::Iri(iri) => Self::Iri(iri.into()),
            Decoded::Blank(label) => Self::Blank(label.into()),
            Decoded::Triple(text) => Self::Triple(text.into()),
            Decoded::Literal { value, suffix: Suffix::None } => Self::String(value, None),
            Decoded::Literal { value, suffix: Suffix::Language(tag) } => {
                Self::String(value, Some(tag.into()))
            }
            Decoded::Literal { value, suffix: Suffix::Datatype(iri) } => Self::typed(value, iri.into()),
        }
    }

    pub(super) fn typed(lexical: Cow<'a, str>, datatype: Cow<'a, str>) -> Self {
        let form = LexicalForm { lexical, datatype };
        let lexical = &*form.lexical;
        match Datatype::of(&form.datatype) {
            None => Self::Opaque(form),
            Some(Datatype::String) => Self::String(form.lexical, None),
            Some(Datatype::Boolean) => match lexical {
                "true" | "false" => Self::Boolean(lexical == "true", None),
                "1" | "0" => Self::Boolean(lexical == "1", Some(form)),
                _ => Self::Opaque(form),
            },
            Some(known) if known.is_numeric() => match Number::parse(lexical, known) {
                Some(number) => {
                    let canonical = known == Datatype::Integer
                        && number.as_i64().is_some()
                        && matches!(lexical.as_bytes(), b"0" | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..]);
                    Self::Number(number, (!canonical).then_some(form))
                }
                None => Self::Opaque(form),
            },
            Some(known) if known.is_duration() => match Duration::parse(lexical, known) {
                Some(duration) => Self::Duration(duration, form),
                None => Self::Opaque(form),
            },
            Some(known) => match Temporal::parse(lexical, known) {
                Some(temporal) => Self::Temporal(temporal, form),
                None => Self::Opaque(form),
            },
        }
    }

    /// Parses a typed literal. `None` if the lexical form is not valid for the datatype.
    pub(super) fn well_typed(lexical: String, datatype: Datatype) -> Option<Value<'static>> {
        Some(Value::typed(lexical.into(), datatype.iri().into()))
            .filter(|value| !matches!(value, Value::Opaque(_)))
    }

    /// Whether this is a literal of a known XSD datatype whose lexical form is not valid for that datatype.
    pub(crate) fn is_ill_typed(&self) -> bool {
        matches!(self, Self::Opaque(form) if Datatype::of(&form.datatype).is_some())
    }

    /// Decodes an inline id. `None` if the id is unbound or has a dictionary entry.
    #[inline]
    pub(crate) fn inline(id: Id) -> Option<Value<'static>> {
        if let Some(integer) = id.as_integer() {
            return Some(Value::integer(integer));
        }
        let (form, payload) = (InlineForm::of(id)?, id.payload());
        let written = || {
            let mut lexical = Vec::with_capacity(32);
            form.write_lexical(payload, &mut lexical);
            let lexical = String::from_utf8(lexical).expect("an inline value is ASCII").into();
            LexicalForm { lexical, datatype: form.datatype().iri().into() }
        };
        Some(match Scalar::of_inline(form, payload) {
            Scalar::Boolean(boolean) => boolean.into(),
            Scalar::Instant(instant) => Value::Temporal(Temporal::of_instant(instant), written()),
            number => Value::Number(number.to_number()?, Some(written())),
        })
    }

    pub(crate) fn of_string(string: String) -> Value<'static> {
        Value::String(string.into(), None)
    }

    #[inline]
    pub(super) fn integer(integer: i64) -> Self {
        Number::Integer(integer.into()).into()
    }

    /// A decimal whose lexical form has no point if it is whole, as the W3C tests expect of ROUND and SECONDS.
    pub(super) fn short_decimal(decimal: ExactDecimal) -> Self {
        let form =
            LexicalForm { lexical: decimal.to_string().into(), datatype: Datatype::Decimal.iri().into() };
        Self::Number(Number::Decimal(decimal), Some(form))
    }

    /// The term's inline id, if it needs no dictionary entry.
    #[inline]
    pub(crate) fn to_inline(&self) -> Option<Id> {
        match self {
            Self::Boolean(boolean, None) => Some(Id::boolean(*boolean)),
            Self::Number(number, None) => number.to_inline(),
            Self::Number(_, Some(form)) | Self::Temporal(_, form) => {
                inline::parse(form.lexical.as_bytes(), Datatype::of(&form.datatype)?)
            }
            _ => None,
        }
    }

    /// Appends the term's canonical N-Triples text to `out`.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let (lexical, datatype);
        let term: TermRef<'_> = match self {
            Self::Iri(iri) => NamedNodeRef::new_unchecked(iri).into(),
            Self::Blank(label) => BlankNodeRef::new_unchecked(label).into(),
            Self::Triple(text) => return out.extend_from_slice(text.as_bytes()),
            Self::String(string, None) => LiteralRef::new_simple_literal(string).into(),
            Self::String(string, Some(tag)) => {
                LiteralRef::new_language_tagged_literal_unchecked(string, tag).into()
            }
            _ => {
                (lexical, datatype) =
                    self.lexical().zip(self.borrowed().datatype()).expect("it is a literal");
                LiteralRef::new_typed_literal(&lexical, NamedNodeRef::new_unchecked(&datatype)).into()
            }
        };
        text::write(term, out);
    }

    /// The term's canonical N-Triples text.
    pub(crate) fn to_text(&self) -> String {
        let mut text = Vec::new();
        self.write(&mut text);
        String::from_utf8(text).expect("escaping keeps text UTF-8")
    }

    /// The effective boolean value, which FILTER tests. `None` is a type error.
    #[inline]
    pub(crate) fn effective_boolean(&self) -> Option<bool> {
        match self {
            Self::Boolean(boolean, _) => Some(*boolean),
            Self::Number(number, _) => Some(number.is_true()),
            Self::String(string, _) => Some(!string.is_empty()),
            Self::Opaque(form) => Datatype::of(&form.datatype)
                .filter(|&datatype| datatype == Datatype::Boolean || datatype.is_numeric())
                .map(|_| false),
            _ => None,
        }
    }

    /// The lexical form of a string, with or without a language tag.
    #[inline]
    pub(crate) fn string(&self) -> Option<&str> {
        match self {
            Self::String(string, _) => Some(string),
            _ => None,
        }
    }

    /// The lexical form of a string without a language tag.
    #[inline]
    pub(super) fn simple(&self) -> Option<&str> {
        match self {
            Self::String(string, None) => Some(string),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn number(&self) -> Option<&Number> {
        match self {
            Self::Number(number, _) => Some(number),
            _ => None,
        }
    }

    pub(super) fn is_literal(&self) -> bool {
        !matches!(self, Self::Iri(_) | Self::Blank(_) | Self::Triple(_))
    }

    /// The result of STR: a literal's lexical form or an IRI's text. `None` for any other term.
    pub(crate) fn lexical(&self) -> Option<Cow<'_, str>> {
        self.borrowed().into_lexical()
    }

    pub(super) fn into_lexical(self) -> Option<Cow<'a, str>> {
        match self {
            Self::Blank(_) | Self::Triple(_) => None,
            Self::Iri(text) | Self::String(text, _) => Some(text),
            Self::Boolean(boolean, None) => Some(if boolean { "true" } else { "false" }.into()),
            Self::Number(number, None) => Some(number.to_string().into()),
            Self::Boolean(_, Some(form))
            | Self::Number(_, Some(form))
            | Self::Temporal(_, form)
            | Self::Duration(_, form)
            | Self::Opaque(form) => Some(form.lexical),
        }
    }

    /// The IRI of a literal's datatype.
    pub(super) fn datatype(&self) -> Option<Cow<'a, str>> {
        match self {
            Self::Iri(_) | Self::Blank(_) | Self::Triple(_) => None,
            Self::String(_, None) => Some(Datatype::String.iri().into()),
            Self::String(_, Some(tag)) if rdf_12::split_tag(tag).1.is_some() => {
                Some(rdf_12::DIR_LANG_STRING.into())
            }
            Self::String(_, Some(_)) => Some(rdf::LANG_STRING.as_str().into()),
            Self::Boolean(..) => Some(Datatype::Boolean.iri().into()),
            Self::Number(number, None) => Some(number.datatype().iri().into()),
            Self::Number(_, Some(form))
            | Self::Temporal(_, form)
            | Self::Duration(_, form)
            | Self::Opaque(form) => Some(form.datatype.clone()),
        }
    }

    /// A copy of the value that borrows its text from `self`.
    #[inline]
    pub(super) fn borrowed(&self) -> Value<'_> {
        self.map_text(Cow::Borrowed)
    }

    pub(super) fn owned(&self) -> Value<'static> {
        self.map_text(|text| Cow::Owned(text.to_owned()))
    }

    #[inline]
    fn map_text<'s, 'b>(&'s self, map: impl Fn(&'s str) -> Cow<'b, str>) -> Value<'b> {
        let map_form = |old: &'s LexicalForm<'a>| LexicalForm {
            lexical: map(&old.lexical),
            datatype: map(&old.datatype),
        };
        match self {
            Self::Iri(iri) => Value::Iri(map(iri)),
            Self::Blank(label) => Value::Blank(map(label)),
            Self::Triple(text) => Value::Triple(map(text)),
            Self::String(string, tag) => Value::String(map(string), tag.as_deref().map(&map)),
            Self::Boolean(boolean, form) => Value::Boolean(*boolean, form.as_ref().map(map_form)),
            Self::Number(number, form) => Value::Number(number.clone(), form.as_ref().map(map_form)),
            Self::Temporal(temporal, form) => Value::Temporal(*temporal, map_form(form)),
            Self::Duration(duration, form) => Value::Duration(*duration, map_form(form)),
            Self::Opaque(form) => Value::Opaque(map_form(form)),
        }
    }
}

impl From<bool> for Value<'_> {
    #[inline]
    fn from(boolean: bool) -> Self {
        Self::Boolean(boolean, None)
    }
}

impl From<Number> for Value<'_> {
    #[inline]
    fn from(number: Number) -> Self {
        Self::Number(number, None)
    }
}
