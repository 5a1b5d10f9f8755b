//! The XSD datatypes whose lexical forms are parsed into values.
//!
//! A literal of any other datatype is opaque: it equals itself, and has no other known property.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

macro_rules! datatypes {
    ($($variant:ident $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub(crate) enum Datatype {
            $($variant,)*
        }

        impl Datatype {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub(crate) fn of(iri: &str) -> Option<Self> {
                match iri.strip_prefix(XSD)? {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }

            pub(crate) fn iri(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!("http://www.w3.org/2001/XMLSchema#", $name),)*
                }
            }
        }
    };
}

datatypes! {
    String "string",
    Boolean "boolean",
    Decimal "decimal",
    Float "float",
    Double "double",
    Integer "integer",
    Long "long",
    Int "int",
    Short "short",
    Byte "byte",
    UnsignedLong "unsignedLong",
    UnsignedInt "unsignedInt",
    UnsignedShort "unsignedShort",
    UnsignedByte "unsignedByte",
    PositiveInteger "positiveInteger",
    NonNegativeInteger "nonNegativeInteger",
    NegativeInteger "negativeInteger",
    NonPositiveInteger "nonPositiveInteger",
    DateTime "dateTime",
    DateTimeStamp "dateTimeStamp",
    Date "date",
    Time "time",
    GYear "gYear",
    GYearMonth "gYearMonth",
    GMonth "gMonth",
    GMonthDay "gMonthDay",
    GDay "gDay",
    Duration "duration",
    YearMonthDuration "yearMonthDuration",
    DayTimeDuration "dayTimeDuration",
}

impl Datatype {
    /// The datatype's local name, which follows `xsd:`.
    pub(crate) fn name(self) -> &'static str {
        &self.iri()[XSD.len()..]
    }

    /// The value range of `xsd:integer` or of a type derived from it. `i128::MIN` and `i128::MAX` mean unbounded.
    pub(crate) fn integer_range(self) -> Option<RangeInclusive<i128>> {
        Some(match self {
            Self::Integer => i128::MIN..=i128::MAX,
            Self::Long => i64::MIN.into()..=i64::MAX.into(),
            Self::Int => i32::MIN.into()..=i32::MAX.into(),
            Self::Short => i16::MIN.into()..=i16::MAX.into(),
            Self::Byte => i8::MIN.into()..=i8::MAX.into(),
            Self::UnsignedLong => 0..=u64::MAX.into(),
            Self::UnsignedInt => 0..=u32::MAX.into(),
            Self::UnsignedShort => 0..=u16::MAX.into(),
            Self::UnsignedByte => 0..=u8::MAX.into(),
            Self::PositiveInteger => 1..=i128::MAX,
            Self::NonNegativeInteger => 0..=i128::MAX,
            Self::NegativeInteger => i128::MIN..=-1,
            Self::NonPositiveInteger => i128::MIN..=0,
            _ => return None,
        })
    }

    pub(crate) fn is_numeric(self) -> bool {
        matches!(self, Self::Decimal | Self::Float | Self::Double) || self.integer_range().is_some()
    }

    pub(crate) fn is_duration(self) -> bool {
        matches!(self, Self::Duration | Self::YearMonthDuration | Self::DayTimeDuration)
    }
}
