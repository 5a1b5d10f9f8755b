//! AdHash's redistribution controller: it decides whether a hot pattern is copied, and has the workers copy it in the
//! background.
//!
//! The workers count the copies first, so the budget is checked against exact sizes. The controller also holds the
//! state of adaptive molecules and of semantic filters.

use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;
use std::rc::Rc;
use std::time::Instant;

use async_channel::{Receiver, Sender};
use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::core_vertex_scores::PredicateScores;
use super::eviction::victims;
use super::heat_map::{Heat, HeatMap};
use super::hot_pattern_detection::HotPattern;
use super::incremental_redistribution::{CountCopies, RedistributionEdge, Replicate};
use super::pattern_index::{ModuleSize, PatternIndex, StorageModule};
use super::saved_patterns::SavedPath;
use super::{AdaptivitySettings, Threshold, display};
use crate::cluster::{Call, Meter, ModuleId, Node, SnapshotId, Task};
use crate::error::Result;
use crate::locality::copies::invalidation::{DataVersions, PinnedSnapshot};
use crate::locality::diplocloud::adaptive_molecules::SlidingWindow;
use crate::locality::diplocloud::templates::TemplateCache;
use crate::locality::sparti::FilterCatalog;
use crate::sparql::Slot;
use crate::sys::units::{HumanBytes, HumanCount};

const MAX_DECLINED: usize = 4096;
/// The `auto` threshold's cost of one round trip, in bytes for each worker: 25 µs of gigabit Ethernet.
const ROUND_BYTES: f64 = 3000.0;
/// The `auto` threshold's cost of counting, sending and indexing one copied triple, in bytes.
const COPY_BYTES: f64 = 8.0;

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
    pub(crate) versions: RefCell<DataVersions>,
    pub(crate) predicates: RefCell<PredicateScores>,
    /// Each worker's replica budget, in triples or bytes as the setting has it.
    pub(crate) caps: RefCell<Vec<u64>>,
    pub(crate) heat_map: RefCell<HeatMap>,
    pub(crate) index: RefCell<PatternIndex>,
    pub(crate) filters: RefCell<FilterCatalog>,
    pub(crate) window: RefCell<SlidingWindow>,
    pub(crate) template_cache: Rc<TemplateCache>,
    /// Serialises redistributions, since each relies on the free room that it has found in the budget.
    redistribution_lock: tokio::sync::Mutex<()>,
    /// The hot patterns that were declined, by the hash of their edges.
    pub(crate) declined: RefCell<HashMap<u64, DeclinedPattern>>,
    /// Logical time: the number of graph patterns observed.
    pub(crate) clock: Cell<u64>,
    pub(crate) unreported: Cell<AdaptationCost>,
    pub(crate) evictions: Cell<u64>,
    /// Saved patterns that are still to be copied again. The last is next.
    pub(crate) warm_up_queue: RefCell<Vec<SavedPath>>,
    /// A channel that holds a message when the workload has changed the set of copied patterns.
    pub(crate) changes: (Sender<()>, Receiver<()>),
}

/// A declined pattern's exact size, cached so that reconsidering it costs no traffic.
pub(crate) struct DeclinedPattern {
    size: ModuleSize,
    /// The logical time at which the pattern was last declined. `asked` counts the queries that have wanted it since.
    since: u64,
    asked: u32,
}

enum RedistributionOutcome {
    Copied(u64),
    Declined(&'static str, ModuleSize),
    /// An update or an eviction invalidated the pattern while it was being copied.
    Stale,
}

fn key(hot: &HotPattern) -> u64 {
    FixedState::default().hash_one(&hot.edges)
}

impl RedistributionController {
    pub(crate) fn new(node: Node, settings: AdaptivitySettings, template_cache: Rc<TemplateCache>) -> Self {
        Self {
            caps: RefCell::new(vec![0; node.workers()]),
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
            declined: RefCell::default(),
            clock: Cell::new(0),
            unreported: Cell::default(),
            evictions: Cell::new(0),
            warm_up_queue: RefCell::default(),
            changes: async_channel::bounded(1),
        }
    }

