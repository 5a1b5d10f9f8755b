//! The locality-aware planner (sections 4.2 and 4.3): which patterns are joined where, and in what order.
//!
//! This is the paper's dynamic program over subgraphs of the query, pruned by the best complete plan so far, with two
//! changes. A state grows by a *piece*, several patterns that one worker can join, so a star costs one round and not
//! one per pattern. And the cost counts rounds and local rows beside the paper's traffic, which alone cannot tell two
//! local plans apart.
//!
//! Beside the paper's semi-join, many rows may have a hash join with a `build_side`.

mod build_side;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;

use smallvec::SmallVec;

pub(crate) use self::build_side::{BuildSide, HashJoinKind};
use super::local_join_order::{EMIT, PROBE, local_order};
use super::passes::gather_few_rows;
use super::rules::RuleSet;
use crate::cluster::ModuleId;
use crate::cluster::link::Link;
use crate::sparql::{Cardinality, Cover, Estimate, Pattern, Route, Slot, Var};
use crate::store::Side;

/// Nanoseconds to find a row's key among the distinct ones of its batch.
const HASH: f64 = 8.0;
/// Nanoseconds to encode, copy and decode one id, whatever the link.
const CODING: f64 = 10.5;
/// The bytes of an id on the wire.
const ID_BYTES: f64 = 3.0;

/// A join of fewer rows than this gets no build side, which could not repay its rounds.
const MIN_PROBE_ROWS: f64 = 4096.0;

/// With fewer workers, a summary saves too little to outweigh the errors of the estimates, and must not decide the
/// order of the joins.
const MIN_WORKERS_TO_ORDER_BY_SUMMARIES: f64 = 4.0;

/// Nanoseconds to make and serve one call.
const CALL: f64 = 4_000.0;
/// About how many rows a semi-join puts in one batch, within which each key is sent only once.
const ROWS_PER_KEY_BATCH: f64 = 32_768.0;
/// The most patterns for dynamic programming. With more there are too many states, and the greedy plan is used.
const MAX_DP_PATTERNS: usize = 14;

/// How much the planner may use the location of triples. All but `On` are for the ablation in AdHash, section 6.3.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Locality {
    /// Every join broadcasts its keys.
    Off,
    /// Keys go to their owners, but no subject is pinned.
    Hash,
    #[default]
    On,
}

/// What the planner knows of the workers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClusterModel {
    pub(crate) workers: usize,
    pub(crate) locality: Locality,
    pub(crate) link: Link,
    /// The bytes that a query may hold on each worker, if the user has set that.
    pub(crate) memory_limit: Option<u64>,
    /// For tests: the join to use wherever it is possible, whatever it costs.
    pub(crate) forced_join: Option<HashJoinKind>,
    /// For tests and measurements: the rules that the optimiser must not apply.
    pub(crate) rules_off: RuleSet,
    /// When the planner must give up.
    pub(crate) deadline: Option<Instant>,
}

impl ClusterModel {
    pub(super) fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }
}

type PatternIndexes = SmallVec<[usize; 8]>;
type VarList = SmallVec<[Var; 4]>;

/// One join of the join order that the planner chose.
#[derive(Clone, Debug)]
pub(crate) struct JoinChoice {
    pub(crate) members: PatternIndexes,
    /// For each pattern of the join's piece, the storage module whose copies it reads, if any.
    pub(crate) modules: SmallVec<[Option<ModuleId>; 8]>,
    pub(crate) core: Slot,
    /// Whether the core is the subject of every pattern of the piece, so that they are local without copies.
    pub(crate) is_star: bool,
    pub(crate) route: Route,
    pub(crate) keys: VarList,
    pub(crate) output: Cardinality,
    /// How the patterns are computed, if not as a look-up of one piece.
    pub(crate) build: Option<BuildSide>,
}

impl JoinChoice {
    /// Merges the next join into this one. Both must be local.
    pub(crate) fn merge(&mut self, next: Self) {
        self.members.extend(next.members);
        self.modules.extend(next.modules);
        self.is_star &= next.is_star;
        self.output = next.output;
    }
}

pub(crate) struct JoinOrder {
    pub(crate) joins: Vec<JoinChoice>,
    pub(crate) cost: f64,
}

