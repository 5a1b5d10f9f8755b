//! Changes as text, which outlasts any numbering of the terms.
//!
//! A line is `+` or `-`, and then a subject, a predicate, an object and a graph, each after a tab. A term's text holds
//! neither a tab nor a line end. The default graph is empty, and so is the predicate of a row that only names a graph.

use hashbrown::HashSet;

use super::load::interner::Intern;
use super::staging::stage;
use super::statements::{Sign, Statements};
use crate::cluster::{Meter, Node, SnapshotId};
use crate::error::{Error, Result};
use crate::partition::QuadDecoder;
use crate::partition::distributed_dictionary::{FindIds, ask_homes};
use crate::store::EncodedQuad;
use crate::term::{Id, text};

/// A line takes at least about this much.
const LINE_BYTES: usize = 32;
/// How much text is staged at a time.
const BATCH_BYTES: usize = 1 << 20;

pub(crate) fn write_line(sign: Sign, texts: [&[u8]; 4], out: &mut Vec<u8>) {
    out.push(if sign == Sign::Add { b'+' } else { b'-' });
    for text in texts {
        out.push(b'\t');
        out.extend_from_slice(text);
    }
    out.push(b'\n');
}

/// The line that makes a graph exist.
pub(crate) fn write_name_line(name: &[u8], out: &mut Vec<u8>) {
    let mut object = Vec::new();
    text::write_inline(Id::boolean(true), &mut object);
    write_line(Sign::Add, [name, b"", &object, b""], out);
}

pub(crate) fn lines(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

/// The lines that have the last word on their statements: those that remove, and those that add.
pub(crate) fn net(text: &[u8]) -> [Vec<&[u8]>; 2] {
    let (mut seen, mut net) = (HashSet::new(), [Vec::new(), Vec::new()]);
    for line in lines(text).rev().filter(|line| seen.insert(&line[1..])) {
        net[usize::from(line[0] == b'+')].push(line);
    }
    net.iter_mut().for_each(|lines| lines.reverse());
    net
}

/// What a worker has staged, for as long as that may fit in the log.
#[derive(Default)]
pub(crate) struct JournalBuffer {
    rows: Option<[Vec<EncodedQuad>; 2]>,
    max_bytes: usize,
}

impl JournalBuffer {
    pub(crate) fn new(max_bytes: usize) -> Self {
        Self { rows: Some(Default::default()), max_bytes }
    }

    pub(crate) fn record(&mut self, sign: Sign, statements: &Statements) {
        self.rows.take_if(|[removed, new]| {
            (removed.len() + new.len() + statements.len()) * LINE_BYTES > self.max_bytes
        });
        if let Some(rows) = &mut self.rows {
            rows[sign as usize].extend(statements.rows());
        }
    }

    /// The lines, removals first, if they fit.
    pub(crate) async fn into_lines(self, node: &Node, snapshot: SnapshotId) -> Result<Option<Vec<u8>>> {
        let Some(all) = self.rows else { return Ok(None) };
        let (mut text, meter) = (Vec::new(), Meter::default());
        let mut decoder = QuadDecoder::new(node, snapshot, &meter);
        for (sign, rows) in [Sign::Remove, Sign::Add].into_iter().zip(all) {
            let mut rows = rows.into_iter();
            while let Some(decoded) = decoder.next(&mut rows).await? {
                decoded.rows().for_each(|(_, texts)| write_line(sign, texts, &mut text));
                if text.len() > self.max_bytes {
                    return Ok(None);
                }
            }
        }
        Ok(Some(text))
    }
}

/// Stages lines that all have `sign`, and whose terms are valid and canonical.
pub(crate) async fn stage_lines<'a>(
    node: &Node,
    change: SnapshotId,
    sign: Sign,
    lines: impl Iterator<Item = &'a [u8]>,
) -> Result<()> {
    let (mut lines, meter) = (lines.peekable(), Meter::default());
    while lines.peek().is_some() {
        let (mut texts, mut bytes) = (Vec::new(), 0);
        while let Some(line) = lines.next_if(|_| bytes < BATCH_BYTES) {
            bytes += line.len();
            texts.extend(line[..line.len() - 1].split(|&byte| byte == b'\t').skip(1));
        }
        let (rows, []) = texts.as_chunks::<4>() else {
            return Err(Error::internal("a change has a bad line"));
        };
        let terms = texts.iter().copied().filter(|text| !text.is_empty());
        let ids = match sign {
            Sign::Add => ask_homes(node, terms, |texts| Intern::trusted(change, texts), &meter).await?,
            Sign::Remove => ask_homes(node, terms, |texts| FindIds::stored(change, texts), &meter).await?,
        };
        let (mut ids, mut statements) = (ids.into_iter(), Statements::default());
        for row in rows {
            let [subject, predicate, object, graph] =
                row.map(|text| if text.is_empty() { None } else { ids.next() });
            // What has a term that is not stored is not there to be removed.
            if ![subject, predicate, object, graph].contains(&Some(Id::UNBOUND)) {
                let triple = [subject, predicate, object].map(|id| id.unwrap_or(Id::GRAPH_NAMES));
                statements.push(triple, graph);
            }
        }
        stage(node, change, sign, statements).await?;
    }
    Ok(())
}
