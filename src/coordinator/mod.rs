//! The coordinator: it parses and plans, keeps the statistics, and gathers answers. It holds no triples and no
//! dictionary, so nothing here grows with the data.

mod answer;
mod dump;
mod handle;
mod inference;
mod layout;
mod limits;
mod plan_cache;
mod query;
pub(crate) mod schema;
mod snapshot;
mod start;
pub(crate) mod stats;
mod storage;
mod transaction;
mod update;

pub(crate) use self::answer::{Answer, Mode, Summary};
pub(crate) use self::handle::Handle;
pub(crate) use self::limits::Limits;
pub(crate) use self::start::{STACK_BYTES, default_workers, on_threads};
pub(crate) use self::storage::Access;
pub(crate) use self::transaction::{Changes, Commit, Transaction};

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::sync::Arc;

#[cfg(feature = "mpi")]
pub(crate) use self::start::run;

use self::snapshot::Snapshot;
use crate::cluster::{Node, Task};
use crate::locality::Layout;
use crate::locality::adhash::{self, Adaptivity};
use crate::locality::copies::invalidation::PinnedSnapshot;
use crate::locality::diplocloud::templates::TemplateCache;
use crate::sparql::Locality;
use crate::sys::recent_cache::RecentCache;
use crate::term::Id;
use crate::write::storage::StoreWriter;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) locality: Locality,
    pub(crate) limits: Limits,
    pub(crate) adapt: adhash::AdaptivitySettings,
    /// Whether queries see every named graph in the default graph too.
    pub(crate) union_default_graph: bool,
    /// Whether type patterns follow `rdfs:subClassOf`.
    pub(crate) infers_subclasses: bool,
    /// The most rows that each piece of a query may be expected to have, for the coordinator to join them.
    pub(crate) gathered_rows: u64,
    /// For measuring what template lists are worth.
    pub(crate) without_lists: bool,
}

pub(crate) struct Coordinator {
    this: Weak<Self>,
    node: Node,
    settings: Settings,
    snapshot: RefCell<Rc<Snapshot>>,
    /// Writers take turns, as each builds on the last one's snapshot. It holds the store, if that may be written.
    writer: Arc<tokio::sync::Mutex<Option<StoreWriter>>>,
    has_store: Cell<bool>,
    is_read_only: Cell<bool>,
    /// About how many statements have gone, and may have left unused terms behind.
    garbage: Cell<u64>,
    /// It watches the queries, and holds their copies.
    adapter: Rc<Adaptivity>,
    layout: RefCell<Layout>,
    repairs: layout::Repairs,
    /// It holds the templates, once there are any.
    keeper: Rc<TemplateCache>,
    hierarchy: RefCell<inference::Hierarchy>,
    /// By their text. One that has come only once has nothing.
    prepared: RefCell<RecentCache<Option<Rc<plan_cache::Prepared>>>>,
    /// It keeps the hot patterns in the store.
    scribe: Cell<Option<Task>>,
}

impl Coordinator {
    fn new(node: Node, mut settings: Settings) -> Rc<Self> {
        // Copies are of use only to a planner that knows where triples are.
        settings.adapt.patterns &= settings.locality == Locality::On;
        settings.adapt.molecules &= settings.locality == Locality::On;
        let keeper = Rc::new(TemplateCache::new(node.clone()));
        Rc::new_cyclic(|this| Self {
            this: this.clone(),
            adapter: Adaptivity::new(node.clone(), settings.adapt, keeper.clone()),
            snapshot: RefCell::new(Rc::new(Snapshot::empty(node.workers()))),
            keeper,
            hierarchy: RefCell::default(),
            node,
            settings,
            writer: Arc::default(),
            has_store: Cell::new(false),
            is_read_only: Cell::new(false),
            garbage: Cell::new(0),
            layout: RefCell::default(),
            repairs: layout::Repairs::default(),
            prepared: RefCell::default(),
            scribe: Cell::new(None),
        })
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node
    }

    pub(crate) fn adapter(&self) -> Rc<Adaptivity> {
        self.adapter.clone()
    }

    fn snapshot(&self) -> Rc<Snapshot> {
        self.snapshot.borrow().clone()
    }

    /// Distinct triples and distinct quads.
    pub(crate) fn triples(&self) -> u64 {
        self.snapshot.borrow().statements
    }

    /// Shows `snapshot` to new queries. It differs from the last in the `touched` predicates, or else in its ids.
    fn publish(&self, snapshot: Rc<Snapshot>, touched: Option<&hashbrown::HashSet<Id>>, is_counted: bool) {
        self.adapter.advance(
            PinnedSnapshot { number: snapshot.number, _lease: snapshot.lease.clone() },
            &snapshot.statistics,
            touched,
            is_counted,
        );
        self.keeper.advance(snapshot.number, touched.is_none(), is_counted);
        self.snapshot.replace(snapshot);
    }
}
