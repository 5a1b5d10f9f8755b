//! A plan as text for people.

use std::fmt::Write;

use hashbrown::HashMap;

use super::{Estimate, Join, Operator, OperatorProfile, Pattern, Plan, Query, Route, Slot, Step, Var};

/// Everything that an explanation draws on.
pub(crate) struct Explanation<'a> {
    pub(crate) query: &'a Query,
    pub(crate) plan: &'a Plan,
    /// One for each of the query's patterns.
    pub(crate) estimates: &'a [Estimate],
    /// One for each operator, if the plan was run.
    pub(crate) profiles: Option<&'a [OperatorProfile]>,
}

impl Explanation<'_> {
    pub(crate) fn render(&self) -> String {
        let mut out = String::new();
        let names = Names::new(self.query);
        for operator in &self.plan.operators {
            _ = writeln!(
                out,
                "{:>2}. {}{}",
                operator.number + 1,
                names.step(operator),
                self.figures(operator)
            );
            if let Step::Join(join) = &operator.step {
                for (at, pattern) in join.piece.patterns.iter().enumerate() {
                    let position = self.query.patterns.iter().position(|other| other == pattern);
                    let matches = position.map_or(0.0, |position| self.estimates[position].matches);
                    let copies = if join.piece.modules.iter().any(|module| module.0 == at) {
                        ", with copies"
                    } else {
                        ""
                    };
                    _ = writeln!(out, "      {}  ({matches} matches{copies})", names.pattern(pattern));
                }
            }
        }
        let mut last = format!("coordinator: output {}", names.list(&self.plan.output));
        if self.query.offset > 0 {
            _ = write!(last, ", skip {}", self.query.offset);
        }
        self.query.limit.inspect(|limit| _ = write!(last, ", stop after {limit}"));
        _ = writeln!(out, "{:>2}. {last}", self.plan.operators.len() + 1);
        out
    }

    fn figures(&self, operator: &Operator) -> String {
        let mut figures: Vec<String> =
            operator.estimate.iter().map(|rows| format!("estimated {} rows", rounded(*rows))).collect();
        if let Some(OperatorProfile { rows, bytes, seconds }) =
            self.profiles.and_then(|all| all.get(operator.number))
        {
            figures.push(format!("actual {rows} rows, {bytes} bytes, {:.3} ms", seconds * 1e3));
        }
        if figures.is_empty() { String::new() } else { format!("  [{}]", figures.join("; ")) }
    }
}

fn rounded(rows: f64) -> String {
    if rows < 1e15 { format!("{:.0}", rows.ceil()) } else { format!("{rows:.1e}") }
}

/// Short names for variables and constants.
pub(crate) struct Names<'a> {
    variables: &'a [String],
    /// For the last part of an IRI, the one IRI of the query that ends so, if there is only one.
    endings: HashMap<&'a str, Option<&'a str>>,
}

fn ending(text: &str) -> Option<&str> {
    let (namespace, name) = text.strip_prefix('<')?.strip_suffix('>')?.rsplit_once(['/', '#'])?;
    (!name.is_empty() && !namespace.ends_with('/')).then_some(name)
}

/// A term's text, with only the last part of an IRI.
pub(crate) fn short(text: &str) -> String {
    ending(text).map_or_else(|| text.to_owned(), |ending| format!("<…{ending}>"))
}

impl<'a> Names<'a> {
    pub(crate) fn new(query: &'a Query) -> Self {
        let mut endings = HashMap::new();
        for text in query.patterns.iter().flat_map(Pattern::slots).filter_map(Slot::text) {
            if let Some(ending) = ending(text) {
                let only = endings.entry(ending).or_insert(Some(text));
                *only = only.filter(|&only| only == text);
            }
        }
        Self { variables: &query.names, endings }
    }

    pub(crate) fn slot(&self, slot: &Slot) -> String {
        match slot {
            Slot::Variable(var) => self.variables[var.index()].clone(),
            Slot::Text(text) => {
                match ending(text).filter(|ending| self.endings.get(ending) == Some(&Some(text))) {
                    Some(ending) => format!("<…{ending}>"),
                    None => text.clone(),
                }
            }
            Slot::Id(id) => format!("#{:x}", id.0),
        }
    }

    fn pattern(&self, pattern: &Pattern) -> String {
        pattern.slots().map(|slot| self.slot(slot)).join(" ")
    }

    fn list(&self, variables: &[Var]) -> String {
        let names: Vec<_> = variables.iter().map(|var| self.variables[var.index()].as_str()).collect();
        if names.is_empty() { "no variable".into() } else { names.join(" ") }
    }

    fn step(&self, operator: &Operator) -> String {
        match &operator.step {
            Step::Once => "one worker: start with an empty row".into(),
            Step::Join(join) if operator.number == 0 => {
                let subject = &join.piece.patterns[0].subject;
                let is_star = join.piece.patterns.iter().all(|pattern| pattern.subject == *subject);
                let pinned = match &join.piece.core {
                    Some(core) => format!(", core {}", self.slot(core)),
                    None if is_star => format!(", pinned subject {}", self.slot(subject)),
                    None => String::new(),
                };
                format!("each worker: scan{pinned}")
            }
            Step::Join(join) => self.join(join),
            Step::Distinct(variables) => format!("each worker: distinct {}", self.list(variables)),
            Step::Exchange(variables) => format!("between workers: exchange by {}", self.list(variables)),
            Step::Limit(rows) => format!("each worker: stop after {rows}"),
        }
    }

    fn join(&self, join: &Join) -> String {
        let keys = self.list(&join.piece.keys);
        let verify = if join.checks.is_empty() {
            String::new()
        } else {
            format!(", verify {}", self.list(&join.checks))
        };
        match &join.route {
            Route::Local => format!("each worker: local join on {keys}"),
            Route::Owner(core) => {
                format!("between workers: semi-join on {keys}, at the owner of {}{verify}", self.slot(core))
            }
            Route::Broadcast => format!("between workers: semi-join on {keys}, broadcast{verify}"),
        }
    }
}
