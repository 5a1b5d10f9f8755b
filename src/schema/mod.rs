//! The schema that the data really has (DiploCloud, sections 3.2 and 3.4).
//!
//! Every vertex has one type, and every triple one *template*: its subject's type, its predicate and its object's
//! type. The workers count them when asked, never while loading. No answer ever depends on them.

mod estimates;
mod keeper;
pub(crate) mod survey;
mod templates;
mod types;
mod wildcards;

pub(crate) use keeper::Keeper;
pub(crate) use templates::{Template, Templates, TypeEntry};
pub(crate) use types::{Type, Types};
