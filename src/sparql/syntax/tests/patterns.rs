//! Generates graph patterns, with triples in all their abbreviations.

use oxrdf::NamedNode;
use oxrdf::vocab::rdf;
use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::expressions::ROUND;
use super::spelling::Generator;

pub(super) const CURLY: [&str; 2] = ["{", "}"];

/// A join, simplified: an empty pattern drops out, and two basic graph patterns become one.
pub(super) fn join(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    match (left, right) {
        (GraphPattern::Bgp { patterns: first }, GraphPattern::Bgp { patterns: second }) => {
            GraphPattern::Bgp { patterns: [first, second].concat() }
        }
        (left, right) if left == GraphPattern::default() => right,
        (left, right) if right == GraphPattern::default() => left,
        (left, right) => GraphPattern::Join { left: left.into(), right: right.into() },
    }
}

impl Generator {
    pub(super) fn group(&mut self, depth: usize) -> GraphPattern {
        match self.group_and_filter(depth) {
            (inner, Some(expr)) => GraphPattern::Filter { expr, inner: inner.into() },
            (pattern, None) => pattern,
        }
    }

    fn group_and_filter(&mut self, depth: usize) -> (GraphPattern, Option<Expression>) {
        self.within(CURLY, |this| {
            if depth > 0 && this.one_in(8) {
                return (this.select(depth - 1, |_| {}), None);
            }
            let (mut pattern, mut filters) = (this.triples_or_path(), Vec::new());
            for _ in 0..this.random.usize(..=depth) {
                pattern = this.not_triples(pattern, &mut filters, depth - 1);
                this.maybe(".");
                pattern = join(pattern, this.triples_or_path());
            }
            (pattern, filters.into_iter().reduce(|left, right| Expression::And(left.into(), right.into())))
        })
    }

    fn not_triples(
        &mut self,
        left: GraphPattern,
        filters: &mut Vec<Expression>,
        depth: usize,
    ) -> GraphPattern {
        let keyword =
            self.pick(&["OPTIONAL", "MINUS", "GRAPH", "SERVICE", "FILTER", "FILTER", "BIND", "VALUES", ""]);
        if keyword.is_empty() {
            let count = self.random.usize(1..4);
            let branches = self.list(count, "UNION", |this| this.group(depth)).into_iter();
            let union =
                branches.reduce(|left, right| GraphPattern::Union { left: left.into(), right: right.into() });
            return join(left, union.unwrap());
        }
        self.keyword(keyword);
        match keyword {
            "OPTIONAL" => {
                let (right, expression) = self.group_and_filter(depth);
                GraphPattern::LeftJoin { left: left.into(), right: right.into(), expression }
            }
            "MINUS" => GraphPattern::Minus { left: left.into(), right: self.group(depth).into() },
            "GRAPH" => {
                join(left, GraphPattern::Graph { name: self.var_or_iri(), inner: self.group(depth).into() })
            }
            "SERVICE" => {
                let (silent, name) = (self.maybe("SILENT"), self.var_or_iri());
                join(left, GraphPattern::Service { silent, name, inner: self.group(depth).into() })
            }
            "FILTER" => {
                filters.push(self.constraint(depth));
                left
            }
            "BIND" => self.binding(|this| this.expression(depth)).apply(left),
            _ => join(left, self.data_block()),
        }
    }

    pub(super) fn data_block(&mut self) -> GraphPattern {
        let (width, height) = (self.random.usize(..3), self.random.usize(..3));
        let is_bare = width == 1 && self.random.bool();
        let value = |this: &mut Self| -> Option<GroundTerm> {
            match this.random.u8(..4) {
                0 => {
                    this.keyword("UNDEF");
                    None
                }
                1 => Some(this.iri().into()),
                _ => Some(this.literal().into()),
            }
        };
        let variables = self.row(width, is_bare, Self::new_variable);
        let bindings =
            self.within(CURLY, |this| this.list(height, "", |this| this.row(width, is_bare, value)));
        GraphPattern::Values { variables, bindings }
    }

    fn row<T>(&mut self, width: usize, is_bare: bool, item: fn(&mut Self) -> T) -> Vec<T> {
        if is_bare { vec![item(self)] } else { self.within(ROUND, |this| this.list(width, "", item)) }
    }

    fn var_or_iri(&mut self) -> NamedNodePattern {
        if self.random.bool() { self.variable().into() } else { self.iri().into() }
    }

    fn predicate(&mut self) -> NamedNode {
        if !self.one_in(5) {
            return self.iri();
        }
        self.put("a");
        rdf::TYPE.into()
    }

    fn triples_or_path(&mut self) -> GraphPattern {
        if !self.one_in(4) {
            return GraphPattern::Bgp { patterns: self.triples() };
        }
        let (subject, path, object) = (self.term(), self.path(2), self.term());
        self.maybe(".");
        let mut parts = Vec::new();
        self.translate(subject, path, object, &mut parts);
        // Triples that are next to each other form one basic graph pattern.
        let is_basic = |pattern: &GraphPattern| matches!(pattern, GraphPattern::Bgp { .. });
        let runs = parts.chunk_by(|a, b| is_basic(a) && is_basic(b));
        runs.filter_map(|run| run.iter().cloned().reduce(join)).reduce(join).unwrap()
    }

