//! Partition reduction (SPARTI, section 4): at the end of an epoch, old filters expire, and new ones are chosen by
//! their utility until the budget is full.
//!
//! Under the `auto` threshold, a filter is tried only if its queries have read more rows than making it does, and
//! within the allowance for work that may save nothing.

use std::rc::Rc;
use std::time::Instant;

use hashbrown::HashMap;

use super::bloom_join::{BloomJoin, BuildFilter};
use super::catalog::{ActiveFilter, EvaluatedFilter, FilterCatalog, FilterStatistics};
use super::join_patterns::{FilterName, JoinColumn};
use super::utility::{expiry, ranked};
use crate::cluster::{Call, Meter, SnapshotId};
use crate::error::Result;
use crate::locality::adhash::Threshold;
use crate::locality::adhash::controller::RedistributionController;
use crate::locality::adhash::core_vertex_scores::PredicateLabel;
use crate::store::FilterBitmaps;
use crate::sys::units::HumanBytes;

/// The most semantic filters that one epoch evaluates.
const MAX_EVALUATED_PER_EPOCH: usize = 1024;
/// The most semantic filters that are active at once.
const MAX_ACTIVE: usize = 2048;
/// Once the statistics of more semantic filters than this are cached, those of the inactive ones are dropped.
const MAX_EVALUATED: usize = 16_384;

/// The [cost](crate::locality::adhash::cost_model) of making a filter, for each row of its own column and of the
/// others.
const ROW_COSTS: [f64; 2] = [8.0, 3.0];

/// The changes to the semantic filters that the end of an epoch calls for.
pub(super) struct EpochPlan {
    pub(super) expired: usize,
    /// The semantic filters to evaluate, in order of decreasing utility, each with its expiry.
    pub(super) new: Vec<(FilterName, f64)>,
    /// The active semantic filters that may be evicted for the new ones, the least useful first.
    pub(super) victims: Vec<FilterName>,
}

impl FilterCatalog {
    /// Ends the epoch, and picks the semantic filters of its joins in order of utility, as far as they fit in the
    /// budget. With an `allowance`, it picks only filters that have paid for themselves, and takes their cost from
    /// that.
    pub(super) fn choose(
        &mut self,
        rows: impl Fn(PredicateLabel) -> u64,
        mut allowance: Option<&mut f64>,
    ) -> EpochPlan {
        self.epochs += 1;
        let (now, ranked) = (self.epochs, ranked(&std::mem::take(&mut self.joins), &rows));
        for (name, utility) in &ranked {
            if let Some(evaluated) = self.evaluated.get_mut(name) {
                evaluated.expiry = expiry(now, *utility);
            }
        }
        let expired = self.forget(|_, evaluated| evaluated.expiry <= now as f64);
        if self.evaluated.len() > MAX_EVALUATED {
            self.evaluated.retain(|name, _| self.active.contains_key(name));
        }

        let (mut room, mut new, mut places) = (self.caps.clone(), Vec::new(), HashMap::new());
        for (place, (name, utility)) in ranked.into_iter().enumerate() {
            let is_active = self.active.contains_key(&name);
            let bytes = match self.evaluated.get(&name) {
                _ if !is_active && new.len() == MAX_EVALUATED_PER_EPOCH => continue,
                Some(evaluated) if is_active || self.is_worthwhile(&name, &evaluated.counts) => {
                    evaluated.counts.bytes.clone()
                }
                Some(_) => continue,
                None => {
                    vec![FilterBitmaps::bytes_for(rows(name.own.predicate) as usize / room.len()); room.len()]
                }
            };
            let fits = bytes.iter().zip(&room).all(|(bytes, room)| bytes <= room);
            if let Some(allowance) = allowance.as_deref_mut().filter(|_| fits && !is_active) {
                let others: u64 = name.others.iter().map(|other| rows(other.predicate)).sum();
                let cost = rows(name.own.predicate) as f64 * ROW_COSTS[0] + others as f64 * ROW_COSTS[1];
                let rent = self.rents.entry(name.own).or_default();
                if cost > rent.min(*allowance) {
                    continue;
                }
                (*rent, *allowance) = (*rent - cost, *allowance - cost);
            }
            if fits {
                room.iter_mut().zip(bytes).for_each(|(room, bytes)| *room -= bytes);
            }
            if is_active {
                places.insert(name, (fits, place));
            } else if fits {
                new.push((name, expiry(now, utility)));
            }
        }
        let mut victims = self.by_expiry();
        victims.retain(|name| places.get(name).is_none_or(|&(fits, _)| !fits));
        victims.sort_by_key(|name| places.get(name).map(|&(_, place)| std::cmp::Reverse(place)));
        EpochPlan { expired, new, victims }
    }
}

