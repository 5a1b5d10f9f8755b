//! Answers as an Arrow IPC stream: with typed columns, or with every term's exact text.
//!
//! A stream states its column types before its first row, and a SPARQL variable has no type. So the batches of a typed
//! answer wait in a `spool` until the last value has been seen. A column's type then depends only on its values, and
//! not on their order or on the number of workers. Exact terms are all text, and stream as they come.
//!
//! `types` maps terms to Arrow's types. `batch` builds a batch's buffers, on the worker that has its rows. `ipc` frames
//! them as messages.

mod batch;
mod ipc;
mod spool;
mod types;

use std::io::Write;

pub(crate) use self::batch::ArrowBatchBuilder;
use self::batch::ArrowColumn;
use self::ipc::IpcWriter;
use self::spool::Spool;
use self::types::{ArrowType, TypeSet};
use super::{Batches, Form, TextRows};
use crate::error::Result;
use crate::term::Id;

/// Writes `answer`. With `is_exact`, each cell is its term's N-Triples text.
pub(super) async fn write(answer: &mut impl Batches, is_exact: bool, out: &mut dyn Write) -> Result<()> {
    let (form, names) = (answer.form(), answer.variables().to_vec());
    if form == Form::Ask {
        return write_boolean(answer, out).await;
    }
    let mut next = async || answer.next().await?.map(|rows| built(rows, is_exact)).transpose();
    if is_exact {
        // The first batch comes before the schema, so that a query that fails at once writes nothing.
        let mut batch = next().await?;
        let mut stream =
            IpcWriter::start(form, &names, &vec![TypeSet::only(ArrowType::Text); names.len()], out)?;
        while let Some(rows) = batch {
            stream.write(&rows)?;
            batch = next().await?;
        }
        return stream.finish();
    }
    let (mut spool, mut seen) = (Spool::new(), vec![TypeSet::default(); names.len()]);
    while let Some(rows) = next().await? {
        for (at, seen) in seen.iter_mut().enumerate() {
            seen.extend(ArrowColumn::of(&rows, at).types());
        }
        spool.push(rows)?;
    }
    let mut stream = IpcWriter::start(form, &names, &seen, out)?;
    spool.drain(|rows| stream.write(rows))?;
    stream.finish()
}

/// Writes the answer to ASK as one row with one boolean.
async fn write_boolean(answer: &mut impl Batches, out: &mut dyn Write) -> Result<()> {
    let mut has_row = false;
    while answer.next().await?.is_some() {
        has_row = true;
    }
    let mut builder = ArrowBatchBuilder::new(1, false);
    builder.push_inline(&[Id::boolean(has_row)]);
    let mut stream =
        IpcWriter::start(Form::Ask, &["boolean".into()], &[TypeSet::only(ArrowType::Boolean)], out)?;
    stream.write(&builder.finish())?;
    stream.finish()
}

/// `rows` as Arrow buffers, unless a worker has built those already.
fn built(rows: TextRows, is_exact: bool) -> Result<TextRows> {
    if rows.is_written {
        return Ok(rows);
    }
    let (mut builder, terms) =
        (ArrowBatchBuilder::new(rows.range.len(), is_exact), Vec::from_iter(rows.texts.iter()));
    for cells in &rows.columns {
        builder.push_terms(&terms, &cells.0[rows.range.clone()])?;
    }
    Ok(builder.finish())
}
