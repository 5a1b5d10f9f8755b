//! SHAPE (Lee and Liu, 2013), semantic hash partitioning: places vertices by a prefix of their IRIs, and gives each
//! worker copies of all triples within k hops of its vertices.
//!
//! `uri_hierarchy` has the placement (section 4.3.4). The rest is shared with other layouts:
//!
//! - `copies::automaton`: triple groups, and hops in three directions (4.1, 4.3.1).
//! - `locality::type_like`: selective expansion (4.3.3).
//! - `copies::expansion`: k-hop expansion (4.3.5, Algorithm 1).
//! - `copies::query_decomposition`: the test of centre and radius, and query decomposition (5.1, 5.2).

pub(crate) mod uri_hierarchy;
