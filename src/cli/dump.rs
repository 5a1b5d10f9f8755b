//! `adhash dump`, in a format that loses nothing.

use std::io::Write;
use std::path::Path;

use clap::ValueEnum;

use crate::coordinator::Coordinator;
use crate::error::{Error, ErrorKind, Result};
use crate::results::Format;
use crate::worker::dump::DumpSyntax;

pub(super) struct Dumper {
    syntax: DumpSyntax,
    holds_graphs: bool,
}

impl Dumper {
    pub(super) fn prepare(format: Option<Format>, output: Option<&Path>) -> Result<Self> {
        // A file is loaded as its name says, so the name chooses the format.
        let extension = output.and_then(Path::extension).unwrap_or_default().to_string_lossy().to_lowercase();
        if ["gz", "bz2", "zst", "xz"].contains(&&*extension) {
            return Err(Error::usage("dump does not compress").with_help("pipe its output to a compressor"));
        }
        let named = if ["jsonld", "owl"].contains(&&*extension) {
            Some(Format::Json)
        } else {
            Format::from_str(&extension, true).ok()
        };
        let format = format.or(named);
        let (syntax, holds_graphs) = match format {
            None | Some(Format::NQuads) => (DumpSyntax::NQuads, true),
            Some(Format::NTriples) => (DumpSyntax::NQuads, false),
            Some(Format::TriG) => (DumpSyntax::TriG, true),
            Some(Format::Turtle) => (DumpSyntax::TriG, false),
            Some(_) => {
                return Err(
                    Error::usage("dump cannot write this format").with_help("use nq, trig, nt or ttl")
                );
            }
        };
        Ok(Self { syntax, holds_graphs })
    }

    pub(super) async fn run(self, coordinator: &Coordinator, out: &mut dyn Write) -> Result<()> {
        if !self.holds_graphs && coordinator.stats().await?.quads > 0 {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "the data has named graphs, which this format would lose",
            )
            .with_help("use --format nq or trig"));
        }
        coordinator.dump(self.syntax, out).await
    }
}
