//! One worker's triples and quads, as immutable sorted columns, and the statistics of the whole graph.
//!
//! A [`Graph`] (`graph`) maps each predicate to a [`LayeredTable`] (`delta`): a base [`Table`] (`table`) with deltas on
//! top, each behind a `delta_bloom_filter`. It has one for the default graph and one for the named graphs, and a
//! `predicate_index` for patterns with a variable predicate. `graph_kind` names those tables, and `entailment` adds
//! the inferred triples. A table's two indexes are made of a `codec`, a `rank_index` and bit-packed arrays.
//!
//! A table may have `secondary` indexes, and a `semantic_filter` marks its rows. `copies` holds other
//! workers' triples, and `text_copies` the text of an `id_set` of their terms, within the `replica_budget`.
//! `object_summary` has which workers hold an object, `statistics` the planner's counts, and `partition_file` the
//! on-disk form of a graph.

mod codec;
mod copies;
mod delta;
mod delta_bloom_filter;
mod entailment;
mod graph;
mod graph_kind;
mod id_set;
mod object_summary;
mod partition_file;
mod predicate_index;
mod rank_index;
mod replica_budget;
mod secondary;
mod semantic_filter;
mod statistics;
mod table;
mod text_copies;

pub(crate) use self::copies::{CopiedTables, Copies};
pub(crate) use self::delta::{LayeredTable, TablePart};
pub(crate) use self::entailment::ReasoningStep;
pub(crate) use self::graph::{Graph, PredicateChange, SharedDictionary, StagedStatements};
pub(crate) use self::graph_kind::GraphKind;
pub(crate) use self::id_set::IdSet;
pub(crate) use self::object_summary::{LazySummary, ObjectList, ObjectSummary, SummaryScope, WorkerSet};
pub(crate) use self::predicate_index::COMMON_PREDICATES;
pub use self::replica_budget::ReplicaBudget;
pub(crate) use self::replica_budget::{BudgetLedger, CopySize, Reservation, out_of_room};
pub(crate) use self::secondary::{
    GeometryIndex, GeometryProbe, LiteralIndex, Placed, SecondaryIndex, TextIndex, ValueList,
    ValueListBuilder,
};
pub(crate) use self::semantic_filter::{FilterBitmaps, RowBitmap, SemanticFilter};
pub(crate) use self::statistics::{PredicateStatistics, Statistics};
pub(crate) use self::table::{
    EncodedQuad, Index, Label, LabelColumn, LabelledBuilder, Labels, Run, Side, Table, TableBuilder,
};
pub(crate) use self::text_copies::TextCopies;
