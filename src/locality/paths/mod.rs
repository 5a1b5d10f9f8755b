//! Path partitioning (Wu et al., 2015): keeps each end-to-end path of the graph on one worker, and merges paths that
//! share a vertex into groups, so that few triples are copied.
//!
//! - `bottom_up_merging`: merging (section VI) from the `start_vertices`, in the order of the `vertex_weights`, for
//!   `path`, `path:bm`, `path:bmc` and `path:hash`.
//! - `approximate`: the approximate algorithm (section V), for `path:ax`.
//!
//! `placement::load_balancing` packs the groups onto workers, `copies::expansion` copies the rest of each path, and
//! `copies::query_decomposition` decomposes a query (section VII).

pub(crate) mod approximate;
pub(crate) mod bottom_up_merging;
pub(crate) mod start_vertices;
pub(crate) mod vertex_weights;
