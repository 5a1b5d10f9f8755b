//! Reports on the data, as text or JSON.

pub(crate) mod statistics;
pub(crate) mod templates;
