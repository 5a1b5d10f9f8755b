//! The journal: changes as lines of text, as the write-ahead log stores them. Text stays valid when terms are
//! renumbered.
//!
//! A line is `+` or `-`, and then a subject, a predicate, an object and a graph, each after a tab. A term's text holds
//! neither a tab nor a line end. The default graph is an empty field, and so is the predicate of a line that only
//! declares a named graph. The graph of an inferred triple is `*`.

use hashbrown::HashSet;

use super::load::interner::Intern;
use super::staging::stage;
use super::statements::{Sign, Statements};
use crate::cluster::{Meter, Node, SnapshotId};
use crate::error::{Error, Result};
use crate::partition::QuadDecoder;
use crate::partition::distributed_dictionary::{FindIds, ask_homes};
use crate::store::EncodedQuad;
use crate::term::{Id, inline};

/// A rough lower bound on the bytes in a line of the write-ahead log.
const LINE_BYTES: usize = 32;
/// The bytes of journal text that are staged in one batch.
const BATCH_BYTES: usize = 1 << 20;

/// The graph field of an inferred triple.
pub(crate) const INFERRED: &[u8] = b"*";

pub(crate) fn is_inferred(line: &[u8]) -> bool {
    line.ends_with(b"\t*\n")
}

pub(crate) fn write_line(sign: Sign, texts: [&[u8]; 4], out: &mut Vec<u8>) {
    out.push(if sign == Sign::Add { b'+' } else { b'-' });
    for text in texts {
        out.push(b'\t');
        out.extend_from_slice(text);
    }
    out.push(b'\n');
}

/// Writes the journal line that creates the named graph `name`.
pub(crate) fn write_name_line(name: &[u8], out: &mut Vec<u8>) {
    let mut object = Vec::new();
    inline::write(Id::boolean(true), &mut object);
    write_line(Sign::Add, [name, b"", &object, b""], out);
}

pub(crate) fn lines(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

/// The net effect of a journal: the last line about each statement, as the removals and then the insertions.
pub(crate) fn net(text: &[u8]) -> [Vec<&[u8]>; 2] {
    let (mut seen, mut net) = (HashSet::new(), [Vec::new(), Vec::new()]);
    for line in lines(text).rev().filter(|line| seen.insert(&line[1..])) {
        net[usize::from(line[0] == b'+')].push(line);
    }
    net.iter_mut().for_each(|lines| lines.reverse());
    net
}

/// The rows that a worker has staged, buffered for the write-ahead log. They are dropped once they cannot fit in it.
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
        self.record_rows(sign, statements.len(), statements.rows());
    }

    pub(super) fn record_rows(&mut self, sign: Sign, count: usize, more: impl Iterator<Item = EncodedQuad>) {
        self.rows.take_if(|[removed, new]| (removed.len() + new.len() + count) * LINE_BYTES > self.max_bytes);
        if let Some(rows) = &mut self.rows {
            rows[sign as usize].extend(more);
        }
    }

    /// Decodes the staged rows to lines for the write-ahead log, removals first. `None` if the lines exceed this
    /// worker's share of the log.
    pub(crate) async fn into_lines(self, node: &Node, snapshot: SnapshotId) -> Result<Option<Vec<u8>>> {
        let Some(all) = self.rows else { return Ok(None) };
        let (mut text, meter) = (Vec::new(), Meter::default());
        let mut decoder = QuadDecoder::new(node, snapshot, &meter);
        for (sign, rows) in [Sign::Remove, Sign::Add].into_iter().zip(all) {
            let mut rows = rows.into_iter();
            while let Some(decoded) = decoder.next(&mut rows).await? {
                for (row, [subject, predicate, object, graph]) in decoded.rows() {
                    let graph = if row[3] == Id::INFERRED { INFERRED } else { graph };
                    write_line(sign, [subject, predicate, object, graph], &mut text);
                }
                if text.len() > self.max_bytes {
                    return Ok(None);
                }
            }
        }
        Ok(Some(text))
    }
}

/// Stages journal lines that all have `sign`. Their terms must be valid and canonical.
pub(crate) async fn stage_lines<'a>(
    node: &Node,
    change: SnapshotId,
    sign: Sign,
    lines: impl Iterator<Item = &'a [u8]>,
) -> Result<()> {
    let mut lines = lines.peekable();
    while lines.peek().is_some() {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(line) = lines.next_if(|_| bytes < BATCH_BYTES) {
            bytes += line.len();
            batch.push(line);
        }
        let rows = encode(node, change, sign, &batch).await?;
        stage(node, change, sign, rows.into_iter().flatten().collect()).await?;
    }
    Ok(())
}

/// The subject, predicate, object and graph of a line.
pub(super) fn fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line[..line.len() - 1].split(|&byte| byte == b'\t').skip(1)
}

/// The statements of `lines` as ids. Adding interns their terms. A statement to remove is `None` if it has a term that
/// is not in the dictionary, as it is then not stored.
pub(super) async fn encode(
    node: &Node,
    change: SnapshotId,
    sign: Sign,
    lines: &[&[u8]],
) -> Result<Vec<Option<EncodedQuad>>> {
    let (texts, meter) = (Vec::from_iter(lines.iter().flat_map(|line| fields(line))), Meter::default());
    let (rows, []) = texts.as_chunks::<4>() else {
        return Err(Error::internal("a change has a bad line"));
    };
    let terms = texts.iter().copied().filter(|&text| !text.is_empty() && text != INFERRED);
    let ids = match sign {
        Sign::Add => ask_homes(node, terms, |texts| Intern::trusted(change, texts), &meter).await?,
        Sign::Remove => ask_homes(node, terms, |texts| FindIds::stored(change, texts), &meter).await?,
    };
    let mut ids = ids.into_iter();
    let encode = |row: &[&[u8]; 4]| {
        let found @ [subject, predicate, object, graph] = row.map(|text| match text {
            b"" => None,
            INFERRED => Some(Id::INFERRED),
            _ => ids.next(),
        });
        let [subject, predicate, object] =
            [subject, predicate, object].map(|id| id.unwrap_or(Id::GRAPH_NAMES));
        (!found.contains(&Some(Id::UNBOUND))).then_some([
            subject,
            predicate,
            object,
            graph.unwrap_or(Id::UNBOUND),
        ])
    };
    Ok(rows.iter().map(encode).collect())
}