/// The input of join ordering: the cluster, and the rows that the patterns are joined with.
#[derive(Clone, Copy)]
pub(crate) struct JoinInput<'a> {
    pub(crate) cluster: ClusterModel,
    /// Whether a join may have a build side, which is computed in full however few rows are read.
    pub(crate) may_build: bool,
    pub(crate) covers: &'a [Cover],
    /// The vertex on whose owner each input row is; `None` if every worker holds all rows.
    pub(crate) pinned: Option<&'a Slot>,
    pub(crate) rows: &'a Cardinality,
}

/// Patterns that are local to the owner of their core.
struct LocalGroup<'a> {
    core: &'a Slot,
    members: PatternIndexes,
    /// The copies that make the patterns local; `None` if they are the core's subject star.
    cover: Option<&'a Cover>,
}

/// A state of the dynamic program: a set of joined patterns, and a plan for them.
#[derive(Clone)]
struct DpState<'a> {
    joined: SmallVec<[bool; 16]>,
    pinned_subject: Option<&'a Slot>,
    cardinality: Cardinality,
    cost: f64,
    /// The partial plan's last join, and the dynamic program's state before that join.
    last: Option<Rc<(JoinChoice, DpState<'a>)>>,
}

impl DpState<'_> {
    fn joins(&self) -> Vec<JoinChoice> {
        let last_first = std::iter::successors(self.last.as_deref(), |last| last.1.last.as_deref());
        let mut joins = Vec::from_iter(last_first.map(|last| last.0.clone()));
        joins.reverse();
        joins
    }

    fn size(&self) -> usize {
        self.joined.iter().filter(|&&joined| joined).count()
    }
}

struct JoinEnumerator<'a> {
    patterns: &'a [Pattern],
    estimates: &'a [Estimate],
    groups: Vec<LocalGroup<'a>>,
    /// For each pattern, whether it shares a variable other than its subject with another pattern.
    is_link: Vec<bool>,
    workers: f64,
    locality: Locality,
    /// Nanoseconds to send one id to another worker.
    traffic: f64,
    /// Nanoseconds that a worker waits for a round trip.
    round: f64,
    /// The most rows of a build side on one worker.
    max_build_rows: f64,
    /// The best plan of each set of patterns on its own, as far as one has been asked for.
    build_plans: RefCell<BTreeMap<PatternIndexes, DpState<'a>>>,
    /// Whether build sides are tried. They are not within the plan of one.
    may_build: Cell<bool>,
    forced_join: Option<HashJoinKind>,
    cluster: ClusterModel,
}

/// The best order that is found. Past the deadline it is incomplete.
pub(crate) fn join_order(patterns: &[Pattern], estimates: &[Estimate], start: &JoinInput<'_>) -> JoinOrder {
    let JoinInput {
        cluster: ClusterModel { workers, locality, link, memory_limit, forced_join, .. },
        may_build,
        covers,
        pinned,
        rows,
    } = *start;
    let mut groups: Vec<LocalGroup<'_>> = Vec::new();
    for (number, pattern) in patterns.iter().enumerate() {
        match groups.iter_mut().find(|group| locality == Locality::On && *group.core == pattern.subject) {
            Some(group) => group.members.push(number),
            None => groups.push(LocalGroup {
                core: &pattern.subject,
                members: PatternIndexes::from_slice(&[number]),
                cover: None,
            }),
        }
    }
    groups.extend(covers.iter().map(|cover| LocalGroup {
        core: &cover.core,
        members: cover.members.iter().map(|member| member.0).collect(),
        cover: Some(cover),
    }));
    let is_shared =
        |var| patterns.iter().filter(|pattern| pattern.variables().any(|other| other == var)).count() > 1;
    let is_link =
        |pattern: &Pattern| pattern.slots().skip(1).filter_map(|slot| slot.variable()).any(is_shared);
    let is_link = patterns.iter().map(is_link).collect();
    let search = JoinEnumerator {
        patterns,
        estimates,
        groups,
        is_link,
        workers: workers as f64,
        locality,
        traffic: CODING + ID_BYTES * link.byte,
        round: link.round_trip,
        max_build_rows: build_side::max_rows(memory_limit),
        build_plans: RefCell::default(),
        forced_join,
        cluster: start.cluster,
        may_build: Cell::new(may_build && workers > 1 && locality == Locality::On),
    };
    let best = search.best(DpState {
        joined: patterns.iter().map(|_| false).collect(),
        pinned_subject: pinned,
        cardinality: rows.clone(),
        cost: 0.0,
        last: None,
    });
    JoinOrder { joins: best.joins(), cost: best.cost }
}