    pub(crate) fn bytes_for_rounds(&self, rounds: usize) -> f64 {
        rounds as f64 * ROUND_BYTES * self.node.workers() as f64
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
    pub(crate) fn consider(self: &Rc<Self>, hot: HotPattern) -> Option<Task> {
        let since = self.admit(&hot)?;
        let snapshot = self.versions.borrow().current.clone();
        let work = self.clone().redistribute(hot, since, snapshot);
        Some(self.node.spawn(async { _ = work.await }))
    }

    /// Whether the traffic spent on `hot` exceeds the cost of making `copies`. Only the `auto` threshold requires that.
    fn has_paid(&self, hot: &HotPattern, copies: f64) -> bool {
        let heat_map = self.heat_map.borrow();
        let spent = hot
            .places
            .iter()
            .filter_map(|place| heat_map.edges.get(place))
            .map(|edge| edge.heat.spent / edge.backoff);
        let cost = copies * COPY_BYTES + self.bytes_for_rounds(3 * hot.edges.len());
        self.settings.threshold != Threshold::Auto || !hot.has_heat() || spent.sum::<f64>() >= cost
    }

    /// Decides whether the copies of `hot` are worth counting. If so, returns the logical time since which a storage
    /// module must have been idle to be evicted for them.
    fn admit(&self, hot: &HotPattern) -> Option<u64> {
        let mut declined = self.declined.borrow_mut();
        let Some(known) = declined.get_mut(&key(hot)) else {
            let heat_map = self.heat_map.borrow();
            let new = hot.places.iter().zip(&hot.edges).filter(|(_, edge)| edge.moves_data());
            let began = new.map(|(place, _)| heat_map.edges[place].heat.began).max();
            return began.filter(|_| {
                self.has_paid(hot, hot.estimate(&self.predicates.borrow(), self.node.workers()))
            });
        };
        known.asked += 1;
        if known.asked < self.settings.threshold.queries() {
            return None;
        }
        known.asked = 0;
        let since = std::mem::replace(&mut known.since, self.clock.get());
        let fits =
            || victims(&self.index.borrow(), hot, &known.size.prices, &self.caps.borrow(), since).is_some();
        (self.has_paid(hot, known.size.triples.iter().sum::<u64>() as f64) && fits()).then_some(since)
    }

    /// Counts and copies `hot` from the `pinned` snapshot, and logs the outcome. Returns whether it was copied.
    pub(crate) async fn redistribute(
        self: Rc<Self>,
        hot: HotPattern,
        since: u64,
        pinned: PinnedSnapshot,
    ) -> bool {
        let snapshot = pinned.number;
        let _guard = self.redistribution_lock.lock().await;
        let (start, meter) = (Instant::now(), Meter::default());
        let outcome = self.count_and_copy(&hot, since, snapshot, &meter).await;
        let cost = self.spend(start, &meter);
        let pattern = display::pattern(&hot.edges, &self.predicates.borrow());
        let (why, size) = match outcome {
            Ok(RedistributionOutcome::Stale) => return false,
            Err(_) if self.is_stale(&hot, snapshot) => return false,
            Ok(RedistributionOutcome::Copied(triples)) => {
                if hot.has_heat() {
                    _ = self.changes.0.try_send(());
                }
                let (triples, bytes, milliseconds) =
                    (HumanCount(triples), HumanBytes(cost.bytes), cost.seconds * 1e3);
                log::info!("redistributed {pattern}: {triples} copies, {bytes} sent, {milliseconds:.1} ms");
                return true;
            }
            Ok(RedistributionOutcome::Declined(why, size)) => (why.to_owned(), size),
            Err(error) => (
                error.to_string(),
                ModuleSize {
                    triples: Vec::new(),
                    prices: self.caps.borrow().iter().map(|cap| cap + 1).collect(),
                },
            ),
        };
        log::info!("declined {pattern}: {why}");
        let mut declined = self.declined.borrow_mut();
        if declined.len() >= MAX_DECLINED {
            declined.clear();
        }
        declined.insert(key(&hot), DeclinedPattern { size, since: self.clock.get(), asked: 0 });
        false
    }

    fn is_stale(&self, hot: &HotPattern, snapshot: SnapshotId) -> bool {
        hot.edges.iter().any(|edge| {
            edge.template
                .predicates()
                .any(|predicate| self.versions.borrow().has_changed(predicate, snapshot))
                || edge.existing.is_some_and(|number| !self.index.borrow().modules.contains_key(&number))
        })
    }

    async fn count_and_copy(
        &self,
        hot: &HotPattern,
        since: u64,
        snapshot: SnapshotId,
        meter: &Meter,
    ) -> Result<RedistributionOutcome> {
        if self.is_stale(hot, snapshot) {
            return Ok(RedistributionOutcome::Stale);
        }
        let (pattern_number, budget) = (self.node.next_number(), self.settings.budget);
        let request =
            CountCopies { number: pattern_number, snapshot, budget, edges: self.redistribution_edges(hot) };
        let mut lease = self.node.call_all(&request, meter);
        let counts = Call::replies(&mut lease).await?;
        if self.is_stale(hot, snapshot) {
            return Ok(RedistributionOutcome::Stale);
        }
        let size = ModuleSize {
            triples: counts.iter().map(|edges| edges.iter().sum()).collect(),
            prices: counts.iter().map(|edges| edges.iter().map(|&count| budget.price(count)).sum()).collect(),
        };
        let copies = size.triples.iter().sum();
        if size.prices.iter().zip(&*self.caps.borrow()).any(|(price, cap)| price > cap) {
            return Ok(RedistributionOutcome::Declined("it is larger than the replica budget", size));
        }
        if !self.has_paid(hot, copies as f64) {
            return Ok(RedistributionOutcome::Declined("its traffic has not yet paid for its copies", size));
        }
        let Some(victims) = victims(&self.index.borrow(), hot, &size.prices, &self.caps.borrow(), since)
        else {
            return Ok(RedistributionOutcome::Declined(
                "the replica budget is taken by patterns in use",
                size,
            ));
        };
        victims.into_iter().for_each(|victim| self.evict(victim));

        let (mut modules, mut numbers) = (Vec::new(), Vec::new());
        for (at, edge) in hot.edges.iter().enumerate() {
            numbers.push(edge.existing.unwrap_or_else(|| self.node.next_id()));
            if edge.existing.is_some() {
                continue;
            }
            let mut module = StorageModule {
                number: numbers[at],
                parent: edge.parent.map(|parent| numbers[parent]),
                template: edge.template.clone(),
                size: ModuleSize {
                    triples: counts.iter().map(|edges| edges[at]).collect(),
                    prices: Vec::new(),
                },
                last_used: Cell::new(0),
                lease: None,
            };
            if module.size.triples.iter().any(|&count| count > 0) {
                let mut calls =
                    self.node.call_all(&Replicate { pattern_number, edge: at, module: module.number }, meter);
                module.size.prices = Call::replies(&mut calls).await?;
                module.lease = Some(Box::new(calls));
            }
            modules.push(module);
        }
        if self.is_stale(hot, snapshot) {
            return Ok(RedistributionOutcome::Stale);
        }
        self.versions.borrow_mut().note_copies_of(snapshot);
        // Nothing is awaited from here on, so a query is planned on all of the pattern's storage modules or on none.
        for module in modules {
            module.last_used.set(self.clock.get());
            self.index.borrow_mut().insert(module);
        }
        for place in &hot.places {
            self.heat_map.borrow_mut().edges.entry(*place).and_modify(|edge| edge.heat = Heat::default());
        }
        self.declined.borrow_mut().remove(&key(hot));
        Ok(RedistributionOutcome::Copied(copies))
    }

    fn redistribution_edges(&self, hot: &HotPattern) -> Vec<RedistributionEdge> {
        let index = self.index.borrow();
        let edges = hot.edges.iter().map(|edge| RedistributionEdge {
            parent: edge.parent,
            predicate: self.predicates.borrow()[edge.template.hop.predicate].id,
            source: edge.template.hop.source,
            is_detached: edge.template.hop.is_detached,
            constants: edge.template.constants.clone().map(|constant| constant.map(Slot::Text)),
            class: edge
                .template
                .molecule
                .as_ref()
                .and_then(|root| root.class.clone())
                .map(|(label, class)| (self.predicates.borrow()[label].id, Slot::Text(class))),
            moves_data: edge.moves_data(),
            module: edge.existing.and_then(|number| index.modules[&number].on_workers()),
        });
        edges.collect()
    }

    /// Evicts storage modules until the rest fit, since a budget that is a percentage shrinks with the data.
    pub(crate) fn fit_budget(&self) {
        let (nothing, caps) = (HotPattern { edges: Vec::new(), places: Vec::new() }, self.caps.borrow());
        let victims = victims(&self.index.borrow(), &nothing, &vec![0; caps.len()], &caps, u64::MAX);
        victims.into_iter().flatten().for_each(|victim| self.evict(victim));
    }

    fn evict(&self, number: ModuleId) {
        let mut index = self.index.borrow_mut();
        let path = index.path(number);
        let hops: Vec<_> = path.iter().map(|template| template.hop).collect();
        if let Some(edge) = self.heat_map.borrow_mut().follow(&hops) {
            edge.backoff *= 2.0;
        }
        let copies = HumanCount(index.modules[&number].size.triples.iter().sum());
        log::info!(
            "evicted the last edge of {}: {copies} copies",
            display::path(&path, &self.predicates.borrow())
        );
        index.remove(number);
        self.evictions.update(|evictions| evictions + 1);
    }
}
