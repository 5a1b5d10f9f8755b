//! The route handlers. `sparql`, `update` and `service_description` serve `/sparql`, and `graph_store`, `upload` and
//! `backup` serve `/store`. `requests` serves `/queries`, `monitor` serves health, metrics and reports, and `console`
//! and `lookup` serve the browser console. `verdict` serves `/validate` and `/why`.

mod backup;
pub(crate) mod console;
pub(crate) mod graph_store;
mod lookup;
pub(crate) mod monitor;
pub(crate) mod requests;
mod service_description;
pub(crate) mod sparql;
pub(crate) mod update;
mod upload;
pub(crate) mod verdict;
