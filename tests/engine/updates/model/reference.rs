//! The reference store: a plain set of quads, with a direct implementation of updates and queries.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use adhash::ErrorKind;

use crate::support::answer::Answer;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    DefaultGraph,
    Graph(u16),
    Predicate(u16),
    Node(u16),
    Text(u16),
    Integer(u16),
    /// A variable of a pattern, by its index, which is less than [`VARIABLES`].
    Variable(usize),
}

const VARIABLES: usize = 4;
const NAMES: [&str; VARIABLES] = ["a", "b", "c", "d"];

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::DefaultGraph => write!(f, "DEFAULT"),
            Self::Graph(n) => write!(f, "<http://example.org/g{n}>"),
            Self::Predicate(n) => write!(f, "<http://example.org/p{n}>"),
            Self::Node(n) => write!(f, "<http://example.org/{}/n{n}>", n % 7),
            Self::Text(n) => write!(f, "\"text\\t{n}\\n\"@en"),
            Self::Integer(n) => write!(f, "\"{n}\"^^<http://www.w3.org/2001/XMLSchema#integer>"),
            Self::Variable(n) => write!(f, "?{}", NAMES[n]),
        }
    }
}

/// A graph, a predicate, a subject and an object.
pub type Quad = [Term; 4];
type Solution = [Option<Term>; VARIABLES];

/// Writes quads in the syntax that TriG and SPARQL share.
pub fn serialize(quads: &[Quad]) -> String {
    let one = |[graph, predicate, subject, object]: &Quad| match graph {
        Term::DefaultGraph => format!("{subject} {predicate} {object} .\n"),
        _ => format!("GRAPH {graph} {{ {subject} {predicate} {object} }}\n"),
    };
    quads.iter().map(one).collect()
}

pub enum Operation {
    InsertData(Vec<Quad>),
    DeleteData(Vec<Quad>),
    Modify {
        delete: Vec<Quad>,
        insert: Vec<Quad>,
        pattern: Vec<Quad>,
    },
    /// CREATE, CLEAR or DROP; whether it is SILENT; and the graph.
    Manage(&'static str, bool, Term),
    /// COPY, MOVE or ADD; whether it is SILENT; and the source and target graphs.
    Transfer(&'static str, bool, [Term; 2]),
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let silent = |is_silent: &bool| if *is_silent { "SILENT" } else { "" };
        match self {
            Self::InsertData(quads) => write!(f, "INSERT DATA {{ {} }}", serialize(quads)),
            Self::DeleteData(quads) => write!(f, "DELETE DATA {{ {} }}", serialize(quads)),
            Self::Modify { delete, insert, pattern } => {
                write!(
                    f,
                    "DELETE {{ {} }} INSERT {{ {} }} WHERE {{ {} }}",
                    serialize(delete),
                    serialize(insert),
                    serialize(pattern)
                )
            }
            Self::Manage(verb, quiet, Term::DefaultGraph) => write!(f, "{verb} {} DEFAULT", silent(quiet)),
            Self::Manage(verb, quiet, graph) => write!(f, "{verb} {} GRAPH {graph}", silent(quiet)),
            Self::Transfer(verb, quiet, [from, to]) => write!(f, "{verb} {} {from} TO {to}", silent(quiet)),
        }
    }
}

#[derive(Clone, Default)]
pub struct ReferenceStore {
    pub quads: BTreeSet<Quad>,
    graphs: BTreeSet<Term>,
    /// Whether the default graph is the union of all graphs.
    pub is_union: bool,
    /// The numbers of quads inserted and deleted.
    pub changes: (u64, u64),
}

impl ReferenceStore {
    pub fn insert(&mut self, quads: impl IntoIterator<Item = Quad>) {
        for quad in quads.into_iter().filter(|quad| matches!(quad[2], Term::Node(_))) {
            self.changes.0 += u64::from(self.quads.insert(quad));
            self.graphs.extend(Some(quad[0]).filter(|&graph| graph != Term::DefaultGraph));
        }
    }

    fn delete(&mut self, quads: impl IntoIterator<Item = Quad>) {
        quads.into_iter().for_each(|quad| self.changes.1 += u64::from(self.quads.remove(&quad)));
    }

    fn has(&self, graph: Term) -> bool {
        graph == Term::DefaultGraph || self.graphs.contains(&graph)
    }

    fn empty(&mut self, graph: Term, ends_it: bool) {
        self.delete(Vec::from_iter(self.quads.iter().copied().filter(|quad| quad[0] == graph)));
        self.graphs.retain(|&other| !ends_it || other != graph);
    }

