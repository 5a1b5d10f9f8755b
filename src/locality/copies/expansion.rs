//! Running a copy rule on the data: k-hop expansion (SHAPE, Algorithm 1), of which one edge of a hot pattern (AdHash,
//! Algorithm 3) is the case of one hop along one predicate.
//!
//! Each worker walks from its own starting vertices, and remembers the vertices that it has visited in each state of
//! the rule. It holds all statements that the rule selects for those. Making copies and following a commit are the same
//! walk, from all starting vertices or from those that the commit adds. A vertex stays visited when a deletion cuts it
//! off. Its copies are then of no use, and do no harm, since they are kept up like all others.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use hashbrown::HashSet;

use super::gather::{CopySite, GatherMode, GatherReply};
use super::rule::{CopyContent, CopyRule, RuleOrigin};
use super::selection::{Instances, Selection, TableSet, VertexSet};
use crate::error::Result;
use crate::partition::distributed_dictionary;
use crate::sparql::Slot;
use crate::store::{CopiedTables, EncodedQuad, GraphKind, IdSet, LayeredTable, Side};
use crate::term::Id;
use crate::term::text::RDF_TYPE;

/// The bytes that a visited vertex takes in a hash set.
const RECENT_VERTEX_BYTES: usize = 16;

/// A rule with the ids of its terms, as the selections of each of its states.
#[derive(Default)]
struct CompiledRule {
    states: Vec<CompiledState>,
    /// The states that the starting vertices are in.
    roots: Vec<usize>,
    /// The starting vertices, unless they come from another storage module.
    start: Option<VertexSet>,
    /// Whether each state selects all that any later one does, so that a vertex need not visit the later one.
    is_uniform: bool,
    /// The terms that the rule names and the data lacks.
    unknown: Vec<String>,
    /// Whether a commit may bring a term that the rule lacks the id of.
    is_incomplete: bool,
}

#[derive(Default)]
struct CompiledState {
    instances: Option<Instances>,
    holds: Vec<Selection>,
    /// The statements that lead on, each with the state that their other ends are in.
    transitions: Vec<(Selection, usize)>,
}

