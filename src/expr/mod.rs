//! Scalar expressions: every operator, built-in function and cast of SPARQL 1.1.
//!
//! An [`Expr`] is plain data that crosses the wire. A worker compiles it once into an [`Evaluator`], and runs
//! that on rows of [`Value`]s. Nothing here knows of dictionaries or of other workers.
//!
//! An error in an expression is no failure: it drops a row or unbinds a variable, and nobody asks for its
//! reason. So throughout this module an error is `None`.

mod call;
mod cast;
mod compare;
mod datatype;
mod date_arithmetic;
mod dates;
mod evaluator;
mod exact;
mod function;
mod key_range;
mod math;
mod members;
mod number;
mod order_key;
mod regex;
mod regex_syntax;
mod show;
mod strings;
mod sum;
mod terms;
#[cfg(test)]
mod tests;
mod tree;
mod value;

pub(crate) use dates::now;
pub(crate) use evaluator::Evaluator;
pub(crate) use function::{ADJUST, Function};
pub(crate) use key_range::KeyRange;
pub(crate) use regex::{RegexBudget, constant_regex_fault};
pub(crate) use sum::Sum;
pub(crate) use tree::Expr;
pub(crate) use value::Value;
