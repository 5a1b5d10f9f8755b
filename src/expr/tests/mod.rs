//! Helpers for the expression tests: `cases` has tables of expected results, `properties` has randomised tests, and
//! `shortcuts` holds each faster way to the general evaluator.

mod cases;
mod properties;
mod shortcuts;

use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern};

use super::{Evaluator, Expr, Function, Value, Var};
use crate::sparql::{ParsedQuery, Prologue};
use crate::term::{inline, text};

/// Parses a SPARQL expression. Every variable becomes `Var(0)`.
fn parse(source: &str) -> Expr {
    let prefixes = "PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> PREFIX math: <http://www.w3.org/2005/xpath-functions/math#>";
    let query = format!("{prefixes} SELECT ({source} AS ?result) {{}}");
    let parsed = ParsedQuery::parse(&query, &Prologue::default());
    let parsed = parsed.unwrap_or_else(|error| panic!("{source}: {error}")).algebra;
    let Query::Select { pattern: GraphPattern::Project { inner, .. }, .. } = parsed else {
        panic!("{source}")
    };
    let GraphPattern::Extend { expression, .. } = *inner else { panic!("{source}") };
    convert(&expression)
}

fn convert(expression: &Expression) -> Expr {
    use Expression as E;
    let (function, arguments): (_, Vec<&E>) = match expression {
        E::NamedNode(iri) => return Expr::Constant(text::of(iri.into())),
        E::Literal(literal) => return Expr::Constant(text::of(literal.into())),
        E::Variable(_) => return Expr::Variable(Var(0)),
        E::Bound(_) => return Expr::Bound(Var(0)),
        E::Or(a, b) => (Function::Or, vec![a, b]),
        E::And(a, b) => (Function::And, vec![a, b]),
        E::Equal(a, b) => (Function::Equal, vec![a, b]),
        E::SameTerm(a, b) => (Function::SameTerm, vec![a, b]),
        E::Greater(a, b) => (Function::Greater, vec![a, b]),
        E::GreaterOrEqual(a, b) => (Function::GreaterOrEqual, vec![a, b]),
        E::Less(a, b) => (Function::Less, vec![a, b]),
        E::LessOrEqual(a, b) => (Function::LessOrEqual, vec![a, b]),
        E::Add(a, b) => (Function::Add, vec![a, b]),
        E::Subtract(a, b) => (Function::Subtract, vec![a, b]),
        E::Multiply(a, b) => (Function::Multiply, vec![a, b]),
        E::Divide(a, b) => (Function::Divide, vec![a, b]),
        E::UnaryPlus(a) => (Function::Plus, vec![a]),
        E::UnaryMinus(a) => (Function::Minus, vec![a]),
        E::Not(a) => (Function::Not, vec![a]),
        E::If(a, b, c) => (Function::If, vec![a, b, c]),
        E::In(needle, list) => (Function::In, [&**needle].into_iter().chain(list).collect()),
        E::Coalesce(list) => (Function::Coalesce, list.iter().collect()),
        E::FunctionCall(function, list) => (Function::of(function), list.iter().collect()),
        E::Exists(_) => panic!("EXISTS is an operator"),
    };
    Expr::Call(function, arguments.into_iter().map(convert).collect())
}

fn text_of(value: &Value<'_>) -> String {
    let mut text = Vec::new();
    value.write(&mut text);
    String::from_utf8(text).unwrap()
}

/// Evaluates `expr` to a term's text, and checks that it is the same with and without constant folding.
fn run(expr: &Expr) -> Option<String> {
    fn lift(expr: &mut Expr, texts: &mut Vec<String>) {
        match expr {
            Expr::Constant(text) => {
                texts.push(text.clone());
                *expr = Expr::Variable(Var(texts.len() as u32));
            }
            Expr::Call(_, arguments) => arguments.iter_mut().for_each(|argument| lift(argument, texts)),
            _ => {}
        }
    }
    let (mut lifted, mut texts) = (expr.clone(), Vec::new());
    lift(&mut lifted, &mut texts);
    let values: Vec<_> = texts.iter().map(|text| Value::parse(text)).collect();
    let row: Vec<_> = [None].into_iter().chain(values.iter().map(Some)).collect();
    let variables: Vec<_> = (0..row.len() as u32).map(Var).collect();
    let evaluator = Evaluator::new(&lifted, &variables);
    let result = evaluator.evaluate(&row).map(|value| {
        let text = text_of(&value);
        assert_eq!(value.to_inline(), inline::id_of(text.as_bytes()), "{text}");
        text
    });
    if expr.is_deterministic() {
        assert_eq!(Evaluator::new(expr, &[]).evaluate(&[]).as_ref().map(text_of), result, "{expr:?}");
    }
    result
}
