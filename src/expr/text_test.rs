//! Tests of one variable against a constant string, which are mostly decided on the terms' undecoded texts.
//!
//! A substring is searched for in all texts of a batch as one buffer, with SIMD. A string without it is false at once,
//! and only the others need the general evaluator.

use std::cmp::Ordering;

use memchr::memmem::{self, Finder};

use super::{Expr, Function, Value};
use crate::term::{Texts, text};

/// The characters beyond ASCII whose lower case has an ASCII letter in it, and those whose upper case has.
const LOWER_TO_ASCII: &str = "\u{130}\u{212A}";
const UPPER_TO_ASCII: &str = "ßıŉſǰẖẗẘẙẚﬀﬁﬂﬃﬄﬅﬆ";

pub(crate) enum TextTest {
    /// CONTAINS, STRSTARTS or STRENDS, which is false for a string whose text lacks the substring.
    Substring {
        finder: Box<Finder<'static>>,
        /// LCASE or UCASE, if the term goes through it first.
        case: Option<Function>,
        /// Whether the term goes through STR, which makes a string of any IRI or literal.
        takes_any: bool,
    },
    Compare(fn(Ordering) -> bool, Box<[u8]>),
}

impl TextTest {
    /// The test for `expr`, if it has one of the shapes above.
    pub(crate) fn new(expr: &Expr) -> Option<Self> {
        let Expr::Call(function, arguments) = expr else { return None };
        let [operand, Expr::Constant(constant)] = &arguments[..] else { return None };
        let constant = (!constant.is_empty()).then(|| Value::parse(constant))?;
        let constant = constant.simple()?;
        let holds = match function {
            Function::Contains | Function::StrStarts | Function::StrEnds => {
                return Self::substring(operand, constant);
            }
            Function::Less => Ordering::is_lt,
            Function::LessOrEqual => Ordering::is_le,
            Function::Greater => Ordering::is_gt,
            Function::GreaterOrEqual => Ordering::is_ge,
            _ => return None,
        };
        matches!(operand, Expr::Variable(_)).then(|| Self::Compare(holds, constant.as_bytes().into()))
    }

    fn substring(mut operand: &Expr, needle: &str) -> Option<Self> {
        let (mut case, mut takes_any) = (None, false);
        while let Expr::Call(function, arguments) = operand {
            match function {
                Function::LCase | Function::UCase if case.is_none() && !takes_any && needle.is_ascii() => {
                    case = Some(*function);
                }
                Function::Str if !takes_any => takes_any = true,
                _ => return None,
            }
            [operand] = <&[Expr; 1]>::try_from(&arguments[..]).ok()?.each_ref();
        }
        // A character that is escaped in a term's text could not be found there.
        let is_findable = matches!(operand, Expr::Variable(_)) && text::is_plain(needle.as_bytes());
        is_findable.then(|| Self::Substring {
            finder: Box::new(Finder::new(needle).into_owned()),
            case,
            takes_any,
        })
    }

    /// The truth for each of `texts`, or `None` where a full evaluation is needed.
    pub(crate) fn decide(&self, texts: &Texts) -> Vec<Option<bool>> {
        let (finder, case, takes_any) = match self {
            Self::Substring { finder, case, takes_any } => (finder, *case, *takes_any),
            Self::Compare(holds, constant) => {
                let test = |text: &[u8]| match text {
                    [b'"', string @ .., b'"'] if text::is_plain(string) => Some(holds(string.cmp(constant))),
                    _ => None,
                };
                return texts.iter().map(test).collect();
            }
        };
        // Only a string's text ends with a quote or a language tag. For any other term the result may be an error.
        let is_string = |text: &[u8]| match text {
            [b'<', b'<', ..] => false,
            [b'"' | b'<', .., last] => takes_any || *last != b'>',
            _ => false,
        };
        let mut truths = Vec::from_iter(texts.iter().map(|text| is_string(text).then_some(false)));
        let Some(case) = case else {
            texts.search(|bytes| finder.find(bytes), |found| truths[found] = None);
            return truths;
        };
        let (mut folded, is_lower) = (texts.clone(), case == Function::LCase);
        if is_lower {
            folded.buffer().make_ascii_lowercase()
        } else {
            folded.buffer().make_ascii_uppercase()
        }
        folded.search(|bytes| finder.find(bytes), |found| truths[found] = None);
        if !folded.buffer().is_ascii() {
            for odd in (if is_lower { LOWER_TO_ASCII } else { UPPER_TO_ASCII }).split_inclusive(|_| true) {
                texts.search(|bytes| memmem::find(bytes, odd.as_bytes()), |found| truths[found] = None);
            }
        }
        truths
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_character_that_changes_case_to_ascii_is_listed() {
        let beyond = || '\u{80}'..=char::MAX;
        assert!(beyond().filter(|c| c.to_lowercase().any(|c| c.is_ascii())).eq(LOWER_TO_ASCII.chars()));
        assert!(beyond().filter(|c| c.to_uppercase().any(|c| c.is_ascii())).eq(UPPER_TO_ASCII.chars()));
    }
}
