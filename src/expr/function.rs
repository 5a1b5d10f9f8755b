//! The operators and functions that an expression can call.
//!
//! One table gives each its variant and its name. The parser has its own nodes for the operators, and calls
//! the built-ins by the same names as we do.

use serde::{Deserialize, Serialize};
use spargebra::algebra::Function as Parsed;

use super::datatype::Datatype;

macro_rules! functions {
    (
        operators { $($(#[$operator_doc:meta])* $operator:ident $symbol:literal,)* }
        built_ins { $($(#[$built_in_doc:meta])* $built_in:ident $name:literal,)* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub(crate) enum Function {
            $($(#[$operator_doc])* $operator,)*
            $($(#[$built_in_doc])* $built_in,)*
            Cast(Datatype),
            /// Always an error.
            Unknown,
        }

        impl Function {
            /// All but the casts.
            #[cfg(test)]
            pub(super) const ALL: &[Self] = &[$(Self::$operator,)* $(Self::$built_in,)* Self::Unknown];

            /// NOW is unknown here: it must become a constant, to be the same on every worker.
            pub(crate) fn of(parsed: &Parsed) -> Self {
                match parsed {
                    $(Parsed::$built_in => Self::$built_in,)*
                    Parsed::Custom(iri) => Datatype::of(iri.as_str()).map_or(Self::Unknown, Self::Cast),
                    _ => Self::Unknown,
                }
            }

            /// How SPARQL writes it. A cast's name lacks its prefix.
            pub(super) fn name(self) -> &'static str {
                match self {
                    $(Self::$operator => $symbol,)*
                    $(Self::$built_in => $name,)*
                    Self::Cast(datatype) => datatype.name(),
                    Self::Unknown => "UNKNOWN",
                }
            }
        }
    };
}

functions! {
    operators {
        /// Of any number of arguments. Of none it is false.
        Or "||",
        /// Of any number of arguments. Of none it is true.
        And "&&",
        Not "!",
        Equal "=",
        SameTerm "sameTerm",
        Less "<",
        LessOrEqual "<=",
        Greater ">",
        GreaterOrEqual ">=",
        /// The value to look for, then the list.
        In "IN",
        Add "+",
        Subtract "-",
        Multiply "*",
        Divide "/",
        /// Unary.
        Plus "+",
        /// Unary.
        Minus "-",
        If "IF",
        Coalesce "COALESCE",
    }
    built_ins {
        IsIri "isIRI",
        IsBlank "isBlank",
        IsLiteral "isLiteral",
        IsNumeric "isNumeric",
        Str "STR",
        Lang "LANG",
        Datatype "DATATYPE",
        /// A second argument is the base IRI.
        Iri "IRI",
        /// Of no argument, or of two: a blank node that stands for the solution, and the string.
        BNode "BNODE",
        StrDt "STRDT",
        StrLang "STRLANG",
        Uuid "UUID",
        StrUuid "STRUUID",
        StrLen "STRLEN",
        SubStr "SUBSTR",
        UCase "UCASE",
        LCase "LCASE",
        StrStarts "STRSTARTS",
        StrEnds "STRENDS",
        Contains "CONTAINS",
        StrBefore "STRBEFORE",
        StrAfter "STRAFTER",
        EncodeForUri "ENCODE_FOR_URI",
        Concat "CONCAT",
        LangMatches "langMatches",
        Regex "REGEX",
        Replace "REPLACE",
        Abs "ABS",
        Round "ROUND",
        Ceil "CEIL",
        Floor "FLOOR",
        Rand "RAND",
        Year "YEAR",
        Month "MONTH",
        Day "DAY",
        Hours "HOURS",
        Minutes "MINUTES",
        Seconds "SECONDS",
        Timezone "TIMEZONE",
        Tz "TZ",
        Md5 "MD5",
        Sha1 "SHA1",
        Sha256 "SHA256",
        Sha384 "SHA384",
        Sha512 "SHA512",
    }
}
