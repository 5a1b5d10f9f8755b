//! Random queries, each in several equivalent forms: all have the oracle's answer, and read about as many rows.

use fastrand::Rng;

use super::{rows_given_and_read, university};
use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;

const FORMS: usize = 6;
/// No form reads over this many times the rows that the best form of its query reads, and [`SPARE_ROWS`] more.
const FACTOR: u64 = 10;
const SPARE_ROWS: u64 = 200;

type Triple = [String; 3];

/// What follows the patterns of a query.
enum Tail {
    Optional(Triple),
    Union([Triple; 2]),
    Exists(Triple),
    NotExists(Triple),
}

struct Meaning {
    triples: Vec<Triple>,
    tail: Option<Tail>,
    variables: Vec<String>,
}

impl Meaning {
    /// A tree of patterns on people, in which a leaf may be a constant.
    fn random(rng: &mut Rng) -> Self {
        let (mut people, mut variables) = (vec!["?v0".to_owned()], vec!["?v0".to_owned()]);
        let mut triple = |rng: &mut Rng, is_required: bool| -> Triple {
            let (person, new) = (people[rng.usize(..people.len())].clone(), format!("?v{}", variables.len()));
            let (predicate, constant) = match rng.u32(..8) {
                0 | 1 => (":advisor", format!(":n{}", rng.u32(..20))),
                2 => (":takes", format!(":c{}", rng.u32(..9))),
                3 => (":in", ":d1".into()),
                4 => (":award", ":prize".into()),
                5 => (":name", format!("'Name{}'@en", rng.u32(..20))),
                6 => (":author", format!(":paper{}", rng.u32(..20))),
                _ => (":age", String::new()),
            };
            let is_constant = !constant.is_empty() && rng.u32(..3) == 0;
            if !is_constant {
                variables.push(new.clone());
                people.extend((is_required && predicate == ":advisor").then(|| new.clone()));
            }
            let other = if is_constant { constant } else { new };
            if predicate == ":author" {
                [other, predicate.into(), person]
            } else {
                [person, predicate.into(), other]
            }
        };
        let triples = Vec::from_iter((0..rng.u32(2..5)).map(|_| triple(rng, true)));
        let tail = match rng.u32(..6) {
            0 => Some(Tail::Optional(triple(rng, false))),
            1 => Some(Tail::Union([triple(rng, false), triple(rng, false)])),
            2 => Some(Tail::Exists(triple(rng, false))),
            3 => Some(Tail::NotExists(triple(rng, false))),
            _ => None,
        };
        if let Some(Tail::Exists(own) | Tail::NotExists(own)) = &tail {
            variables.retain(|var| !own.contains(var) || triples.iter().any(|triple| triple.contains(var)));
        }
        Self { triples, tail, variables }
    }

    fn plainly(&self) -> String {
        let tail = match &self.tail {
            None => String::new(),
            Some(Tail::Optional(own)) => format!("OPTIONAL {{ {} }}", own.join(" ")),
            Some(Tail::Union([one, other])) => {
                format!("{{ {} }} UNION {{ {} }}", one.join(" "), other.join(" "))
            }
            Some(Tail::Exists(own)) => format!("FILTER EXISTS {{ {} }}", own.join(" ")),
            Some(Tail::NotExists(own)) => format!("MINUS {{ {} }}", own.join(" ")),
        };
        let triples = Vec::from_iter(self.triples.iter().map(|triple| triple.join(" ")));
        format!("SELECT {} {{ {} {tail} }}", self.variables.join(" "), triples.join(" . "))
    }

    fn phrase(&self, rng: &mut Rng) -> String {
        let mut writer = Phrasing { rng, fresh: 0 };
        let base = writer.group(&self.triples);
        let shared = |own: &Triple| {
            own.iter()
                .find(|&end| end.starts_with('?') && self.triples.iter().any(|triple| triple.contains(end)))
                .unwrap()
                .clone()
        };
        let pattern = match (&self.tail, writer.rng.u32(..3)) {
            (None, _) => base,
            (Some(Tail::Optional(own)), 0) => {
                format!("{base} OPTIONAL {{ {} }}", writer.by_equality(own, &shared(own)))
            }
            (Some(Tail::Optional(own)), _) => format!("{base} OPTIONAL {{ {} }}", writer.triple(own)),
            (Some(Tail::Union(both)), way) => {
                let [one, other] = both.each_ref().map(|own| writer.triple(own));
                match way {
                    0 => format!("{{ {base} {one} }} UNION {{ {base} {other} }}"),
                    1 => format!("{{ {one} }} UNION {{ {other} }} {base}"),
                    _ => format!("{base} {{ {other} }} UNION {{ {one} }}"),
                }
            }
            (Some(Tail::Exists(own)), 0) => {
                format!("{base} {{ SELECT DISTINCT {} {{ {} }} }}", shared(own), writer.triple(own))
            }
            (Some(Tail::Exists(own)), 1) => {
                format!("{base} FILTER EXISTS {{ {} }}", writer.by_equality(own, &shared(own)))
            }
            (Some(Tail::Exists(own)), _) => format!("{base} FILTER EXISTS {{ {} }}", writer.triple(own)),
            (Some(Tail::NotExists(own)), 0) => format!("{base} MINUS {{ {} }}", writer.triple(own)),
            (Some(Tail::NotExists(own)), 1) => {
                format!(
                    "{base} OPTIONAL {{ {} BIND(1 AS ?found) }} FILTER(!BOUND(?found))",
                    writer.triple(own)
                )
            }
            (Some(Tail::NotExists(own)), _) => {
                format!("{base} FILTER NOT EXISTS {{ {} }}", writer.triple(own))
            }
        };
        format!("SELECT {} {{ {pattern} }}", self.variables.join(" "))
    }
}

