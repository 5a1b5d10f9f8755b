//! Lowering expressions to pure functions of a row.
//!
//! EXISTS, and the blank node that identifies a solution for BNODE, are hoisted into operators that run before the
//! expression. The `before` parameters collect those operators.

use oxrdf::Literal;
use spargebra::algebra::{Expression, Function as Parsed};

use super::RowOperator;
use super::lower::Lowering;
use crate::error::Result;
use crate::expr::{self, CustomFunction, Expr, Function};
use crate::sparql::Slot;
use crate::sparql::Var;
use crate::term::text;

/// The operands of a chain of `&&`, or of `||`.
fn chain(expression: &Expression, is_and: bool) -> Vec<&Expression> {
    let (mut operands, mut pending) = (Vec::new(), vec![expression]);
    while let Some(next) = pending.pop() {
        match (next, is_and) {
            (Expression::And(left, right), true) | (Expression::Or(left, right), false) => {
                pending.extend([&**right, left])
            }
            _ => operands.push(next),
        }
    }
    operands
}

impl Lowering {
    /// The operators for `FILTER(expression)`, one filter a conjunct. Conjuncts with hoisted operators, such as EXISTS,
    /// come last.
    pub(crate) fn conditions(&mut self, expression: &Expression) -> Result<Vec<RowOperator>> {
        let (mut plain, mut others) = (Vec::new(), Vec::new());
        for conjunct in chain(expression, true) {
            let before = others.len();
            let filter = RowOperator::Filter(self.expression(conjunct, &mut others)?);
            if others.len() == before { plain.push(filter) } else { others.push(filter) }
        }
        plain.append(&mut others);
        Ok(plain)
    }

    /// A variable that holds the value of `expression`. An `Extend` is added to `before` unless it is a variable
    /// already.
    pub(crate) fn as_variable(
        &mut self,
        expression: &Expression,
        before: &mut Vec<RowOperator>,
    ) -> Result<Var> {
        Ok(match self.expression(expression, before)? {
            Expr::Variable(var) => var,
            expr => {
                let var = self.fresh();
                before.push(RowOperator::Extend(var, expr));
                var
            }
        })
    }

    pub(crate) fn expression(
        &mut self,
        expression: &Expression,
        before: &mut Vec<RowOperator>,
    ) -> Result<Expr> {
        let (function, arguments): (Function, Vec<&Expression>) = match expression {
            Expression::NamedNode(iri) => return Ok(Expr::Constant(self.iri_text(iri))),
            Expression::Literal(literal) => return Ok(Expr::Constant(text::of(literal.into()))),
            Expression::Variable(variable) => return Ok(self.variable_slot(variable).into()),
            Expression::Bound(variable) => {
                return Ok(match self.variable_slot(variable) {
                    Slot::Variable(var) => Expr::Bound(var),
                    _ => Expr::Constant(text::of(Literal::from(true).as_ref().into())),
                });
            }
            Expression::FunctionCall(Parsed::Now, _) => {
                return Ok(Expr::Constant(self.now.get_or_insert_with(expr::now).clone()));
            }
            Expression::Exists(pattern) => {
                let (var, solution) = (self.fresh(), self.solution.take());
                before.push(RowOperator::Exists(var, self.lower_correlated(pattern)?));
                self.solution = solution;
                return Ok(Expr::Variable(var));
            }
            Expression::Or(..) => (Function::Or, chain(expression, false)),
            Expression::And(..) => (Function::And, chain(expression, true)),
            Expression::Equal(a, b) => (Function::Equal, vec![a, b]),
            Expression::SameTerm(a, b) => (Function::SameTerm, vec![a, b]),
            Expression::Greater(a, b) => (Function::Greater, vec![a, b]),
            Expression::GreaterOrEqual(a, b) => (Function::GreaterOrEqual, vec![a, b]),
            Expression::Less(a, b) => (Function::Less, vec![a, b]),
            Expression::LessOrEqual(a, b) => (Function::LessOrEqual, vec![a, b]),
            Expression::Add(a, b) => (Function::Add, vec![a, b]),
            Expression::Subtract(a, b) => (Function::Subtract, vec![a, b]),
            Expression::Multiply(a, b) => (Function::Multiply, vec![a, b]),
            Expression::Divide(a, b) => (Function::Divide, vec![a, b]),
            Expression::UnaryPlus(a) => (Function::Plus, vec![a]),
            Expression::UnaryMinus(a) => (Function::Minus, vec![a]),
            Expression::Not(operand) => {
                // `!!!x` is `!x`, so a long run of negations makes no deep tree.
                let mut operand = &**operand;
                while let Expression::Not(second) = operand
                    && let Expression::Not(third) = &**second
                {
                    operand = third;
                }
                (Function::Not, vec![operand])
            }
            Expression::If(a, b, c) => (Function::If, vec![a, b, c]),
            Expression::In(a, list) => (Function::In, [&**a].into_iter().chain(list).collect()),
            Expression::Coalesce(list) => (Function::Coalesce, list.iter().collect()),
            Expression::FunctionCall(Parsed::Custom(iri), list)
                if self.is_internal && iri == super::internal::IS_ILL_TYPED =>
            {
                (Function::IsIllTyped, list.iter().collect())
            }
            Expression::FunctionCall(Parsed::Custom(iri), list)
                if CustomFunction::find(&iri.to_string()).is_some() =>
            {
                let mut arguments = vec![Expr::Constant(iri.to_string())];
                for argument in list {
                    arguments.push(self.expression(argument, before)?);
                }
                return Ok(Expr::Call(Function::Custom, arguments));
            }
            Expression::FunctionCall(parsed, list) => {
                let function = Function::of(parsed);
                if function == Function::Unknown {
                    let message =
                        format_args!("there is no function {parsed}, so each call of it is an error");
                    self.warnings.add_message(message, "docs/sparql.md lists the functions");
                } else if matches!(parsed, Parsed::Custom(_)) && !function.takes(list.len()) {
                    let message = format_args!(
                        "{parsed} has the wrong number of arguments, {}, so the call is an error",
                        list.len()
                    );
                    self.warnings.add_message(message, "docs/sparql.md lists the functions");
                }
                (function, list.iter().collect())
            }
        };
        let mut arguments = arguments
            .into_iter()
            .map(|argument| self.expression(argument, before))
            .collect::<Result<Vec<_>>>()?;
        match function {
            Function::Iri => arguments.extend(self.base.clone().map(Expr::Constant)),
            Function::BNode if !arguments.is_empty() => {
                let solution = self.solution.unwrap_or_else(|| {
                    let var = self.fresh();
                    before.push(RowOperator::Extend(var, Expr::Call(Function::BNode, Vec::new())));
                    var
                });
                self.solution = Some(solution);
                arguments.insert(0, Expr::Variable(solution));
            }
            Function::TextMatch(dialect) if let [_, query] = &arguments[..] => {
                self.check_search(query, dialect)?
            }
            Function::Geo(function) => {
                self.has_search = true;
                function.constant_faults(&arguments).for_each(|fault| self.warnings.add(fault));
            }
            Function::Regex | Function::Replace => {
                self.regex_budget.charge(function, &arguments)?;
                if let Some(fault) = expr::constant_regex_fault(function, &arguments) {
                    self.warnings
                        .add_message(fault, "REGEX and REPLACE take XPath's syntax, without back-references");
                }
            }
            _ => {}
        }
        Ok(Expr::Call(function, arguments))
    }
}
