//! Incremental redistribution (AdHash, section 5.3): each new edge of a hot pattern becomes a copy rule, and so a
//! storage module on every worker.
//!
//! The workers count the copies first, so the budget is checked before a triple moves. They copy from one snapshot
//! while commits go on, and the new modules catch up with those before any query sees them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use super::controller::{PatternSize, RedistributionController, key};
use super::display;
use super::heat_map::Heat;
use super::hot_pattern_detection::{HotEdge, HotPattern};
use super::outcome::{Outcome, OutcomeKind};
use super::pattern_index::{EdgeTemplate, StorageModule};
use super::redistribution_tree::Hop;
use super::updates::Backlog;
use crate::cluster::{Meter, ModuleId};
use crate::error::{Error, Result};
use crate::locality::copies::making::{CopyCounts, CountedCopies};
use crate::locality::copies::rule::{CopyContent, CopyRule, RuleOrigin};
use crate::sparql::Slot;
use crate::store::CopySize;
use crate::sys::units::{HumanBytes, HumanCount};

enum Redistribution {
    /// The pattern is copied, with this many triples or texts, at this cost.
    Copied(u64, f64),
    Declined(&'static str, PatternSize),
    /// An update or an eviction invalidated the pattern while it was being copied.
    Stale,
}

impl RedistributionController {
    /// Counts and copies `hot`, and logs the outcome. Returns what the copies [cost](super::cost_model), if they were
    /// made.
    pub(crate) async fn redistribute(self: Rc<Self>, hot: HotPattern) -> Option<f64> {
        let _guard = self.redistribution_lock.lock().await;
        let (start, meter, backlog) = (Instant::now(), Meter::default(), self.start_backlog(&hot));
        let outcome = self.count_and_copy(&hot, &backlog, &meter).await;
        let spent = self.spend(start, &meter);
        let (outcome, size) = match outcome {
            Ok(Redistribution::Stale) => return self.abandon(&hot),
            Err(_) if self.is_stale(&hot, &backlog) => return self.abandon(&hot),
            Ok(Redistribution::Copied(count, cost)) => {
                if hot.has_heat() {
                    _ = self.changes.0.try_send(());
                }
                let pattern = display::pattern(&hot.edges, &self.predicates.borrow());
                let (count, bytes, milliseconds) =
                    (HumanCount(count), HumanBytes(spent.bytes), spent.seconds * 1e3);
                let [verb, unit] =
                    if hot.is_text() { ["copied", "texts"] } else { ["redistributed", "copies"] };
                log::info!("{verb} {pattern}: {count} {unit}, {bytes} sent, {milliseconds:.1} ms");
                return Some(cost);
            }
            Ok(Redistribution::Declined(why, size)) => {
                let needs = Some(self.budget_for(&size.prices));
                (Outcome { needs, ..Outcome::new(OutcomeKind::Declined, why) }, size)
            }
            Err(error) => {
                // Copies that were admitted get another try with half as much room again.
                let promised = &backlog.borrow().promised;
                let prices: Vec<u64> = match promised.is_empty() {
                    true => self.limit().caps.iter().map(|cap| cap + 1).collect(),
                    false => promised.iter().map(|price| price + price / 2 + 1).collect(),
                };
                let needs = (!promised.is_empty()).then(|| self.budget_for(&prices));
                (
                    Outcome { needs, ..Outcome::new(OutcomeKind::Declined, error) },
                    PatternSize { cost: 0.0, prices, is_outgrown: true },
                )
            }
        };
        self.decline(&hot, &outcome, size);
        None
    }

    /// Gives up a pattern that has gone stale. Its heat is spent, so that tries which keep failing cost no more than
    /// its traffic does.
    fn abandon(&self, hot: &HotPattern) -> Option<f64> {
        log::debug!("gave up copying {}", display::pattern(&hot.edges, &self.predicates.borrow()));
        self.spend_heat(hot);
        None
    }

    fn spend_heat(&self, hot: &HotPattern) {
        for place in &hot.places {
            self.heat_map.borrow_mut().edges.entry(*place).and_modify(|edge| edge.heat = Heat::default());
        }
    }

    fn is_stale(&self, hot: &HotPattern, backlog: &RefCell<Backlog>) -> bool {
        let is_gone = |edge: &HotEdge| {
            edge.existing.is_some_and(|number| !self.index.borrow().modules.contains_key(&number))
                || !self.predicates.borrow()[edge.template.hop.predicate].id.is_bound()
        };
        backlog.borrow().is_incomplete || hot.edges.iter().any(is_gone)
    }

