//! SHACL Core and SHACL-SPARQL, as queries. The coordinator's `validation` runs them.
//!
//! ```text
//! shapes_graph ─▶ reader ─▶ shape ─▶ checks ─▶ (queries) ─▶ report
//! ```
//!
//! Each constraint becomes one query for all of its focus nodes, whose rows are the violations. `path` has SHACL's
//! paths, `components` reads SPARQL-based constraints, and `pre_binding` rewrites their queries. `footprint` finds the
//! focus nodes that a change can affect.

mod checks;
mod components;
mod footprint;
mod path;
mod pre_binding;
mod reader;
mod report;
mod shape;
mod shapes_graph;

pub(crate) use self::checks::{Check, FocusNodes};
pub(crate) use self::footprint::{Affected, ChangedTriples};
pub use self::report::{ValidationReport, ValidationResult};
pub(crate) use self::shape::Shapes;
