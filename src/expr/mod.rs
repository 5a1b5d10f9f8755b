//! Scalar expressions: every operator, built-in function and cast of SPARQL 1.1.
//!
//! An [`Expr`] is plain data that crosses the wire. A worker compiles it once into an [`Evaluator`], and runs
//! that on rows of [`Value`]s. Nothing here knows of dictionaries or of other workers.
//!
//! An error in an expression is no failure: it drops a row or unbinds a variable, and nobody asks for its
//! reason. So throughout this module an error is `None`.

mod display;
mod evaluator;
mod expression;
mod functions;
mod in_list;
mod key_range;
mod sum;
#[cfg(test)]
mod tests;
mod value;
mod variable;

pub(crate) use self::evaluator::Evaluator;
pub(crate) use self::expression::Expr;
pub(crate) use self::functions::regex::{RegexBudget, constant_regex_fault};
pub(crate) use self::functions::{ADJUST, Function};
pub(crate) use self::key_range::KeyRange;
pub(crate) use self::sum::Sum;
pub(crate) use self::value::Value;
pub(crate) use self::value::date_time::now;
pub(crate) use self::variable::Var;