    fn translate(
        &mut self,
        subject: TermPattern,
        path: Path,
        object: TermPattern,
        parts: &mut Vec<GraphPattern>,
    ) {
        match path {
            Path::NamedNode(iri) => parts.push(GraphPattern::Bgp {
                patterns: vec![TriplePattern { subject, predicate: iri.into(), object }],
            }),
            Path::Reverse(path) => self.translate(object, *path, subject, parts),
            Path::Sequence(first, second) => {
                let middle = TermPattern::from(self.generated_node());
                self.translate(subject, *first, middle.clone(), parts);
                self.translate(middle, *second, object, parts);
            }
            path => parts.push(GraphPattern::Path { subject, path, object }),
        }
    }

    fn path(&mut self, depth: usize) -> Path {
        let sequence = |this: &mut Self| {
            let count = this.pick(&[1, 1, 2, 3]);
            let steps = this.list(count, "/", |this| this.path_step(depth)).into_iter();
            steps.reduce(|a, b| Path::Sequence(a.into(), b.into())).unwrap()
        };
        let count = self.pick(&[1, 1, 1, 2, 3]);
        self.list(count, "|", sequence)
            .into_iter()
            .reduce(|a, b| Path::Alternative(a.into(), b.into()))
            .unwrap()
    }

    fn path_step(&mut self, depth: usize) -> Path {
        let is_inverse = self.one_in(4) && self.maybe("^");
        let mut path = match self.random.u8(..6) {
            0 if depth > 0 => self.within(ROUND, |this| this.path(depth - 1)),
            1 => self.negated_set(),
            _ => Path::NamedNode(self.predicate()),
        };
        if self.one_in(3) {
            let modifiers: [(_, fn(_) -> _); 3] =
                [("*", Path::ZeroOrMore), ("+", Path::OneOrMore), ("?", Path::ZeroOrOne)];
            let (symbol, repeat) = self.pick(&modifiers);
            self.put(symbol);
            path = repeat(Box::new(path));
        }
        if is_inverse { Path::Reverse(path.into()) } else { path }
    }

    fn negated_set(&mut self) -> Path {
        self.put("!");
        let (count, member) = (self.random.usize(..3), |this: &mut Self| (this.maybe("^"), this.predicate()));
        let members = match count == 1 && self.random.bool() {
            true => vec![member(self)],
            false => self.within(ROUND, |this| this.list(count, "|", member)),
        };
        let [forward, inverse] = [false, true].map(|is_inverse| {
            members
                .iter()
                .filter(|member| member.0 == is_inverse)
                .map(|member| member.1.clone())
                .collect::<Vec<_>>()
        });
        let (has_forward, has_inverse) = (!forward.is_empty(), !inverse.is_empty());
        let (forward, inverse) =
            (Path::NegatedPropertySet(forward), Path::Reverse(Path::NegatedPropertySet(inverse).into()));
        match (has_forward, has_inverse) {
            (true, true) => Path::Alternative(forward.into(), inverse.into()),
            (false, true) => inverse,
            (_, false) => forward,
        }
    }

    pub(super) fn triples(&mut self) -> Vec<TriplePattern> {
        let (mut triples, count) = (Vec::new(), self.random.usize(..3));
        self.list(count, ".", |this| {
            let before = triples.len();
            let subject = this.node(1, &mut triples);
            if triples.len() == before || this.random.bool() {
                this.properties(&subject, 1, &mut triples);
            }
        });
        if count > 0 {
            self.maybe(".");
        }
        triples
    }

    fn properties(&mut self, subject: &TermPattern, depth: usize, triples: &mut Vec<TriplePattern>) {
        let (count, separator) = (self.pick(&[1, 1, 2]), self.pick(&[";", "; ;"]));
        self.list(count, separator, |this| {
            let predicate: NamedNodePattern =
                if this.one_in(4) { this.variable().into() } else { this.predicate().into() };
            let count = this.pick(&[1, 1, 2]);
            this.list(count, ",", |this| {
                let object = this.node(depth, triples);
                triples.push(TriplePattern {
                    subject: subject.clone(),
                    predicate: predicate.clone(),
                    object,
                });
            });
        });
        self.maybe(";");
    }

    fn node(&mut self, depth: usize, triples: &mut Vec<TriplePattern>) -> TermPattern {
        if depth == 0 || !self.one_in(4) {
            return self.term();
        }
        let head = TermPattern::from(self.generated_node());
        if self.random.bool() {
            self.within(["[", "]"], |this| this.properties(&head, depth - 1, triples));
            return head;
        }
        self.within(ROUND, |this| {
            let mut subject = head.clone();
            for left in (0..this.random.usize(1..3)).rev() {
                let item = this.node(depth - 1, triples);
                let rest: TermPattern =
                    if left == 0 { rdf::NIL.into_owned().into() } else { this.generated_node().into() };
                for (predicate, object) in [(rdf::FIRST, item), (rdf::REST, rest.clone())] {
                    triples.push(TriplePattern {
                        subject: subject.clone(),
                        predicate: predicate.into_owned().into(),
                        object,
                    });
                }
                subject = rest;
            }
        });
        head
    }

    fn term(&mut self) -> TermPattern {
        match self.random.u8(..10) {
            0 => self.labelled_node().into(),
            1 => self.within(["[", "]"], Self::generated_node).into(),
            2 => self.within(ROUND, |_| rdf::NIL.into_owned()).into(),
            3 | 4 => self.literal().into(),
            5 | 6 => self.iri().into(),
            _ => self.variable().into(),
        }
    }
}
