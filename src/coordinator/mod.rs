//! The coordinator: it plans queries, keeps the statistics, serialises writers and gathers answers. It holds no triples
//! and no dictionary, so nothing here grows with the data.
//!
//! A query goes through `plan_cache`, `inference`, `planning` (with its `catalog_calls`) and `query`, and ends as an
//! `answer`. A write is a `transaction`, whose steps are in `update`; it makes a new `snapshot`, which a `view` reads.
//! `commit` makes writes durable in groups, and has the upkeep that follows. `storage` and `layout` manage the store on
//! disk and the copies made at load. `reasoning` keeps the conclusions of rules up to date, and `validation` checks
//! shapes.

mod answer;
mod catalog_calls;
mod commit;
mod inference;
mod layout;
mod limits;
mod plan_cache;
mod planning;
mod query;
mod reasoning;
pub(crate) mod schema;
mod search;
mod snapshot;
mod start;
pub(crate) mod stats;
mod storage;
mod transaction;
mod update;
mod validation;
mod view;

pub(crate) use self::answer::{Answer, ExecutionMode, QuerySummary};
pub(crate) use self::commit::UpdateControl;
pub(crate) use self::limits::QueryLimits;
pub(crate) use self::reasoning::ReasoningLimits;
pub(crate) use self::start::on_threads;
pub(crate) use self::storage::StoreAccess;
pub use self::transaction::Changes;
pub(crate) use self::transaction::{Commit, WriteTransaction};
pub(crate) use self::view::ReadView;

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use hashbrown::HashSet;

#[cfg(feature = "mpi")]
pub(crate) use self::start::run;

use self::snapshot::Snapshot;
use crate::cluster::link::Link;
use crate::cluster::{Node, Task};
use crate::expr::CustomFunctions;
use crate::io::remote::AllowedServices;
use crate::locality::Layout;
use crate::locality::adhash::{self, Adaptivity, PinnedSnapshot};
use crate::locality::copies::maintenance::NetChange;
use crate::locality::diplocloud::templates::TemplateCache;
use crate::sparql::{HashJoinKind, Locality, RuleSet};
use crate::store::Statistics;
use crate::sys::recent_cache::RecentCache;
use crate::term::Id;
use crate::write::storage::StoreWriter;

#[derive(Clone, Debug, Default)]
pub(crate) struct CoordinatorSettings {
    pub(crate) locality: Locality,
    pub(crate) limits: QueryLimits,
    pub(crate) reasoning: ReasoningLimits,
    pub(crate) adapt: adhash::AdaptivitySettings,
    /// Whether queries see every named graph in the default graph too.
    pub(crate) union_default_graph: bool,
    /// Whether type patterns follow `rdfs:subClassOf`.
    pub(crate) infers_subclasses: bool,
    pub(crate) indexes: crate::exec::search::requests::IndexKinds,
    /// The most rows that each piece of a query may be expected to have, for the coordinator to join them.
    pub(crate) gathered_rows: u64,
    /// Makes the planner scan where it could read a value list, to measure what the lists are worth.
    pub(crate) without_lists: bool,
    /// For tests: the join to use wherever it is possible, whatever it costs.
    pub(crate) forced_join: Option<HashJoinKind>,
    /// For tests and measurements: the rules that the optimiser must not apply.
    pub(crate) rules_off: RuleSet,
    pub(crate) functions: CustomFunctions,
    pub(crate) services: AllowedServices,
}

pub(crate) struct Coordinator {
    this: Weak<Self>,
    node: Node,

    settings: CoordinatorSettings,
    snapshot: RefCell<Rc<Snapshot>>,
    /// The writer's lock, as each write builds on the last one's snapshot. It is free while a commit waits for the
    /// disk.
    writer: Arc<tokio::sync::Mutex<()>>,
    /// The store, if it is writable. Whenever this lock is free, the store has the data of `snapshot`.
    store: tokio::sync::Mutex<Option<StoreWriter>>,
    /// Held from the start of a checkpoint to its end. It is taken after `writer`, and before `store`.
    checkpointing: tokio::sync::Mutex<()>,
    log_state: Cell<storage::LogState>,
    updates: commit::UpdateQueue,
    commits: commit::CommitQueue,
    maintenance: commit::Maintenance,
    memory_pressure: limits::MemoryPressure,
    has_store: Cell<bool>,
    is_read_only: Cell<bool>,

