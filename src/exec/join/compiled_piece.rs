//! Compiling a piece: one worker orders its patterns by its own counts, and makes a stage of each.
//!
//! If a stage then gives a hundred times the rows that were expected, the counts are no guide to the rest. So the later
//! stages are planned again, from what a sample of those rows matches.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::atom::{Atom, propagate_graphs};
use super::index_join::PatternMatcher;
use crate::exec::Batch;
use crate::sparql::{Cardinality, Estimate, Piece, Slot, Var, local_order};
use crate::store::{Copies, Graph, SemanticFilter};

/// The later stages are planned again when a stage gives this many times the rows that were expected.
const MISESTIMATE: f64 = 100.0;
/// The fewest rows of a stage that are worth a new plan.
const MIN_ROWS_TO_REPLAN: usize = 4096;
const SAMPLE_ROWS: usize = 64;

/// One stage of a local join: a table look-up, and the ownership and duplicate checks on its output.
pub(super) struct JoinStage {
    pub(super) matcher: PatternMatcher,
    /// The piece's core, if this stage binds it and may find values that other workers own.
    pub(super) core: Option<Var>,
    /// Whether the stage may give duplicate rows, which later stages need not see one by one.
    pub(super) may_repeat: bool,
    /// How many of the piece's atoms are joined after this stage.
    joined: usize,
    /// The rows that the stage is expected to give for each input row of the piece, and those that it has given.
    expected: f64,
    given: AtomicUsize,
    /// What follows this stage since it gave too many rows; `None` if the later stages stay as they are.
    replanned: OnceLock<Option<Arc<CompiledPiece>>>,
}

/// What does not change when a piece is planned again.
pub(super) struct PieceSettings {
    core: Option<Var>,
    is_set: bool,
    weight: Option<Var>,
    max_matches: Option<u32>,
    may_replan: bool,
    pub(super) keep: Vec<Var>,
    /// Holding the storage modules and filters keeps them counted against their budgets while they are in use.
    modules: Vec<(usize, Arc<Copies>)>,
    filters: Vec<(usize, Arc<SemanticFilter>)>,
}

impl PieceSettings {
    pub(super) fn new(
        piece: &Piece,
        keep: Vec<Var>,
        modules: Vec<(usize, Arc<Copies>)>,
        filters: Vec<(usize, Arc<SemanticFilter>)>,
    ) -> Self {
        let (&Piece { is_set, weight, max_matches, may_replan, .. }, core) = (piece, piece.core.as_ref());
        Self {
            core: core.and_then(Slot::variable),
            is_set,
            weight,
            max_matches,
            may_replan,
            keep,
            modules,
            filters,
        }
    }

    /// The atoms of `piece`, with its copies and filters.
    pub(super) fn atoms(&self, graph: &Graph, piece: &Piece) -> Vec<Atom> {
        let mut atoms = Vec::from_iter(piece.patterns.iter().map(|pattern| Atom::new(graph, pattern)));
        for (at, filter) in &self.filters {
            atoms[*at].sources.iter_mut().for_each(|source| filter.apply(&mut source.part));
        }
        self.modules.iter().for_each(|(at, copies)| atoms[*at].add_copies(&copies.as_of(graph)));
        propagate_graphs(&mut atoms);
        atoms
    }
}

/// A piece with its patterns in order, ready to run on any thread.
pub(crate) struct CompiledPiece {
    /// The stages; none if a pattern has no match on this worker, so that the join has no output.
    pub(super) stages: Vec<JoinStage>,
    pub(super) settings: Arc<PieceSettings>,
    keys: Vec<Var>,
    /// The atoms, in the order in which they are joined.
    atoms: Vec<Atom>,
    /// The number of input rows so far.
    taken: AtomicUsize,
}

impl CompiledPiece {
    /// Compiles `atoms` for batches of about `rows` rows that bind `keys`, of which `sample` may be one.
    pub(super) fn new(
        settings: Arc<PieceSettings>,
        atoms: Vec<Atom>,
        keys: Vec<Var>,
        rows: usize,
        sample: Option<&Batch>,
    ) -> Self {
        let mut piece =
            Self { stages: Vec::new(), settings, keys, atoms: Vec::new(), taken: AtomicUsize::new(0) };
        let mut estimates = Vec::from_iter(atoms.iter().map(Atom::estimate));
        if estimates.iter().any(|estimate| estimate.matches == 0.0) {
            return piece;
        }
        let mut input = Cardinality::new(rows as f64);
        piece.keys.iter().for_each(|&var| input.bind(var, rows as f64));
        if let Some(sample) = sample {
            for (atom, estimate) in atoms.iter().zip(&mut estimates) {
                estimate.matches *=
                    sampled_fan_out(atom, &piece.keys, sample) / input.fan_out(&atom.pattern, estimate);
            }
        }
        let order =
            local_order(&Vec::from_iter(atoms.iter().map(|atom| &atom.pattern).zip(&estimates)), &input)
                .order;
        let mut atoms = Vec::from_iter(atoms.into_iter().zip(estimates).map(Some));
        piece.add_stages(order.into_iter().filter_map(|at| atoms[at].take()).collect(), input);
        piece
    }

