//! Generates expressions, by the grammar's levels of precedence.

use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function};

use super::spelling::Generator;

pub(super) const ROUND: [&str; 2] = ["(", ")"];
type Binary = fn(Box<Expression>, Box<Expression>) -> Expression;

fn not(operand: Expression) -> Expression {
    Expression::Not(operand.into())
}

impl Generator {
    pub(super) fn expression(&mut self, depth: usize) -> Expression {
        let conjunction =
            |this: &mut Self| this.chain(&[("&&", Expression::And)], |this| this.relational(depth));
        self.chain(&[("||", Expression::Or)], conjunction)
    }

    /// Generates a chain of left-associative binary operators.
    fn chain(
        &mut self,
        operators: &[(&str, Binary)],
        operand: impl Fn(&mut Self) -> Expression,
    ) -> Expression {
        let mut left = operand(self);
        while self.one_in(6) {
            let (symbol, operator) = self.pick(operators);
            self.put_touching(symbol);
            left = operator(left.into(), operand(self).into());
        }
        left
    }

    fn relational(&mut self, depth: usize) -> Expression {
        let comparisons: [(&str, Binary); 6] = [
            ("=", Expression::Equal),
            ("!=", |a, b| not(Expression::Equal(a, b))),
            ("<", Expression::Less),
            (">", Expression::Greater),
            ("<=", Expression::LessOrEqual),
            (">=", Expression::GreaterOrEqual),
        ];
        let left = self.additive(depth);
        match self.random.u8(..8) {
            0 | 1 => {
                let (symbol, compare) = self.pick(&comparisons);
                self.put(symbol);
                compare(left.into(), self.additive(depth).into())
            }
            2 if depth > 0 => {
                let (is_negated, count) = (self.maybe("NOT"), self.random.usize(..3));
                self.keyword("IN");
                let membership = Expression::In(left.into(), self.arguments(count, depth));
                if is_negated { not(membership) } else { membership }
            }
            _ => left,
        }
    }

    fn additive(&mut self, depth: usize) -> Expression {
        let product = |this: &mut Self| {
            this.chain(&[("*", Expression::Multiply), ("/", Expression::Divide)], |this| this.unary(depth))
        };
        self.chain(&[("+", Expression::Add), ("-", Expression::Subtract)], product)
    }

    fn unary(&mut self, depth: usize) -> Expression {
        if !self.one_in(6) {
            return self.primary(depth);
        }
        let operators: [(_, fn(_) -> _); 3] =
            [("!", Expression::Not), ("+", Expression::UnaryPlus), ("-", Expression::UnaryMinus)];
        let (symbol, operator) = self.pick(&operators);
        self.put(symbol);
        operator(Box::new(self.primary(depth)))
    }

    fn primary(&mut self, depth: usize) -> Expression {
        match self.random.u8(..if depth == 0 { 5 } else { 7 }) {
            0 | 1 => self.variable().into(),
            2 | 3 => self.literal().into(),
            4 => self.iri().into(),
            _ => self.constraint(depth),
        }
    }

    fn arguments(&mut self, count: usize, depth: usize) -> Vec<Expression> {
        self.within(ROUND, |this| this.list(count, ",", |this| this.expression(depth.saturating_sub(1))))
    }

    /// Generates a `Constraint`: an expression in brackets, or a call.
    pub(super) fn constraint(&mut self, depth: usize) -> Expression {
        let any = self.random.usize(..3);
        let (name, function, count) = self.pick(&[
            ("STR", Function::Str, 1),
            ("STRLEN", Function::StrLen, 1),
            ("STRUUID", Function::StrUuid, 0),
            ("ISURI", Function::IsIri, 1),
            ("URI", Function::Iri, 1),
            ("MINUTES", Function::Minutes, 1),
            ("SHA256", Function::Sha256, 1),
            ("LANGMATCHES", Function::LangMatches, 2),
            ("ENCODE_FOR_URI", Function::EncodeForUri, 1),
            ("BNODE", Function::BNode, any % 2),
            ("CONCAT", Function::Concat, any),
            ("SUBSTR", Function::SubStr, 2 + any % 2),
            ("REPLACE", Function::Replace, 3 + any % 2),
        ]);
        let call = |this: &mut Self, name, count| {
            this.keyword(name);
            this.arguments(count, depth)
        };
        let first = |list: &mut Vec<Expression>| Box::new(list.remove(0));
        match self.random.u8(..12) {
            3..=5 => Expression::FunctionCall(function, call(self, name, count)),
            6 => Expression::Coalesce(call(self, "COALESCE", any)),
            7 => {
                let list = &mut call(self, "IF", 3);
                Expression::If(first(list), first(list), first(list))
            }
            8 => {
                let list = &mut call(self, "SAMETERM", 2);
                Expression::SameTerm(first(list), first(list))
            }
            0 => Expression::FunctionCall(Function::Custom(self.iri()), self.arguments(any, depth)),
            1 => {
                self.keyword("BOUND");
                Expression::Bound(self.within(ROUND, Self::variable))
            }
            2 if depth > 0 => {
                let is_negated = self.maybe("NOT");
                self.keyword("EXISTS");
                let exists = Expression::Exists(self.group(depth - 1).into());
                if is_negated { not(exists) } else { exists }
            }
            _ => self.arguments(1, depth).remove(0),
        }
    }

    pub(super) fn aggregate(&mut self) -> AggregateExpression {
        let (keyword, mut name) = self.pick(&[
            ("COUNT", AggregateFunction::Count),
            ("SUM", AggregateFunction::Sum),
            ("MIN", AggregateFunction::Min),
            ("MAX", AggregateFunction::Max),
            ("AVG", AggregateFunction::Avg),
            ("SAMPLE", AggregateFunction::Sample),
            ("GROUP_CONCAT", AggregateFunction::GroupConcat { separator: None }),
        ]);
        self.keyword(keyword);
        self.within(ROUND, |this| {
            let distinct = this.maybe("DISTINCT");
            if keyword == "COUNT" && this.maybe("*") {
                return AggregateExpression::CountSolutions { distinct };
            }
            let expr = this.expression(0);
            if keyword == "GROUP_CONCAT" && this.maybe("; SEPARATOR =") {
                name = AggregateFunction::GroupConcat { separator: Some(this.string()) };
            }
            AggregateExpression::FunctionCall { name, expr, distinct }
        })
    }
}
