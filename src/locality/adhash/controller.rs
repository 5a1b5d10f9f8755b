//! AdHash's redistribution controller: it decides whether a hot pattern is worth counting, and keeps the record of what
//! is declined, evicted and withdrawn.
//!
//! The controller also holds the state of adaptive molecules and of semantic filters.

use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;
use std::rc::{Rc, Weak};
use std::time::Instant;

use async_channel::{Receiver, Sender};
use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::core_vertex_scores::PredicateScores;
use super::cost_model::{CostModel, WALK_COST};
use super::eviction::victims;
use super::heat_map::HeatMap;
use super::hot_pattern_detection::HotPattern;
use super::outcome::{Outcome, OutcomeKind};
use super::pattern_index::PatternIndex;
use super::saved_patterns::SavedPath;
use super::updates::{Backlog, DataVersions};
use super::{AdaptivitySettings, Threshold, display};
use crate::cluster::{Meter, ModuleId, Node, Task};
use crate::locality::copies::making::BudgetCaps;
use crate::locality::diplocloud::adaptive_molecules::SlidingWindow;
use crate::locality::diplocloud::templates::TemplateCache;
use crate::locality::sparti::FilterCatalog;
use crate::store::ReplicaBudget;

const MAX_DECLINED: usize = 4096;

/// The time and traffic spent on adaptation.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AdaptationCost {
    pub(crate) seconds: f64,
    pub(crate) bytes: u64,
}

/// The coordinator's adaptive state, which queries and background tasks share.
pub(crate) struct RedistributionController {
    pub(crate) node: Node,
    pub(crate) settings: AdaptivitySettings,
    pub(crate) costs: CostModel,
    pub(crate) versions: RefCell<DataVersions>,
    pub(crate) predicates: RefCell<PredicateScores>,
    /// The statements that each worker owns, which a budget in percent is a share of.
    pub(crate) worker_statements: RefCell<Vec<u64>>,
    pub(crate) heat_map: RefCell<HeatMap>,
    pub(crate) index: RefCell<PatternIndex>,
    pub(crate) filters: RefCell<FilterCatalog>,
    pub(crate) window: RefCell<SlidingWindow>,
    pub(crate) template_cache: Rc<TemplateCache>,
    /// Serialises redistributions, since each relies on the free room that it has found in the budget.
    pub(super) redistribution_lock: tokio::sync::Mutex<()>,
    /// Held from the time that the copies follow a commit until it is published, so that none are added in between.
    pub(crate) commit_lock: tokio::sync::Mutex<()>,
    /// What has been committed during the redistribution in progress.
    pub(super) backlog: RefCell<Weak<RefCell<Backlog>>>,
    /// The hot patterns that were declined, by the hash of their edges.
    pub(super) declined: RefCell<HashMap<u64, DeclinedPattern>>,
    /// Logical time: the number of graph patterns observed.
    pub(crate) clock: Cell<u64>,
    pub(crate) unreported: Cell<AdaptationCost>,
    pub(crate) evictions: Cell<u64>,
    /// Saved patterns that are still to be copied again. The last is next.
    pub(crate) warm_up_queue: RefCell<Vec<SavedPath>>,
    /// A channel that holds a message when the workload has changed the set of copied patterns.
    pub(crate) changes: (Sender<()>, Receiver<()>),
}

/// What the copies of a pattern take, as the workers have counted them.
pub(super) struct PatternSize {
    /// The [cost](CostModel::copying) of making the copies.
    pub(super) cost: f64,
    /// What the copies count against each worker's replica budget.
    pub(super) prices: Vec<u64>,
    /// Whether copies have turned out larger than counted, so that `prices` holds for the next count too.
    pub(super) is_outgrown: bool,
}

/// A declined pattern's size, cached so that reconsidering it costs no traffic.
pub(super) struct DeclinedPattern {
    pub(super) size: PatternSize,
    /// The logical time at which the pattern was last declined. `asked` counts the queries that have wanted it since.
    since: u64,
    asked: u32,
}

