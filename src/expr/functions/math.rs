//! XPath's `math:` functions. They take any numbers, and give a double.
//!
//! `libm` computes them in software, so every worker gets the same bits whatever its platform.

use serde::{Deserialize, Serialize};

use crate::expr::Value;
use crate::expr::value::number::Number;

const NAMESPACE: &str = "http://www.w3.org/2005/xpath-functions/math#";

enum Body {
    Constant(f64),
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
}

const FUNCTIONS: [(&str, Body); 14] = [
    ("pi", Body::Constant(std::f64::consts::PI)),
    ("exp", Body::Unary(libm::exp)),
    ("exp10", Body::Unary(|exponent| libm::pow(10.0, exponent))),
    ("log", Body::Unary(libm::log)),
    ("log10", Body::Unary(libm::log10)),
    ("pow", Body::Binary(libm::pow)),
    ("sqrt", Body::Unary(libm::sqrt)),
    ("sin", Body::Unary(libm::sin)),
    ("cos", Body::Unary(libm::cos)),
    ("tan", Body::Unary(libm::tan)),
    ("asin", Body::Unary(libm::asin)),
    ("acos", Body::Unary(libm::acos)),
    ("atan", Body::Unary(libm::atan)),
    ("atan2", Body::Binary(libm::atan2)),
];

/// A `math:` function, by its place in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Math(u8);

impl Math {
    pub(crate) fn of(iri: &str) -> Option<Self> {
        let name = iri.strip_prefix(NAMESPACE)?;
        FUNCTIONS.iter().position(|(known, _)| *known == name).map(|at| Self(at as u8))
    }

    pub(crate) fn name(self) -> &'static str {
        FUNCTIONS[usize::from(self.0)].0
    }

    pub(crate) fn arity(self) -> usize {
        match FUNCTIONS[usize::from(self.0)].1 {
            Body::Constant(_) => 0,
            Body::Unary(_) => 1,
            Body::Binary(_) => 2,
        }
    }

    pub(crate) fn call(self, arguments: &[&Value<'_>]) -> Option<Value<'static>> {
        let double = |value: &Value<'_>| value.number().map(Number::to_f64);
        let result = match (&FUNCTIONS[usize::from(self.0)].1, arguments) {
            (Body::Constant(constant), []) => *constant,
            (Body::Unary(function), [a]) => function(double(a)?),
            (Body::Binary(function), [a, b]) => function(double(a)?, double(b)?),
            _ => return None,
        };
        Some(Number::Double(result).into())
    }
}
