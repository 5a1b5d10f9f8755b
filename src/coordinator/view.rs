//! [`ReadView`]: reads that all see one snapshot, such as the passes of a dump or the queries of a transaction.

use std::path::Path;
use std::rc::Rc;

use futures_util::stream::{LocalBoxStream, iter, select_all};
use futures_util::{StreamExt, TryStreamExt};

use super::snapshot::Snapshot;
use super::stats::Stats;
use super::{Answer, Coordinator};
use crate::cluster::Meter;
use crate::error::{Error, Result};
use crate::partition::distributed_dictionary::{FindIds, ask_homes};
use crate::sparql::{Query, Sight};
use crate::term::Id;
use crate::worker::dump::{Dump, LineFormat};
use crate::write::storage::StoreWriter;

/// A pinned snapshot. The workers keep it for as long as the view lives.
pub(crate) struct ReadView {
    pub(super) coordinator: Rc<Coordinator>,
    pub(super) snapshot: Rc<Snapshot>,
}

impl Coordinator {
    /// A view of the latest committed snapshot.
    pub(crate) fn view(self: &Rc<Self>) -> ReadView {
        ReadView { coordinator: self.clone(), snapshot: self.snapshot() }
    }
}

impl ReadView {
    /// The number of distinct triples and quads.
    pub(crate) fn statements(&self) -> u64 {
        self.snapshot.statements
    }

    pub(crate) async fn query(&self, query: Query) -> Result<Answer> {
        self.coordinator.query_on(query, self.snapshot.clone(), None).await
    }

    /// Like [`Self::query`], for a query that is no part of the workload: it uses no copies, and heats no pattern.
    pub(crate) async fn query_unobserved(&self, query: Query) -> Result<Answer> {
        self.coordinator.query_on(query, self.snapshot.without_copies(), None).await
    }

    /// Statistics without reading the data. After small updates, distinct subjects and objects are estimates.
    pub(crate) async fn stats(&self) -> Result<Stats> {
        self.coordinator.describe(&self.snapshot).await
    }

    /// The stored default graph and the named graphs, in blocks of whole lines. With `only`, just the graph with that
    /// id, under the name that comes with it.
    pub(crate) fn dump(
        &self,
        lines: LineFormat,
        only: Option<(Id, String)>,
    ) -> LocalBoxStream<'_, Result<String>> {
        let request = Dump { snapshot: self.snapshot.number, lines, only };
        let workers = self.coordinator.node.call_all(&request, &Meter::default());
        let blocks = match lines {
            // Read one worker after another, so that a subject's statements stay together.
            LineFormat::Fields => iter(workers).flatten().boxed_local(),
            LineFormat::NQuads | LineFormat::GraphNames => select_all(workers).boxed_local(),
        };
        blocks.map(|block| String::from_utf8(block?.into_vec()).map_err(Error::internal)).boxed_local()
    }

    /// Like [`Self::dump`], for the inferred triples. A query finds them, so that each name of an individual has its
    /// own.
    pub(crate) fn dump_inferred(&self, lines: LineFormat) -> LocalBoxStream<'_, Result<String>> {
        const INFERRED: &str =
            "SELECT ?s ?p ?o { ?s ?p ?o FILTER NOT EXISTS { GRAPH adhash:asserted { ?s ?p ?o } } }";
        let [space, end] = if lines == LineFormat::Fields { ["\t", "\t\n"] } else { [" ", " .\n"] };
        let blocks = async_fn_stream::try_fn_stream(async move |output| {
            let query = Query::internal(INFERRED, Sight::Entailed)?;
            let mut answer = self.coordinator.query_on(query, self.snapshot.without_copies(), None).await?;
            while let Some(rows) = answer.next().await? {
                output
                    .emit(
                        rows.range
                            .clone()
                            .map(|row| Vec::from_iter(rows.row(row)).join(space) + end)
                            .collect(),
                    )
                    .await;
            }
            Ok(())
        });
        blocks.boxed_local()
    }

    /// The id of the named graph whose name has the text `name`, if there is such a graph.
    pub(crate) async fn graph_id(&self, name: &str) -> Result<Option<Id>> {
        let find = |texts| FindIds::stored(self.snapshot.number, texts);
        let id = ask_homes(&self.coordinator.node, [name.as_bytes()].into_iter(), find, &Meter::default())
            .await?[0];
        if !id.is_bound() {
            return Ok(None);
        }
        let names: String = self.dump(LineFormat::GraphNames, Some((id, name.into()))).try_collect().await?;
        Ok((!names.is_empty()).then_some(id))
    }

    /// Writes the snapshot as a new store in `folder`. A failure leaves no store there.
    pub(crate) async fn backup(&self, folder: &Path) -> Result<()> {
        if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(
                Error::usage("a backup needs a folder that is missing or empty").in_source(folder.display())
            );
        }
        let Self { coordinator, snapshot } = self;
        let opened = StoreWriter::open(&coordinator.node, folder, true, false).await?;
        let mut store = opened.store.filter(StoreWriter::is_unused).ok_or_else(|| {
            Error::usage("another process has made a store here meanwhile").in_source(folder.display())
        })?;
        let outcome =
            store.checkpoint(&coordinator.node, snapshot.number, coordinator.summary(snapshot)).await;
        if store.is_unused() {
            store.remove().await
        } else {
            store.close().await
        }
        outcome
    }
}
