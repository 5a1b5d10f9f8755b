//! Joins: by index within a worker, by semi-join between workers, and by hashing with computed relations.
//!
//! - `local_join` joins rows with the triple patterns of one piece. A `compiled_piece` has each with its tables
//!   (`atom`) as an `index_join`. A `join_cursor` has that join's progress, with a `table_pass` for each table, whose
//!   inner loops are `kernels`, and which gives `index_matches`. `recent_rows` drops duplicates on the way.
//! - `semi_join` sends join keys to other workers, which answer with a local join or from a `relation`.
//!   `key_routing` finds the workers that hold a key as an object.
//! - `relation` holds the rows of a subquery or of VALUES, as the build side of a hash join.
//! - `hash_join` pairs rows with the matches of their keys, for the joins that do not read an index.
//! - `left_join` is OPTIONAL, `lateral_join` LATERAL, and `exists_minus` is EXISTS, NOT EXISTS and MINUS.
//! - `service_join` is SERVICE, which sends the keys to another endpoint.
//! - `coordinator_join` joins small results on the coordinator instead.

pub(crate) mod atom;
mod compiled_piece;
pub(crate) mod coordinator_join;
pub(crate) mod exists_minus;
pub(crate) mod hash_join;
mod index_join;
mod index_matches;
mod join_cursor;
mod kernels;
pub(crate) mod key_routing;
pub(crate) mod lateral_join;
pub(crate) mod left_join;
pub(crate) mod local_join;
mod recent_rows;
pub(crate) mod relation;
pub(crate) mod semi_join;
pub(crate) mod service_join;
mod table_pass;
