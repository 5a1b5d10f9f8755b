//! One worker's triples and quads, as immutable sorted columns, and the statistics of the whole graph.

mod bit_packed;
mod codec;
mod copies;
mod delta;
mod delta_bloom_filter;
mod graph;
mod partition_file;
mod quads;
mod rank_index;
mod semantic_filter;
mod statistics;
mod table;
mod value_list;

pub(crate) use self::copies::{BudgetLedger, Copies, ReplicaBudget};
pub(crate) use self::delta::{LayeredTable, TablePart};
pub(crate) use self::graph::{EncodedQuad, Graph, StagedStatements};
pub(crate) use self::quads::{Quads, QuadsBuilder};
pub(crate) use self::semantic_filter::{FilterBitmaps, RowBitmap, SemanticFilter};
pub(crate) use self::statistics::{PredicateStatistics, Statistics};
pub(crate) use self::table::{Index, Run, Side, Table, TableBuilder};
pub(crate) use self::value_list::{ValueList, ValueListBuilder};
