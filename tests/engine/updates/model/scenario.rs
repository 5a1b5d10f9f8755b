//! Generates a random sequence of sessions on a store, with the expected outcome of each step.

use adhash::ErrorKind;
use fastrand::Rng;

use super::reference::Term::{self, DefaultGraph, Graph, Integer, Node, Predicate, Text, Variable};
use super::reference::{Operation, Quad, ReferenceStore, serialize};
use crate::support::answer::Answer;

const NODES: u16 = 500;
/// The size of a full load: enough for the tables of a few workers to pass the size at which a change becomes a delta.
const QUADS: usize = 3500;

/// The steps between opening the store and closing it.
pub struct Session {
    pub workers: usize,
    pub is_union: bool,
    pub steps: Vec<Step>,
}

pub enum Step {
    /// An update, with the numbers of quads that it inserts and deletes, or the kind of its error.
    Update(String, Result<(u64, u64), ErrorKind>),
    Query(String, Answer),
    /// A load of this TriG text.
    Load(String),
    Checkpoint,
}

pub fn scenario(seed: u64, sessions: usize) -> Vec<Session> {
    let mut generator = ScenarioGenerator { rng: Rng::with_seed(seed), reference: ReferenceStore::default() };
    (0..sessions).map(|_| generator.session()).collect()
}

struct ScenarioGenerator {
    rng: Rng,
    reference: ReferenceStore,
}

impl ScenarioGenerator {
    fn session(&mut self) -> Session {
        let workers = [1, 2, 2, 3, 3, 5][self.rng.usize(..6)];
        self.reference.is_union = self.rng.usize(..4) == 0;
        // A session has few patterns, so that they turn hot and their copies must follow the updates.
        let patterns = [(); 3].map(|()| self.pattern());
        let mut steps = self.everything();
        for _ in 0..30 {
            let (roll, pattern) = (self.rng.usize(..100), &patterns[self.rng.usize(..patterns.len())]);
            steps.push(match roll {
                _ if self.reference.quads.len() < QUADS / 2 => self.load(QUADS),
                0..2 => self.load(50),
                2..5 => Step::Checkpoint,
                5..50 => self.update(),
                50..60 => query(self.reference.count(&pattern[..1])),
                _ => query(self.reference.select(pattern)),
            });
        }
        steps.extend(self.everything());
        Session { workers, is_union: self.reference.is_union, steps }
    }

    fn everything(&self) -> Vec<Step> {
        let [a, b, c, d] = [0, 1, 2, 3].map(Variable);
        let all = [DefaultGraph, d].map(|graph| self.reference.select(&[[graph, b, a, c]]));
        all.into_iter().chain([self.reference.graph_names()]).map(query).collect()
    }

    fn load(&mut self, size: usize) -> Step {
        let quads: Vec<Quad> = (0..size).map(|_| self.quad()).collect();
        self.reference.insert(quads.iter().copied());
        Step::Load(serialize(&quads))
    }

    fn update(&mut self) -> Step {
        self.reference.changes = (0, 0);
        let (before, mut texts, mut outcome) = (self.reference.clone(), Vec::new(), Ok(()));
        for _ in 0..[1, 1, 2, 4][self.rng.usize(..4)] {
            let operation = self.operation();
            outcome = outcome.and(self.reference.apply(&operation));
            texts.push(operation.to_string());
        }
        if outcome.is_err() {
            self.reference = before;
        }
        Step::Update(texts.join(" ;\n"), outcome.map(|()| self.reference.changes))
    }

    fn operation(&mut self) -> Operation {
        let (size, silent) = ([1, 1, 3, 10, 60][self.rng.usize(..5)], self.rng.bool());
        match self.rng.usize(..100) {
            0..30 => Operation::InsertData((0..size).map(|_| self.likely_quad(1)).collect()),
            30..60 => Operation::DeleteData((0..size).map(|_| self.likely_quad(4)).collect()),
            60..84 => {
                let mut pattern = self.pattern();
                // Most updates start from one node, and so change little.
                if self.rng.usize(..8) > 0 {
                    let start = self.likely_quad(5)[2];
                    pattern
                        .as_flattened_mut()
                        .iter_mut()
                        .filter(|it| **it == Variable(0))
                        .for_each(|it| *it = start);
                }
                let delete = pattern.iter().copied().filter(|_| self.rng.bool()).collect();
                let ends = [(); 2].map(|()| Variable(self.rng.usize(..3)));
                let is_full = self.reference.quads.len() > 2 * QUADS;
                let insert = (!is_full).then(|| [self.graph(), self.predicate(), ends[0], ends[1]]);
                Operation::Modify { delete, insert: Vec::from_iter(insert), pattern }
            }
            84..88 => Operation::Manage("CREATE", silent, Graph(self.rng.u16(..5))),
            88..94 => Operation::Manage(["CLEAR", "DROP"][self.rng.usize(..2)], silent, self.any_graph()),
            _ => {
                let verb = ["COPY", "MOVE", "ADD"][self.rng.usize(..3)];
                Operation::Transfer(verb, silent, [self.any_graph(), self.any_graph()])
            }
        }
    }

    fn pattern(&mut self) -> Vec<Quad> {
        let [a, b, c, d] = [0, 1, 2, 3].map(Variable);
        let graph =
            [DefaultGraph, DefaultGraph, DefaultGraph, DefaultGraph, Graph(0), d][self.rng.usize(..6)];
        let ends = match self.rng.usize(..6) {
            0 | 1 => vec![[a, b], [b, c]],
            2 => vec![[a, b], [b, c], [a, c]],
            3 => vec![[a, b], [a, c]],
            4 => vec![[a, b], [c, b]],
            _ => vec![[a, Node(self.rng.u16(..8))], [b, a]],
        };
        ends.into_iter().map(|[subject, object]| [graph, self.predicate(), subject, object]).collect()
    }

    fn any_graph(&mut self) -> Term {
        if self.rng.usize(..12) == 0 { DefaultGraph } else { Graph(self.rng.u16(..5)) }
    }

    fn graph(&mut self) -> Term {
        [DefaultGraph, DefaultGraph, DefaultGraph, DefaultGraph, Graph(0), Graph(1)][self.rng.usize(..6)]
    }

    fn predicate(&mut self) -> Term {
        Predicate([0, 0, 0, 0, 1, 1, 1, 2][self.rng.usize(..8)])
    }

    /// A random node. Some are far more common than others, which makes triangles and repeated quads.
    fn node(&mut self) -> Term {
        Node(if self.rng.usize(..12) == 0 { self.rng.u16(..16) } else { self.rng.u16(..NODES) })
    }

    fn quad(&mut self) -> Quad {
        let object = match self.rng.usize(..12) {
            0 => Text(self.rng.u16(..)),
            1 => Integer(self.rng.u16(..1000)),
            _ => self.node(),
        };
        [self.graph(), self.predicate(), self.node(), object]
    }

    /// A random quad, which is an existing one with a probability of `times` in five.
    fn likely_quad(&mut self, times: usize) -> Quad {
        let (new, is_there) = (self.quad(), self.rng.usize(..5) < times);
        self.reference.quads.range(new..).next().copied().filter(|_| is_there).unwrap_or(new)
    }
}

fn query((text, answer): (String, Answer)) -> Step {
    Step::Query(text, answer)
}