impl CompiledRule {
    async fn new(mut rule: CopyRule, site: &CopySite<'_>) -> Result<Self> {
        let (named, mut rdf_type) =
            (Vec::from_iter(rule.slots_mut().into_iter().map(|slot| slot.clone())), None);
        let mut stop = Vec::new();
        let has_classes = match &mut rule.content {
            CopyContent::Hops { automaton, stop_predicates } => {
                stop = std::mem::take(stop_predicates);
                automaton.states.iter().any(|state| state.class.is_some())
            }
            CopyContent::Edge { class, .. } => class.is_some(),
            CopyContent::Text => false,
        };
        if has_classes {
            rdf_type = Some(Slot::Text(RDF_TYPE.into()));
        }
        let slots = rule.slots_mut().into_iter().chain(&mut stop).chain(&mut rdf_type).collect();
        distributed_dictionary::resolve(site.partition, site.snapshot, slots, site.meter).await?;
        let unknown = named.iter().zip(rule.slots_mut()).filter(|(_, slot)| **slot == Slot::Id(Id::UNBOUND));
        let unknown = Vec::from_iter(unknown.filter_map(|(slot, _)| slot.text().map(String::from)));
        let is_incomplete =
            !unknown.is_empty() || stop.iter().chain(&rdf_type).any(|slot| slot.id() == Some(Id::UNBOUND));

        let id = |slot: &Option<Slot>| slot.as_ref().and_then(Slot::id);
        let instances =
            |class: &Option<Slot>| Some(Instances { rdf_type: id(&rdf_type)?, class: id(class)? });
        let (worker, workers) = (site.partition.worker, site.partition.node.workers());
        let start = match &rule.origin {
            RuleOrigin::Owned(None) => Some(VertexSet::OwnedBy { worker, workers }),
            RuleOrigin::Owned(only) => {
                Some(VertexSet::of(Vec::from_iter(id(only).filter(|&only| site.owns(only)))))
            }
            RuleOrigin::Everywhere(None) => Some(VertexSet::All),
            RuleOrigin::Everywhere(only) => Some(VertexSet::of(Vec::from_iter(id(only)))),
            RuleOrigin::Below(_) => None,
        };
        let mut compiled = Self { roots: vec![0], start, unknown, is_incomplete, ..Self::default() };
        match &rule.content {
            CopyContent::Text => compiled.states.push(CompiledState::default()),
            CopyContent::Edge { table, side, constant, class } => {
                let (tables, instances) = (TableSet::Only(vec![*table]), instances(class));
                let holds = vec![Selection {
                    side: *side,
                    tables,
                    constant: id(constant),
                    instances,
                    is_edge: false,
                }];
                compiled.states.push(CompiledState { instances, holds, transitions: Vec::new() });
            }
            CopyContent::Hops { automaton, .. } => {
                (compiled.roots, compiled.is_uniform) = (automaton.roots.clone(), automaton.is_uniform());
                let stop = Vec::from_iter(stop.iter().filter_map(Slot::id));
                for state in &automaton.states {
                    let instances = instances(&state.class);
                    let edges = |side, predicate: Option<Id>| {
                        let only =
                            predicate.map(|only| GraphKind::ALL.map(|kind| kind.table_id(only)).into());
                        let tables = only.map_or_else(|| TableSet::AllBut(stop.clone()), TableSet::Only);
                        Selection { side, tables, constant: None, instances, is_edge: true }
                    };
                    let held = |&side: &Side| match side {
                        Side::Subject => Selection {
                            tables: TableSet::AllBut(Vec::new()),
                            is_edge: false,
                            ..edges(side, None)
                        },
                        Side::Object => edges(side, None),
                    };
                    let steps = state
                        .transitions
                        .iter()
                        .map(|step| (edges(step.side, id(&step.predicate)), step.next));
                    let holds = state.holds.iter().map(held).collect();
                    compiled.states.push(CompiledState { instances, holds, transitions: steps.collect() });
                }
            }
        }
        Ok(compiled)
    }
}

/// The vertices that have been in one state, apart from those that start in it by their owner or as a constant.
#[derive(Default)]
struct VisitedVertices {
    packed: IdSet,
    recent: HashSet<Id>,
}

impl VisitedVertices {
    fn contains(&self, vertex: Id) -> bool {
        self.packed.rank(vertex).is_some() || self.recent.contains(&vertex)
    }

    fn to_vec(&self) -> Vec<Id> {
        let mut all = self.packed.members(0, usize::MAX);
        all.extend(&self.recent);
        all.sort_unstable();
        all
    }
}

/// Vertices that are new in some states of a rule, each set with the number of its state.
pub(super) type Frontier = Vec<(usize, VertexSet)>;
/// Statements that a worker is to hold, as what selects them and the vertices that it selects them for.
pub(super) type Holdings = Vec<(Selection, VertexSet)>;

/// What the inserted statements of a commit mean for one rule.
#[derive(Default)]
pub(super) struct Insertions {
    /// The statements that the rule selects for visited vertices, each with its other end.
    pub(super) held: Vec<(EncodedQuad, Id)>,
    pub(super) frontier: Frontier,
}

/// One worker's walk of a rule over the data.
pub(super) struct Expansion {
    pub(super) rule: CopyRule,
    compiled: RefCell<Rc<CompiledRule>>,
    /// The visited vertices of each state.
    visited: RefCell<Vec<VisitedVertices>>,
}

impl Expansion {
    pub(super) async fn new(rule: CopyRule, site: &CopySite<'_>) -> Result<Self> {
        let compiled = Rc::new(CompiledRule::new(rule.clone(), site).await?);
        let visited = compiled.states.iter().map(|_| VisitedVertices::default()).collect();
        Ok(Self { rule, compiled: RefCell::new(compiled), visited: RefCell::new(visited) })
    }

