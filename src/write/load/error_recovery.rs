//! Error recovery for a lenient load: keeps the valid statements of a Turtle or TriG chunk that has invalid ones.
//!
//! The parser's own recovery emits part of a bad statement, and may attach what follows to the wrong subject. So each
//! statement is parsed alone here, and is kept whole or not at all. A bad directive or graph opening cannot be skipped,
//! as later statements depend on it.

use std::borrow::Cow;

use oxrdf::{GraphName, Triple};

use super::chunk_reader::ChunkReader;
use crate::error::{Error, Result};
use crate::io::parse::chunk::Directives;
use crate::io::parse::syntax_error::ChunkErrors;
use crate::io::parse::turtle_scanner::{StatementSpan, Terminator, TurtleScanner};
use crate::io::parse::turtle_splitter::ANY_TRIPLE;

pub(crate) async fn add_valid_statements(
    reader: &mut ChunkReader<'_>,
    chunk: &[u8],
    mut directives: Directives,
    is_trig: bool,
    errors: &mut ChunkErrors<'_>,
) -> Result<()> {
    let mut parser = directives.turtle_parser()?;
    // The graph whose TriG block is open at the current statement.
    let mut open: Option<GraphName> = None;
    for StatementSpan { range, terminator, may_hold_directive } in
        TurtleScanner::all_statements(chunk, is_trig)
    {
        let text = &chunk[range.clone()];
        if terminator == Terminator::OpenString {
            return Err(unskippable(errors.describe("a long string is never closed", range.start)));
        }
        if open.is_some() && (may_hold_directive || terminator == Terminator::OpeningBrace) {
            return Err(unskippable(errors.describe("the graph before this is not closed", range.start)));
        }
        if terminator == Terminator::OpeningBrace {
            let text = [text, ANY_TRIPLE].concat();
            let mut parsed = directives.trig_parser()?.for_slice(&text);
            let quads = parsed.by_ref().collect::<Result<Vec<_>, _>>();
            let mut quads = quads.map_err(|error| unskippable(errors.convert(&error, range)))?;
            open = quads.pop().map(|quad| quad.graph_name);
            reader.add_quads(quads.into_iter().map(Ok)).await?;
            directives = Directives::new(parsed.base_iri(), parsed.prefixes());
            parser = directives.turtle_parser()?;
            continue;
        }
        let graph = open.clone().unwrap_or_default();
        let text = match text {
            b"}" if open.take().is_some() => continue,
            // The last statement of a TriG graph block needs no dot.
            [text @ .., _] if terminator == Terminator::ClosingBrace && open.take().is_some() => {
                Cow::Owned([text, b"\n."].concat())
            }
            _ => Cow::Borrowed(text),
        };
        let mut parsed = parser.clone().for_slice(&*text);
        let in_graph = |triple: Result<Triple, _>| Ok(triple?.in_graph(graph.clone()));
        match reader.add_quads(parsed.by_ref().map(in_graph)).await? {
            Some(error) if may_hold_directive => return Err(unskippable(errors.convert(&error, range))),
            Some(error) => {
                let unchecked = parser.clone().lenient().for_slice(&*text).map(in_graph);
                reader
                    .add_quads(errors.repair_or_skip(&error, range, unchecked)?.into_iter().map(Ok))
                    .await?;
            }
            None if may_hold_directive => {
                directives = Directives::new(parsed.base_iri(), parsed.prefixes());
                parser = directives.turtle_parser()?;
            }
            None => {}
        }
    }
    let end = chunk.trim_ascii_end().len().saturating_sub(1);
    open.map_or(Ok(()), |_| Err(errors.describe("the file ends before its last graph is closed", end)))
}

fn unskippable(error: Error) -> Error {
    error.with_help("--lenient cannot skip this, as the meaning of what follows depends on it")
}
