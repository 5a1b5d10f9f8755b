//! Eviction (AdHash, section 5.5): which copies make room for a new pattern, as a pure function of the pattern index.

use hashbrown::{HashMap, HashSet};

use super::hot_pattern_detection::HotPattern;
use super::pattern_index::{PatternIndex, StorageModule};
use super::redistribution_tree::Hop;
use crate::cluster::ModuleId;
use crate::locality::copies::making::BudgetCaps;

/// The maximum number of storage modules. One for a single constant can be tiny, so the budget alone would not bound
/// them.
const MAX_MODULES: usize = 2048;
/// A module is overdue once it has gone unused for this many times the mean gap between its uses.
const OVERDUE_GAPS: f64 = 8.0;
/// A new pattern must save this many times as much as all modules in use that it evicts.
const MARGIN: f64 = 2.0;
/// The bounds of the logical time that a new pattern's traffic is averaged over. The lower keeps a short burst from
/// counting as a steady demand, and the heat map has forgotten most of what is beyond the upper.
const HORIZON: (u64, u64) = (1000, 20_000);

/// How much traffic some copies save.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Benefit {
    /// The [cost](super::cost_model) that one query saves.
    pub(crate) per_use: f64,
    /// The queries that have wanted the copies, and the logical time of the first.
    pub(crate) uses: f64,
    pub(crate) began: u64,
}

impl Benefit {
    /// The benefit of copies that were made without weighing it. No measured one outweighs it.
    pub(crate) const UNKNOWN: Self = Self { per_use: f64::INFINITY, uses: 1.0, began: u64::MAX };

    fn total(self) -> f64 {
        self.per_use * self.uses
    }
}

/// What evicting `module` for `hot` would lose in each unit of logical time: nothing if it is idle.
///
/// A module that has been used since the new pattern began to heat up is not idle. That stops two live patterns from
/// evicting each other in turn. If traffic is being weighed, it must also be overdue.
fn loss(module: &StorageModule, hot: &HotPattern, now: u64) -> f64 {
    let (benefit, last_used) = (module.benefit.get(), module.last_used.get());
    let is_weighed = hot.benefit.per_use.is_finite();
    let mean_gap = last_used.saturating_sub(benefit.began) as f64 / benefit.uses;
    let is_idle =
        last_used < hot.since && (!is_weighed || (now - last_used) as f64 >= OVERDUE_GAPS * mean_gap);
    // Under a fixed threshold text gives way to triples, so that it never keeps a hot join remote.
    if is_idle || !is_weighed && module.template.hop == Hop::TEXT && !hot.edges.is_empty() && !hot.is_text() {
        return 0.0;
    }
    benefit.total() / (now.saturating_sub(benefit.began) + 1) as f64
}

/// The storage modules to evict so that `needed` more fits under each worker's cap, leaves before their parents. Idle
/// modules go first, by their last use, and then those that save least for their size. Returns `None` if too little
/// room can be freed.
pub(crate) fn victims(
    index: &PatternIndex,
    hot: &HotPattern,
    needed: &[u64],
    BudgetCaps { budget, caps }: &BudgetCaps,
    now: u64,
) -> Option<Vec<ModuleId>> {
    let price = |module: &StorageModule, worker| budget.price(module.copies.size_on(worker));
    let fits = |used: &[u64], evicted: usize| {
        index.modules.len() - evicted + hot.edges.len() <= MAX_MODULES
            && (0..caps.len()).all(|worker| used[worker] + needed[worker] <= caps[worker])
    };
    let mut used = index.total(caps.len(), |size| budget.price(size));
    let mut children: HashMap<ModuleId, usize> = HashMap::new();
    let parents = index.modules.values().filter_map(|module| module.parent);
    parents.for_each(|parent| *children.entry(parent).or_default() += 1);
    let mut kept: HashSet<ModuleId> = hot.edges.iter().filter_map(|edge| edge.existing).collect();
    let mut victims = Vec::<(&StorageModule, f64)>::new();
    while !fits(&used, victims.len()) {
        let is_leaf = |module: &&StorageModule| {
            children.get(&module.number).is_none_or(|&left| left == 0) && !kept.contains(&module.number)
        };
        let leaves = index.modules.values().map(AsRef::as_ref).filter(is_leaf);
        let rank = |&(module, loss): &(&StorageModule, f64)| {
            let size = module.copies.total(|size| budget.price(size)) + 1;
            // The bits of floats that are not negative are in the order of their values.
            ((loss / size as f64).to_bits(), module.last_used.get())
        };
        let losses = leaves.map(|module| (module, loss(module, hot, now)));
        let (victim, loss) = losses.filter(|(_, loss)| loss.is_finite()).min_by_key(rank)?;
        (0..).zip(&mut used).for_each(|(worker, used)| *used -= price(victim, worker));
        if let Some(parent) = victim.parent {
            *children.entry(parent).or_default() -= 1;
        }
        kept.insert(victim.number);
        victims.push((victim, loss));
    }
    // A large victim may have freed so much that smaller ones before it can stay.
    for at in (0..victims.len()).rev() {
        let module = victims[at].0;
        let with = Vec::from_iter((0..).zip(&used).map(|(worker, used)| used + price(module, worker)));
        if fits(&with, victims.len() - 1)
            && victims.iter().all(|(other, _)| Some(other.number) != module.parent)
        {
            used = with;
            victims.remove(at);
        }
    }
    let elapsed = now.saturating_sub(hot.benefit.began).clamp(HORIZON.0, HORIZON.1);
    let gain = if hot.benefit.per_use.is_finite() { hot.benefit.total() / elapsed as f64 } else { 0.0 };
    let lost: f64 = victims.iter().map(|(_, loss)| loss).sum();
    (MARGIN * lost <= gain).then(|| victims.iter().map(|(victim, _)| victim.number).collect())
}
