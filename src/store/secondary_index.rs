//! Secondary indexes: optional structures that find a table's objects by something other than their ids.
//!
//! An index belongs to one immutable table. A delta is a table too, and gets an index of its own, while a reader checks
//! candidates against the removals of later deltas. So an index follows updates without ever changing.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::AtomicIsize;

use super::{Index, Run};
use crate::sys::binary::{Decoder, Encoder};
use crate::term::Id;

pub(crate) trait SecondaryIndex: Sized {
    /// The name of the index's section in a partition file. Another layout, or other contents, need another name.
    const SECTION: &str;

    /// What collects a table's objects. Their texts are on other workers, so the executor fills it.
    type Builder: Default;
    /// What to look for.
    type Probe;

    fn build(builder: Self::Builder) -> Self;

    /// The numbers of objects and of triples that [`Self::probe`] would give.
    fn estimate(&self, probe: &Self::Probe) -> [usize; 2];

    /// Calls `visit` with each object that may match, and its run in `objects`, the table's index by object. The caller
    /// must test the candidates.
    fn probe(&self, probe: &Self::Probe, objects: &Index, visit: impl FnMut(Id, Run));

    fn bytes(&self) -> usize;

    fn write(&self, out: &mut Encoder);

    fn read(input: &mut Decoder<'_>) -> io::Result<Self>;
}

/// A table's slot for a secondary index, which is built only once queries have shown enough demand.
pub(crate) struct LazyIndex<I> {
    index: OnceLock<Box<I>>,
    /// The rows that queries have scanned for lack of the index. It is negative to delay a retry after a failed build.
    pub(crate) demand: AtomicIsize,
}

impl<I> Default for LazyIndex<I> {
    fn default() -> Self {
        Self { index: OnceLock::new(), demand: AtomicIsize::new(0) }
    }
}

impl<I: SecondaryIndex> LazyIndex<I> {
    pub(crate) fn get(&self) -> Option<&I> {
        self.index.get().map(Box::as_ref)
    }

    pub(crate) fn build(&self, builder: I::Builder) {
        _ = self.index.set(Box::new(I::build(builder)));
    }

    pub(super) fn bytes(&self) -> usize {
        self.get().map_or(0, I::bytes)
    }

    /// Writes the index's name and then the index, if it has been built.
    pub(super) fn write_section(&self, out: &mut Encoder) {
        if let Some(index) = self.get() {
            let mut section = Encoder::default();
            index.write(&mut section);
            out.bytes(I::SECTION.as_bytes());
            out.bytes(&section.0);
        }
    }

    /// Takes the index from a section, if `name` is its own.
    pub(super) fn read_section(&self, name: &[u8], mut section: &[u8]) -> io::Result<()> {
        if name == I::SECTION.as_bytes() {
            _ = self.index.set(Box::new(I::read(&mut Decoder(&mut section))?));
        }
        Ok(())
    }
}
