//! The coordinator's part in text search and geometry: it sums what the workers' indexes say before a query is planned,
//! and has the indexes built that are to be ready.

use std::rc::Rc;

use futures_util::future::try_join_all;

use super::Coordinator;
use super::planning::Planning;
use super::snapshot::Snapshot;
use crate::cluster::Meter;
use crate::error::Result;
use crate::exec::search::requests::{BuildIndexes, IndexKinds, MeasureSearch, SearchMeasures};
use crate::sparql::{Query, Rule, Search, Sight};
use crate::store::GraphKind;

impl Coordinator {
    /// Gives the query's scores the statistics of all workers.
    pub(super) async fn count_corpora(&self, planning: &mut Planning) -> Result<()> {
        let is_asserted = planning.query.sight == Sight::Asserted && planning.snapshot.inferred > 0;
        let mut query = Query::clone(&planning.query);
        let open = query.open_scores(if is_asserted { GraphKind::Asserted } else { GraphKind::Default });
        let measures = self.measure(planning, open.iter().map(|own| &own.search), true).await?;
        open.into_iter().zip(measures).for_each(|(open, sum)| open.set_statistics(&sum.statistics));
        planning.query = Rc::new(query);
        Ok(())
    }

    /// Tells the planner how many triples each search finds. The patterns must have their estimates.
    pub(super) async fn count_hits(&self, planning: &mut Planning) -> Result<()> {
        let is_off = |rule| self.settings.rules_off.contains(rule);
        if is_off(Rule::SearchIndex)
            || planning.query.sight == Sight::WithAliases
            || planning.query.root.is_empty()
        {
            return Ok(());
        }
        let mut query = Query::clone(&planning.query);
        let open = query.open_searches(is_off(Rule::SearchAsFilter));
        let measures = self.measure(planning, open.iter().map(|own| &own.search), false).await?;
        open.into_iter().zip(measures).for_each(|(open, sum)| open.set_hits(sum.hits));
        planning.query = Rc::new(query);
        Ok(())
    }

    async fn measure(
        &self,
        planning: &Planning,
        searches: impl Iterator<Item = &Search>,
        is_for_scores: bool,
    ) -> Result<Vec<SearchMeasures>> {
        let sum = async |search: &Search| {
            let request =
                MeasureSearch { snapshot: planning.snapshot.number, search: search.clone(), is_for_scores };
            let mut sum = SearchMeasures::default();
            for share in self.node.ask_all(&request, &planning.meter).await? {
                sum.hits += share.hits;
                sum.statistics.add(&share.statistics, 1);
            }
            Ok(sum)
        };
        planning.deadline.watch(try_join_all(searches.map(sum))).await
    }

    /// Builds what `snapshot` lacks of the indexes that are to be ready. A failure leaves them to their first use.
    pub(super) async fn build_indexes(&self, snapshot: &Snapshot) {
        let request = BuildIndexes(snapshot.number, self.settings.indexes);
        if request.1 != IndexKinds::default()
            && let Err(error) = self.node.ask_all(&request, &Meter::default()).await
        {
            log::warn!("an index could not be built, and is left to its first use: {error}");
        }
    }
}
