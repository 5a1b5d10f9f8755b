//! The heat map (AdHash, section 5.4): a prefix tree of all queries' redistribution trees, without their constants.
//!
//! An edge gains heat from each query that needs traffic for it or for a descendant. Copying an edge resets its heat,
//! so other constants start from zero.

use hashbrown::HashMap;

use super::eviction::Benefit;
use super::outcome::Outcome;
use super::redistribution_tree::{Hop, QueryGraph, TreeEdge};

/// The heat map's capacity, in edges. When it has more, the less often seen half is dropped.
pub(crate) const MAX_EDGES: usize = 4096;

/// The Boyer-Moore majority vote over the constants that queries have at one vertex. A variable votes for `None`.
#[derive(Clone, Default)]
pub(crate) struct MajorityVote {
    candidate: Option<String>,
    lead: f64,
    /// The votes for the constant that leads the majority vote, since it took over. Boyer-Moore alone does not prove a
    /// majority; this count can.
    votes: f64,
    /// The most recent vote on a vertex's constant, and the number of times in a row that it was cast.
    streak: (Option<String>, u32),
}

impl MajorityVote {
    pub(crate) fn cast(&mut self, constant: Option<&str>) {
        if self.streak.0.as_deref() != constant {
            self.streak = (constant.map(String::from), 0);
        }
        self.streak.1 = self.streak.1.saturating_add(1);
        if self.candidate.as_deref() == constant {
            (self.lead, self.votes) = (self.lead + 1.0, self.votes + 1.0);
        } else if self.lead >= 1.0 {
            self.lead -= 1.0;
        } else {
            (self.candidate, self.lead, self.votes) = (constant.map(String::from), 1.0, 1.0);
        }
    }

    /// The constant that has had all of the last `votes` votes. Votes pile up on an edge that cannot be copied for all
    /// constants, and a constant that is hot by itself should not have to outvote them.
    pub(crate) fn streak(&self, votes: u32) -> Option<&str> {
        self.streak.0.as_deref().filter(|_| self.streak.1 >= votes.max(2))
    }

    /// The constant that has had more than half of `total` votes.
    pub(crate) fn dominant(&self, total: f64) -> Option<&str> {
        self.candidate.as_deref().filter(|_| self.votes * 2.0 > total)
    }
}

/// The queries that have needed traffic for an edge since it was last copied.
#[derive(Clone, Default)]
pub(crate) struct Heat {
    pub(crate) queries: f64,
    /// The logical time of the first query that heated the edge.
    pub(crate) began: u64,
    /// The edge's share of the traffic of the queries that heated it, in bytes.
    pub(crate) spent: f64,
    /// The votes on the constant at the edge's parent (only if that is the core), and on the one at its child.
    pub(crate) votes: [MajorityVote; 2],
}

impl Heat {
    /// The benefit of copies that would have saved these queries this `cost` in all.
    pub(super) fn benefit(&self, cost: f64) -> Benefit {
        let uses = self.queries.max(1.0);
        Benefit { per_use: cost / uses, uses, began: self.began }
    }

    /// Counts a query that has these `constants` at the edge's ends.
    fn add(&mut self, time: u64, constants: [Option<&str>; 2]) {
        if self.queries == 0.0 {
            self.began = time;
        }
        self.queries += 1.0;
        self.votes.iter_mut().zip(constants).for_each(|(vote, constant)| vote.cast(constant));
    }
}

pub(crate) struct HeatEdge {
    /// The number of queries that had this edge, whether copies served them or not.
    pub(crate) seen: f64,
    pub(crate) heat: Heat,
    /// A factor on the threshold for this edge. Each eviction doubles it, so that two patterns which do not fit
    /// together replace each other ever more rarely.
    pub(crate) backoff: f64,
    /// The edge's unique number, which its children have as [`HeatKey::parent`].
    pub(crate) number: u64,
    last_query: u64,
    /// Why the edge last went without copies, unless some have been made since.
    pub(super) outcome: Option<Outcome>,
}

/// The position of an edge in the heat map's prefix tree.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct HeatKey {
    /// The number of the parent edge; `None` at the core.
    pub(crate) parent: Option<u64>,
    pub(crate) hop: Hop,
}

pub(crate) struct HeatMap {
    pub(crate) edges: HashMap<HeatKey, HeatEdge>,
    /// The number of queries after which all heat is halved.
    half_life: u64,
    queries: u64,
    next_number: u64,
}

impl HeatMap {
    pub(crate) fn new(threshold: u32) -> Self {
        let half_life = (u64::from(threshold) * 100).max(10_000);
        Self { edges: HashMap::new(), half_life, queries: 0, next_number: 0 }
    }

