//! What the engine needs of the processor and the operating system, and small tools that know nothing of RDF.

pub(crate) mod binary;
pub(crate) mod cpu_features;
mod memory_guard;
pub(crate) mod panics;
pub(crate) mod recent_cache;
mod scatter;

pub(crate) use self::memory_guard::MemoryGuard;
pub(crate) use self::scatter::scatter;
pub(crate) mod units;
