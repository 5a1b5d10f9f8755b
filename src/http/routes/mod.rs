//! The handlers of the routes.

pub(crate) mod console;
pub(crate) mod graph_store;
pub(crate) mod monitor;
mod service_description;
pub(crate) mod sparql;
pub(crate) mod update;
