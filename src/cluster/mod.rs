//! Ranks and the calls between them.
//!
//! Each rank is one event loop, a [`Node`]. Ranks never march in step: all that they do together is calls. A
//! call is a request and a stream of replies, bounded by credits, and dropping it cancels the work at the other
//! end, with any calls made on its behalf. A [`Transport`] only moves bytes, between threads or over MPI.

mod call;
#[cfg(feature = "mpi")]
mod doorbell;
mod handlers;
mod ids;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;
mod node;
mod registry;
pub(crate) mod threads;
mod traffic;
mod transport;
pub(crate) mod wire;

pub(crate) use self::call::{Call, Request, Responder};
pub(crate) use self::handlers::Handlers;
pub(crate) use self::ids::{ModuleId, QueryId, SnapshotId};
pub(crate) use self::node::{Node, Task, yield_now};
pub(crate) use self::registry::Registry;
pub(crate) use self::traffic::{Meter, Purpose, Traffic};
pub(crate) use self::transport::{COORDINATOR, Transport};
