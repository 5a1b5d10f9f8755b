//! Writing all of the data back, as the workers' blocks of text arrive.

use std::io::Write;

use futures_util::TryStreamExt;
use futures_util::stream::select_all;

use super::Coordinator;
use crate::cluster::Meter;
use crate::error::Result;
use crate::worker::dump::{Dump, DumpSyntax};

impl Coordinator {
    /// Writes the default graph as it was loaded, and the named graphs.
    pub(crate) async fn dump(&self, syntax: DumpSyntax, out: &mut dyn Write) -> Result<()> {
        let snapshot = self.snapshot();
        let request = Dump { snapshot: snapshot.number, syntax };
        let mut blocks = select_all(self.node.call_all(&request, &Meter::default()));
        while let Some(block) = blocks.try_next().await? {
            out.write_all(&block)?;
        }
        Ok(())
    }
}
