//! Talking to other servers over HTTP.
//!
//! `client` runs a request on a thread of its own. `service` asks a SPARQL endpoint for solutions, at only those URLs
//! that `allowed` covers, and `json_solutions` reads them.

mod allowed;
pub(crate) mod client;
mod json_solutions;
mod service;

pub(crate) use self::allowed::{AllowedServices, ServicePrefix};
pub(crate) use self::service::{RemoteSelect, RemoteSolutions};
