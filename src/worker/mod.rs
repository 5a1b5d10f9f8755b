//! The worker role: it holds one partition, and serves requests until the coordinator stops it.
//!
//! Each layer defines its own requests, and this module registers their handlers. Two requests belong to no layer:
//! `partition_stats` reports sizes, and `dump` writes the partition as text.

pub(crate) mod dump;
pub(crate) mod partition_stats;

use std::sync::Arc;

use crate::cluster::{Handlers, Node, Pool, Transport, link};
use crate::exec::expression::at_owners;
use crate::exec::join::{key_routing, relation, semi_join};
use crate::exec::operators::{exchange, order_by, page_selection};
use crate::exec::{Executor, cardinality, execute, profile};
use crate::exec::{search, warnings};
use crate::expr::CustomFunctions;
use crate::locality::LayoutWorker;
use crate::locality::copies::module::CopyWorker;
use crate::locality::copies::{gather, maintenance, making, query_decomposition};
use crate::locality::diplocloud::templates::count::{self, TemplateCounter};
use crate::locality::placement::{owners, superstep};
use crate::locality::sparti::bloom_join::{self, FilterBuilder};
use crate::partition::{Partition, distributed_dictionary, memory_report, representatives, total_memory};
use crate::write::delete_insert;
use crate::write::load::{chunk_reader, interner};
use crate::write::relocation::{self, Relocator, forwarding};
use crate::write::staging::{self, ActiveChanges};
use crate::write::statistics::{self, StatisticsCollector};
use crate::write::storage::checkpoint;
use crate::write::storage::open::{self, PartitionReader};
use crate::write::{garbage, merged_updates};

#[derive(Clone)]
pub(crate) struct WorkerSettings {
    pub(crate) threads: usize,
    /// For tests: split work into morsels of this many rows, and do so at once.
    pub(crate) morsel_rows: Option<usize>,
    pub(crate) functions: CustomFunctions,
}

/// Runs a worker's event loop until the cluster shuts down.
pub(crate) fn run(
    transport: Box<dyn Transport>,
    WorkerSettings { threads, morsel_rows, functions }: WorkerSettings,
) {
    functions.clone().install();
    let node = Node::new(transport, Pool::start(threads, move || functions.clone().install()));
    let handlers = handlers(&Partition::new(node.clone(), morsel_rows));
    #[cfg(debug_assertions)]
    crate::sys::panics::failpoint("working");
    node.run(node.ended(), &handlers);
}

/// Every request that a worker serves, each with the state that its handler gets.
fn handlers(partition: &Arc<Partition>) -> Handlers {
    let mut handlers = Handlers::default();

    // Queries and the dictionary.
    let executor = Executor::new(partition.clone());
    handlers.add_parallel(partition, cardinality::serve);
    handlers.add_parallel(&executor, execute::serve);
    handlers.add(&executor, profile::serve);
    handlers.add(&executor, warnings::serve);
    handlers.add_parallel(partition, search::requests::serve_measure);
    handlers.add(partition, search::requests::serve_build);
    handlers.add_parallel(&executor, semi_join::serve);
    handlers.add_parallel(partition, key_routing::serve);
    handlers.add_parallel(&executor, exchange::serve_push);
    handlers.add(&executor, exchange::serve_report);
    handlers.add_parallel(&executor, order_by::serve);
    handlers.add(&executor, page_selection::serve_bounds);
    handlers.add(&executor, page_selection::serve_cut);
    handlers.add_parallel(partition, distributed_dictionary::serve_ids);
    handlers.add_parallel(partition, distributed_dictionary::serve_texts);
    handlers.add_parallel(partition, representatives::serve);
    handlers.add_parallel(&executor, at_owners::serve);
    handlers.add(&executor, relation::serve);
    handlers.add(partition, total_memory::serve);
    handlers.add(partition, memory_report::serve);

    // Loads, updates and relocation.
    let changes = ActiveChanges::new(partition.clone());
    let collector = StatisticsCollector::new(partition.clone());
    let relocator = Relocator::new(partition.clone());
    handlers.add(&changes, staging::serve_begin);
    handlers.add(&(), chunk_reader::serve_can_read);
    handlers.add_parallel(&changes, chunk_reader::serve);
    handlers.add_parallel(partition, interner::serve);
    handlers.add_parallel(&changes, staging::serve_stage);
    handlers.add(&changes, staging::serve_build);
    handlers.add_parallel(&(executor.clone(), changes.clone()), delete_insert::serve);
    handlers.add(partition, merged_updates::serve);
    handlers.add(partition, garbage::serve_terms);
    handlers.add(partition, garbage::serve_dictionary);
    handlers.add(&collector, statistics::serve_collect);
    handlers.add_parallel(&collector, statistics::serve_report);
    handlers.add(&collector, statistics::serve_finish);
    handlers.add(&relocator, relocation::serve);
    handlers.add(&relocator, relocation::serve_translate);
    handlers.add(partition, forwarding::serve_announce);
    handlers.add(partition, forwarding::serve);

    // The store on disk.
    let reader = PartitionReader::new(partition.clone());
    handlers.add(partition, checkpoint::serve_write);
    handlers.add(&(), checkpoint::serve_remove_old_files);
    handlers.add(&(), open::serve_find);
    handlers.add(&(), open::serve_send);
    handlers.add(&reader, open::serve_receive);
    handlers.add(&reader, open::serve_read);

    // Layouts, templates and adaptivity.
    let layout_worker = LayoutWorker::new(partition.clone(), relocator);
    let template_counter = TemplateCounter::new(partition.clone());
    let copy_worker = CopyWorker::new(partition.clone());
    let filter_builder = FilterBuilder::new(partition.clone());
    handlers.add(&layout_worker, owners::serve);
    handlers.add(&layout_worker, superstep::serve);

    handlers.add(&template_counter, count::serve_types);
    handlers.add(&template_counter, count::serve_count);
    handlers.add(&template_counter, count::serve_classify);
    handlers.add(&template_counter, count::serve_finish);
    handlers.add(&copy_worker, making::serve_count);
    handlers.add(&copy_worker, making::serve_replicate);
    handlers.add(&copy_worker, maintenance::serve);
    handlers.add(&copy_worker, query_decomposition::serve_unmerged);
    handlers.add(partition, gather::serve);
    handlers.add(&filter_builder, bloom_join::serve_bloom_join);
    handlers.add(&filter_builder, bloom_join::serve_bloom_filters);
    handlers.add(&filter_builder, bloom_join::serve_build_filter);

    // Sizes, dumps and the speed of the link.
    handlers.add(partition, partition_stats::serve);
    handlers.add(partition, partition_stats::serve_processor);
    handlers.add(partition, dump::serve);
    handlers.add(&(), link::serve);
    handlers.add(&partition.node, link::serve_compress);
    handlers
}
