//! SHAPE (Lee and Liu): semantic hash partitioning.

pub(crate) mod uri_hierarchy;
