//! The coordinator: it parses and plans, keeps the statistics, and gathers answers. It holds no triples and no
//! dictionary, so nothing here grows with the data.

mod answer;
mod dump;
mod handle;
mod limits;
mod query;
mod start;
pub(crate) mod stats;
mod transaction;

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

pub(crate) use answer::{Answer, Mode, Summary};
pub(crate) use handle::Handle;
pub(crate) use limits::Limits;
#[cfg(feature = "mpi")]
pub(crate) use start::run;
pub(crate) use start::{STACK_BYTES, default_workers, on_threads};
pub(crate) use transaction::{Access, Changes, Transaction};

use crate::adapt::{self, Adapter};
use crate::cluster::Node;
use crate::error::Result;
use crate::exec::Partition;
use crate::load::{self, LoadOptions, Loaded, Observer, Source};
use crate::plan::Locality;
use crate::store::Statistics;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) locality: Locality,
    pub(crate) limits: Limits,
    pub(crate) adapt: adapt::Settings,
    /// Whether queries see every named graph in the default graph too.
    pub(crate) union_default_graph: bool,
}

/// One version of the data. A query pins the one that it was planned on, and the workers keep it as long.
struct Snapshot {
    number: u64,
    statistics: Statistics,
    /// Distinct triples and distinct quads.
    statements: u64,
    _lease: Box<dyn Any>,
}

pub(crate) struct Coordinator {
    node: Node,
    settings: Settings,
    snapshot: RefCell<Rc<Snapshot>>,
    /// Loads take turns, as each builds on the last one's snapshot.
    writer: futures_util::lock::Mutex<()>,
    /// It watches the queries of the current snapshot, and holds their copies.
    adapter: RefCell<Rc<Adapter>>,
}

impl Coordinator {
    fn new(node: Node, mut settings: Settings) -> Self {
        // Copies are of use only to a planner that knows where triples are.
        settings.adapt.patterns &= settings.locality == Locality::On;
        let statistics = Statistics { worker_triples: vec![0; node.workers()], ..Statistics::default() };
        let adapter =
            Adapter::new(node.clone(), settings.adapt, Partition::EMPTY_SNAPSHOT, &statistics).into();
        let empty =
            Snapshot { number: Partition::EMPTY_SNAPSHOT, statistics, statements: 0, _lease: Box::new(()) };
        Self { node, settings, snapshot: RefCell::new(Rc::new(empty)), writer: Default::default(), adapter }
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node
    }

    pub(crate) fn adapter(&self) -> Rc<Adapter> {
        self.adapter.borrow().clone()
    }

    fn snapshot(&self) -> Rc<Snapshot> {
        self.snapshot.borrow().clone()
    }

    /// Distinct triples and distinct quads.
    pub(crate) fn triples(&self) -> u64 {
        self.snapshot.borrow().statements
    }

    /// Adds the triples of `sources`: all of them, or on an error none.
    pub(crate) async fn load(
        &self,
        sources: Vec<Source>,
        options: &LoadOptions,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let _turn = self.writer.lock().await;
        let numbers = (self.snapshot().number, self.node.next_number());
        let Loaded { statistics, statements, lease } =
            load::load(&self.node, numbers, sources, options, self.settings.union_default_graph, observer)
                .await?;
        self.adapter.replace(Adapter::new(self.node.clone(), self.settings.adapt, numbers.1, &statistics));
        self.snapshot.replace(Rc::new(Snapshot { number: numbers.1, statistics, statements, _lease: lease }));
        Ok(())
    }
}