    /// Adaptivity, which watches the workload, and holds the copies of hot patterns and the semantic filters.
    adaptivity: Rc<Adaptivity>,
    layout: RefCell<Layout>,
    /// The rules; `None` leaves them to the store.
    rules: RefCell<Option<Rc<reasoning::ChosenRules>>>,
    /// The shapes that every commit must conform to.
    guard: RefCell<Option<Rc<crate::shacl::Shapes>>>,
    /// Whether a commit has left the layout without its copies, which are then made anew.
    lacks_copies: Cell<bool>,
    template_cache: Rc<TemplateCache>,
    hierarchy: RefCell<inference::SubclassCache>,
    /// Recent queries by their text, and recent plans by their shape.
    plan_cache: RefCell<RecentCache<plan_cache::CacheEntry>>,
    /// The task that saves the hot patterns in the store.
    pattern_writer: Cell<Option<Task>>,
}

impl Coordinator {
    fn new(node: Node, mut settings: CoordinatorSettings) -> Rc<Self> {
        // Copies are of use only to a planner that knows where triples are.
        settings.adapt.patterns &= settings.locality == Locality::On;
        settings.adapt.molecules &= settings.locality == Locality::On;
        settings.adapt.literals &= settings.locality == Locality::On;
        let template_cache = Rc::new(TemplateCache::new(node.clone()));
        Rc::new_cyclic(|this| Self {
            this: this.clone(),
            adaptivity: Adaptivity::new(node.clone(), settings.adapt, template_cache.clone()),
            snapshot: RefCell::new(Rc::new(Snapshot::empty(node.workers()))),
            template_cache,
            hierarchy: RefCell::default(),
            node,
            settings,
            writer: Arc::default(),
            store: Default::default(),
            checkpointing: Default::default(),
            log_state: Cell::default(),
            updates: Default::default(),
            commits: Default::default(),
            maintenance: Default::default(),
            memory_pressure: Default::default(),

            has_store: Cell::new(false),
            is_read_only: Cell::new(false),

            layout: RefCell::default(),
            rules: RefCell::default(),
            guard: RefCell::default(),
            lacks_copies: Cell::new(false),
            plan_cache: RefCell::default(),
            pattern_writer: Cell::new(None),
        })
    }

    fn shared(&self) -> Rc<Self> {
        self.this.upgrade().expect("it is in use")
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node
    }

    /// The cost of the network, as measured at the start.
    fn link(&self) -> &Cell<Link> {
        &self.adaptivity.controller.costs.link
    }

    pub(crate) fn adaptivity(&self) -> Rc<Adaptivity> {
        self.adaptivity.clone()
    }

    fn snapshot(&self) -> Rc<Snapshot> {
        self.snapshot.borrow().clone()
    }

    /// The number of distinct triples and quads.
    pub(crate) fn triples(&self) -> u64 {
        self.snapshot.borrow().statements
    }

    /// The number of inferred triples.
    pub(crate) fn inferred(&self) -> u64 {
        self.snapshot.borrow().inferred
    }

    /// Makes `snapshot` the one that new queries read. `touched` has the tables that changed, with the change if that
    /// is listed; `None` means that all terms have new ids.
    fn publish(
        &self,
        snapshot: Rc<Snapshot>,
        touched: Option<(&HashSet<Id>, Option<&NetChange>)>,
        is_counted: bool,
    ) {
        let Statistics { worker_triples, worker_quads, .. } = &snapshot.statistics;
        // The union of all graphs has the quads in it.
        let quads = worker_quads.iter().map(|&quads| if self.unites_graphs() { 0 } else { quads });
        snapshot.is_committed.set(true);
        self.adaptivity.advance(
            PinnedSnapshot { number: snapshot.number, _lease: snapshot.lease.clone() },
            &snapshot.statistics,
            worker_triples.iter().zip(quads).map(|(triples, quads)| triples + quads).collect(),
            touched,
            is_counted,
        );
        self.template_cache.advance(snapshot.number, touched.is_none(), is_counted);
        self.snapshot.replace(snapshot);
    }
}
