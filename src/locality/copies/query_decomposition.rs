//! Which patterns of a query a layout's copies make local, seen from each vertex.
//!
//! One walk of the [`ExpansionAutomaton`] over the query does the work of three papers: SHAPE's test of centre and
//! radius (section 5.1), path partitioning's decomposition by start vertices, merged vertices and merged classes
//! (section VII), and DiploCloud's decomposition by the scope of molecules (section 6.3).

use std::any::Any;

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::automaton::ExpansionAutomaton;
use super::hop_expansion::{Expand, FindUnmerged};
use crate::cluster::{Call, Meter, ModuleId, Node, SnapshotId};
use crate::error::Result;
use crate::locality::layout::{Layout, Replication};
use crate::locality::type_like;
use crate::sparql::explain::DisplayNames;
use crate::sparql::{Cover, Pattern, Slot};
use crate::store::{GraphKind, Side, Statistics};
use crate::term::Id;
use crate::term::text::RDF_TYPE;

/// The maximum number of patterns that can use a layout's copies, since a set of patterns is a 64-bit mask.
const MAX_PATTERNS: usize = 64;
/// The search for a query's decomposition into the fewest local pieces gives up past this many pieces.
const MAX_PIECES: usize = 4;

/// The coordinator's handle on the copies that a layout has made. Dropping it frees them on the workers.
pub(crate) struct LayoutCopies {
    pub(crate) name: String,
    pub(crate) module: ModuleId,
    /// The number of copied triples on each worker.
    pub(crate) triples: Vec<u64>,
    pub(crate) bytes: u64,
    automaton: ExpansionAutomaton,
    /// The predicates that the data had when the copies were made, by their text.
    predicates: HashMap<String, CopiedPredicate>,
    _lease: Box<dyn Any>,
}

#[derive(Clone, Copy)]
struct CopiedPredicate {
    id: Id,
    /// Whether the layout's hop expansion follows this predicate.
    is_edge: bool,
    has_literals: bool,
}

impl LayoutCopies {
    /// Makes the copies of `layout` from `snapshot`. Returns `None` if the layout has no copies.
    pub(crate) async fn new(
        node: &Node,
        layout: &Layout,
        snapshot: SnapshotId,
        statistics: &Statistics,
    ) -> Result<Option<Self>> {
        let Some(name) = layout.copies() else { return Ok(None) };
        let mut stop_predicates = type_like(statistics);
        match layout.replication {
            Some(Replication::MoleculeFile { .. }) => stop_predicates.clear(),
            Some(Replication::Molecules(_)) => stop_predicates.retain(|id| statistics.texts[id] == RDF_TYPE),
            _ => {}
        }
        let request = Expand {
            module: node.next_id(),
            snapshot,
            name,
            automaton: layout.automaton()?,
            stop_predicates,
        };
        let mut lease = node.call_all(&request, &Meter::default());
        let replies = Call::replies(&mut lease).await?;
        let Expand { module, name, automaton, stop_predicates, .. } = request;
        replies[0]
            .unknown
            .iter()
            .for_each(|term| log::warn!("{name} names {term}, which is not in the data"));
        let with_literals: HashSet<Id> =
            replies.iter().flat_map(|reply| &reply.with_literals).copied().collect();
        let predicate = |&id: &Id| {
            let (is_edge, has_literals) = (!stop_predicates.contains(&id), with_literals.contains(&id));
            (statistics.texts[&id].clone(), CopiedPredicate { id, is_edge, has_literals })
        };
        Ok(Some(Self {
            name,
            module,
            triples: replies.iter().map(|reply| reply.triples).collect(),
            bytes: replies.iter().map(|reply| reply.bytes).sum(),
            automaton,
            predicates: statistics.predicates(GraphKind::Default).map(|(id, _)| predicate(&id)).collect(),
            _lease: Box::new(lease),
        }))
    }

    /// Finds which constants of `patterns` path partitioning has merged: the vertices whose paths are all on one
    /// worker, and the classes of only such vertices. The workers are asked only if the copies are the whole paths of
    /// path partitioning.
    pub(crate) async fn merged(
        &self,
        node: &Node,
        snapshot: SnapshotId,
        patterns: &[Pattern],
        meter: &Meter,
    ) -> Result<MergedConstants> {
        let objects = patterns.iter().map(|pattern| &pattern.object).filter(|_| self.automaton.is_closure());
        let terms: Vec<Slot> = objects.filter(|slot| is_iri(slot)).cloned().collect();
        if terms.is_empty() {
            return Ok(MergedConstants::default());
        }
        let request = FindUnmerged { module: self.module, snapshot, terms };
        let replies = node.ask_all(&request, meter).await?;
        let vertices_where = |role: usize| {
            let terms = request.terms.iter().enumerate();
            terms
                .filter(|(at, _)| replies.iter().all(|reply| !reply[*at][role]))
                .map(|(_, term)| term.clone())
                .collect()
        };
        Ok(MergedConstants { vertices: vertices_where(0), classes: vertices_where(1) })
    }
}

