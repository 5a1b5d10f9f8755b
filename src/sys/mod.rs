//! What the engine needs of the processor and the operating system, and small tools that know nothing of RDF.
//!
//! `cpu_features` dispatches on the processor, `allocator` keeps or returns freed memory, `memory_guard` keeps work
//! within memory, and `panics` confines a panic to its request. `binary` encodes partition files, `bit_packed` is an
//! array of narrow integers, `recent_cache` is a bounded cache, `scatter` splits rows into buckets, `parallel_sort`
//! sorts on several threads, `partition_point` is a binary search, `short_copy` copies texts, `processor` counts cores
//! and processor time, `address_space` sizes stacks, `launcher` reads what an MPI launcher has told the process, and
//! `units` formats numbers.

pub(crate) mod address_space;
pub(crate) mod allocator;
pub(crate) mod binary;
pub(crate) mod bit_packed;
pub(crate) mod cpu_features;
mod launcher;
mod memory_guard;
pub(crate) mod panics;
mod parallel_sort;
mod partition_point;
mod processor;
pub(crate) mod recent_cache;
mod scatter;
mod short_copy;
pub(crate) mod units;

pub(crate) use self::launcher::Launcher;
pub(crate) use self::memory_guard::MemoryGuard;
pub(crate) use self::parallel_sort::parallel_sort;
pub(crate) use self::partition_point::partition_point;
#[cfg(feature = "mpi")]
pub(crate) use self::processor::affinity;
pub(crate) use self::processor::{cores, process_cpu_time, thread_cpu_time};
pub(crate) use self::scatter::scatter;
pub(crate) use self::short_copy::copy_to;
