//! XPath's `math:` functions. They take any numbers, and give a double.
//!
//! `libm` computes them in software, so every worker gets the same bits whatever its platform.

use serde::{Deserialize, Serialize};

use crate::expr::Value;
use crate::expr::value::number::Number;

const NAMESPACE: &str = "http://www.w3.org/2005/xpath-functions/math#";

enum MathImpl {
    Constant(f64),
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
}

const FUNCTIONS: [(&str, MathImpl); 14] = [
    ("pi", MathImpl::Constant(std::f64::consts::PI)),
    ("exp", MathImpl::Unary(libm::exp)),
    ("exp10", MathImpl::Unary(|exponent| libm::pow(10.0, exponent))),
    ("log", MathImpl::Unary(libm::log)),
    ("log10", MathImpl::Unary(libm::log10)),
    ("pow", MathImpl::Binary(libm::pow)),
    ("sqrt", MathImpl::Unary(libm::sqrt)),
    ("sin", MathImpl::Unary(libm::sin)),
    ("cos", MathImpl::Unary(libm::cos)),
    ("tan", MathImpl::Unary(libm::tan)),
    ("asin", MathImpl::Unary(libm::asin)),
    ("acos", MathImpl::Unary(libm::acos)),
    ("atan", MathImpl::Unary(libm::atan)),
    ("atan2", MathImpl::Binary(libm::atan2)),
];

/// A `math:` function, as its index in [`FUNCTIONS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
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
            MathImpl::Constant(_) => 0,
            MathImpl::Unary(_) => 1,
            MathImpl::Binary(_) => 2,
        }
    }

    pub(crate) fn call(self, arguments: &[&Value<'_>]) -> Option<Value<'static>> {
        let double = |value: &Value<'_>| value.number().map(Number::to_f64);
        let result = match (&FUNCTIONS[usize::from(self.0)].1, arguments) {
            (MathImpl::Constant(constant), []) => *constant,
            (MathImpl::Unary(function), [a]) => function(double(a)?),
            (MathImpl::Binary(function), [a, b]) => function(double(a)?, double(b)?),
            _ => return None,
        };
        Some(Number::Double(result).into())
    }
}