fn is_iri(slot: &Slot) -> bool {
    slot.text().is_some_and(|text| text.starts_with('<'))
}

/// The constants of a query that path partitioning calls merged: vertices whose paths are all on one worker, and
/// classes that have only such instances.
#[derive(Default)]
pub(crate) struct MergedConstants {
    vertices: Vec<Slot>,
    classes: Vec<Slot>,
}

/// A layout's copies as the planner of one query may use them.
pub(crate) struct LayoutCoverage<'a> {
    pub(crate) copies: &'a LayoutCopies,
    /// The predicates updated since the copies were made. The copies are still complete for patterns without them.
    pub(crate) stale: &'a HashSet<Id>,
    pub(crate) merged: &'a MergedConstants,
}

impl LayoutCoverage<'_> {
    /// For each query vertex, which of the first `own` of `patterns` the layout's copies make local to it, if that is
    /// more than its subject star. The widest such cover comes first.
    pub(crate) fn covers(&self, patterns: &[Pattern], own: usize, pinned: Option<&Slot>) -> Vec<Cover> {
        let centre = pinned.unwrap_or(&patterns[0].subject);
        if patterns.len() > MAX_PATTERNS || patterns[..own].iter().all(|pattern| pattern.subject == *centre) {
            return Vec::new();
        }
        let cover = |(core, local): (&Slot, u64)| {
            let module = |at: usize| (patterns[at].subject != *core).then_some(self.copies.module);
            let members = (0..own).filter(|at| local >> at & 1 == 1).map(|at| (at, module(at)));
            Cover { core: core.clone(), members: members.collect() }
        };
        let copied = |cover: &Cover| cover.members.iter().filter(|member| member.1.is_some()).count();
        let mut covers: Vec<Cover> = self.pieces(patterns).into_iter().map(cover).collect();
        covers.retain(|cover| copied(cover) > 0);
        covers.sort_by_key(|cover| (own - cover.members.len(), pinned != Some(&cover.core), copied(cover)));
        covers
    }

    /// The line of `explain` that gives the fewest local pieces. It is empty if `patterns` are a subject star.
    pub(crate) fn show_pieces(&self, patterns: &[Pattern], names: &DisplayNames<'_>) -> String {
        let is_star = patterns.iter().all(|pattern| pattern.subject == patterns[0].subject);
        let Some(cores) = self.fewest_pieces(patterns).filter(|_| !is_star) else { return String::new() };
        let (name, pieces) = (&self.copies.name, if cores.len() == 1 { "piece" } else { "pieces" });
        let around: Vec<String> = cores.iter().map(|core| names.slot(core)).collect();
        let withdrawn =
            if self.stale.is_empty() { "" } else { "; updates have withdrawn some of its copies" };
        format!(
            "layout {name}: at fewest {} local {pieces}, around {}{withdrawn}\n",
            cores.len(),
            around.join(", ")
        )
    }

    /// The cores of the decomposition of `patterns` into the fewest local pieces. Of several, the one with the most
    /// even sizes wins (SHAPE, section 5.2).
    fn fewest_pieces<'a>(&self, patterns: &'a [Pattern]) -> Option<Vec<&'a Slot>> {
        /// Covers the patterns in `left` by at most `pieces` pieces, with the least sum of squared sizes.
        fn best<'a>(all: &[(&'a Slot, u64)], left: u64, pieces: usize) -> Option<(u32, Vec<&'a Slot>)> {
            if left == 0 || pieces == 0 {
                return (left == 0).then(Default::default);
            }
            let tries = all.iter().filter(|piece| piece.1 & left != 0).filter_map(|&(core, local)| {
                let (squares, rest) = best(all, left & !local, pieces - 1)?;
                Some((squares + (local & left).count_ones().pow(2), [vec![core], rest].concat()))
            });
            tries.min_by_key(|(squares, _)| *squares)
        }
        let all = (1..=MAX_PATTERNS).contains(&patterns.len()).then(|| self.pieces(patterns))?;
        let whole = u64::MAX >> (MAX_PATTERNS - patterns.len());
        (1..=MAX_PIECES).find_map(|pieces| best(&all, whole, pieces)).map(|(_, cores)| cores)
    }

    /// Each vertex of the query, with the bit mask of the patterns that are local to its owner.
    fn pieces<'a>(&self, patterns: &'a [Pattern]) -> Vec<(&'a Slot, u64)> {
        let fresh = |pattern: &Pattern| {
            let known = self.copies.predicates.get(pattern.predicate.text()?).copied();
            known.filter(|known| pattern.graph.is_none() && !self.stale.contains(&known.id))
        };
        let mut walk = QueryWalk {
            coverage: self,
            patterns,
            known: patterns.iter().map(fresh).collect(),
            merged: Vec::new(),
        };
        walk.find_merged();
        let mut pieces: Vec<(&Slot, u64)> = Vec::new();
        for core in patterns.iter().flat_map(|pattern| [&pattern.subject, &pattern.object]) {
            if pieces.iter().all(|piece| piece.0 != core) {
                pieces.push((core, walk.local_to(core)));
            }
        }
        pieces
    }
}