    /// Makes a stage for each of the atoms that are `left`, in that order, unless an earlier stage intersects with it.
    fn add_stages(&mut self, mut left: Vec<(Atom, Estimate)>, mut output: Cardinality) {
        let (settings, rows, mut bound) = (&*self.settings, output.rows, self.keys.clone());
        while !left.is_empty() {
            let (atom, estimate) = left.remove(0);
            let pattern = &atom.pattern;
            let core = settings.core.filter(|&core| {
                let is_own_subject = pattern.subject.variable() == Some(core) && !atom.has_copies;
                !bound.contains(&core) && pattern.variables().any(|var| var == core) && !is_own_subject
            });
            let mut matcher = PatternMatcher::new(&atom, &bound);
            let closing =
                Vec::from_iter(left.extract_if(.., |(other, _)| matcher.try_to_intersect(other, &bound)));
            let keys_used =
                Vec::from_iter(pattern.variables().filter(|var| bound.contains(var) && matcher.expands()));
            bound.extend(pattern.variables());
            let later = left.iter().flat_map(|(later, _)| later.pattern.variables());
            matcher.keep = later.chain(settings.keep.iter().copied()).chain(core).collect();
            (matcher.is_set, matcher.weight, matcher.max_matches) =
                (settings.is_set, settings.weight, settings.max_matches);
            matcher.keep.sort_unstable();
            matcher.keep.dedup();
            // Rows that differed only in a variable that is now dropped would each repeat the later look-ups.
            let may_repeat = (settings.is_set || settings.weight.is_some())
                && keys_used.iter().any(|var| !matcher.keep.contains(var));
            for (atom, estimate) in [(atom, estimate)].into_iter().chain(closing) {
                output.join(&atom.pattern, &estimate);
                self.atoms.push(atom);
            }
            let (joined, expected, (given, replanned)) =
                (self.atoms.len(), output.rows / rows, Default::default());
            self.stages.push(JoinStage { matcher, core, may_repeat, joined, expected, given, replanned });
        }
        // Dropping duplicates pays only before a look-up that multiplies rows.
        let last_growth = self.stages.iter().rposition(|stage| stage.matcher.reads_runs()).unwrap_or(0);
        self.stages[last_growth..].iter_mut().for_each(|stage| stage.may_repeat = false);
    }

    pub(super) fn count_input(&self, rows: usize) {
        self.taken.fetch_add(rows, Relaxed);
    }

    /// Counts `batch` as output of the stage `at`. Returns the new plan for the rest of the piece, if it has one.
    pub(super) fn replanned(&self, at: usize, batch: &Batch) -> Option<&Arc<Self>> {
        let JoinStage { joined, expected, given, replanned, .. } = &self.stages[at];
        if !self.settings.may_replan || at + 2 >= self.stages.len() {
            return None;
        }
        let given = given.fetch_add(batch.len(), Relaxed) + batch.len();
        let bound = (MISESTIMATE * expected * self.taken.load(Relaxed) as f64).max(MIN_ROWS_TO_REPLAN as f64);
        if (given as f64) < bound && replanned.get().is_none() {
            return None;
        }
        let replan = || {
            let (done, left) = self.atoms.split_at(*joined);
            let keys = self.keys.iter().copied().chain(done.iter().flat_map(|atom| atom.pattern.variables()));
            let rest =
                Self::new(self.settings.clone(), left.to_vec(), keys.collect(), batch.len(), Some(batch));
            let is_same = rest.atoms.iter().zip(left).all(|(new, old)| new.pattern == old.pattern);
            (!is_same).then(|| Arc::new(rest))
        };
        replanned.get_or_init(replan).as_ref().inspect(|rest| rest.count_input(batch.len()))
    }
}

/// The mean number of matches of `atom` for some rows of `batch`, in which `keys` are bound. It is never zero.
fn sampled_fan_out(atom: &Atom, keys: &[Var], batch: &Batch) -> f64 {
    let rows = (0..batch.len()).step_by(batch.len().div_ceil(SAMPLE_ROWS));
    let matches = |row: usize| {
        let mut known = [None; 4];
        for (known, slot) in known.iter_mut().zip(atom.pattern.slots()) {
            *known = slot.id().or_else(|| {
                slot.variable().filter(|var| keys.contains(var)).map(|var| batch.column(var)[row])
            });
        }
        atom.sources.iter().map(|source| source.count_in(&source.part.table, known)).sum::<usize>()
    };
    (rows.clone().map(matches).sum::<usize>() as f64).max(0.5) / rows.len() as f64
}
