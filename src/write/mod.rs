//! Getting triples and quads in, and out again.
//!
//! Every change is staged on the owners of its subjects, which then build a new snapshot (`session`). Queries see that
//! only if every step succeeded on every worker (`driver`). Statements come from three places:
//!
//! - Files. The coordinator reads each as chunks (`stream`) and deals them out (`dealer`). A worker parses its chunks,
//!   and has each term's home give it an id (`reader`).
//! - Lines of text, from an update's data or from the log (`journal`).
//! - The solutions of an update's WHERE (`modify`).

mod change;
pub(crate) mod delete_insert;
pub(crate) mod journal;
pub(crate) mod load;
pub(crate) mod relocation;
pub(crate) mod staging;
mod statements;
pub(crate) mod statistics;
pub(crate) mod storage;

pub(crate) use self::change::{BuiltSnapshot, Change, ChangeBase};
pub(crate) use self::load::dispatcher::{LoadObserver, LoadProgress};
pub(crate) use self::statements::{Sign, Statements};