struct QueryWalk<'a> {
    coverage: &'a LayoutCoverage<'a>,
    patterns: &'a [Pattern],
    /// The predicate of each pattern; `None` where the copies are not valid for the pattern.
    known: SmallVec<[Option<CopiedPredicate>; 16]>,
    merged: Vec<&'a Slot>,
}

impl<'a> QueryWalk<'a> {
    fn all(&self) -> impl Iterator<Item = (&'a Pattern, CopiedPredicate)> {
        self.patterns.iter().zip(&self.known).filter_map(|(pattern, known)| Some((pattern, (*known)?)))
    }

    /// The vertex and the class of each `rdf:type` pattern.
    fn classes(&self) -> impl Iterator<Item = (&'a Slot, &'a Slot)> {
        let typed = self.all().filter(|(pattern, _)| pattern.predicate.text() == Some(RDF_TYPE));
        typed.map(|(pattern, _)| (&pattern.subject, &pattern.object))
    }

    /// Whether `slot` can never match a literal. No copies are made around a literal.
    fn is_vertex(&self, slot: &Slot) -> bool {
        is_iri(slot)
            || self.patterns.iter().any(|pattern| pattern.subject == *slot)
            || self.all().any(|(pattern, known)| pattern.object == *slot && !known.has_literals)
    }

    fn find_merged(&mut self) {
        let MergedConstants { vertices, classes } = self.coverage.merged;
        let typed = self.classes().filter(|(_, class)| classes.contains(class)).map(|(vertex, _)| vertex);
        let (mut merged, mut next): (Vec<&Slot>, _) = (vertices.iter().chain(typed).collect(), 0);
        // Path partitioning *merges* a vertex by putting all paths through it on one worker, which merges its ancestors
        // too.
        while let Some(&vertex) = merged.get(next) {
            for (pattern, known) in self.all() {
                if known.is_edge && pattern.object == *vertex && !merged.contains(&&pattern.subject) {
                    merged.push(&pattern.subject);
                }
            }
            next += 1;
        }
        self.merged = merged;
    }

    fn local_to(&self, core: &'a Slot) -> u64 {
        let ExpansionAutomaton { states, roots } = &self.coverage.copies.automaton;
        let mut local = self
            .patterns
            .iter()
            .rev()
            .fold(0, |bits, pattern| bits << 1 | u64::from(pattern.subject == *core));
        let mut reached: SmallVec<[(&Slot, usize); 16]> = SmallVec::new();
        let arrive = |reached: &mut SmallVec<_>, vertex: &'a Slot, state: usize| {
            let has_class = |class| self.classes().any(|typed| typed == (vertex, class));
            if !reached.contains(&(vertex, state)) && states[state].class.as_ref().is_none_or(has_class) {
                reached.push((vertex, state));
            }
        };
        roots.iter().for_each(|&root| arrive(&mut reached, core, root));
        let mut next = 0;
        while let Some(&(vertex, number)) = reached.get(next) {
            next += 1;
            let state = &states[number];
            for (at, (pattern, known)) in self.patterns.iter().zip(&self.known).enumerate() {
                let is_edge = known.is_some_and(|known| known.is_edge);
                for side in
                    [Side::Subject, Side::Object].into_iter().filter(|&side| pattern.end(side) == vertex)
                {
                    let is_there = match side {
                        Side::Subject if pattern.predicate.variable().is_some() => {
                            pattern.graph.is_none() && self.coverage.stale.is_empty()
                        }
                        Side::Subject => known.is_some(),
                        Side::Object => is_edge && self.is_vertex(vertex),
                    };
                    let is_merged = side == Side::Object && is_there && self.merged.contains(&vertex);
                    local |= u64::from(is_merged || is_there && state.holds.contains(&side)) << at;
                    let transitions = state.transitions.iter().filter(|step| {
                        let fits = step.predicate.as_ref().is_none_or(|named| *named == pattern.predicate);
                        is_there && is_edge && step.side == side && fits
                    });
                    for state in transitions.map(|step| step.next).chain(is_merged.then_some(number)) {
                        arrive(&mut reached, pattern.end(side.other()), state);
                    }
                }
            }
        }
        local
    }
}
