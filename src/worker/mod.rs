//! The worker role: it holds one partition, and serves requests until the coordinator stops it.
//!
//! Each layer defines its own requests, and this module registers their handlers. Two requests belong to no layer:
//! `partition_stats` reports sizes, and `dump` writes the partition as text.

pub(crate) mod dump;
pub(crate) mod partition_stats;

use std::rc::Rc;

use crate::cluster::{Handlers, Node, Transport};
use crate::exec::join::{relation, semi_join};
use crate::exec::operators::exchange;
use crate::exec::{Executor, cardinality, execute, expression, profile};
use crate::expr::CustomFunctions;
use crate::locality::LayoutWorker;
use crate::locality::adhash::incremental_redistribution::{self, Redistributor};
use crate::locality::copies::{gather, hop_expansion};
use crate::locality::diplocloud::templates::count::{self, TemplateCounter};
use crate::locality::placement::{owners, superstep};
use crate::locality::sparti::bloom_join::{self, FilterBuilder};
use crate::partition::{Partition, distributed_dictionary};
use crate::write::delete_insert;
use crate::write::load::{chunk_reader, interner};
use crate::write::relocation::{self, Relocator, forwarding};
use crate::write::staging::{self, ActiveChanges};
use crate::write::statistics::{self, StatisticsCollector};
use crate::write::storage::checkpoint;
use crate::write::storage::open::{self, PartitionReader};

/// Runs a worker's event loop until the cluster shuts down.
pub(crate) fn run(transport: Box<dyn Transport>, functions: CustomFunctions) {
    functions.install();
    let node = Node::new(transport);
    let handlers = handlers(&Partition::new(node.clone()));
    node.run(node.ended(), &handlers);
}

/// Every request that a worker serves, each with the state that its handler gets.
fn handlers(partition: &Rc<Partition>) -> Handlers {
    let mut handlers = Handlers::default();

    // Queries and the dictionary.
    let executor = Executor::new(partition.clone());
    handlers.add(partition, cardinality::serve);
    handlers.add(&executor, execute::serve);
    handlers.add(&executor, profile::serve);
    handlers.add(&executor, semi_join::serve);
    handlers.add(&executor, exchange::serve);
    handlers.add(partition, distributed_dictionary::serve_ids);
    handlers.add(partition, distributed_dictionary::serve_texts);
    handlers.add(partition, expression::serve);
    handlers.add(&executor, relation::serve);

    // Loads, updates and relocation.
    let changes = ActiveChanges::new(partition.clone());
    let collector = StatisticsCollector::new(partition.clone());
    let relocator = Relocator::new(partition.clone());
    handlers.add(&changes, staging::serve_begin);
    handlers.add(&(), chunk_reader::serve_can_read);
    handlers.add(&changes, chunk_reader::serve);
    handlers.add(partition, interner::serve);
    handlers.add(&changes, staging::serve_stage);
    handlers.add(&changes, staging::serve_build);
    handlers.add(&executor, delete_insert::serve);
    handlers.add(&collector, statistics::serve_collect);
    handlers.add(&collector, statistics::serve_report);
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
    let redistributor = Redistributor::new(partition.clone());
    let filter_builder = FilterBuilder::new(partition.clone());
    handlers.add(&layout_worker, owners::serve);
    handlers.add(&layout_worker, superstep::serve);
    handlers.add(&layout_worker, hop_expansion::serve);
    handlers.add(&layout_worker, hop_expansion::serve_find);
    handlers.add(&template_counter, count::serve_types);
    handlers.add(&template_counter, count::serve_count);
    handlers.add(&template_counter, count::serve_classify);
    handlers.add(&template_counter, count::serve_finish);
    handlers.add(&redistributor, incremental_redistribution::serve_count_copies);
    handlers.add(&redistributor, incremental_redistribution::serve_replicate);
    handlers.add(partition, gather::serve);
    handlers.add(&filter_builder, bloom_join::serve_bloom_join);
    handlers.add(&filter_builder, bloom_join::serve_bloom_filters);
    handlers.add(&filter_builder, bloom_join::serve_build_filter);

    // Sizes and dumps.
    handlers.add(partition, partition_stats::serve);
    handlers.add(partition, dump::serve);
    handlers
}
