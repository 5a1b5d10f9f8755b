//! The write path: loads, updates, and their storage on disk.
//!
//! The statements of a change are staged on the owners of their subjects, which then build a new snapshot (`staging`).
//! Queries see that snapshot only if every step succeeded on every worker (`change`). Staged `statements` have three
//! sources:
//!
//! - Files, which the workers parse in chunks (`load`).
//! - Lines of text, from an update's data or from the write-ahead log (`journal`). Many small updates make one change
//!   (`merged_updates`).
//! - The solutions of an update's WHERE (`delete_insert`).
//!
//! `sealing` shrinks the dictionary after a change, `statistics` counts a snapshot for the planner, `relocation` moves
//! its terms and statements to other owners, `garbage` counts unused terms, and `storage` makes changes durable.

mod change;
pub(crate) mod delete_insert;
pub(crate) mod garbage;
pub(crate) mod journal;
pub(crate) mod load;
pub(crate) mod merged_updates;
pub(crate) mod relocation;
mod sealing;
pub(crate) mod staging;
mod statements;
pub(crate) mod statistics;
pub(crate) mod storage;

pub(crate) use self::change::{BuiltSnapshot, Change, ChangeBase};
pub(crate) use self::load::dispatcher::LoadObserver;
pub use self::load::dispatcher::LoadProgress;
pub(crate) use self::statements::{Sign, Statements};
