//! The operators other than joins, one a file. Every part of a SPARQL query runs as follows.
//!
//! | SPARQL | Runs as |
//! |---|---|
//! | Triple patterns, GRAPH | `join/local_join` and `join/semi_join`, or `value_list_scan` or `index_count` |
//! | FILTER, HAVING | `filter`, or `search/join` where a text or a geometry index answers it |
//! | BIND, `(… AS ?x)` | `bind` |
//! | OPTIONAL | `join/left_join` |
//! | EXISTS, NOT EXISTS | `join/exists_minus`, whose boolean column an expression then reads |
//! | MINUS | `join/exists_minus`, then a `filter` that keeps the rows with no match |
//! | LATERAL | As any join, or `join/lateral_join` for a subquery with a solution modifier |
//! | UNION | `union` |
//! | VALUES | `values`, through a `join/relation` where it is joined with other rows |
//! | SERVICE | `join/service_join`, through a `join/relation` if it shares no variable with other rows |
//! | Subqueries | Inline, or as a `join/relation` if they need all their solutions at once |
//! | Paths with `*`, `+` or `?` | `transitive_path`; other paths are lowered to joins, unions and filters |
//! | GROUP BY, aggregates | `group_by`, which runs `aggregate` (and `extremes`) on each thread; AVG is SUM and COUNT |
//! | ORDER BY | `order_by`, which runs `sort` on each thread, after `page_selection` for a deep OFFSET |
//! | SELECT's variables | `project` |
//! | DISTINCT | `distinct`; REDUCED keeps all rows |
//! | LIMIT, OFFSET | `limit_offset` |
//!
//! Two operators have no SPARQL syntax: `exchange` moves rows between workers, and `unify` merges two variables.

mod aggregate;
pub(crate) mod bind;
pub(crate) mod distinct;
pub(crate) mod exchange;
mod extremes;
pub(crate) mod filter;
pub(crate) mod group_by;
pub(crate) mod index_count;
pub(crate) mod limit_offset;
pub(crate) mod order_by;
pub(crate) mod page_selection;
pub(crate) mod project;
mod sort;
pub(crate) mod transitive_path;
pub(crate) mod unify;
pub(crate) mod union;
pub(crate) mod value_list_scan;
pub(crate) mod values;
