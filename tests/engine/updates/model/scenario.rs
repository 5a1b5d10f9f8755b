//! A random life of a store, with what each step of it must give.

use adhash::ErrorKind;
use fastrand::Rng;

use super::reference::Term::{self, DefaultGraph, Graph, Integer, Node, Predicate, Text, Variable};
use super::reference::{Operation, Plain, Quad, spell};
use crate::support::answer::Answer;

const NODES: u16 = 500;
/// Enough for the tables of a few workers to be past the size at which a change becomes a delta.
const QUADS: usize = 3500;

/// From opening the store to closing it.
pub struct Session {
    pub workers: usize,
    pub is_union: bool,
    pub steps: Vec<Step>,
}

pub enum Step {
    /// The quads that it inserts and deletes, unless it must fail.
    Update(String, Result<(u64, u64), ErrorKind>),
    Query(String, Answer),
    /// Some TriG.
    Load(String),
    Checkpoint,
}

pub fn story(seed: u64, sessions: usize) -> Vec<Session> {
    let mut author = Author { rng: Rng::with_seed(seed), plain: Plain::default() };
    (0..sessions).map(|_| author.session()).collect()
}

struct Author {
    rng: Rng,
    plain: Plain,
}

impl Author {
    fn session(&mut self) -> Session {
        let workers = [1, 2, 2, 3, 3, 5][self.rng.usize(..6)];
        self.plain.is_union = self.rng.usize(..4) == 0;
        // Few patterns, so that they get hot, and their copies meet the updates.
        let patterns = [(); 3].map(|()| self.pattern());
        let mut steps = self.everything();
        for _ in 0..30 {
            let (roll, pattern) = (self.rng.usize(..100), &patterns[self.rng.usize(..patterns.len())]);
            steps.push(match roll {
                _ if self.plain.quads.len() < QUADS / 2 => self.load(QUADS),
                0..2 => self.load(50),
                2..5 => Step::Checkpoint,
                5..50 => self.update(),
                50..60 => query(self.plain.count(&pattern[..1])),
                _ => query(self.plain.select(pattern)),
            });
        }
        steps.extend(self.everything());
        Session { workers, is_union: self.plain.is_union, steps }
    }

    fn everything(&self) -> Vec<Step> {
        let [a, b, c, d] = [0, 1, 2, 3].map(Variable);
        let all = [DefaultGraph, d].map(|graph| self.plain.select(&[[graph, b, a, c]]));
        all.into_iter().chain([self.plain.graph_names()]).map(query).collect()
    }

    fn load(&mut self, size: usize) -> Step {
        let quads: Vec<Quad> = (0..size).map(|_| self.quad()).collect();
        self.plain.insert(quads.iter().copied());
        Step::Load(spell(&quads))
    }

    fn update(&mut self) -> Step {
        self.plain.changes = (0, 0);
        let (before, mut texts, mut outcome) = (self.plain.clone(), Vec::new(), Ok(()));
        for _ in 0..[1, 1, 2, 4][self.rng.usize(..4)] {
            let operation = self.operation();
            outcome = outcome.and(self.plain.apply(&operation));
            texts.push(operation.to_string());
        }
        if outcome.is_err() {
            self.plain = before;
        }
        Step::Update(texts.join(" ;\n"), outcome.map(|()| self.plain.changes))
    }

    fn operation(&mut self) -> Operation {
        let (size, silent) = ([1, 1, 3, 10, 60][self.rng.usize(..5)], self.rng.bool());
        match self.rng.usize(..100) {
            0..30 => Operation::InsertData((0..size).map(|_| self.likely_quad(1)).collect()),
            30..60 => Operation::DeleteData((0..size).map(|_| self.likely_quad(4)).collect()),
            60..84 => {
                let mut pattern = self.pattern();
                // Most start from one node, and so change little.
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
                let is_full = self.plain.quads.len() > 2 * QUADS;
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

    /// Some nodes are far more common than others, so that there are triangles, and quads that come back.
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

    /// One that is there, so many times in five.
    fn likely_quad(&mut self, times: usize) -> Quad {
        let (new, is_there) = (self.quad(), self.rng.usize(..5) < times);
        self.plain.quads.range(new..).next().copied().filter(|_| is_there).unwrap_or(new)
    }
}

fn query((text, answer): (String, Answer)) -> Step {
    Step::Query(text, answer)
}
