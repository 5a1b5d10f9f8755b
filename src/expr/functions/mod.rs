//! The operators and functions that an expression can call.
//!
//! One table here gives each its [`Function`] variant and its SPARQL name. The parser's algebra has its own nodes for
//! the operators, and names the built-ins as the table does. `call` dispatches to the implementations in `strings`,
//! `cast`, `constructors`, `date_arithmetic` and `math`. `geometry` and `text_search` keep state between rows. `regex`
//! has REGEX and REPLACE, and `regex_syntax` translates their patterns.

pub(crate) mod call;
mod cast;
mod constructors;
pub(crate) mod custom;
mod date_arithmetic;
pub(crate) mod geometry;
mod math;
pub(crate) mod regex;
mod regex_syntax;
pub(crate) mod strings;
pub(crate) mod text_search;

use serde::{Deserialize, Serialize};
use spargebra::algebra::Function as Parsed;

use self::geometry::GeoFunction;
use self::math::Math;
use crate::search::text::Dialect;
use crate::term::Datatype;

/// The IRI that the keyword ADJUST stands for.
pub(crate) const ADJUST: &str = "http://www.w3.org/2005/xpath-functions#adjust-dateTime-to-timezone";

impl Function {
    fn of_iri(iri: &str) -> Self {
        let adjusted = iri.strip_prefix("http://www.w3.org/2005/xpath-functions#adjust-");
        if matches!(adjusted, Some("dateTime-to-timezone" | "date-to-timezone" | "time-to-timezone")) {
            return Self::Adjust;
        } else if text_search::BIF_CONTAINS.contains(&iri) {
            return Self::TextMatch(Dialect::Virtuoso);
        } else if let Some(function) = GeoFunction::of(iri) {
            return Self::Geo(function);
        }
        Datatype::of(iri).map(Self::Cast).or(Math::of(iri).map(Self::Math)).unwrap_or(Self::Unknown)
    }

    /// Whether a function that is named by an IRI accepts this number of arguments. The parser checks the built-ins.
    pub(crate) fn takes(self, arguments: usize) -> bool {
        match self {
            Self::Math(function) => arguments == function.arity(),
            Self::Geo(function) => function.takes(arguments),
            Self::TextMatch(_) => arguments == 2,
            Self::Adjust => matches!(arguments, 1 | 2),
            _ => arguments == 1,
        }
    }
}

macro_rules! functions {
    (
        operators { $($(#[$operator_doc:meta])* $operator:ident $symbol:literal,)* }
        built_ins { $($(#[$built_in_doc:meta])* $built_in:ident $name:literal,)* }
        sparql_12 { $($new:ident $new_name:literal,)* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub(crate) enum Function {
            $($(#[$operator_doc])* $operator,)*
            $($(#[$built_in_doc])* $built_in,)*
            $($new,)*
            Cast(Datatype),
            Math(Math),
            Geo(GeoFunction),
            /// Whether a string matches a search.
            TextMatch(Dialect),
            /// The score of a string for a search. The third argument is the statistics of the corpus. Until the
            /// coordinator has fetched those, there are two others: the corpus's predicate, and whether it is in named
            /// graphs.
            TextScore,
            /// For the planner: the first argument, a condition that an index expects this many triples to meet.
            Estimated,
            /// For the planner: true. Only as many rows as the second argument are read, by the least first argument.
            Nearest,
            /// ADJUST, whose arguments are a date or a time, and optionally a time zone as a duration.
            Adjust,
            /// Whether a literal's lexical form is not valid for its XSD datatype. Only the engine's own queries call
            /// it.
            IsIllTyped,
            /// An [extension function](custom). Its first argument is its IRI, as a constant.
            Custom,
            /// An unsupported function. Every call of it is an expression error.
            Unknown,
        }

        impl Function {
            /// Every function of SPARQL itself, except the casts.
            #[cfg(test)]
            pub(super) const ALL: &[Self] =
                &[$(Self::$operator,)* $(Self::$built_in,)* $(Self::$new,)* Self::Adjust, Self::Unknown];

            /// Converts the parser's function. NOW gives `Unknown`: it must be lowered to a constant, to be the same on
            /// every worker.
            pub(crate) fn of(parsed: &Parsed) -> Self {
                match parsed {
                    $(Parsed::$built_in => Self::$built_in,)*
                    $(#[cfg(feature = "rdf-12")] Parsed::$new => Self::$new,)*
                    Parsed::Custom(iri) => Self::of_iri(iri.as_str()),
                    _ => Self::Unknown,
                }
            }

            /// The function's name or symbol in SPARQL. For a function named by an IRI, only the local name.
            pub(super) fn name(self) -> &'static str {
                match self {
                    $(Self::$operator => $symbol,)*
                    $(Self::$built_in => $name,)*
                    $(Self::$new => $new_name,)*
                    Self::Cast(datatype) => datatype.name(),
                    Self::Math(function) => function.name(),
                    Self::Geo(function) => function.name(),
                    Self::TextMatch(_) => "matches",
                    Self::TextScore => "score",
                    Self::Estimated => "estimated",
                    Self::Nearest => "nearest",
                    Self::Adjust => "ADJUST",
                    Self::IsIllTyped => "isIllTyped",
                    Self::Custom => "CALL",
                    Self::Unknown => "UNKNOWN",
                }
            }
        }
    };
}

functions! {
    operators {
        /// Disjunction of any number of arguments; false if there are none.
        Or "||",
        /// Conjunction of any number of arguments; true if there are none.
        And "&&",
        Not "!",
        Equal "=",
        SameTerm "sameTerm",
        Less "<",
        LessOrEqual "<=",
        Greater ">",
        GreaterOrEqual ">=",
        /// List membership. The first argument is the value to look for, and the rest are the list.
        In "IN",
        Add "+",
        Subtract "-",
        Multiply "*",
        Divide "/",
        /// Unary plus.
        Plus "+",
        /// Unary minus.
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
        /// IRI, whose optional second argument is the base IRI.
        Iri "IRI",
        /// BNODE, with no argument or with two: a blank node that identifies the solution, and the name.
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
    sparql_12 {
        Triple "TRIPLE",
        Subject "SUBJECT",
        Predicate "PREDICATE",
        Object "OBJECT",
        IsTriple "isTRIPLE",
        LangDir "LANGDIR",
        HasLang "hasLANG",
        HasLangDir "hasLANGDIR",
        StrLangDir "STRLANGDIR",
    }
}
