//! Gathering the statistics of section 3.3, exactly, with no worker seeing more than its share.
//!
//! A subject's triples are all on its owner already. Objects are scattered, so each worker tells an object's
//! owner how often it has seen it with each predicate. The owner then knows the degree of each of its vertices,
//! and which of them are objects of which predicate.

use std::rc::Rc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::session::Loader;
use crate::cluster::wire::{self, Ids};
use crate::cluster::{Meter, Method, Node, Request, Responder};
use crate::error::Result;
use crate::store::{Graph, PredicateStatistics, Side};
use crate::term::Id;

const OBJECTS_PER_MESSAGE: usize = 32_768;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ReportObjects {
    load: u64,
    predicates: Ids,
    objects: Ids,
    #[serde(with = "wire::numbers")]
    counts: Vec<u32>,
}

impl Request for ReportObjects {
    const METHOD: Method = Method::ReportObjects;
    type Reply = ();
}

pub(super) async fn report_objects(node: &Node, load: u64, graph: &Graph) -> Result<()> {
    let empty = || ReportObjects { load, ..ReportObjects::default() };
    let mut reports: Vec<_> = (0..node.workers()).map(|_| empty()).collect();
    // Waiting for each reply would stall while its owner sorts a table; a report is smaller than what was staged.
    let mut calls = Vec::new();
    for (predicate, table) in graph.tables() {
        table.index(Side::Object).visit_from(0, |object, run| {
            let owner = object.owner(node.workers());
            let report = &mut reports[owner];
            report.predicates.0.push(predicate);
            report.objects.0.push(object);
            report.counts.push(run.len() as u32);
            if report.counts.len() == OBJECTS_PER_MESSAGE {
                calls.push(node.call(owner, &std::mem::replace(report, empty()), &Meter::default()));
            }
            true
        });
    }
    let rest = reports.iter().enumerate().filter(|(_, report)| !report.counts.is_empty());
    calls.extend(rest.map(|(owner, report)| node.call(owner, report, &Meter::default())));
    for mut call in calls {
        call.reply().await?;
    }
    Ok(())
}

pub(crate) async fn serve(loader: Rc<Loader>, report: ReportObjects, _: Responder<()>) -> Result<Option<()>> {
    let session = loader.sessions.get(report.load)?;
    let mut degrees = session.degrees.borrow_mut();
    for ((predicate, object), count) in
        report.predicates.0.into_iter().zip(report.objects.0).zip(report.counts)
    {
        degrees.add(object, count);
        degrees.objects.entry(predicate).or_default().push(object);
    }
    Ok(Some(()))
}

/// What a worker learns of the vertices that it owns.
#[derive(Default)]
pub(super) struct Degrees {
    /// For IRIs, blank nodes and literals, by their dense index.
    stored: [Vec<u32>; 3],
    inline: HashMap<Id, u32>,
    /// For each predicate, its objects; one comes once for each worker that has it.
    objects: HashMap<Id, Vec<Id>>,
}

impl Degrees {
    #[inline]
    fn of(&mut self, vertex: Id) -> &mut u32 {
        if !vertex.has_entry() {
            return self.inline.entry(vertex).or_default();
        }
        let (degrees, index) = (&mut self.stored[vertex.kind() as usize - 1], vertex.low() as usize);
        if degrees.len() <= index {
            degrees.resize(index + 1, 0);
        }
        &mut degrees[index]
    }

    #[inline]
    fn add(&mut self, vertex: Id, edges: u32) {
        let degree = self.of(vertex);
        *degree = degree.saturating_add(edges);
    }

    /// This worker's share of the statistics, once every worker has reported.
    pub(super) fn finish(mut self, graph: &Graph) -> Vec<(Id, PredicateStatistics)> {
        for (_, table) in graph.tables() {
            table.index(Side::Subject).visit_from(0, |subject, run| {
                self.add(subject, run.len() as u32);
                true
            });
        }
        let mut shares: HashMap<Id, PredicateStatistics> = HashMap::new();
        for (predicate, table) in graph.tables() {
            let (share, index) = (shares.entry(predicate).or_default(), table.index(Side::Subject));
            (share.triples, share.subjects) = (table.len() as u64, index.key_count() as u64);
            index.visit_from(0, |subject, _| {
                share.subject_degrees += u64::from(*self.of(subject));
                true
            });
        }
        for (predicate, mut objects) in std::mem::take(&mut self.objects) {
            // They came in sorted runs, which the stable sort merges.
            objects.sort();
            objects.dedup();
            let share = shares.entry(predicate).or_default();
            share.objects = objects.len() as u64;
            share.object_degrees = objects.into_iter().map(|object| u64::from(*self.of(object))).sum();
        }
        shares.into_iter().collect()
    }
}
