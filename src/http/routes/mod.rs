//! The route handlers. `sparql`, `update` and `service_description` serve `/sparql`, `graph_store` serves `/store`,
//! `monitor` serves health, metrics and reports, and `console` serves the browser console.

pub(crate) mod console;
pub(crate) mod graph_store;
pub(crate) mod monitor;
mod service_description;
pub(crate) mod sparql;
pub(crate) mod update;
