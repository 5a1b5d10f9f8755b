//! Which patterns of a query a layout's copies make local, seen from each vertex.
//!
//! One walk of the layout's automaton over the query does the work of three papers: SHAPE's test of centre and
//! radius (section 5.1), path partitioning's decomposition by start vertices, merged vertices and merged classes
//! (section VII), and DiploCloud's decomposition by the scope of molecules (section 6.3).

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::coverage::{CopyPolicy, vertices};
use super::module::CopyWorker;
use crate::cluster::{Meter, ModuleId, Node, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::locality::LayoutCopies;
use crate::partition::distributed_dictionary;
use crate::sparql::explain::DisplayNames;
use crate::sparql::{Cover, Pattern, Slot};
use crate::store::{GraphKind, Side};
use crate::term::text::RDF_TYPE;

/// The maximum number of patterns that can use a layout's copies, since a set of patterns is a 64-bit mask.
const MAX_PATTERNS: usize = 64;
/// The search for a query's decomposition into the fewest local pieces gives up past this many pieces.
const MAX_PIECES: usize = 4;

/// What a layout knows of a constant predicate.
#[derive(Clone, Copy)]
struct CopiedPredicate {
    /// Whether the layout's hop expansion follows this predicate.
    is_edge: bool,
    has_literals: bool,
}

impl LayoutCopies {
    fn predicate(&self, pattern: &Pattern) -> Option<CopiedPredicate> {
        let text = pattern.predicate.text()?;
        let has_literals = self.with_literals.borrow().contains(&*pattern.graph_kind().table_name(text));
        Some(CopiedPredicate { is_edge: !self.stop_predicates.contains(text), has_literals })
    }

    /// The storage module that makes a search local, if it starts on the owner of its first vertex, and takes these
    /// `steps` from subject to object.
    pub(crate) fn covers_search(&self, steps: &[Pattern]) -> Option<ModuleId> {
        let is_edge = |step| self.predicate(step).is_some_and(|known| known.is_edge);
        (self.automaton.is_closure() && steps.iter().all(is_edge)).then_some(self.module)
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

/// Asks a worker which of `terms` it knows that path partitioning has not merged, as vertices or as classes. All paths
/// through a merged vertex are on one worker, so no other reaches it.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindUnmerged {
    module: ModuleId,
    snapshot: SnapshotId,
    terms: Vec<Slot>,
}

impl Request for FindUnmerged {
    /// Two flags a term: whether it is another worker's vertex that this one reaches, and whether it is the class of
    /// one.
    type Reply = Vec<[bool; 2]>;
}

pub(crate) async fn serve_unmerged(
    worker: Rc<CopyWorker>,
    FindUnmerged { module, snapshot, mut terms }: FindUnmerged,
    responder: Responder<Vec<[bool; 2]>>,
) -> Result<Option<Vec<[bool; 2]>>> {
    let mut rdf_type = Slot::Text(RDF_TYPE.into());
    let slots = terms.iter_mut().chain([&mut rdf_type]).collect();
    distributed_dictionary::resolve(&worker.partition, snapshot, slots, responder.meter()).await?;
    let module = worker.modules.get(module)?;
    let copies = module.copies.as_of(&*worker.partition.snapshots.get(snapshot)?);
    let types = GraphKind::ALL.map(|kind| copies.table(kind.table_id(rdf_type.id()?)));
    let is_class = |id| types.iter().flatten().any(|table| table.degree(Side::Object, id) > 0);
    let ids = terms.iter().filter_map(Slot::id);
    Ok(Some(ids.map(|id| [module.expansion.has_reached(0, id), is_class(id)]).collect()))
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
        self.walk(patterns).covers(patterns, own, pinned)
    }

    /// The line of `explain` that gives the fewest local pieces. It is empty if `patterns` are a subject star.
    pub(crate) fn show_pieces(&self, patterns: &[Pattern], names: &DisplayNames<'_>) -> String {
        let is_star = patterns.iter().all(|pattern| pattern.subject == patterns[0].subject);
        let Some(cores) = self.fewest_pieces(patterns).filter(|_| !is_star) else { return String::new() };
        let (name, pieces) = (&self.copies.name, if cores.len() == 1 { "piece" } else { "pieces" });
        let around: Vec<String> = cores.iter().map(|core| names.slot(core)).collect();

        format!("layout {name}: at fewest {} local {pieces}, around {}\n", cores.len(), around.join(", "))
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
        let walk = self.walk(patterns);
        let mask =
            |core| walk.local_to(patterns, core).members.iter().fold(0, |bits, member| bits | 1 << member.0);
        vertices(patterns).into_iter().map(|core| (core, mask(core))).collect()
    }

    fn walk<'a>(&'a self, patterns: &'a [Pattern]) -> QueryWalk<'a> {
        let known = patterns.iter().map(|pattern| self.copies.predicate(pattern)).collect();
        let mut walk = QueryWalk { coverage: self, patterns, known, merged: Vec::new() };
        walk.find_merged();
        walk
    }
}

struct QueryWalk<'a> {
    coverage: &'a LayoutCoverage<'a>,
    patterns: &'a [Pattern],
    /// The predicate of each pattern; `None` where it is no IRI.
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

    /// Whether the query guarantees that `vertex` has the class that `state` asks for.
    fn enters(&self, vertex: &Slot, state: usize) -> bool {
        let has_class = |class| self.classes().any(|typed| typed == (vertex, class));
        self.coverage.copies.automaton.states[state].class.as_ref().is_none_or(has_class)
    }
}

impl CopyPolicy for QueryWalk<'_> {
    type State = usize;

    fn roots(&self, core: &Slot) -> impl Iterator<Item = usize> {
        self.coverage.copies.automaton.roots.iter().copied().filter(move |&root| self.enters(core, root))
    }

    fn step(
        &self,
        _: &Slot,
        number: usize,
        at: usize,
        side: Side,
        arrive: impl FnMut(usize),
    ) -> Option<ModuleId> {
        let (pattern, known) = (&self.patterns[at], self.known[at]);
        let (vertex, state) = (pattern.end(side), &self.coverage.copies.automaton.states[number]);
        let is_edge = known.is_some_and(|known| known.is_edge);
        let is_there = match side {
            Side::Subject => known.is_some() || pattern.predicate.variable().is_some(),
            Side::Object => is_edge && self.is_vertex(vertex),
        };
        let is_merged = side == Side::Object && is_there && self.merged.contains(&vertex);
        let transitions = state.transitions.iter().filter(|step| {
            let fits = step.predicate.as_ref().is_none_or(|named| *named == pattern.predicate);
            is_there && is_edge && step.side == side && fits
        });
        let states = transitions.map(|step| step.next).chain(is_merged.then_some(number));
        states.filter(|&next| self.enters(pattern.end(side.other()), next)).for_each(arrive);
        (is_merged || is_there && state.holds.contains(&side)).then_some(self.coverage.copies.module)
    }

    fn weight(&self, _: ModuleId) -> u64 {
        1
    }
}
