//! A worker: it holds one partition, and answers calls until the coordinator says to stop.

pub(crate) mod describe;
pub(crate) mod dump;

use crate::cluster::{Incoming, Method, Node, Transport};
use crate::exec::join::{relation, semi_join};
use crate::exec::operators::exchange;
use crate::exec::{cardinality, execute, expression};
use crate::locality::Arranger;
use crate::locality::adhash::incremental_redistribution::{self, Redistributor};
use crate::locality::copies::{expand, gather};
use crate::locality::diplocloud::templates::count::{self, Surveyor};
use crate::locality::placement::{forwarding, relocate, superstep};
use crate::locality::sparti::bloom_join::{self, Sifter};
use crate::partition::{Partition, distributed_dictionary};
use crate::write::delete_insert;
use crate::write::load::{chunk_reader, interner};
use crate::write::staging::{self, Loader};
use crate::write::statistics::{self, Counter};
use crate::write::storage::checkpoint;
use crate::write::storage::open::{self, Opener};

pub(crate) fn run(transport: Box<dyn Transport>) {
    let node = Node::new(transport);
    let partition = Partition::new(node.clone());
    let loader = Loader::new(partition.clone());
    let redistributor = Redistributor::new(partition.clone());
    let (counter, arranger) = (Counter::new(partition.clone()), Arranger::new(partition.clone()));
    let sifter = Sifter::new(partition.clone());
    let opener = Opener::new(partition.clone());
    let surveyor = Surveyor::new(partition.clone());
    node.run(node.ended(), |call: Incoming| match call.method {
        Method::BeginChange => call.serve(loader.clone(), staging::serve_begin),
        Method::CanRead => call.serve((), chunk_reader::serve_can_read),
        Method::ReadChunks => call.serve(loader.clone(), chunk_reader::serve),
        Method::Intern => call.serve(partition.clone(), interner::serve),
        Method::Stage => call.serve(loader.clone(), staging::serve_stage),
        Method::Build => call.serve(loader.clone(), staging::serve_build),
        Method::Modify => call.serve(partition.clone(), delete_insert::serve),
        Method::Census => call.serve(counter.clone(), statistics::serve_census),
        Method::ReportObjects => call.serve(counter.clone(), statistics::serve_report),
        Method::FinishCensus => call.serve(counter.clone(), statistics::serve_finish),
        Method::Relocate => call.serve(arranger.clone(), relocate::serve),
        Method::Translate => call.serve(arranger.clone(), relocate::serve_translate),
        Method::Announce => call.serve(partition.clone(), forwarding::serve_announce),
        Method::Forward => call.serve(partition.clone(), forwarding::serve),
        Method::Deliver => call.serve(arranger.clone(), superstep::serve),
        Method::Expand => call.serve(arranger.clone(), expand::serve),
        Method::FindShared => call.serve(arranger.clone(), expand::serve_find),
        Method::FindTypes => call.serve(surveyor.clone(), count::serve_types),
        Method::CountTemplates => call.serve(surveyor.clone(), count::serve_count),
        Method::Classify => call.serve(surveyor.clone(), count::serve_classify),
        Method::FinishTemplates => call.serve(surveyor.clone(), count::serve_finish),
        Method::WritePartition => call.serve(partition.clone(), checkpoint::serve_write),
        Method::Sweep => call.serve((), checkpoint::serve_sweep),
        Method::FindPartitions => call.serve((), open::serve_find),
        Method::SendPartition => call.serve((), open::serve_send),
        Method::ReceivePartition => call.serve(opener.clone(), open::serve_receive),
        Method::ReadPartition => call.serve(opener.clone(), open::serve_read),
        Method::Describe => call.serve(partition.clone(), describe::serve),
        Method::Dump => call.serve(partition.clone(), dump::serve),
        Method::Count => call.serve(partition.clone(), cardinality::serve),
        Method::Execute => call.serve(partition.clone(), execute::serve),
        Method::Profile => call.serve(partition.clone(), execute::serve_profile),
        Method::Pull => call.serve(partition.clone(), semi_join::serve),
        Method::Drain => call.serve(partition.clone(), exchange::serve),
        Method::FindIds => call.serve(partition.clone(), distributed_dictionary::serve_ids),
        Method::FetchTexts => call.serve(partition.clone(), distributed_dictionary::serve_texts),
        Method::Test => call.serve(partition.clone(), expression::serve),
        Method::BuildRelation => call.serve(partition.clone(), relation::serve),
        Method::Survey => call.serve(redistributor.clone(), incremental_redistribution::serve_survey),
        Method::Replicate => call.serve(redistributor.clone(), incremental_redistribution::serve_replicate),
        Method::Gather => call.serve(partition.clone(), gather::serve),
        Method::Sift => call.serve(sifter.clone(), bloom_join::serve_sift),
        Method::Summary => call.serve(sifter.clone(), bloom_join::serve_summary),
        Method::Mark => call.serve(sifter.clone(), bloom_join::serve_mark),
    });
}