    fn compiled(&self) -> Rc<CompiledRule> {
        self.compiled.borrow().clone()
    }

    pub(super) fn unknown_terms(&self) -> Vec<String> {
        self.compiled().unknown.clone()
    }

    /// Looks up the rule's terms again, if some were not in the data.
    pub(super) async fn find_new_terms(&self, site: &CopySite<'_>) -> Result<()> {
        if self.compiled().is_incomplete {
            let compiled = CompiledRule::new(self.rule.clone(), site).await?;
            self.compiled.replace(Rc::new(compiled));
        }
        Ok(())
    }

    /// Whether `vertex` has come to `state` by a walk, as opposed to starting in it.
    pub(super) fn has_reached(&self, state: usize, vertex: Id) -> bool {
        self.visited.borrow()[state].contains(vertex)
    }

    fn has_visited(&self, compiled: &CompiledRule, state: usize, vertex: Id) -> bool {
        compiled.start.as_ref().is_some_and(|start| start.contains(vertex)) && compiled.roots.contains(&state)
            || self.has_reached(state, vertex)
    }

    /// Marks the vertices that arrive in each state as visited, and returns those that were not.
    fn enter(&self, arrivals: BTreeMap<usize, Vec<Id>>) -> Frontier {
        let (compiled, mut frontier) = (self.compiled(), Frontier::new());
        for (state, mut vertices) in arrivals {
            let first = if compiled.is_uniform { 0 } else { state };
            vertices
                .retain(|&vertex| !(first..=state).any(|state| self.has_visited(&compiled, state, vertex)));
            let new = VertexSet::of(vertices);
            let Some(ids @ [_, ..]) = new.listed() else { continue };
            let visited = &mut self.visited.borrow_mut()[state];
            if visited.packed.is_empty() {
                visited.packed = IdSet::new(ids)
            } else {
                visited.recent.extend(ids)
            }
            frontier.push((state, new));
        }
        frontier
    }

    /// The first frontier of the rule, whose parent module has led to `arrivals`.
    pub(super) fn start(&self, arrivals: Vec<Id>) -> Frontier {
        let compiled = self.compiled();
        match &compiled.start {
            Some(start) => compiled.roots.iter().map(|&root| (root, start.clone())).collect(),
            None => self.enter([(0, arrivals)].into()),
        }
    }

    /// Runs the `inserted` statements through the rule, beside the vertices that the parent module has newly led to.
    pub(super) fn insert(
        &self,
        site: &CopySite<'_>,
        inserted: impl Iterator<Item = EncodedQuad>,
        arrivals: Vec<Id>,
    ) -> Insertions {
        let (compiled, mut insertions) = (self.compiled(), Insertions::default());
        let (mut arrivals, mut typed) = (BTreeMap::from([(0, arrivals)]), BTreeMap::<_, Vec<Id>>::new());
        for row @ [subject, ..] in inserted {
            for (number, state) in compiled.states.iter().enumerate() {
                let is_visited = |vertex| self.has_visited(&compiled, number, vertex);
                if state.instances.is_some_and(|class| class.gain_by(row)) && is_visited(subject) {
                    typed.entry(number).or_default().push(subject);
                }
                // Only a vertex's owner knows its classes, so another worker takes the statement in any case.
                let has_class = || {
                    state
                        .instances
                        .is_none_or(|class| !site.owns(subject) || class.contain(&site.graph, subject))
                };
                let far_end = |selection: &Selection| {
                    (selection.admits(row) && is_visited(row[selection.side.position()]) && has_class())
                        .then(|| row[selection.side.other().position()])
                };
                insertions.held.extend(state.holds.iter().filter_map(far_end).map(|far| (row, far)));
                for (selection, next) in &state.transitions {
                    arrivals.entry(*next).or_default().extend(far_end(selection));
                }
            }
        }
        insertions.frontier = self.enter(arrivals);
        insertions
            .frontier
            .extend(typed.into_iter().map(|(state, vertices)| (state, VertexSet::of(vertices))));
        insertions
    }

