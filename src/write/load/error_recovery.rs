//! Keeping the good statements of a chunk of Turtle or TriG that has bad ones.
//!
//! The parser's own recovery gives a part of a bad statement, and may hang what follows on the wrong subject. So each
//! statement is parsed alone here, and is kept whole or not at all. What gives later statements their meaning, a
//! directive or the start of a graph, cannot be skipped.

use std::borrow::Cow;

use oxrdf::{GraphName, Triple};

use super::chunk_reader::Reader;
use crate::error::{Error, Result};
use crate::io::parse::chunk::Directives;
use crate::io::parse::syntax_error::Faults;
use crate::io::parse::turtle_scanner::{Ending, Scanner, Statement};
use crate::io::parse::turtle_splitter::ANY_TRIPLE;

pub(crate) async fn take_statements(
    reader: &mut Reader<'_>,
    chunk: &[u8],
    mut directives: Directives,
    is_trig: bool,
    faults: &mut Faults<'_>,
) -> Result<()> {
    let mut parser = directives.turtle_parser()?;
    // The graph whose block is open.
    let mut open: Option<GraphName> = None;
    for Statement { range, ending, may_hold_directive } in Scanner::split(chunk, is_trig) {
        let text = &chunk[range.clone()];
        if ending == Ending::OpenString {
            return Err(unskippable(faults.describe("a long string is never closed", range.start)));
        }
        if open.is_some() && (may_hold_directive || ending == Ending::OpeningBrace) {
            return Err(unskippable(faults.describe("the graph before this is not closed", range.start)));
        }
        if ending == Ending::OpeningBrace {
            let text = [text, ANY_TRIPLE].concat();
            let mut parsed = directives.trig_parser()?.for_slice(&text);
            let quads = parsed.by_ref().collect::<Result<Vec<_>, _>>();
            let mut quads = quads.map_err(|error| unskippable(faults.restate(&error, range)))?;
            open = quads.pop().map(|quad| quad.graph_name);
            reader.take(quads.into_iter().map(Ok)).await?;
            directives = Directives::new(parsed.base_iri(), parsed.prefixes());
            parser = directives.turtle_parser()?;
            continue;
        }
        let graph = open.clone().unwrap_or_default();
        let text = match text {
            b"}" if open.take().is_some() => continue,
            // The last statement of a block needs no dot.
            [text @ .., _] if ending == Ending::ClosingBrace && open.take().is_some() => {
                Cow::Owned([text, b"\n."].concat())
            }
            _ => Cow::Borrowed(text),
        };
        let mut parsed = parser.clone().for_slice(&*text);
        let in_graph = |triple: Result<Triple, _>| Ok(triple?.in_graph(graph.clone()));
        match reader.take(parsed.by_ref().map(in_graph)).await? {
            Some(error) if may_hold_directive => return Err(unskippable(faults.restate(&error, range))),
            Some(error) => {
                let unchecked = parser.clone().lenient().for_slice(&*text).map(in_graph);
                reader.take(faults.mend_or_skip(&error, range, unchecked)?.into_iter().map(Ok)).await?;
            }
            None if may_hold_directive => {
                directives = Directives::new(parsed.base_iri(), parsed.prefixes());
                parser = directives.turtle_parser()?;
            }
            None => {}
        }
    }
    let end = chunk.trim_ascii_end().len().saturating_sub(1);
    open.map_or(Ok(()), |_| Err(faults.describe("the file ends before its last graph is closed", end)))
}

fn unskippable(error: Error) -> Error {
    error.with_help("--lenient cannot skip this, as the meaning of what follows depends on it")
}
