//! Random query forms and solution modifiers, for whole queries and for subqueries.

use super::data::GRAPHS;
use super::{Generator, Kind, Nesting, Scope, Var, joined};

pub(super) const AGGREGATES: [&str; 7] = ["COUNT", "SUM", "AVG", "MIN", "MAX", "SAMPLE", "GROUP_CONCAT"];

/// The text of a SELECT query, up to its ORDER BY.
struct Select {
    head: String,
    body: String,
    columns: Scope,
    /// The variables that ORDER BY can see.
    visible: Scope,
}

impl Generator<'_> {
    pub(super) fn query(&mut self) -> String {
        let from = self.dataset_clauses();
        let (group, mut scope) = self.group(&Nesting::default());
        match self.rng.u32(..20) {
            0 => {
                self.note("ASK");
                return format!("ASK {from} {{ {group} }}");
            }
            1 | 2 => return format!("CONSTRUCT {{ {} }} {from} {{ {group} }}", self.template(&scope)),
            3 => {
                let values = self.values(&scope.clone(), &mut scope);
                return format!("SELECT * {from} {{ {group} }} {values}");
            }
            4..8 => return format!("SELECT * {from} {{ {group} }}"),
            _ => {}
        }
        let is_grouped = self.chance(45);
        let select = if is_grouped { self.grouped(group, scope) } else { self.projected(group, scope) };
        let Select { head, body, visible, .. } = select;
        let distinct = self.distinct("DISTINCT");
        let mut keys = Vec::new();
        for _ in 0..self.pick(&[0, 0, 1, 2, 3]) {
            // Literals of different types have no fixed order.
            let Some(var) = self.variable_among(&visible, |kind| kind != Kind::Any) else { break };
            let key = if self.chance(20) { self.value(Kind::Integer, &visible, 1) } else { var.to_string() };
            keys.push(self.direction(key));
        }
        let slice = if self.chance(30) { self.slice() } else { String::new() };
        if keys.is_empty() {
            return format!("SELECT {distinct}{head} {from} {body} {slice}");
        }
        self.note(if slice.is_empty() { "ORDER BY" } else { "ORDER BY with LIMIT" });
        format!("SELECT {distinct}{head} {from} {body} ORDER BY {} {slice}", keys.join(" "))
    }

    pub(super) fn subquery(&mut self, nesting: &Nesting, scope: &mut Scope) -> String {
        self.note("subquery");
        let (group, inner) = self.group(&Nesting { in_optional: false, ..nesting.clone() });
        let Select { head, body, columns, .. } = if self.chance(40) {
            self.note("grouped subquery");
            self.grouped(group, inner)
        } else {
            self.projected(group, inner)
        };
        let (distinct, mut tail) = (self.distinct("DISTINCT subquery"), String::new());
        // LIMIT is deterministic only under a total order, so every column is a sort key.
        if columns.iter().all(|var| self.has_total_order(var.0)) && self.chance(60) {
            self.note("subquery with LIMIT");
            let mut keys: Vec<String> = columns.iter().map(|var| self.direction(var.to_string())).collect();
            self.rng.shuffle(&mut keys);
            tail = format!("ORDER BY {} {}", keys.join(" "), self.slice());
        }
        scope.extend(columns);
        format!("{{ SELECT {distinct}{head} {body} {tail} }}")
    }

    fn has_total_order(&self, kind: Kind) -> bool {
        kind != Kind::Any && !(kind == Kind::Node && self.data.has_blank_nodes)
    }

    fn dataset_clauses(&mut self) -> String {
        self.has_from = self.chance(12);
        if !self.has_from {
            return String::new();
        }
        let mut clauses = Vec::new();
        for (keyword, fewest) in [("FROM", 1), ("FROM NAMED", 0)] {
            let count = self.rng.usize(fewest..=GRAPHS.len());
            for graph in self.rng.choose_multiple(GRAPHS, count) {
                self.note(keyword);
                clauses.push(format!("{keyword} {graph}"));
            }
        }
        clauses.join(" ")
    }

    /// A CONSTRUCT template. For some solutions, some of its triples are invalid RDF or have an unbound variable.
    fn template(&mut self, scope: &Scope) -> String {
        self.note("CONSTRUCT");
        let triples = self.rng.u32(1..4);
        let mut term = |percent, others: &[&str]| {
            let var = self.variable_among(scope, |_| true).filter(|_| self.chance(percent));
            var.map_or_else(|| self.pick(others).into(), |var| var.to_string())
        };
        let nodes = [":c", "_:a", "_:b"];
        joined(
            (0..triples).map(|_| {
                format!("{} {} {} .", term(70, &nodes), term(15, &[":p", ":new"]), term(80, &nodes))
            }),
            " ",
        )
    }

    fn distinct(&mut self, feature: &str) -> &'static str {
        if !self.chance(30) {
            return "";
        }
        self.note(feature);
        "DISTINCT "
    }

    fn direction(&mut self, key: String) -> String {
        format!("{}({key})", self.pick(&["ASC", "DESC"]))
    }

    fn slice(&mut self) -> String {
        format!("LIMIT {} OFFSET {}", self.rng.u32(1..9), self.pick(&[0, 0, 0, 1, 3]))
    }

    fn projected(&mut self, group: String, mut visible: Scope) -> Select {
        let mut columns: Scope = visible.iter().copied().filter(|_| self.chance(65)).collect();
        let mut head = joined(&columns, " ");
        if columns.is_empty() || self.chance(15) {
            let target = self.variable_outside(Kind::Integer, &visible);
            head += &format!(" ({} AS {target})", self.value(Kind::Integer, &visible, 1));
            columns.insert(target);
            visible.insert(target);
        }
        Select { head, body: format!("{{ {group} }}"), columns, visible }
    }

    fn grouped(&mut self, mut group: String, mut scope: Scope) -> Select {
        // Give the aggregates something to work on.
        if let Some(node) = self.variable_among(&scope, |kind| kind == Kind::Node) {
            for (predicate, kind) in [(":num", Kind::Integer), (":name", Kind::Text)] {
                if !scope.iter().any(|var| var.0 == kind) && self.chance(50) {
                    let var = self.variable(kind);
                    group += &format!(" {node} {predicate} {var} .");
                    scope.insert(var);
                }
            }
        }
        let keys: Scope =
            (0..self.pick(&[0, 1, 1, 1, 2])).filter_map(|_| self.variable_among(&scope, |_| true)).collect();
        let (mut head, mut columns, mut tail) = (joined(&keys, " "), keys.clone(), String::new());
        for _ in 0..self.rng.u32(1..4) {
            let (aggregate, kind) = self.aggregate(&mut group, &scope, &keys);
            let target = self.variable_outside(kind, &(&scope | &columns));
            head += &format!(" ({aggregate} AS {target})");
            columns.insert(target);
        }
        if !keys.is_empty() {
            self.note("GROUP BY");
            tail = format!("GROUP BY {}", joined(&keys, " "));
        }
        if self.chance(25) {
            self.note("HAVING");
            tail += &format!(" HAVING(COUNT(*) {} {})", self.pick(&[">", "<", "!="]), self.rng.u32(1..4));
        }
        Select { head, body: format!("{{ {group} }} {tail}"), visible: columns.clone(), columns }
    }

    /// An expression with one aggregate, and the kind of its value. May add patterns or filters to `group`.
    fn aggregate(&mut self, group: &mut String, scope: &Scope, keys: &Scope) -> (String, Kind) {
        let (name, distinct) = (self.pick(&AGGREGATES), self.pick(&["", "DISTINCT "]));
        let fits: Vec<Var> = (scope.iter().copied())
            .filter(|var| match name {
                "SUM" | "AVG" => var.0 == Kind::Integer,
                "MIN" | "MAX" => self.has_total_order(var.0),
                // SAMPLE is deterministic only on a grouping key.
                "SAMPLE" => keys.contains(var),
                // The oracle's GROUP_CONCAT keeps a language tag, and fails on anything but strings.
                "GROUP_CONCAT" => var.0 == Kind::Text,
                _ => true,
            })
            .collect();
        let Some(var) = self.rng.choice(fits) else {
            self.note(&format!("COUNT({distinct}*)"));
            // The oracle's DISTINCT also compares the hidden variables inside a sequence path, so project those away.
            if !distinct.is_empty() && group.contains('/') {
                *group = format!("{{ SELECT * {{ {group} }} }}");
            }
            return (format!("COUNT({distinct}*)"), Kind::Integer);
        };
        self.note(&format!("{name}({distinct})"));
        // Engines differ on whether these aggregates skip an unbound value or fail on it.
        if matches!(name, "MIN" | "MAX" | "GROUP_CONCAT") {
            *group += &format!(" FILTER(BOUND({var}))");
        }
        match name {
            // A decimal has no fixed spelling or precision.
            "AVG" => (format!("xsd:integer(FLOOR(AVG({distinct}{var}) * 100 + 0.001))"), Kind::Integer),
            // GROUP_CONCAT may join its values in any order.
            "GROUP_CONCAT" => {
                let separator = self.pick(&["", "; SEPARATOR=''", "; SEPARATOR='--'"]);
                (format!("STRLEN(GROUP_CONCAT({distinct}{var}{separator}))"), Kind::Integer)
            }
            "COUNT" => (format!("COUNT({distinct}{var})"), Kind::Integer),
            _ => (format!("{name}({distinct}{var})"), var.0),
        }
    }
}
