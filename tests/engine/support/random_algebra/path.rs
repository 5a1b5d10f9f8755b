//! Random property paths, from nodes to nodes.

use super::data::{ATTRIBUTES, LINKS};
use super::{Generator, Kind, Nesting, Scope, joined};

struct Path {
    text: String,
    /// Whether the path has a zero-length match.
    may_be_empty: bool,
    /// Whether the path has `|` or `!` outside any `*`, `+` or `?`.
    has_choice: bool,
}

impl Generator<'_> {
    pub(super) fn path_pattern(&mut self, nesting: &Nesting, scope: &mut Scope) -> String {
        let before = self.features.clone();
        let path = loop {
            let path = self.path(2);
            // In EXISTS an end may be a term that is not in the graph, from which the oracle finds no empty path.
            // A choice needs the subquery below, which the oracle gets wrong in `GRAPH ?g`.
            if !(path.may_be_empty && nesting.in_exists || path.has_choice && nesting.in_variable_graph) {
                break path;
            }
            self.features.clone_from(&before);
        };
        let start = self.variable_among(&nesting.outer, |kind| kind == Kind::Node);
        let start = start.unwrap_or_else(|| self.variable(Kind::Node));
        let mut ends = Scope::from([start]);
        // The oracle finds no zero-length path from a term outside the graph, so a constant end must be in the graph.
        let may_be_constant = !path.may_be_empty || !(nesting.in_graph || self.has_from);
        let (end, is_constant) = if may_be_constant && self.chance(35) {
            (self.rng.choice(&self.data.subjects).unwrap().clone(), true)
        } else {
            let end = if self.chance(15) {
                self.variable(Kind::Node)
            } else {
                self.variable_outside(Kind::Node, &ends)
            };
            ends.insert(end);
            (end.to_string(), false)
        };
        let mut text = match self.rng.bool() {
            true => format!("{start} {} {end} .", path.text),
            false => format!("{end} {} {start} .", path.text),
        };
        // The oracle drops the duplicates of `|`. Those of `!` are kept by some readings of the specification only.
        if path.has_choice && !nesting.in_exists {
            text = format!("{{ SELECT DISTINCT {} {{ {text} }} }}", joined(&ends, " "));
        }
        scope.extend(ends);
        // An empty path also leads from each literal to itself, and these variables are for nodes.
        match path.may_be_empty && !is_constant {
            true if self.chance(60) => format!("{} {text}", self.triple_on(start, scope)),
            true => format!("{{ {text} FILTER(!isLiteral({start})) }}"),
            false => text,
        }
    }

    fn path(&mut self, depth: u32) -> Path {
        if depth == 0 || depth == 1 && self.chance(55) {
            return Path { text: self.pick(&LINKS).into(), may_be_empty: false, has_choice: false };
        }
        let operator = self.pick(&["^", "/", "|", "*", "+", "+", "?", "!"]);
        self.note(&format!("path {operator}"));
        if operator == "!" {
            let directions = self.pick(&[&[""][..], &["^"], &["", "^"]]);
            let excluded = directions.iter().flat_map(|direction| {
                let predicates =
                    ATTRIBUTES.map(|(predicate, _)| predicate).into_iter().chain([self.pick(&LINKS)]);
                predicates.map(move |predicate| format!("{direction}{predicate}"))
            });
            return Path {
                text: format!("(!({}))", joined(excluded, "|")),
                may_be_empty: false,
                has_choice: true,
            };
        }
        let Path { text, may_be_empty, has_choice } = self.path(depth - 1);
        match operator {
            "^" => Path { text: format!("(^{text})"), may_be_empty, has_choice },
            "/" | "|" => {
                let other = self.path(depth - 1);
                Path {
                    text: format!("({text}{operator}{})", other.text),
                    may_be_empty: match operator {
                        "/" => may_be_empty && other.may_be_empty,
                        _ => may_be_empty || other.may_be_empty,
                    },
                    has_choice: operator == "|" || has_choice || other.has_choice,
                }
            }
            _ => Path {
                text: format!("({text}{operator})"),
                may_be_empty: may_be_empty || operator != "+",
                has_choice: false,
            },
        }
    }
}