    /// Follows the rule's transitions from `frontier` until no vertex is new, and returns what the worker is to hold
    /// for all of those vertices. `claim` is told how much memory the walk takes.
    pub(super) async fn walk(
        &self,
        site: &CopySite<'_>,
        mut frontier: Frontier,
        claim: impl Fn(usize) -> Result<()>,
    ) -> Result<Holdings> {
        let (compiled, mut entered) = (self.compiled(), Frontier::new());
        while !frontier.is_empty() {
            let mut arrivals = BTreeMap::<usize, Vec<Id>>::new();
            for (state, vertices) in &frontier {
                for (selection, next) in &compiled.states[*state].transitions {
                    let ends = arrivals.entry(*next).or_default();
                    ends.extend(site.own_far_ends(selection, vertices).await);
                    let add = |reply: GatherReply| {
                        claim(RECENT_VERTEX_BYTES * reply.far.0.len()).map(|()| ends.extend(reply.far.0))
                    };
                    site.gather(selection, vertices, GatherMode::CountAndFarEnds, add).await?;
                }
            }
            entered.append(&mut frontier);
            frontier = self.enter(arrivals);
        }
        Ok(holdings(&compiled, entered))
    }

    /// What the worker holds for all visited vertices.
    pub(super) fn all_holdings(&self) -> Holdings {
        let (compiled, visited) = (self.compiled(), self.visited.borrow());
        let reached = visited.iter().enumerate().map(|(state, own)| (state, VertexSet::of(own.to_vec())));
        holdings(&compiled, self.start(Vec::new()).into_iter().chain(reached).collect())
    }

    /// Stores the visited vertices compactly, which takes time in proportion to all of them.
    pub(super) fn pack(&self) {
        for visited in self.visited.borrow_mut().iter_mut().filter(|visited| !visited.recent.is_empty()) {
            *visited = VisitedVertices { packed: IdSet::new(&visited.to_vec()), recent: HashSet::new() };
        }
    }

    /// The memory of the visited vertices.
    pub(super) fn bytes(&self) -> u64 {
        let bytes = |own: &VisitedVertices| own.packed.bytes() + RECENT_VERTEX_BYTES * own.recent.len();
        self.visited.borrow().iter().map(bytes).sum::<usize>() as u64
    }
}

/// What a worker holds for the vertices that have `entered` their states. States that select alike share one set.
fn holdings(compiled: &CompiledRule, entered: Frontier) -> Holdings {
    let (mut all, mut listed) = (Holdings::new(), Vec::<(&Selection, Vec<Id>)>::new());
    for (state, vertices) in &entered {
        for selection in &compiled.states[*state].holds {
            match (vertices.listed(), listed.iter_mut().find(|known| known.0 == selection)) {
                (None, _) => all.push((selection.clone(), vertices.clone())),
                (Some(ids), Some(known)) => known.1.extend(ids),
                (Some(ids), None) => listed.push((selection, ids.to_vec())),
            }
        }
    }
    listed.retain(|(_, ids)| !ids.is_empty());
    all.extend(listed.into_iter().map(|(selection, ids)| (selection.clone(), VertexSet::of(ids))));
    all
}

/// The vertices that the `holdings` of an edge lead to, by the worker's own statements and by its `copies`.
pub(super) async fn far_ends(site: &CopySite<'_>, holdings: &Holdings, copies: &CopiedTables) -> Vec<Id> {
    let mut ends = Vec::new();
    for (selection, vertices) in holdings {
        ends.extend(site.own_far_ends(selection, vertices).await);
        let TableSet::Only(tables) = &selection.tables else {
            unreachable!("only an edge has modules below it")
        };
        for part in tables.iter().filter_map(|&id| copies.table(id)).flat_map(LayeredTable::parts) {
            ends.extend(selection.far_ends(&part, &selection.runs(&site.graph, &part, vertices)));
        }
    }
    ends
}
