//! One worker's triples and quads, as immutable sorted columns, and the statistics of the whole graph.
//!
//! A [`Graph`] (`graph`) maps each predicate to a [`LayeredTable`] (`delta`): a base [`Table`] (`table`) with deltas on
//! top, each behind a `delta_bloom_filter`. It has one for the default graph and one for the named graphs, and a
//! `predicate_index` for patterns with a variable predicate. A table's two indexes
//! are made of a `codec`, a `rank_index` and bit-packed arrays.
//!
//! A `value_list` is a `secondary_index` on a table, and a `semantic_filter` marks its rows. `copies` holds other
//! workers' triples, `object_summary` which workers hold an object, `statistics` the planner's counts, and
//! `partition_file` the on-disk form of a graph.

mod codec;
mod copies;
mod delta;
mod delta_bloom_filter;
mod graph;
mod object_summary;
mod partition_file;
mod predicate_index;
mod rank_index;
mod secondary_index;
mod semantic_filter;
mod statistics;
mod table;
mod value_list;

pub use self::copies::ReplicaBudget;
pub(crate) use self::copies::{BudgetLedger, Copies};
pub(crate) use self::delta::{LayeredTable, TablePart};
pub(crate) use self::graph::{Graph, GraphKind, SharedDictionary, StagedStatements};
pub(crate) use self::object_summary::{LazySummary, ObjectList, ObjectSummary, SummaryScope, WorkerSet};
pub(crate) use self::predicate_index::COMMON_PREDICATES;
pub(crate) use self::secondary_index::SecondaryIndex;
pub(crate) use self::semantic_filter::{FilterBitmaps, RowBitmap, SemanticFilter};
pub(crate) use self::statistics::{PredicateStatistics, Statistics};
pub(crate) use self::table::{
    EncodedQuad, Index, Label, LabelColumn, LabelledBuilder, Labels, Run, Side, Table, TableBuilder,
};
pub(crate) use self::value_list::{ValueList, ValueListBuilder};
