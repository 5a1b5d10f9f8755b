//! LRU eviction (AdHash, section 5.5): which copies make room for a new pattern, as a pure function of the pattern
//! index.

use hashbrown::{HashMap, HashSet};

use super::hot_pattern_detection::HotPattern;
use super::pattern_index::PatternIndex;
use crate::cluster::ModuleId;

/// The maximum number of storage modules. One for a single constant can be tiny, so the budget alone would not bound
/// them.
const MAX_MODULES: usize = 2048;

/// The storage modules to evict so that `needed` more fits under each worker's cap: the least recently used first, and
/// leaves before their parents. Returns `None` if too little room can be freed.
///
/// A module that has been used `since` the new pattern began to heat up is kept. That stops two live patterns from
/// evicting each other in turn.
pub(crate) fn victims(
    index: &PatternIndex,
    hot: &HotPattern,
    needed: &[u64],
    caps: &[u64],
    since: u64,
) -> Option<Vec<ModuleId>> {
    let mut used = index.total(caps.len(), |size| &size.prices);
    let mut children: HashMap<ModuleId, usize> = HashMap::new();
    index
        .modules
        .values()
        .filter_map(|module| module.parent)
        .for_each(|parent| *children.entry(parent).or_default() += 1);
    let mut kept: HashSet<ModuleId> = hot.edges.iter().filter_map(|edge| edge.existing).collect();
    let mut victims = Vec::new();
    while index.modules.len() - victims.len() + hot.edges.len() > MAX_MODULES
        || (0..caps.len()).any(|worker| used[worker] + needed[worker] > caps[worker])
    {
        let leaves = index
            .modules
            .values()
            .filter(|module| children.get(&module.number).is_none_or(|&left| left == 0));
        let idle = leaves.filter(|module| module.last_used.get() < since && !kept.contains(&module.number));
        let victim = idle.min_by_key(|module| module.last_used.get())?;
        used.iter_mut().zip(&victim.size.prices).for_each(|(used, price)| *used -= price);
        if let Some(parent) = victim.parent {
            *children.entry(parent).or_default() -= 1;
        }
        kept.insert(victim.number);
        victims.push(victim.number);
    }
    Some(victims)
}