    pub fn apply(&mut self, operation: &Operation) -> Result<(), ErrorKind> {
        let fail = |kind, silent| if silent { Ok(()) } else { Err(kind) };
        match *operation {
            Operation::InsertData(ref quads) => self.insert(quads.iter().copied()),
            Operation::DeleteData(ref quads) => self.delete(quads.iter().copied()),
            Operation::Modify { ref delete, ref insert, ref pattern } => {
                let solutions = self.solutions(pattern);
                self.delete(fill(delete, &solutions));
                self.insert(fill(insert, &solutions));
            }
            Operation::Manage("CREATE", silent, graph) if self.has(graph) => {
                return fail(ErrorKind::Conflict, silent);
            }
            Operation::Manage("CREATE", _, graph) => _ = self.graphs.insert(graph),
            Operation::Manage(_, silent, graph) if !self.has(graph) => {
                return fail(ErrorKind::Conflict, silent);
            }
            Operation::Manage(verb, _, graph) => self.empty(graph, verb == "DROP"),
            Operation::Transfer(_, _, [from, to]) if from == to => {}
            Operation::Transfer(_, silent, [from, _]) if !self.has(from) => {
                return fail(ErrorKind::Conflict, silent);
            }
            Operation::Transfer(_, silent, [Term::DefaultGraph, _]) if self.is_union => {
                return fail(ErrorKind::Unsupported, silent);
            }
            Operation::Transfer(verb, _, [from, to]) => {
                if verb != "ADD" {
                    self.empty(to, true);
                }
                let [s, p, o] = [0, 1, 2].map(Term::Variable);
                self.insert(fill(&[[to, p, s, o]], &self.solutions(&[[from, p, s, o]])));
                self.graphs.extend(Some(to).filter(|&graph| graph != Term::DefaultGraph));
                if verb == "MOVE" {
                    self.empty(from, true);
                }
            }
        }
        Ok(())
    }

    fn matches(&self, pattern: &Quad) -> BTreeSet<Solution> {
        let is_everywhere = self.is_union && pattern[0] == Term::DefaultGraph;
        let bind = |quad: &Quad| {
            let mut solution = [None; VARIABLES];
            let fits = (usize::from(is_everywhere)..4).all(|at| match pattern[at] {
                Term::Variable(n) => {
                    quad[at] != Term::DefaultGraph && *solution[n].get_or_insert(quad[at]) == quad[at]
                }
                constant => constant == quad[at],
            });
            fits.then_some(solution)
        };
        self.quads.iter().filter_map(bind).collect()
    }

    fn solutions(&self, patterns: &[Quad]) -> Vec<Solution> {
        let mut solutions = vec![[None; VARIABLES]];
        for (at, pattern) in patterns.iter().enumerate() {
            let shared: Vec<usize> =
                variables(&patterns[..at]).filter(|&n| pattern.contains(&Term::Variable(n))).collect();
            let key = |solution: &Solution| Vec::from_iter(shared.iter().map(|&n| solution[n]));
            let mut by_key = HashMap::<_, Vec<Solution>>::new();
            self.matches(pattern)
                .into_iter()
                .for_each(|found| by_key.entry(key(&found)).or_default().push(found));
            let extend = |left: &Solution| {
                let matches = by_key.get(&key(left)).into_iter().flatten();
                matches.map(|right| std::array::from_fn(|n| left[n].or(right[n]))).collect::<Vec<_>>()
            };
            solutions = solutions.iter().flat_map(extend).collect();
        }
        solutions
    }

    /// A query for `patterns`, and its answer.
    pub fn select(&self, patterns: &[Quad]) -> (String, Answer) {
        let columns: Vec<usize> = variables(patterns).collect();
        let row = |solution: &Solution| columns.iter().map(|&n| solution[n].unwrap().to_string()).collect();
        let (names, rows) = (columns.iter().map(|&n| NAMES[n].into()), self.solutions(patterns));
        (
            format!("SELECT * {{ {} }}", serialize(patterns)),
            Answer::new(names.collect(), rows.iter().map(row).collect()),
        )
    }

    pub fn count(&self, patterns: &[Quad]) -> (String, Answer) {
        let count = Answer::from_tsv(&format!("?n\n{}\n", self.solutions(patterns).len()));
        (format!("SELECT (COUNT(*) AS ?n) {{ {} }}", serialize(patterns)), count)
    }

    pub fn graph_names(&self) -> (String, Answer) {
        let rows = self.graphs.iter().map(|graph| vec![graph.to_string()]);
        ("SELECT ?g { GRAPH ?g {} }".into(), Answer::new(vec!["g".into()], rows.collect()))
    }
}

fn variables(patterns: &[Quad]) -> impl Iterator<Item = usize> {
    (0..VARIABLES).filter(|&n| patterns.as_flattened().contains(&Term::Variable(n)))
}

fn fill(templates: &[Quad], solutions: &[Solution]) -> Vec<Quad> {
    let one = |template: &Quad, solution: &Solution| {
        let terms = template.map(|term| if let Term::Variable(n) = term { solution[n] } else { Some(term) });
        Some([terms[0]?, terms[1]?, terms[2]?, terms[3]?])
    };
    solutions
        .iter()
        .flat_map(|solution| templates.iter().filter_map(|template| one(template, solution)))
        .collect()
}
