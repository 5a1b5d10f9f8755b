//! A worker: it holds one partition, and answers calls until the coordinator says to stop.

pub(crate) mod describe;
pub(crate) mod dump;

use crate::cluster::{Handlers, Node, Transport};
use crate::exec::join::{relation, semi_join};
use crate::exec::operators::exchange;
use crate::exec::{Executor, cardinality, execute, expression, profile};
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

pub(crate) fn run(transport: Box<dyn Transport>) {
    let node = Node::new(transport);
    let partition = Partition::new(node.clone());
    let executor = Executor::new(partition.clone());
    let loader = ActiveChanges::new(partition.clone());
    let redistributor = Redistributor::new(partition.clone());
    let relocator = Relocator::new(partition.clone());
    let (counter, layout_worker) = (
        StatisticsCollector::new(partition.clone()),
        LayoutWorker::new(partition.clone(), relocator.clone()),
    );
    let filter_builder = FilterBuilder::new(partition.clone());
    let opener = PartitionReader::new(partition.clone());
    let template_counter = TemplateCounter::new(partition.clone());
    let mut handlers = Handlers::default();
    handlers.add(&loader, staging::serve_begin);
    handlers.add(&(), chunk_reader::serve_can_read);
    handlers.add(&loader, chunk_reader::serve);
    handlers.add(&partition, interner::serve);
    handlers.add(&loader, staging::serve_stage);
    handlers.add(&loader, staging::serve_build);
    handlers.add(&executor, delete_insert::serve);
    handlers.add(&counter, statistics::serve_collect);
    handlers.add(&counter, statistics::serve_report);
    handlers.add(&counter, statistics::serve_finish);
    handlers.add(&relocator, relocation::serve);
    handlers.add(&relocator, relocation::serve_translate);
    handlers.add(&partition, forwarding::serve_announce);
    handlers.add(&partition, forwarding::serve);
    handlers.add(&layout_worker, owners::serve);
    handlers.add(&layout_worker, superstep::serve);
    handlers.add(&layout_worker, hop_expansion::serve);
    handlers.add(&layout_worker, hop_expansion::serve_find);
    handlers.add(&template_counter, count::serve_types);
    handlers.add(&template_counter, count::serve_count);
    handlers.add(&template_counter, count::serve_classify);
    handlers.add(&template_counter, count::serve_finish);
    handlers.add(&partition, checkpoint::serve_write);
    handlers.add(&(), checkpoint::serve_remove_old_files);
    handlers.add(&(), open::serve_find);
    handlers.add(&(), open::serve_send);
    handlers.add(&opener, open::serve_receive);
    handlers.add(&opener, open::serve_read);
    handlers.add(&partition, describe::serve);
    handlers.add(&partition, dump::serve);
    handlers.add(&partition, cardinality::serve);
    handlers.add(&executor, execute::serve);
    handlers.add(&executor, profile::serve);
    handlers.add(&executor, semi_join::serve);
    handlers.add(&executor, exchange::serve);
    handlers.add(&partition, distributed_dictionary::serve_ids);
    handlers.add(&partition, distributed_dictionary::serve_texts);
    handlers.add(&partition, expression::serve);
    handlers.add(&executor, relation::serve);
    handlers.add(&redistributor, incremental_redistribution::serve_count_copies);
    handlers.add(&redistributor, incremental_redistribution::serve_replicate);
    handlers.add(&partition, gather::serve);
    handlers.add(&filter_builder, bloom_join::serve_bloom_join);
    handlers.add(&filter_builder, bloom_join::serve_bloom_filters);
    handlers.add(&filter_builder, bloom_join::serve_build_filter);
    node.run(node.ended(), &handlers);
}
