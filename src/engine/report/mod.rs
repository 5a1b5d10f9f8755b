//! Reports on the data and on the running requests, as text or JSON.

pub(crate) mod requests;
pub(crate) mod statistics;
pub(crate) mod templates;
