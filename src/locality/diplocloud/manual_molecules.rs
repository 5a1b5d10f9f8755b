//! Manual partitioning (DiploCloud, section 5.1): parses the file of `--replicate molecules:FILE` into an automaton.
//!
//! ```text
//! PREFIX ub: <http://example.org/university#>
//! ub:GraduateStudent  ub:advisor [ub:Professor] / ub:worksFor    # a root class, and a path from it
//! *                   ub:takesCourse                             # from any root
//! ```

use hashbrown::HashMap;

use crate::error::{Error, Result};
use crate::locality::copies::automaton::{ExpansionAutomaton, ExpansionState, Transition};
use crate::sparql::Slot;
use crate::store::Side;

const MAX_STATES: usize = 4096;

pub(crate) fn parse(text: &str) -> Result<ExpansionAutomaton> {
    let mut parser = MoleculeFileParser::default();
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    for (line, number) in text.split(['\n', '\r']).zip(1..) {
        tokens(line).and_then(|tokens| parser.line(&tokens)).map_err(|cause| {
            Error::syntax(cause).at(number, None).with_help(
                "a line is a class or *, and then predicates with / between them, each with an optional [class]",
            )
        })?;
    }
    if parser.automaton.roots.is_empty() {
        return Err(Error::syntax("this file describes no molecule"));
    }
    Ok(parser.automaton)
}

fn tokens(mut line: &str) -> Result<Vec<&str>, String> {
    let mut tokens = Vec::new();
    loop {
        line = line.trim_start();
        let end = match line.chars().next() {
            None | Some('#') => return Ok(tokens),
            Some('<') => line.find('>').ok_or("an IRI lacks its closing >")? + 1,
            Some('/' | '[' | ']') => 1,
            Some(_) => line.find(|c: char| c.is_whitespace() || "/[]#<".contains(c)).unwrap_or(line.len()),
        };
        tokens.push(&line[..end]);
        line = &line[end..];
    }
}

#[derive(Default)]
struct MoleculeFileParser {
    prefixes: HashMap<String, String>,
    automaton: ExpansionAutomaton,
}

impl MoleculeFileParser {
    fn line(&mut self, tokens: &[&str]) -> Result<(), String> {
        match tokens {
            [] => Ok(()),
            [word, rest @ ..] if word.eq_ignore_ascii_case("prefix") => {
                let [name, iri] = rest else { return Err("PREFIX takes a name and an IRI".into()) };
                let name = name.strip_suffix(':').ok_or("the name of a prefix ends with a colon")?;
                let iri = self.iri(iri)?;
                self.prefixes.insert(name.into(), iri);
                Ok(())
            }
            [root, path @ ..] => {
                let class = (*root != "*").then(|| self.term(root)).transpose()?;
                if path.is_empty() {
                    return Err(format!("the root {root} has no path after it"));
                }
                let known =
                    self.automaton.roots.iter().find(|&&root| self.automaton.states[root].class == class);
                let mut state = known.copied().unwrap_or(self.automaton.states.len());
                if known.is_none() {
                    self.automaton.roots.push(state);
                    self.add_state(class)?;
                }
                for step in path.split(|token| *token == "/") {
                    state = self.step(state, step)?;
                }
                Ok(())
            }
        }
    }

    /// Finds or adds the transition for one step of a path, and returns the state that it leads to.
    fn step(&mut self, from: usize, tokens: &[&str]) -> Result<usize, String> {
        let (predicate, class) = match *tokens {
            [predicate] => (Some(self.term(predicate)?), None),
            [predicate, "[", class, "]"] => (Some(self.term(predicate)?), Some(self.term(class)?)),
            [] => return Err("a / needs a predicate on each side".into()),
            _ => return Err(format!("expected one predicate, and found {}", tokens.join(" "))),
        };
        let states = &mut self.automaton.states;
        let is_same = |step: &&Transition| step.predicate == predicate && states[step.next].class == class;
        if let Some(known) = states[from].transitions.iter().find(is_same) {
            return Ok(known.next);
        }
        let next = states.len();
        states[from].transitions.push(Transition { side: Side::Subject, predicate, next });
        self.add_state(class).map(|()| next)
    }

    fn add_state(&mut self, class: Option<Slot>) -> Result<(), String> {
        if self.automaton.states.len() == MAX_STATES {
            return Err(format!("a file may have at most {MAX_STATES} roots and steps"));
        }
        self.automaton.states.push(ExpansionState {
            class,
            holds: vec![Side::Subject],
            transitions: Vec::new(),
        });
        Ok(())
    }

    fn term(&self, token: &str) -> Result<Slot, String> {
        Ok(Slot::Text(format!("<{}>", self.iri(token)?)))
    }

    fn iri(&self, token: &str) -> Result<String, String> {
        let iri = match (token.strip_prefix('<'), token.split_once(':')) {
            (Some(rest), _) => rest.trim_end_matches('>').to_owned(),
            (None, Some((prefix, local))) => {
                let start =
                    self.prefixes.get(prefix).ok_or(format!("the prefix {prefix}: is not declared"))?;
                format!("{start}{local}")
            }
            (None, None) => return Err(format!("expected an IRI or a prefixed name, and found {token}")),
        };
        let checked =
            oxrdf::NamedNode::new(iri).map_err(|error| format!("{token} is no full IRI: {error}"))?;
        Ok(checked.into_string())
    }
}
