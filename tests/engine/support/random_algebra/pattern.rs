//! Random group graph patterns.

use super::data::{ATTRIBUTES, LINKS};
use super::{Generator, Kind, Nesting, Scope, Var, joined};

impl Generator<'_> {
    /// The text between the braces of a group, and the variables that are in scope after it.
    pub(super) fn group(&mut self, nesting: &Nesting) -> (String, Scope) {
        let (mut parts, mut scope) = (Vec::new(), Scope::new());
        // The oracle evaluates GRAPH only at triple patterns, so it needs one in each group there.
        if nesting.in_graph || self.fuel == 0 || self.chance(85) {
            parts.push(self.triple(nesting, &mut scope));
        }
        while self.fuel > 0
            && (parts.is_empty() || self.chance(if nesting.outer.is_empty() { 85 } else { 45 }))
        {
            self.fuel -= 1;
            parts.push(self.part(nesting, &mut scope));
        }
        (parts.join(" "), scope)
    }

    fn part(&mut self, nesting: &Nesting, scope: &mut Scope) -> String {
        let inside = Nesting { outer: &nesting.outer | scope, ..nesting.clone() };
        // The specification does not say what EXISTS substitutes into BIND, VALUES, MINUS or a subquery.
        let may_bind = !nesting.in_exists;
        // The oracle binds the variable of GRAPH inside the pattern, where MINUS and subqueries then see it.
        let may_hide = may_bind && !nesting.in_variable_graph;
        match self.rng.u32(..24) {
            0..3 => {
                self.note("FILTER");
                // Only an OPTIONAL's filter, or one in EXISTS, sees the variables outside its group.
                let sees_outside = nesting.in_optional || nesting.in_exists || self.chance(20);
                let visible = if sees_outside { &inside.outer } else { &*scope };
                if nesting.in_optional {
                    self.note("OPTIONAL with FILTER");
                }
                format!("FILTER({})", self.condition(&inside, visible, 2))
            }
            3..5 => format!("FILTER {}", self.exists(&inside)),
            5..9 => self.optional(inside, scope),
            9..11 => {
                self.note("UNION");
                let branches = self.rng.usize(2..4);
                joined((0..branches).map(|_| self.nested(&inside, scope)), " UNION ")
            }
            11 => {
                self.note("nested group");
                self.nested(&inside, scope)
            }
            12..14 if may_hide => {
                self.note("MINUS");
                format!("MINUS {}", self.nested(&inside, &mut Scope::new()))
            }
            14..16 if may_bind => self.bind(&inside, scope),
            16 if may_bind => self.values(&inside.outer, scope),
            17..19 if may_hide => self.subquery(&inside, scope),
            19..22 => self.path_pattern(&inside, scope),
            22 if !nesting.in_variable_graph => self.graph(inside, scope),
            _ => self.triple(nesting, scope),
        }
    }

    pub(super) fn nested(&mut self, nesting: &Nesting, scope: &mut Scope) -> String {
        let (text, inner) = self.group(&Nesting { in_optional: false, ..nesting.clone() });
        scope.extend(inner);
        format!("{{ {text} }}")
    }

    /// A triple pattern, which nearly always shares a variable with what is before it or around it.
    fn triple(&mut self, nesting: &Nesting, scope: &mut Scope) -> String {
        let near = if scope.is_empty() || self.chance(15) { &nesting.outer | scope } else { scope.clone() };
        let anchor = self.variable_among(&near, |kind| kind != Kind::Graph).filter(|_| self.chance(95));
        let anchor = anchor.unwrap_or_else(|| self.variable(Kind::Node));
        self.triple_on(anchor, scope)
    }

    pub(super) fn triple_on(&mut self, anchor: Var, scope: &mut Scope) -> String {
        if self.computed.contains(&anchor) && scope.contains(&anchor) {
            self.note("join on BIND");
        }
        scope.insert(anchor);
        let attribute =
            ATTRIBUTES.iter().find(|(_, kind)| *kind == anchor.0).map(|(predicate, _)| *predicate);
        if attribute.is_some() || self.chance(20) {
            let predicate = attribute.unwrap_or_else(|| self.pick(&LINKS));
            return format!("{} {predicate} {anchor} .", self.end(Kind::Node, scope));
        }
        let (predicate, kind) = match self.rng.u32(..20) {
            0 => {
                let predicate = self.variable_outside(Kind::Node, scope);
                scope.insert(predicate);
                (predicate.to_string(), Kind::Any)
            }
            1..9 => (self.pick(&LINKS).into(), Kind::Node),
            _ => {
                let (predicate, kind) = self.pick(&ATTRIBUTES);
                (predicate.into(), kind)
            }
        };
        format!("{anchor} {predicate} {} .", self.end(kind, scope))
    }

    /// The other end of a triple pattern: usually a variable that is new to its group.
    pub(super) fn end(&mut self, kind: Kind, scope: &mut Scope) -> String {
        let var = match self.rng.u32(..12) {
            0 => return self.constant(kind),
            1 => self.variable(kind),
            _ => self.variable_outside(kind, scope),
        };
        scope.insert(var);
        var.to_string()
    }

    fn optional(&mut self, inside: Nesting, scope: &mut Scope) -> String {
        self.note(if inside.in_optional { "nested OPTIONAL" } else { "OPTIONAL" });
        let (text, inner) = self.group(&Nesting { in_optional: true, ..inside.clone() });
        let new = &inner - scope;
        if !new.is_disjoint(&inside.outer) || !new.is_disjoint(&self.optional) {
            self.note("OPTIONAL not well designed");
        }
        self.optional.extend(new);
        scope.extend(inner);
        format!("OPTIONAL {{ {text} }}")
    }

    pub(super) fn exists(&mut self, nesting: &Nesting) -> String {
        let keyword = self.pick(&["EXISTS", "NOT EXISTS"]);
        self.note(keyword);
        format!(
            "{keyword} {}",
            self.nested(&Nesting { in_exists: true, ..nesting.clone() }, &mut Scope::new())
        )
    }

    fn bind(&mut self, nesting: &Nesting, scope: &mut Scope) -> String {
        self.note("BIND");
        let kind = self.pick(&[Kind::Integer, Kind::Integer, Kind::Text, Kind::Node, Kind::Any]);
        let value = match kind {
            Kind::Any if self.chance(60) => self.condition(nesting, scope, 1),
            _ => self.value(kind, scope, 2),
        };
        let target = self.variable_outside(kind, scope);
        scope.insert(target);
        self.computed.insert(target);
        let join = if self.chance(40) { self.triple_on(target, scope) } else { String::new() };
        format!("BIND({value} AS {target}) {join}")
    }

    pub(super) fn values(&mut self, near: &Scope, scope: &mut Scope) -> String {
        self.note("VALUES");
        let mut columns = Scope::from_iter(self.variable_among(near, |_| true));
        if columns.is_empty() || self.chance(50) {
            let kind = self.pick(&[Kind::Node, Kind::Integer, Kind::Text]);
            columns.insert(self.variable(kind));
        }
        let rows = self.pick(&[0, 1, 2, 3, 3, 4, 4, 5, 6]);
        let mut cell = |var: &Var| {
            if self.chance(20) {
                self.note("UNDEF");
                return "UNDEF".into();
            }
            self.constant(var.0)
        };
        let rows =
            joined((0..rows).map(|_| format!("({})", joined(columns.iter().map(&mut cell), " "))), " ");
        scope.extend(&columns);
        format!("VALUES ({}) {{ {rows} }}", joined(&columns, " "))
    }

    fn graph(&mut self, mut inside: Nesting, scope: &mut Scope) -> String {
        inside.in_graph = true;
        let name = if self.chance(60) {
            self.note("GRAPH ?g");
            let name = self.variable(Kind::Graph);
            // The oracle binds the graph variable inside the pattern, but the specification does not.
            inside.outer.remove(&name);
            inside.in_variable_graph = true;
            scope.insert(name);
            name.to_string()
        } else {
            self.note("GRAPH <iri>");
            self.constant(Kind::Graph)
        };
        format!("GRAPH {name} {}", self.nested(&inside, scope))
    }
}