/// The same for patterns whose copies have the same size, also if the storage modules above them were made anew.
pub(super) fn key(hot: &HotPattern) -> u64 {
    let edges = hot.edges.iter().map(|edge| (edge.parent, &edge.template, edge.moves_data()));
    FixedState::default().hash_one(Vec::from_iter(edges))
}

impl RedistributionController {
    pub(crate) fn new(node: Node, settings: AdaptivitySettings, template_cache: Rc<TemplateCache>) -> Self {
        Self {
            worker_statements: RefCell::new(vec![0; node.workers()]),
            costs: CostModel::new(node.workers(), node.is_on_one_host()),
            node,
            settings,
            versions: RefCell::default(),
            predicates: RefCell::default(),
            heat_map: RefCell::new(HeatMap::new(settings.threshold.queries())),
            index: RefCell::default(),
            filters: RefCell::default(),
            window: RefCell::default(),
            template_cache,
            redistribution_lock: Default::default(),
            commit_lock: Default::default(),
            backlog: RefCell::default(),
            declined: RefCell::default(),
            clock: Cell::new(0),
            unreported: Cell::default(),
            evictions: Cell::new(0),
            warm_up_queue: RefCell::default(),
            changes: async_channel::bounded(1),
        }
    }

    pub(crate) fn limit(&self) -> BudgetCaps {
        let budget = self.settings.budget;
        BudgetCaps {
            budget,
            caps: self.worker_statements.borrow().iter().map(|&own| budget.cap(own)).collect(),
        }
    }

    /// The part of each worker's replica budget that the copies for new queries take.
    pub(crate) fn budget_used(&self) -> Vec<u64> {
        self.index.borrow().total(self.node.workers(), |size| self.settings.budget.price(size))
    }

    /// Records and returns the cost of the work that began at `start`.
    pub(crate) fn spend(&self, start: Instant, meter: &Meter) -> AdaptationCost {
        let cost = AdaptationCost { seconds: start.elapsed().as_secs_f64(), bytes: meter.read().total() };
        self.unreported.update(|sum| AdaptationCost {
            seconds: sum.seconds + cost.seconds,
            bytes: sum.bytes + cost.bytes,
        });
        cost
    }

    /// Starts to redistribute `hot` in the background, unless it is already known that it would be declined.
    pub(crate) fn consider(self: &Rc<Self>, mut hot: HotPattern) -> Option<Task> {
        let walk = self.walking_cost(&hot);
        if self.settings.threshold == Threshold::Auto {
            hot.rent = hot.rent.min(self.costs.credit.get() - walk);
        }
        let (work, controller) =
            (self.admit(&mut hot).then(|| self.clone().redistribute(hot))?, self.clone());
        Some(self.node.spawn(async move {
            let cost = walk + work.await.unwrap_or(0.0);
            controller.costs.credit.update(|credit| credit - cost);
        }))
    }

    /// What counting the copies of `hot` is expected to cost. That is spent even if the pattern is then declined.
    pub(crate) fn walking_cost(&self, hot: &HotPattern) -> f64 {
        WALK_COST * hot.estimate_walked(&self.predicates.borrow(), self.node.workers())
    }

    /// What copying `hot` is expected to cost, by the statistics.
    pub(crate) fn estimated_cost(&self, hot: &HotPattern) -> f64 {
        let copies = hot.estimate(&self.predicates.borrow(), self.node.workers());
        let [triples, texts] = if hot.is_text() { [0.0, copies] } else { [copies, 0.0] };
        self.costs.copying(triples, texts, hot.edges.len())
    }

    /// Decides whether the copies of `hot` are worth counting. One that was declined may evict what has been idle
    /// since.
    fn admit(&self, hot: &mut HotPattern) -> bool {
        let mut declined = self.declined.borrow_mut();
        let Some(known) = declined.get_mut(&key(hot)) else { return hot.rent >= self.estimated_cost(hot) };
        known.asked += 1;
        if known.asked < self.settings.threshold.queries() {
            return false;
        }
        known.asked = 0;
        hot.since = std::mem::replace(&mut known.since, self.clock.get());
        hot.rent >= known.size.cost && self.victims(hot, &known.size.prices).is_some()
    }