impl RedistributionController {
    pub(crate) async fn renew_filters(&self) {
        let (start, meter) = (Instant::now(), Meter::default());
        // Trying filters takes two rounds, and building each takes one more.
        let (before, is_auto) =
            (self.costs.allowance.get() - self.costs.rounds(3), self.settings.threshold == Threshold::Auto);
        let (mut left, rows) = (before, |label| self.predicates.borrow()[label].statistics.triples);
        let plan = self.filters.borrow_mut().choose(rows, is_auto.then_some(&mut left));
        if !plan.new.is_empty() {
            self.costs.charge(before - left + self.costs.rounds(2 + plan.new.len()));
        }
        let outcome = self.evaluate_and_build(&plan, &meter).await;
        let cost = self.spend(start, &meter);
        let (expired, tried, bytes) = (plan.expired, plan.new.len(), HumanBytes(cost.bytes));
        match outcome {
            Ok([0, 0]) if expired == 0 => {}
            Ok([made, evicted]) => log::info!(
                "filters: {made} made of {tried} tried, {evicted} evicted, {expired} expired: {bytes} sent, {:.1} ms",
                cost.seconds * 1e3
            ),
            Err(error) => log::info!("filters could not be made: {error}"),
        }
    }

    /// Runs the Bloom joins, and builds the filters that prove worthwhile. Returns the numbers built and evicted.
    async fn evaluate_and_build(
        &self,
        EpochPlan { new, victims, .. }: &EpochPlan,
        meter: &Meter,
    ) -> Result<[usize; 2]> {
        if new.is_empty() {
            return Ok([0, 0]);
        }
        let pinned = self.versions.borrow().current.clone();
        let snapshot = pinned.number;
        let request = self.bloom_join_request(snapshot, new.iter().map(|(name, _)| name));
        let mut bloom_joins = self.node.call_all(&request, meter);
        let shares = Call::replies(&mut bloom_joins).await?;
        let (mut made, mut evicted) = (0, 0);
        for (at, (name, expiry)) in new.iter().enumerate() {
            let is_stale = || {
                name.columns().any(|column| self.versions.borrow().has_changed(column.predicate, snapshot))
            };
            if is_stale() {
                continue;
            }
            let counts = FilterStatistics::sum(&shares.iter().map(|shares| shares[at]).collect::<Vec<_>>());
            let mark = {
                let mut catalog = self.filters.borrow_mut();
                catalog
                    .evaluated
                    .insert(name.clone(), EvaluatedFilter { counts: counts.clone(), expiry: *expiry });
                if catalog.active.len() >= MAX_ACTIVE || !catalog.is_worthwhile(name, &counts) {
                    continue;
                }
                let Some(gone) = catalog.make_room(&counts.bytes, victims) else { continue };
                evicted += gone;
                BuildFilter {
                    bloom_join: request.number,
                    name: at,
                    filter: self.node.next_number(),
                    caps: catalog.caps.clone(),
                }
            };
            let mut lease = self.node.call_all(&mark, meter);
            Call::replies(&mut lease).await?;
            // An update during the build may have invalidated the semantic filter, or shrunk the budget.
            if !is_stale() && self.filters.borrow_mut().make_room(&counts.bytes, &[]).is_some() {
                self.versions.borrow_mut().note_copies_of(snapshot, true);
                let active = ActiveFilter { number: mark.filter, name: name.clone(), counts, _lease: lease };
                self.filters.borrow_mut().active.insert(name.clone(), Rc::new(active));
                made += 1;
            }
        }
        Ok([made, evicted])
    }

    fn bloom_join_request<'a>(
        &self,
        snapshot: SnapshotId,
        names: impl Iterator<Item = &'a FilterName> + Clone,
    ) -> BloomJoin {
        let predicates = self.predicates.borrow();
        let by_id = |&JoinColumn { predicate, side }: &JoinColumn| JoinColumn {
            predicate: predicates[predicate].id,
            side,
        };
        let distinct = |column: &JoinColumn| predicates[column.predicate].statistics.distinct(column.side);
        let others = names.clone().flat_map(|name| &name.others);
        BloomJoin {
            number: self.node.next_number(),
            snapshot,
            distinct: others.map(|column| (by_id(column), distinct(column))).collect(),
            names: names
                .map(|name| FilterName {
                    own: by_id(&name.own),
                    others: name.others.iter().map(by_id).collect(),
                })
                .collect(),
        }
    }
}
