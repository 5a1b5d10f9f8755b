//! Scalar expressions: every operator, built-in function and cast of SPARQL 1.1.
//!
//! An [`Expr`] (`expression`) over [`Var`]s (`variable`) is plain data that crosses the wire. A worker compiles it once
//! into an [`Evaluator`] (`evaluator`, `in_list`), which calls `functions` on rows of [`Value`]s (`value`). Two
//! shortcuts decide the usual rows before that: `column` works on whole columns of inline ids, and `text_test` on
//! undecoded texts.
//!
//! `key_range` turns a filter into a range scan, `sum` accumulates SUM and AVG, and `display` formats for `explain`.
//! Nothing here knows of dictionaries or of other workers.
//!
//! An expression error does not fail a query: it drops a row or unbinds a variable, and its reason is not reported,
//! except for a bad geometry. So throughout this module an error is `None`.

mod column;
mod display;
mod evaluator;
mod expression;
mod functions;
mod in_list;
mod key_range;
mod sum;
#[cfg(test)]
mod tests;
mod text_test;
mod value;
mod variable;

pub(crate) use self::column::{ColumnEvaluator, ColumnResults, StoredScalars};
pub(crate) use self::evaluator::Evaluator;
pub(crate) use self::expression::Expr;
pub(crate) use self::functions::custom::{CustomFunction, CustomFunctions};
pub(crate) use self::functions::geometry::{GeoFunction, length_unit, shape_of};
pub(crate) use self::functions::regex::{RegexBudget, constant_regex_fault};
pub(crate) use self::functions::text_search::BIF_CONTAINS;
pub(crate) use self::functions::{ADJUST, Function};
pub(crate) use self::key_range::KeyRange;
pub(crate) use self::sum::Sums;
pub(crate) use self::text_test::TextTest;
pub(crate) use self::value::Value;
pub(crate) use self::value::date_time::now;
pub(crate) use self::value::order_key::{inline_order_key, text_order_key};
pub(crate) use self::value::scalar::common_form;
pub(crate) use self::variable::Var;