    /// The storage modules to evict so that `hot` can take these `prices`; `None` if too little room can be freed.
    pub(super) fn victims(&self, hot: &HotPattern, prices: &[u64]) -> Option<Vec<ModuleId>> {
        victims(&self.index.borrow(), hot, prices, &self.limit(), self.clock.get())
    }

    /// The least replica budget under which each worker has room for its price, as the option takes it.
    pub(super) fn budget_for(&self, prices: &[u64]) -> String {
        match self.settings.budget {
            ReplicaBudget::Bytes(_) => {
                format!("{}KiB", prices.iter().copied().max().unwrap_or(0).div_ceil(1024))
            }
            ReplicaBudget::Share(_) => {
                let own = self.worker_statements.borrow();
                let shares =
                    prices.iter().zip(&*own).map(|(price, own)| (100 * price).div_ceil(*own.max(&1)));
                format!("{}%", shares.max().unwrap_or(0))
            }
        }
    }

    pub(super) fn decline(&self, hot: &HotPattern, outcome: &Outcome, size: PatternSize) {
        log::info!("declined {}: {}", display::pattern(&hot.edges, &self.predicates.borrow()), outcome.why());
        self.note_outcome(hot, Some(outcome));
        let mut declined = self.declined.borrow_mut();
        if declined.len() >= MAX_DECLINED {
            declined.clear();
        }
        declined.insert(key(hot), DeclinedPattern { size, since: self.clock.get(), asked: 0 });
    }

    /// Sets the outcome of the edges that `hot` would copy.
    pub(super) fn note_outcome(&self, hot: &HotPattern, outcome: Option<&Outcome>) {
        for at in (0..hot.edges.len()).filter(|&at| hot.edges[at].moves_data()) {
            if let Some(edge) = self.heat_map.borrow_mut().follow(&hot.path(at)) {
                edge.outcome = outcome.cloned();
            }
        }
    }

    /// Evicts storage modules until the rest fit, since a budget that is a percentage shrinks with the data.
    pub(super) fn fit_budget(&self) {
        let nothing = HotPattern { since: u64::MAX, ..HotPattern::new(Vec::new()) };
        for victim in self.victims(&nothing, &vec![0; self.node.workers()]).into_iter().flatten() {
            self.evict(victim, "the replica budget has shrunk with the data");
        }
    }

    pub(super) fn evict(&self, number: ModuleId, reason: &str) {
        log::info!(
            "evicted the last edge of {}",
            self.remove(number, &Outcome::new(OutcomeKind::Evicted, reason))
        );
        self.evictions.update(|evictions| evictions + 1);
    }

    /// Withdraws a storage module from new queries, if it is still there, with all below it.
    pub(super) fn withdraw(&self, number: ModuleId, reason: &str) {
        let modules = self.index.borrow().subtrees(|module| module.number == number);
        for module in modules.iter().rev() {
            let removed = self.remove(module.number, &Outcome::new(OutcomeKind::Withdrawn, reason));
            log::info!("withdrew the last edge of {removed}, as {reason}");
        }
    }

    /// Removes a storage module that has none below it. Returns its path and its size, for the log.
    fn remove(&self, number: ModuleId, outcome: &Outcome) -> String {
        let mut index = self.index.borrow_mut();
        let path = index.path(number);
        let hops: Vec<_> = path.iter().map(|template| template.hop).collect();
        if let Some(edge) = self.heat_map.borrow_mut().follow(&hops) {
            edge.backoff *= if matches!(outcome.kind, OutcomeKind::Evicted) { 2.0 } else { 1.0 };
            edge.outcome = Some(outcome.clone());
        }
        let size = display::size(&index.modules[&number]);
        index.remove(number);
        format!("{}: {size}", display::path(&path, &self.predicates.borrow()))
    }
}
