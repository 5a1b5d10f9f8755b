//! What text search and GeoSPARQL mean, for one value at a time. The indexes and the functions both rest on this, so
//! they give the same answers.

pub(crate) mod geometry;
pub(crate) mod text;
