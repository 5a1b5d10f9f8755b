//! The planning round: the ids of a query's constants, and how many triples match each of its patterns.

use std::sync::Arc;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::Batch;
use super::batch::stream;
use super::join::atom::Atom;
use super::join::local_join::{self, JoinScope};
use crate::cluster::{Request, Responder, SnapshotId};
use crate::error::Result;
use crate::partition::{Partition, distributed_dictionary};
use crate::sparql::{Estimate, Lookup, LookupSource, Pattern, Piece};

/// Asks a worker for the cardinality of each pattern in its partition.
#[derive(Serialize, Deserialize)]
pub(crate) struct CountMatches {
    pub(crate) snapshot: SnapshotId,
    pub(crate) patterns: Vec<Pattern>,
}

impl Request for CountMatches {
    /// Each pattern with its constants resolved to ids, and this worker's count of its matches.
    type Reply = Vec<(Pattern, Estimate)>;
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    CountMatches { snapshot, mut patterns }: CountMatches,
    responder: Responder<Vec<(Pattern, Estimate)>>,
) -> Result<Option<Vec<(Pattern, Estimate)>>> {
    let graph = partition.snapshots.get(snapshot)?;
    distributed_dictionary::resolve(
        &partition,
        snapshot,
        patterns.iter_mut().flat_map(Pattern::slots_mut).collect(),
        responder.meter(),
    )
    .await?;
    let mut counted = Vec::with_capacity(patterns.len());
    for pattern in patterns {
        let mut estimate = Atom::new(&graph, &pattern).estimate();
        // The indexes cannot count the matches of a pattern that repeats a variable, so run it.
        if pattern.repeats_a_variable() {
            let piece = Piece { patterns: vec![pattern.clone()], ..Piece::default() };
            let (partition, graph, meter) = (partition.clone(), graph.clone(), responder.meter().clone());
            let scope = JoinScope { partition, graph, meter, state: None, continuation: None };
            let lookup = Lookup { source: LookupSource::Piece(piece), keys: Vec::new(), keep: Vec::new() };
            let matches = local_join::join(scope, 0, lookup, stream::once(Batch::new(1)));
            estimate.matches = matches.try_fold(0.0, async |sum, batch| Ok(sum + batch.len() as f64)).await?;
            estimate.distinct = estimate.distinct.map(|distinct| distinct.min(estimate.matches));
        }
        counted.push((pattern, estimate));
    }
    Ok(Some(counted))
}
