//! Writing the data back, as the workers' blocks of text arrive.

use futures_util::stream::{iter, select_all};
use futures_util::{StreamExt, TryStreamExt};

use super::Coordinator;
use crate::cluster::Meter;
use crate::error::{Error, Result};
use crate::partition::distributed_dictionary::{FindIds, ask_homes};
use crate::term::Id;
use crate::worker::dump::{Dump, LineFormat};

impl Coordinator {
    /// Hands `take` the default graph as it was loaded and the named graphs, in blocks of lines. With `only`, it is
    /// that one graph, under the name that comes with it.
    pub(crate) async fn dump(
        &self,
        lines: LineFormat,
        only: Option<(Id, String)>,
        mut take: impl FnMut(&str) -> Result<()>,
    ) -> Result<()> {
        let snapshot = self.snapshot();
        let request = Dump { snapshot: snapshot.number, lines, only };
        let workers = self.node.call_all(&request, &Meter::default());
        let mut blocks = match lines {
            // One worker after another, so that no subject's statements are parted.
            LineFormat::Fields => iter(workers).flatten().boxed_local(),
            LineFormat::NQuads | LineFormat::GraphNames => select_all(workers).boxed_local(),
        };
        while let Some(block) = blocks.try_next().await? {
            take(std::str::from_utf8(&block).map_err(Error::internal)?)?;
        }
        Ok(())
    }

    /// The id of the named graph whose name has the text `name`, if there is such a graph.
    pub(crate) async fn graph_id(&self, name: &str) -> Result<Option<Id>> {
        let (snapshot, meter, mut exists) = (self.snapshot(), Meter::default(), false);
        let find = |texts| FindIds::stored(snapshot.number, texts);
        let id = ask_homes(&self.node, [name.as_bytes()].into_iter(), find, &meter).await?[0];
        if id.is_bound() {
            let note = |names: &str| {
                exists |= !names.is_empty();
                Ok(())
            };
            self.dump(LineFormat::GraphNames, Some((id, name.into())), note).await?;
        }
        Ok(exists.then_some(id))
    }
}