    /// Adds a query's tree at the logical `time`, and returns the key of each of its edges. The `spent` bytes are
    /// divided evenly among the edges that are not `covered`.
    pub(crate) fn insert(
        &mut self,
        query: &QueryGraph,
        tree: &[TreeEdge],
        covered: &[bool],
        spent: f64,
        time: u64,
    ) -> Vec<HeatKey> {
        self.age();
        let mut is_heated: Vec<bool> = covered.iter().map(|covered| !covered).collect();
        let share = spent / is_heated.iter().filter(|&&heated| heated).count().max(1) as f64;
        for (at, edge) in tree.iter().enumerate().rev() {
            if let Some(parent) = edge.parent {
                is_heated[parent] |= is_heated[at];
            }
        }
        let (mut places, mut numbers) = (Vec::with_capacity(tree.len()), Vec::with_capacity(tree.len()));
        let mut counted: Vec<HeatKey> = Vec::new();
        for (at, edge) in tree.iter().enumerate() {
            let place = HeatKey { parent: edge.parent.map(|parent| numbers[parent]), hop: edge.hop };
            let entry = self.see(place);
            entry.heat.spent += if covered[at] { 0.0 } else { share };
            // Twin edges, as in `?x :knows ?a, ?b`, are one edge of the heat map, so the query counts once for them.
            if is_heated[at] && !counted.contains(&place) {
                let (parent, child) = query.ends(edge);
                entry.heat.add(time, [parent.text().filter(|_| edge.parent.is_none()), child.text()]);
                counted.push(place);
            }
            numbers.push(entry.number);
            places.push(place);
        }
        places
    }

    /// Heats the edge from the end of `path` to its text, for which the current query has `spent` this much. That is
    /// the text of the `constant`, if the query has one there. Returns the edge's key.
    pub(super) fn insert_text(
        &mut self,
        path: &[Hop],
        constant: Option<&str>,
        spent: f64,
        time: u64,
    ) -> HeatKey {
        let parent = path.iter().fold(None, |parent, &hop| Some(self.see(HeatKey { parent, hop }).number));
        let place = HeatKey { parent, hop: Hop::TEXT };
        let heat = &mut self.see(place).heat;
        heat.add(time, [None, constant]);
        heat.spent += spent;
        place
    }

    /// Finds or adds the edge at `place`, and counts it as seen by the current query.
    fn see(&mut self, place: HeatKey) -> &mut HeatEdge {
        let entry = self.edges.entry(place).or_insert_with(|| {
            self.next_number += 1;
            let (heat, number) = (Heat::default(), self.next_number);
            HeatEdge { seen: 0.0, heat, backoff: 1.0, number, last_query: 0, outcome: None }
        });
        entry.seen += f64::from(std::mem::replace(&mut entry.last_query, self.queries) != self.queries);
        entry
    }

    /// Starts the next query.
    pub(super) fn age(&mut self) {
        self.queries += 1;
        if self.queries.is_multiple_of(self.half_life) {
            for HeatEdge { seen, heat, backoff, .. } in self.edges.values_mut() {
                let votes = heat.votes.iter_mut().flat_map(|vote| [&mut vote.lead, &mut vote.votes]);
                votes.chain([seen, &mut heat.queries, &mut heat.spent]).for_each(|figure| *figure /= 2.0);
                *backoff = (*backoff / 2.0).max(1.0);
            }
            self.edges.retain(|_, edge| edge.seen >= 0.25);
        }
        if self.edges.len() > MAX_EDGES {
            // A parent edge was seen at least as often and as recently as its child, so pruning orphans no edge.
            let mut ranks: Vec<(f64, u64)> =
                self.edges.values().map(|edge| (edge.seen, edge.last_query)).collect();
            ranks.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
            self.edges.retain(|_, edge| (edge.seen, edge.last_query) > ranks[MAX_EDGES / 2]);
        }
    }

    /// The key of the edge at the end of `path`, which starts at the core, if the heat map has all edges above it.
    pub(super) fn place(&self, path: &[Hop]) -> Option<HeatKey> {
        let (last, before) = path.split_last()?;
        let parent = before
            .iter()
            .try_fold(None, |parent, &hop| Some(Some(self.edges.get(&HeatKey { parent, hop })?.number)))?;
        Some(HeatKey { parent, hop: *last })
    }

    /// The heat map's edge at the end of `path`, which starts at the core.
    pub(crate) fn follow(&mut self, path: &[Hop]) -> Option<&mut HeatEdge> {
        self.edges.get_mut(&self.place(path)?)
    }
}
