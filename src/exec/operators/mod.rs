//! The operators other than joins, one a file.

pub(crate) mod bind;
pub(crate) mod distinct;
pub(crate) mod exchange;
pub(crate) mod filter;
pub(crate) mod group_by;
pub(crate) mod index_count;
pub(crate) mod limit_offset;
pub(crate) mod order_by;
pub(crate) mod project;
pub(crate) mod transitive_path;
pub(crate) mod unify;
pub(crate) mod union;
pub(crate) mod value_list_scan;
pub(crate) mod values;
