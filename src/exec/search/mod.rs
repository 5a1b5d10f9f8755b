//! Running searches of the text and geometry indexes.
//!
//! `build` makes a table's index when it is first needed, and `row_trees` one of a relation. `join` looks rows up in
//! them, with the tests of `spatial`, and `nearest` widens such a search until a sort has enough rows. `requests`
//! answers the coordinator.

mod build;
pub(super) mod join;
pub(super) mod nearest;
pub(crate) mod requests;
mod row_trees;
mod spatial;

pub(super) use self::row_trees::RowTrees;

use crate::error::{Error, Result};
use crate::expr::Value;
use crate::search::text::{Dialect, TextQuery};
use crate::sparql::Pattern;
use crate::store::{Graph, LayeredTable};
use crate::term::Id;

/// The tables that `pattern` reads, with their predicates.
fn tables<'a>(graph: &'a Graph, pattern: &Pattern) -> Vec<(Id, &'a LayeredTable)> {
    match pattern.predicate.id().zip(pattern.table_id()) {
        Some((predicate, table)) => Vec::from_iter(graph.table(table).map(|table| (predicate, table))),
        None => graph.tables_of(pattern.graph_kind()).collect(),
    }
}

/// The search that has the canonical `text` of a string, which lowering has checked.
fn text_query(text: Option<&str>, dialect: Dialect) -> Result<TextQuery> {
    let value = text.map(Value::parse);
    TextQuery::parse(value.as_ref().and_then(Value::string).unwrap_or_default(), dialect)
        .map_err(Error::internal)
}
