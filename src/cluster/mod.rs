//! Ranks and the calls between them.
//!
//! Each rank is one event loop, a [`Node`] (`node`). There are no barriers: ranks cooperate only through calls
//! (`call`). A call is a request and a stream of replies with credit-based flow control. Dropping it cancels the remote
//! work and any nested calls. `handlers` dispatches requests by type, and `registry` finds the state that calls hold,
//! by the ids of `ids`. `message` frames messages, `wire` encodes columns, and `traffic` counts bytes. A worker
//! also has a `pool` of threads. `link` measures the network, and `tree` arranges the workers for merging.
//!
//! A [`Transport`] only moves bytes: between `threads`, or over `mpi`, whose idle ranks are woken by a `doorbell`,
//! and whose silent ranks are found by a `heartbeat`.

mod call;
#[cfg(feature = "mpi")]
mod doorbell;
mod handlers;
#[cfg(feature = "mpi")]
pub(crate) mod heartbeat;
mod ids;
pub(crate) mod link;
mod message;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;
mod node;
mod pool;
mod registry;
pub(crate) mod threads;
mod traffic;
mod transport;
pub(crate) mod tree;
pub(crate) mod wire;

pub(crate) use self::call::{Call, Request, Responder};
pub(crate) use self::handlers::Handlers;
pub(crate) use self::ids::{ModuleId, QueryId, SnapshotId};
pub(crate) use self::node::{Node, Task, yield_now};
pub(crate) use self::pool::{MAX_THREADS, Pool, PoolTask, catch_panic};
pub(crate) use self::registry::Registry;
pub(crate) use self::traffic::{Meter, Purpose, Traffic};
pub(crate) use self::transport::{COORDINATOR, DEFAULT_RANK_TIMEOUT, MIN_RANK_TIMEOUT, Silence, Transport};
