//! Reading SPARQL text: a lexer to the grammar's terminals, and a recursive-descent parser over its tokens.
//!
//! The parser builds the algebra of `spargebra`, but does not call that crate's parser, which has no lexer and so
//! misreads some texts, takes exponential time on others, and cannot say where a scoping rule is broken. Here every
//! token is read once, with one token of look-ahead, so an error names the first token that cannot be right.
//!
//! `lexer.rs` makes the tokens, `parser.rs` holds the parser's state and limits, and `errors.rs` words the errors. Each
//! other file has the productions of one part of the grammar, under the grammar's own names. Section numbers are those
//! of the SPARQL 1.1 Query specification.

mod copy_move_add;
mod errors;
mod expressions;
mod graph_patterns;
pub(crate) mod lexer;
mod parser;
mod paths;
pub(crate) mod prologue;
pub(crate) mod query;
mod select;
mod service;
mod sparql_12;
mod terms;
#[cfg(test)]
mod tests;
mod triples;
pub(crate) mod update;

pub(crate) use self::copy_move_add::GraphTransfer;
pub(crate) use self::parser::{generated_variable, is_generated};
pub(crate) use self::prologue::Prologue;
pub(crate) use self::query::{ParsedQuery, form_of};
pub(crate) use self::service::ServiceTexts;
pub(crate) use self::sparql_12::triple_of;
pub(crate) use self::update::{Update, UpdateOperation, is_update};
