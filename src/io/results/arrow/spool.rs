//! Holds an answer's batches until its last one has come: in memory, and past a budget in a temporary file.
//!
//! All answers of a process share the budgets, so that a server's memory and disk do not grow with its clients.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicU64, Ordering};

use bytesize::ByteSize;

use crate::error::{Error, Result};
use crate::io::results::TextRows;

static MEMORY: SpoolBudget = SpoolBudget::new(256 << 20);
static DISK: SpoolBudget = SpoolBudget::new(16 << 30);

/// About the bytes that a batch takes for each column and for itself, beside its buffers.
const OVERHEAD_BYTES: usize = 128;
const WAY_OUT: &str = "use the format arrow-terms, which streams";

struct SpoolBudget {
    limit: u64,
    used: AtomicU64,
}

impl SpoolBudget {
    const fn new(limit: u64) -> Self {
        Self { limit, used: AtomicU64::new(0) }
    }
}

/// One answer's part of a budget, which it gives back when dropped.
struct SpoolShare(&'static SpoolBudget, u64);

impl SpoolShare {
    /// Takes `bytes` more, or returns false if the budget lacks them.
    fn grow(&mut self, bytes: usize) -> bool {
        let (SpoolBudget { limit, used }, bytes) = (self.0, bytes as u64);
        let add = |used| Some(used + bytes).filter(|sum| sum <= limit);
        let has_room = used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok();
        self.1 += if has_room { bytes } else { 0 };
        has_room
    }
}

impl Drop for SpoolShare {
    fn drop(&mut self) {
        self.0.used.fetch_sub(self.1, Ordering::Relaxed);
    }
}

pub(super) struct Spool {
    first: Vec<TextRows>,
    /// The batches after `first`, each as its length and then its serialised form.
    rest: Option<File>,
    batches_in_file: u64,
    memory: SpoolShare,
    disk: SpoolShare,
}

impl Spool {
    pub(super) fn new() -> Self {
        Self::with_budgets(&MEMORY, &DISK)
    }

    fn with_budgets(memory: &'static SpoolBudget, disk: &'static SpoolBudget) -> Self {
        let (memory, disk) = (SpoolShare(memory, 0), SpoolShare(disk, 0));
        Self { first: Vec::new(), rest: None, batches_in_file: 0, memory, disk }
    }

    pub(super) fn push(&mut self, mut rows: TextRows) -> Result<()> {
        let cells: usize = rows.columns.iter().map(|cells| size_of_val(&cells.0[..]) + OVERHEAD_BYTES).sum();
        if self.rest.is_none() && self.memory.grow(rows.texts.total_bytes() + cells + OVERHEAD_BYTES) {
            rows.texts.buffer().shrink_to_fit();
            self.first.push(rows);
            return Ok(());
        }
        let bytes = postcard::to_stdvec(&rows).map_err(Error::internal)?;
        if !self.disk.grow(size_of::<usize>() + bytes.len()) {
            let limit = ByteSize(self.disk.0.limit);
            return Err(Error::limit(format_args!("Arrow answers need over {limit} of temporary files"))
                .with_help(WAY_OUT));
        }
        let file = match &mut self.rest {
            Some(file) => file,
            rest => rest.insert(unnamed_file().map_err(file_error)?),
        };
        self.batches_in_file += 1;
        file.write_all(&bytes.len().to_le_bytes()).and_then(|()| file.write_all(&bytes)).map_err(file_error)
    }

    /// Passes each batch to `visit`, in the order in which they came.
    pub(super) fn drain(self, mut visit: impl FnMut(&TextRows) -> Result<()>) -> Result<()> {
        self.first.into_iter().try_for_each(|rows| visit(&rows))?;
        drop(self.memory);
        let Some(mut file) = self.rest else { return Ok(()) };
        file.rewind().map_err(file_error)?;
        let (mut length, mut bytes) = ([0; size_of::<usize>()], Vec::new());
        for _ in 0..self.batches_in_file {
            file.read_exact(&mut length).map_err(file_error)?;
            bytes.resize(usize::from_le_bytes(length), 0);
            file.read_exact(&mut bytes).map_err(file_error)?;
            visit(&postcard::from_bytes(&bytes).map_err(Error::internal)?)?;
        }
        Ok(())
    }
}

/// A temporary file whose name is already removed, so that its space is freed however the process ends.
fn unnamed_file() -> io::Result<File> {
    let path = std::env::temp_dir().join(format!("adhash-{}", uuid::Uuid::new_v4()));
    let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path)?;
    fs::remove_file(path).map(|()| file)
}

fn file_error(error: io::Error) -> Error {
    Error::file(&std::env::temp_dir(), error)
        .with_help(format_args!("a large Arrow answer needs a temporary file: set TMPDIR, or {WAY_OUT}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    fn batch(text: &str) -> TextRows {
        let mut rows = TextRows::with_columns(1);
        rows.push([text]);
        rows
    }

    #[test]
    fn batches_keep_their_order_across_memory_and_disk() {
        static MEMORY: SpoolBudget = SpoolBudget::new(1000);
        let (mut spool, mut read) = (Spool::with_budgets(&MEMORY, &DISK), Vec::new());
        let texts = ["a".into(), "b".repeat(2000), "c".into()];
        texts.iter().for_each(|text| spool.push(batch(text)).unwrap());
        assert_eq!((spool.first.len(), spool.batches_in_file), (1, 2));
        let keep = |rows: &TextRows| {
            read.extend(rows.row(0).map(String::from));
            Ok(())
        };
        spool.drain(keep).unwrap();
        assert_eq!(read, texts);
        assert_eq!(MEMORY.used.load(Ordering::Relaxed), 0);
    }

    #[test]
    fn answers_share_the_disk_budget_and_give_it_back() {
        static MEMORY: SpoolBudget = SpoolBudget::new(0);
        static DISK: SpoolBudget = SpoolBudget::new(1000);
        let (text, new) = ("a".repeat(600), || Spool::with_budgets(&MEMORY, &DISK));
        let mut first = new();
        first.push(batch(&text)).unwrap();
        assert_eq!(new().push(batch(&text)).unwrap_err().kind(), ErrorKind::Limit);
        drop(first);
        new().push(batch(&text)).unwrap();
    }
}