    async fn count_and_copy(
        &self,
        hot: &HotPattern,
        backlog: &RefCell<Backlog>,
        meter: &Meter,
    ) -> Result<Redistribution> {
        if self.is_stale(hot, backlog) {
            return Ok(Redistribution::Stale);
        }
        let (pinned, limit) = (self.versions.borrow().current.clone(), self.limit());
        let numbers =
            Vec::from_iter(hot.edges.iter().map(|edge| edge.existing.unwrap_or_else(|| self.node.next_id())));
        let new = Vec::from_iter(hot.edges.iter().zip(&numbers).filter(|(edge, _)| edge.existing.is_none()));
        let parent = |edge: &HotEdge| edge.parent.map(|parent| numbers[parent]);
        let rules =
            new.iter().map(|&(edge, &number)| (number, self.rule(parent(edge), &edge.template))).collect();
        let counted =
            CountedCopies::new(&self.node, pinned.number, rules, Some(limit.clone()), meter).await?;
        if self.is_stale(hot, backlog) {
            return Ok(Redistribution::Stale);
        }
        let sum = |counts: &CopyCounts, figure: &dyn Fn(CopySize) -> u64| {
            counts.sizes.iter().copied().map(figure).sum()
        };
        let total = |figure: fn(CopySize) -> u64| {
            counted.counts.iter().map(|counts| sum(counts, &figure)).sum::<u64>()
        };
        let mut size = PatternSize {
            is_outgrown: false,
            cost: self.costs.copying(
                total(|size| size.triples) as f64,
                total(|size| size.texts) as f64,
                hot.edges.len(),
            ),
            prices: counted
                .counts
                .iter()
                .map(|counts| sum(counts, &|size| limit.budget.price(size)))
                .collect(),
        };
        if let Some(known) = self.declined.borrow().get(&key(hot)).filter(|known| known.size.is_outgrown) {
            size.prices
                .iter_mut()
                .zip(&known.size.prices)
                .for_each(|(price, known)| *price = *known.max(price));
            size.is_outgrown = true;
        }
        if size.prices.iter().zip(&limit.caps).any(|(price, cap)| price > cap) {
            return Ok(Redistribution::Declined("it is larger than the replica budget", size));
        }
        if hot.rent < size.cost {
            return Ok(Redistribution::Declined("its traffic has not yet paid for its copies", size));
        }
        let Some(victims) = self.victims(hot, &size.prices) else {
            return Ok(Redistribution::Declined("the replica budget is taken by patterns in use", size));
        };
        let reason = format!("{} needed its room", display::pattern(&hot.edges, &self.predicates.borrow()));
        victims.into_iter().for_each(|victim| self.evict(victim, &reason));
        backlog.borrow_mut().promised = size.prices;

        let mut modules = Vec::new();
        for (at, &(edge, &number)) in new.iter().enumerate() {
            // A worker waits for room, which is certain to come only while evicted modules hold it. Without that room
            // the pattern is declined, so that its next try asks for more, and does not fail in the same way.
            let copies = tokio::select! {
                biased;
                () = self.overbooking(backlog, &limit.caps) => {
                    return Err(Error::limit("its copies have outgrown the room left in the replica budget"));
                }
                copies = counted.replicate(at) => copies?,
            };

            let template = edge.template.clone();
            modules.push(StorageModule {
                number,
                parent: parent(edge),
                template,
                copies,
                last_used: Cell::new(0),
                benefit: Cell::new(hot.benefit),
            });
            for (worker, promised) in backlog.borrow_mut().promised.iter_mut().enumerate() {
                let made = modules.iter().map(|module| module.copies.size_on(worker));
                let all = made.chain(counted.counts[worker].sizes[at + 1..].iter().copied());
                *promised = all.map(|size| limit.budget.price(size)).sum::<u64>().max(*promised);
            }
        }
        drop((counted, pinned));
        let _guard = self.commit_lock.lock().await;
        if !self.is_stale(hot, backlog) {
            self.catch_up(&modules, backlog, meter).await?;
        }
        if self.is_stale(hot, backlog) {
            return Ok(Redistribution::Stale);
        }
        let count = |size: CopySize| if hot.is_text() { size.texts } else { size.triples };
        let copies = modules.iter().map(|module| module.copies.total(count)).sum();
        self.publish(hot, modules);
        Ok(Redistribution::Copied(copies, size.cost))
    }

    /// Adds all storage modules of a pattern to the index at once, so that a query is planned on all or on none.
    fn publish(&self, hot: &HotPattern, modules: Vec<StorageModule>) {
        let mut versions = self.versions.borrow_mut();
        let current = versions.current.number;
        versions.note_copies_of(current, !hot.is_text());
        drop(versions);
        for module in modules {
            module.last_used.set(self.clock.get());
            self.index.borrow_mut().insert(module);
        }
        self.spend_heat(hot);
        self.note_outcome(hot, None);
        self.declined.borrow_mut().remove(&key(hot));
        self.fit_budget();
    }

    fn rule(
        &self,
        parent: Option<ModuleId>,
        EdgeTemplate { hop, constants, molecule }: &EdgeTemplate,
    ) -> CopyRule {
        let [core, constant] = constants.clone().map(|constant| constant.map(Slot::Text));
        let origin = match parent {
            Some(parent) => RuleOrigin::Below(parent),
            None if hop.is_detached => RuleOrigin::Everywhere(core),
            None => RuleOrigin::Owned(core),
        };
        if *hop == Hop::TEXT {
            return CopyRule { origin, content: CopyContent::Text };
        }
        let class = molecule.as_ref().and_then(|root| Some(Slot::Text(root.class.as_ref()?.1.clone())));
        let table = self.predicates.borrow()[hop.predicate].id;
        CopyRule { origin, content: CopyContent::Edge { table, side: hop.source, constant, class } }
    }
}
