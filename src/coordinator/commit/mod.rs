//! From a write that is applied to one that is durable, and the upkeep that follows.
//!
//! - `update_queue`: small updates that wait for the writer's lock are applied together, as one transaction.
//! - `group`: transactions that end while the disk is busy share the next sync, and are published together.
//! - `maintenance`: compaction, checkpoints and a layout's copies, as each falls due.

mod group;
mod maintenance;
mod update_queue;

pub(super) use self::group::{CommitQueue, CommitTicket, SnapshotDelta};
pub(super) use self::maintenance::Maintenance;
pub(crate) use self::update_queue::UpdateControl;
pub(super) use self::update_queue::UpdateQueue;
