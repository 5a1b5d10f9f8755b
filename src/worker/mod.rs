//! A worker: it holds one partition, and answers calls until the coordinator says to stop.

pub(crate) mod describe;
pub(crate) mod dump;

use crate::adapt::filters::sift::{self, Sifter};
use crate::adapt::gather;
use crate::adapt::ird::{self, Redistributor};
use crate::cluster::{Incoming, Method, Node, Transport};
use crate::durable::opening::{self, Opener};
use crate::durable::saving;
use crate::exec::{Partition, count, evaluate, exchange, execute, pull, relation, terms};
use crate::layout::{Arranger, expand, forward, relocate, team};
use crate::load::session::{self, Loader};
use crate::load::statistics::{self, Counter};
use crate::load::{interner, modify, reader};
use crate::schema::survey::{self, Surveyor};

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
        Method::BeginChange => call.serve(loader.clone(), session::serve_begin),
        Method::CanRead => call.serve((), reader::serve_can_read),
        Method::ReadChunks => call.serve(loader.clone(), reader::serve),
        Method::Intern => call.serve(partition.clone(), interner::serve),
        Method::Stage => call.serve(loader.clone(), session::serve_stage),
        Method::Build => call.serve(loader.clone(), session::serve_build),
        Method::Modify => call.serve(partition.clone(), modify::serve),
        Method::Census => call.serve(counter.clone(), statistics::serve_census),
        Method::ReportObjects => call.serve(counter.clone(), statistics::serve_report),
        Method::FinishCensus => call.serve(counter.clone(), statistics::serve_finish),
        Method::Relocate => call.serve(arranger.clone(), relocate::serve),
        Method::Translate => call.serve(arranger.clone(), relocate::serve_translate),
        Method::Announce => call.serve(partition.clone(), forward::serve_announce),
        Method::Forward => call.serve(partition.clone(), forward::serve),
        Method::Deliver => call.serve(arranger.clone(), team::serve),
        Method::Expand => call.serve(arranger.clone(), expand::serve),
        Method::FindShared => call.serve(arranger.clone(), expand::serve_find),
        Method::FindTypes => call.serve(surveyor.clone(), survey::serve_types),
        Method::CountTemplates => call.serve(surveyor.clone(), survey::serve_count),
        Method::Classify => call.serve(surveyor.clone(), survey::serve_classify),
        Method::FinishTemplates => call.serve(surveyor.clone(), survey::serve_finish),
        Method::WritePartition => call.serve(partition.clone(), saving::serve_write),
        Method::Sweep => call.serve((), saving::serve_sweep),
        Method::FindPartitions => call.serve((), opening::serve_find),
        Method::SendPartition => call.serve((), opening::serve_send),
        Method::ReceivePartition => call.serve(opener.clone(), opening::serve_receive),
        Method::ReadPartition => call.serve(opener.clone(), opening::serve_read),
        Method::Describe => call.serve(partition.clone(), describe::serve),
        Method::Dump => call.serve(partition.clone(), dump::serve),
        Method::Count => call.serve(partition.clone(), count::serve),
        Method::Execute => call.serve(partition.clone(), execute::serve),
        Method::Profile => call.serve(partition.clone(), execute::serve_profile),
        Method::Pull => call.serve(partition.clone(), pull::serve),
        Method::Drain => call.serve(partition.clone(), exchange::serve),
        Method::FindIds => call.serve(partition.clone(), terms::serve_ids),
        Method::FetchTexts => call.serve(partition.clone(), terms::serve_texts),
        Method::Test => call.serve(partition.clone(), evaluate::serve),
        Method::BuildRelation => call.serve(partition.clone(), relation::serve),
        Method::Survey => call.serve(redistributor.clone(), ird::serve_survey),
        Method::Replicate => call.serve(redistributor.clone(), ird::serve_replicate),
        Method::Gather => call.serve(partition.clone(), gather::serve),
        Method::Sift => call.serve(sifter.clone(), sift::serve_sift),
        Method::Summary => call.serve(sifter.clone(), sift::serve_summary),
        Method::Mark => call.serve(sifter.clone(), sift::serve_mark),
    });
}