impl<'a> JoinEnumerator<'a> {
    fn best(&self, start: DpState<'a>) -> DpState<'a> {
        let mut best = self.greedy(start.clone());
        if self.patterns.len() > MAX_DP_PATTERNS {
            return best;
        }
        // The dynamic program's states are ordered by their number of patterns, so each is expanded only after every
        // way to reach it has been costed.
        let mut states = BTreeMap::from([((0, start.joined.clone(), start.pinned_subject), start)]);
        while let Some((_, state)) = states.pop_first() {
            if state.cost >= best.cost {
                continue;
            }
            for next in self.expansions(&state) {
                if next.size() < self.patterns.len() {
                    let key = (next.size(), next.joined.clone(), next.pinned_subject);
                    if next.cost < states.get(&key).map_or(best.cost, |known| known.cost) {
                        states.insert(key, next);
                    }
                } else if next.cost < best.cost {
                    best = next;
                }
            }
        }
        best
    }

    fn greedy(&self, mut state: DpState<'a>) -> DpState<'a> {
        // Every later join pays for each row, so a cheap join with a large output is penalised.
        let projected_cost =
            |state: &DpState<'_>| state.cost + state.cardinality.rows * (PROBE + HASH + self.traffic);
        while let Some(next) =
            self.expansions(&state).into_iter().min_by(|a, b| projected_cost(a).total_cmp(&projected_cost(b)))
        {
            state = next;
        }
        state
    }

    /// The partial plans that extend `state` by one more piece. Cross products are included only if no piece is
    /// connected.
    fn expansions(&self, state: &DpState<'a>) -> Vec<DpState<'a>> {
        if self.cluster.is_late() {
            return Vec::new();
        }
        let mut pieces: Vec<(&LocalGroup<'a>, PatternIndexes, VarList)> = Vec::new();
        for group in &self.groups {
            for members in self.pieces(state, group) {
                let variables = members.iter().flat_map(|&member| self.patterns[member].variables());
                let mut shared: VarList = variables.filter(|&var| state.cardinality.binds(var)).collect();
                shared.sort_unstable();
                shared.dedup();
                pieces.push((group, members, shared));
            }
        }
        let is_connected = |(group, _, shared): &(&LocalGroup<'_>, PatternIndexes, VarList)| {
            !shared.is_empty() || state.pinned_subject == Some(group.core)
        };
        if pieces.iter().any(is_connected) {
            pieces.retain(is_connected);
        }
        let mut next = Vec::from_iter(
            pieces.into_iter().map(|(group, members, shared)| self.expand(state, group, members, &shared)),
        );
        next.extend(self.expansions_by_build_sides(state, &next));
        next
    }

    /// The subsets of a group of local patterns that are worth joining next: all its remaining patterns, or only the
    /// selective ones, alone or with one link to the rest of the query. Patterns that merely add columns can then wait
    /// until rows are few.
    fn pieces(&self, state: &DpState<'a>, group: &LocalGroup<'a>) -> Vec<PatternIndexes> {
        let left: PatternIndexes =
            group.members.iter().copied().filter(|&member| !state.joined[member]).collect();
        if group.cover.is_some() {
            // A match is assigned to a worker by its core, so the core must occur in the piece or be the pinned vertex.
            let has_core = |&member: &usize| {
                [Side::Subject, Side::Object]
                    .iter()
                    .any(|&side| self.patterns[member].end(side) == group.core)
            };
            let is_anchored = left.iter().any(has_core) || state.pinned_subject == Some(group.core);
            return if is_anchored && !left.is_empty() { vec![left] } else { Vec::new() };
        }
        let is_test = |member: usize| {
            let is_known = |var| state.cardinality.binds(var) || group.core.variable() == Some(var);
            self.patterns[member].variables().all(is_known)
        };
        let tests: PatternIndexes = left.iter().copied().filter(|&member| is_test(member)).collect();
        let links = left.iter().copied().filter(|&member| self.is_link[member] && !is_test(member));
        let mut pieces = vec![left.clone()];
        for link in links.map(Some).chain([None]) {
            let mut piece: PatternIndexes = tests.iter().copied().chain(link).collect();
            let known = group.core.variable().and_then(|var| state.cardinality.domain(var));
            let cores =
                piece.iter().map(|&member| self.estimates[member].distinct[0]).chain(known).reduce(f64::min);
            let is_rare = |&member: &usize| cores.is_some_and(|cores| self.estimates[member].matches < cores);
            piece.extend(
                left.iter()
                    .copied()
                    .filter(|&member| !self.is_link[member] && !is_test(member))
                    .filter(is_rare),
            );
            piece.sort_unstable();
            if !pieces.contains(&piece) {
                pieces.push(piece);
            }
        }
        pieces.retain(|piece| !piece.is_empty());
        pieces
    }

    fn route(&self, state: &DpState<'a>, core: &Slot) -> Route {
        let is_known = core.variable().is_none_or(|var| state.cardinality.binds(var));
        match (state.pinned_subject, self.locality) {
            (None, _) => Route::Local,
            (Some(pinned), Locality::On) if pinned == core => Route::Local,
            (_, Locality::On | Locality::Hash) if is_known => Route::Owner(core.clone()),
            _ => Route::Broadcast,
        }
    }

    fn expand(
        &self,
        state: &DpState<'a>,
        group: &LocalGroup<'a>,
        members: PatternIndexes,
        shared: &VarList,
    ) -> DpState<'a> {
        let core = group.core;
        let piece: SmallVec<[_; 8]> =
            members.iter().map(|&member| (&self.patterns[member], &self.estimates[member])).collect();
        let route = self.route(state, core);
        let here = local_order(&piece, &state.cardinality);
        let (mut keys, mut cost) = (shared.clone(), here.cost);
        if route != Route::Local {
            // A semi-join on just one of the shared variables sends fewer keys, but gets more matches to verify.
            let can_go_alone = |var: &&Var| {
                shared.len() > 1 && (route == Route::Broadcast || core.variable() == Some(**var))
            };
            cost = self.semi_join_cost(state, group, &piece, &route, shared);
            for &var in shared.iter().filter(can_go_alone) {
                let alone = self.semi_join_cost(state, group, &piece, &route, &[var]);
                if alone < cost {
                    (keys, cost) = (VarList::from_slice(&[var]), alone);
                }
            }
            cost += here.output.rows * EMIT;
        }
        let mut joined = state.joined.clone();
        members.iter().for_each(|&member| joined[member] = true);
        let modules = members.iter().map(|&member| group.cover?.module(member)).collect();
        let choice = JoinChoice {
            members,
            modules,
            core: core.clone(),
            is_star: group.cover.is_none(),
            route,
            keys,
            output: here.output.clone(),
            build: None,
        };
        DpState {
            joined,
            pinned_subject: state.pinned_subject.or(Some(core)),
            cardinality: here.output,
            cost: state.cost + cost,
            last: Some(Rc::new((choice, state.clone()))),
        }
    }

    /// How many workers get each key of a broadcast. If the rows are many, and are pinned to an object of the piece, a
    /// summary narrows them to that object's holders.
    fn holders(&self, state: &DpState<'a>, piece: &[(&Pattern, &Estimate)], keys: &[Var]) -> f64 {
        let is_summarized = |pattern: &Pattern| {
            state.pinned_subject == Some(&pattern.object)
                && pattern.object.variable().is_some_and(|object| keys.contains(&object))
                && pattern.predicate.variable().is_none()
        };
        let is_only_join = piece.len() == self.patterns.len();
        let has_summaries = self.may_build.get()
            && state.cardinality.rows >= MIN_PROBE_ROWS
            && (is_only_join || self.workers >= MIN_WORKERS_TO_ORDER_BY_SUMMARIES);
        let holders = |(_, estimate): &(&Pattern, &Estimate)| {
            let subjects = estimate.matches / estimate.distinct[2].max(1.0);
            (self.workers * (1.0 - (1.0 - 1.0 / self.workers).powf(subjects))).max(1.0)
        };
        let summarized = piece.iter().filter(|(pattern, _)| has_summaries && is_summarized(pattern));
        summarized.map(holders).fold(self.workers, f64::min)
    }

    /// The cost of a distributed semi-join on `keys`: the paper's traffic of keys and matches, plus local work and
    /// latency.
    fn semi_join_cost(
        &self,
        state: &DpState<'a>,
        group: &LocalGroup<'a>,
        piece: &[(&Pattern, &Estimate)],
        route: &Route,
        keys: &[Var],
    ) -> f64 {
        let rows = state.cardinality.rows;
        let batches = (rows / ROWS_PER_KEY_BATCH).max(self.workers.min(rows.max(1.0)));
        let mut sent = state.cardinality.of_keys(batches);
        for (&var, domain) in keys.iter().filter_map(|var| Some((var, state.cardinality.domain(*var)?))) {
            sent.bind(var, domain);
            sent.rows = (sent.rows * domain).min(rows);
        }
        let there = local_order(piece, &sent);
        let recipients = match route {
            Route::Broadcast if group.cover.is_none() => self.holders(state, piece, keys),
            Route::Broadcast => self.workers,
            _ => 1.0,
        };
        let mut calls = (batches * self.workers).min(sent.rows.max(1.0) * recipients);
        if *route == Route::Broadcast
            && self.may_build.get()
            && gather_few_rows::pays(self.workers, rows.max(there.output.rows))
        {
            calls = calls.min(2.0 * self.workers);
        }
        let returned =
            piece.iter().flat_map(|(pattern, _)| pattern.variables()).filter(|var| !keys.contains(var));
        let ids =
            sent.rows * recipients * keys.len() as f64 + there.output.rows * (1 + returned.count()) as f64;
        let work =
            rows * HASH + there.cost + sent.rows * (recipients - 1.0) * PROBE + there.output.rows * EMIT;
        work + ids * self.traffic * (1.0 - 1.0 / self.workers) + calls * CALL + self.workers * self.round
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(subject: u32, predicate: &str, object: Slot) -> Pattern {
        Pattern::of_triple([Slot::Variable(Var(subject)), Slot::Text(predicate.into()), object])
    }

    /// The query of section 4.1.2, with `?prof` as 0, `?stud` as 1 and `?univ` as 2.
    fn q_prof(professors_in_cs: f64, locality: Locality) -> Vec<(Vec<usize>, Route)> {
        let patterns = [
            pattern(0, "worksFor", Slot::Text("CS".into())),
            pattern(1, "advisor", Slot::Variable(Var(0))),
            pattern(1, "uGradFrom", Slot::Variable(Var(2))),
        ];
        let estimates = [
            Estimate::new(professors_in_cs, [professors_in_cs, 1.0, 1.0, 1.0]),
            Estimate::new(4e5, [3e5, 1.0, 2e4, 1.0]),
            Estimate::new(4e5, [4e5, 1.0, 2e2, 1.0]),
        ];
        let order = join_order(
            &patterns,
            &estimates,
            &JoinInput {
                cluster: ClusterModel {
                    workers: 8,
                    locality,
                    link: Link::SHARED_MEMORY,
                    memory_limit: None,
                    forced_join: None,
                    rules_off: RuleSet::default(),
                    deadline: None,
                },
                may_build: false,
                covers: &[],
                pinned: None,
                rows: &Cardinality::new(1.0),
            },
        );
        order.joins.into_iter().map(|join| (join.members.to_vec(), join.route)).collect()
    }

    #[test]
    fn the_papers_query_pins_the_student_and_sends_professors_to_their_owners() {
        let routes: Vec<_> =
            q_prof(2e4, Locality::On).into_iter().filter(|join| join.1 != Route::Local).collect();
        assert_eq!(routes, [(vec![0], Route::Owner(Slot::Variable(Var(0))))]);
    }

    #[test]
    fn a_few_keys_are_broadcast_rather_than_scan_a_large_table() {
        assert_eq!(q_prof(5.0, Locality::On), [(vec![0], Route::Local), (vec![1, 2], Route::Broadcast)]);
    }

    #[test]
    fn without_locality_every_join_is_a_broadcast() {
        let routes: Vec<_> = q_prof(2e4, Locality::Off).into_iter().map(|join| join.1).collect();
        assert_eq!(routes, [Route::Local, Route::Broadcast, Route::Broadcast]);
    }
}
