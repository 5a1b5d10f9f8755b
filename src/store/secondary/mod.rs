//! Secondary indexes: optional structures that find a table's objects by something other than their ids.
//!
//! An index belongs to one immutable table. A delta is a table too, and gets an index of its own, while a reader checks
//! candidates against the removals of later deltas. So an index follows updates without ever changing.
//!
//! A `value_list` finds objects by their order, a `text_index` by their words, and a `geometry_index` by where they
//! are.

mod geometry_index;
mod text_index;
mod value_list;

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::AtomicIsize;

use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;

pub(crate) use self::geometry_index::{GeometryIndex, GeometryProbe, Placed};
pub(crate) use self::text_index::TextIndex;
pub(crate) use self::value_list::{ValueList, ValueListBuilder};
use super::{Index, Run, Table};
use crate::error::Result;
use crate::sys::binary::{Decoder, Encoder};
use crate::term::Id;

pub(crate) trait SecondaryIndex: Sized {
    /// The name of the index's section in a partition file. Another layout, or other contents, need another name.
    const SECTION: &str;

    /// What collects a table's objects. Their texts are on other workers, so the executor fills it.
    type Builder: Default;
    /// What to look for.
    type Probe<'a>;

    fn build(builder: Self::Builder) -> Self;

    /// The numbers of objects and of triples that [`Self::probe`] would give.
    fn estimate(&self, probe: &Self::Probe<'_>) -> [usize; 2];

    /// Calls `visit` with each object that may match, its run in `objects`, the table's index by object, and whether it
    /// is sure to match. The caller must test the others.
    fn probe(&self, probe: &Self::Probe<'_>, objects: &Index, visit: impl FnMut(Id, Run, bool))
    -> Result<()>;

    fn bytes(&self) -> usize;

    fn write(&self, out: &mut Encoder);

    fn read(input: &mut Decoder<'_>) -> io::Result<Self>;
}

/// An index that is made from the texts of a table's literals, in parts that threads make side by side.
pub(crate) trait LiteralIndex:
    SecondaryIndex<Builder = Vec<Self::Part>> + Send + Sync + 'static
{
    type Part: Send + 'static;
    /// A part that is being made.
    type Writer;

    fn slot(table: &Table) -> &LazyIndex<Self>;

    /// Starts a part that will be given this many literals.
    fn writer(literals: usize) -> Self::Writer;

    /// Adds the object of this `rank`, which has this many `statements`. Ranks must ascend.
    fn add(writer: &mut Self::Writer, rank: u32, statements: u32, text: &str) -> Result<()>;

    fn finish(writer: Self::Writer) -> Result<Self::Part>;
}

/// Calls `visit` with the object of each of `ranks`, and its run.
fn visit_ranks(objects: &Index, ranks: impl Iterator<Item = usize>, mut visit: impl FnMut(Id, Run)) {
    for rank in ranks {
        objects.visit_from(rank, |object, run| {
            visit(object, run);
            false
        });
    }
}

/// A table's slot for a secondary index, which is built only once it is wanted.
pub(crate) struct LazyIndex<I> {
    index: OnceLock<Box<I>>,
    /// The rows that queries have scanned for lack of the index. It is negative to delay a retry after a failed build.
    pub(crate) demand: AtomicIsize,
    /// The build that is under way, for an index that queries wait for.
    pub(crate) building: Mutex<Option<Shared<BoxFuture<'static, Result<()>>>>>,
}

impl<I> Default for LazyIndex<I> {
    fn default() -> Self {
        Self { index: OnceLock::new(), demand: AtomicIsize::new(0), building: Mutex::default() }
    }
}

impl<I: SecondaryIndex> LazyIndex<I> {
    pub(crate) fn get(&self) -> Option<&I> {
        self.index.get().map(Box::as_ref)
    }

    pub(crate) fn build(&self, builder: I::Builder) {
        _ = self.index.set(Box::new(I::build(builder)));
    }

    pub(crate) fn bytes(&self) -> usize {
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

    /// Takes the index from a section, if `name` is its own. One that this build cannot read is made anew when needed.
    pub(super) fn read_section(&self, name: &[u8], mut section: &[u8]) {
        if name == I::SECTION.as_bytes() {
            match I::read(&mut Decoder(&mut section)) {
                Ok(index) => _ = self.index.set(Box::new(index)),
                Err(error) => log::info!("a stored {} is left out: {error}", I::SECTION),
            }
        }
    }
}
