//! Seeded generators of benchmark data (`lubm`) and queries (`workload`).
//!
//! The same arguments give the same bytes on every platform, so a measurement can be repeated without
//! shipping its input. For that, every draw is from a range of `u32` or `u64`, never of `usize`.

pub(crate) mod lubm;
pub(crate) mod workload;
