//! The coordinator's requests about the text and geometry indexes. Each builds those that it needs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::build::ensure_all;
use super::spatial::SpatialProbe;
use super::{tables, text_query};
use crate::cluster::{Request, Responder, SnapshotId};
use crate::error::{Error, Result};
use crate::expr::{Value, shape_of};
use crate::partition::{Partition, distributed_dictionary};
use crate::search::text::CorpusStatistics;
use crate::sparql::{Search, SearchSource, SearchTest};
use crate::store::{GeometryIndex, LiteralIndex, SecondaryIndex, TextIndex};

/// Asks for about how many triples a search with a constant finds, or else for the statistics of its scores.
#[derive(Serialize, Deserialize)]
pub(crate) struct MeasureSearch {
    pub(crate) snapshot: SnapshotId,
    pub(crate) search: Search,
    pub(crate) is_for_scores: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SearchMeasures {
    pub(crate) hits: u64,
    pub(crate) statistics: CorpusStatistics,
}

impl Request for MeasureSearch {
    type Reply = SearchMeasures;
}

pub(crate) async fn serve_measure(
    partition: Arc<Partition>,
    MeasureSearch { snapshot, search, is_for_scores }: MeasureSearch,
    responder: Responder<SearchMeasures>,
) -> Result<Option<SearchMeasures>> {
    let SearchSource::Table(mut pattern) = search.source else {
        return Err(Error::internal("a relation has no statistics"));
    };
    distributed_dictionary::resolve(&partition, snapshot, vec![&mut pattern.predicate], responder.meter())
        .await?;
    let (graph, mut measures) = (partition.snapshots.get(snapshot)?, SearchMeasures::default());
    let signed = tables(&graph, &pattern).into_iter().flat_map(|(_, table)| table.signed_tables());
    let signed = Vec::from_iter(signed.filter(|&(_, sign)| is_for_scores || sign > 0));
    let all = signed.iter().map(|&(table, _)| table);
    if let SearchTest::Text(dialect) = search.test {
        ensure_all::<TextIndex>(&partition, snapshot, all).await?;
        let query = text_query(search.probe.text(), dialect)?;
        for (index, sign) in
            signed.iter().filter_map(|&(table, sign)| Some((TextIndex::slot(table).get()?, sign)))
        {
            match is_for_scores {
                true => measures.statistics.add(&index.statistics(&query)?, sign),
                false => measures.hits += index.estimate(&query.root)[1] as u64,
            }
        }
    } else {
        ensure_all::<GeometryIndex>(&partition, snapshot, all.clone()).await?;
        let shape = search.probe.text().and_then(|text| shape_of(&Value::parse(text)).ok());
        let indexes = all.filter_map(|table| GeometryIndex::slot(table).get());
        let probe = SpatialProbe::new(search.test, shape, 0.0);
        measures.hits =
            probe.with_index_probe(|probe| indexes.map(|index| index.estimate(probe)[1] as u64).sum());
    }
    Ok(Some(measures))
}

/// Which indexes are kept ready, and not left to their first use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct IndexKinds {
    pub(crate) text: bool,
    pub(crate) geo: bool,
}

/// Asks a worker to build the indexes of these kinds that the tables of a snapshot lack.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildIndexes(pub(crate) SnapshotId, pub(crate) IndexKinds);

impl Request for BuildIndexes {
    type Reply = ();
}

pub(crate) async fn serve_build(
    partition: Arc<Partition>,
    BuildIndexes(snapshot, kinds): BuildIndexes,
    _: Responder<()>,
) -> Result<Option<()>> {
    let graph = partition.snapshots.get(snapshot)?;
    let all = || graph.all_tables().flat_map(|(_, table)| table.tables());
    if kinds.text {
        ensure_all::<TextIndex>(&partition, snapshot, all()).await?;
    }
    if kinds.geo {
        ensure_all::<GeometryIndex>(&partition, snapshot, all()).await?;
    }
    Ok(Some(()))
}
