//! The schema that the data really has (DiploCloud, sections 3.2 and 3.4).
//!
//! Every vertex has one type (`types`), and every triple one *template*: its subject's type, its predicate and its
//! object's type. The workers `count` the templates on demand, never while loading, and fold rare ones into
//! `wildcards`. The coordinator keeps the resulting `catalog` in a `cache`, and corrects the planner's `estimates` by
//! it. No answer depends on templates.

mod cache;
mod catalog;
pub(crate) mod count;
mod estimates;
mod types;
mod wildcards;

pub(crate) use self::cache::TemplateCache;
pub(crate) use self::catalog::{TemplateCatalog, TripleTemplate, TypeEntry};
pub(crate) use self::types::{VertexType, VertexTypes};
