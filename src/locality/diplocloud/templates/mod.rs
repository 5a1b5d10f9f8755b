//! The schema that the data really has (DiploCloud, sections 3.2 and 3.4).
//!
//! Every vertex has one type, and every triple one *template*: its subject's type, its predicate and its object's
//! type. The workers count them when asked, never while loading. No answer ever depends on them.

mod cache;
mod catalog;
pub(crate) mod count;
mod estimates;
mod types;
mod wildcards;

pub(crate) use self::cache::TemplateCache;
pub(crate) use self::catalog::{TemplateCatalog, TripleTemplate, TypeEntry};
pub(crate) use self::types::{VertexType, VertexTypes};