/// The random choices among the ways to say one thing.
struct Phrasing<'a> {
    rng: &'a mut Rng,
    fresh: u32,
}

impl Phrasing<'_> {
    fn variable(&mut self) -> String {
        self.fresh += 1;
        format!("?f{}", self.fresh)
    }

    /// The triples in any order, some in groups or subqueries of their own, and one perhaps joined by a filter.
    fn group(&mut self, triples: &[Triple]) -> String {
        let mut parts = Vec::new();
        for (at, triple) in triples.iter().enumerate() {
            let shared = triple
                .iter()
                .find(|&end| end.starts_with('?') && triples[..at].iter().any(|own| own.contains(end)));
            parts.push(match (self.rng.u32(..6), shared) {
                (0, _) => format!("{{ {} }}", self.triple(triple)),
                (1, _) => format!("{{ SELECT * {{ {} }} }}", self.triple(triple)),
                (2, Some(shared)) => self.by_equality(triple, shared),
                _ => self.triple(triple),
            });
        }
        self.rng.shuffle(&mut parts);
        parts.join(" ")
    }

    /// `triple` with a new variable in place of `term`, and a filter that the two are equal.
    fn by_equality(&mut self, triple: &Triple, term: &str) -> String {
        let new = self.variable();
        let [subject, predicate, object] = triple.each_ref().map(|own| if own == term { &new } else { own });
        let test =
            if self.rng.bool() { format!("{new} = {term}") } else { format!("sameTerm({term}, {new})") };
        format!("{subject} {predicate} {object} FILTER({test})")
    }

    fn triple(&mut self, triple: &Triple) -> String {
        let [subject, predicate, object] = triple;
        match (self.rng.u32(..6), !object.starts_with('?')) {
            (0, true) => self.by_equality(triple, object),
            (1, true) => {
                let new = self.variable();
                format!("VALUES {new} {{ {object} }} {subject} {predicate} {new} .")
            }
            (2, _) if !object.starts_with('\'') => format!("{object} ^{predicate} {subject} ."),
            _ => format!("{subject} {predicate} {object} ."),
        }
    }
}

#[test]
fn equivalent_forms_have_the_same_answer_and_read_about_as_many_rows() {
    let (rng, folder, data) = (&mut Rng::with_seed(19), Folder::new(), university(1000));
    folder.write("data.ttl", &data);
    let (oracle, mut cases, mut forms) = (Oracle::new(&data), Vec::new(), Vec::new());
    for _ in 0..150 {
        let meaning = Meaning::random(rng);
        let own = [(); FORMS].map(|()| meaning.phrase(rng));
        let Some(expected) = oracle.expect_at_most(&format!("{PREFIX} {}", meaning.plainly()), 20_000) else {
            continue;
        };
        cases.extend(own.iter().map(|form| expected.clone().of(format!("{PREFIX} {form}"))));
        forms.extend(own);
    }
    assert!(cases.iter().filter(|case| case.rows > 0).count() > 80 * FORMS);
    for workers in [1, 3] {
        folder.assert_answers(Threads(workers), &["-d", "data.ttl"], &cases);
    }
    let read = rows_given_and_read(&folder, &[], &Vec::from_iter(forms.iter().map(String::as_str)));
    let mut cliffs = Vec::new();
    for (forms, read) in forms.chunks(FORMS).zip(read.chunks(FORMS)) {
        let (least, best) = read.iter().map(|(_, read)| read).zip(forms).min().unwrap();
        let (most, worst) = read.iter().map(|(_, read)| read).zip(forms).max().unwrap();
        if *most > FACTOR * least + SPARE_ROWS {
            cliffs.push(format!("{most} rows: {worst}\n{least} rows: {best}\n"));
        }
    }
    assert!(cliffs.is_empty(), "{}", cliffs.join("\n"));
}
