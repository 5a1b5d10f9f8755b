//! Random expressions. Each operator has its own brackets, so nothing depends on how the parser associates them.

use super::{Generator, Kind, Nesting, Scope, joined};

impl Generator<'_> {
    /// An expression whose value is a boolean, or an error.
    pub(super) fn condition(&mut self, nesting: &Nesting, scope: &Scope, depth: u32) -> String {
        let kind = self.variable_among(scope, |_| true).map_or(Kind::Node, |var| var.0);
        match self.rng.u32(..12) {
            0..3 if depth > 0 => {
                self.note("logic");
                let left = self.condition(nesting, scope, depth - 1);
                match self.pick(&["!", "&&", "||", "||"]) {
                    "!" => format!("(!{left})"),
                    operator => format!("({left} {operator} {})", self.condition(nesting, scope, depth - 1)),
                }
            }
            3 if depth > 0 => format!("({})", self.exists(nesting)),
            4 | 5 => {
                self.note("BOUND");
                let optional = self.variable_among(&(scope & &self.optional), |_| true);
                let var = optional.map_or_else(|| self.operand(kind, scope), |var| var.to_string());
                format!("({}BOUND({var}))", self.pick(&["", "", "!"]))
            }
            6 | 7 if kind != Kind::Any => {
                self.note("IN");
                let list = joined((0..self.rng.u32(1..5)).map(|_| self.constant(kind)), ", ");
                format!("({} {} ({list}))", self.operand(kind, scope), self.pick(&["IN", "NOT IN"]))
            }
            8 | 9 => {
                self.note("string test");
                let text = match kind {
                    Kind::Text => self.value(kind, scope, 1),
                    _ => format!("STR({})", self.operand(kind, scope)),
                };
                let (function, pattern) = self.pick(&[
                    ("CONTAINS", "'a'"),
                    ("STRSTARTS", "'a'"),
                    ("STRENDS", "'2'"),
                    ("REGEX", "'[b0-2]$', 'i'"),
                ]);
                format!("{function}({text}, {pattern})")
            }
            _ => self.comparison(kind, scope),
        }
    }

    fn comparison(&mut self, kind: Kind, scope: &Scope) -> String {
        self.note("comparison");
        let left = self.operand(kind, scope);
        let (operators, other): (&[&str], _) = match kind {
            Kind::Integer | Kind::Text => (&["=", "!=", "<", "<=", ">", ">="], kind),
            Kind::Node | Kind::Graph => (&["=", "!=", "!="], kind),
            // An engine may extend `=` and `<` to literals of other types, so those are only tested as terms.
            Kind::Any => match self.rng.u32(..4) {
                0 => (&["<", ">="], Kind::Integer),
                1 => return format!("(!sameTerm({left}, {}))", self.constant(kind)),
                _ => {
                    return format!("{}({left})", self.pick(&["isIRI", "isBlank", "isLiteral", "isNumeric"]));
                }
            },
        };
        format!("({left} {} {})", self.pick(operators), self.value(other, scope, 1))
    }

    /// A variable of `kind`. It is nearly always one in scope, if the scope has any of that kind.
    fn operand(&mut self, kind: Kind, scope: &Scope) -> String {
        let var = self.variable_among(scope, |other| other == kind).filter(|_| self.chance(90));
        let var = var.unwrap_or_else(|| self.variable(kind));
        if !scope.contains(&var) {
            self.note("variable out of scope");
        }
        var.to_string()
    }

    /// An expression whose value is of the kind, or an error. A computed decimal has no fixed spelling, so all
    /// arithmetic is on integers.
    pub(super) fn value(&mut self, kind: Kind, scope: &Scope, depth: u32) -> String {
        if depth == 0 || self.chance(30) {
            let has_variable = scope.iter().any(|var| var.0 == kind);
            let percent = if has_variable { 65 } else { 8 };
            return if self.chance(percent) { self.operand(kind, scope) } else { self.constant(kind) };
        }
        let mut inner = |kind| self.value(kind, scope, depth - 1);
        let (first, second, integer, text) =
            (inner(kind), inner(kind), inner(Kind::Integer), inner(Kind::Text));
        match (kind, self.rng.u32(..6)) {
            (Kind::Integer, 0..3) => format!("({first} {} {second})", self.pick(&["+", "-", "*"])),
            (Kind::Integer, 3) => format!("STRLEN({text})"),
            (Kind::Text, 0..2) => format!("CONCAT({first}, {second})"),
            (Kind::Text, 2) => format!("{}({first})", self.pick(&["UCASE", "LCASE"])),
            (Kind::Text, 3) => format!("STR({integer})"),
            (Kind::Node, 0..4) => format!("IRI(CONCAT('http://example.org/v', STR({integer})))"),
            (_, 4) => format!("IF({integer} > 1, {first}, {second})"),
            _ => format!("COALESCE({}, {second})", self.operand(kind, scope)),
        }
    }
}
