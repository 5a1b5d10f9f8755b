//! The general evaluator, which runs any expression on any terms, a row at a time.
//!
//! Whatever does not depend on the row is done at compile time: constants are parsed, calls on constants are folded,
//! regular expressions are compiled and IN lists are sorted. Evaluation borrows its operands, so the usual filter
//! copies no text and allocates nothing.

use super::functions::geometry::GeometryCall;
use super::functions::regex::{CompiledRegex, RegexCache};
use super::functions::text_search::TextCall;
use super::functions::{call, strings};
use super::in_list::InList;
use super::value::compare;
use super::{CustomFunction, Expr, Function, Value, Var};
use crate::error::Error;
use std::sync::Arc;

type ValueRow<'r, 'a> = &'r [Option<&'a Value<'a>>];

pub(crate) struct Evaluator {
    root: ExprNode,
    /// The calls of geometry functions, also those that have been folded into constants.
    geometry_calls: Vec<Arc<GeometryCall>>,
}

impl Evaluator {
    /// Compiles `expr` for rows that hold `variables`, in that order. Any other variable is unbound in every row.
    pub(crate) fn new(expr: &Expr, variables: &[Var]) -> Self {
        let mut geometry_calls = Vec::new();
        Self { root: ExprNode::new(expr, variables, &mut geometry_calls), geometry_calls }
    }

    /// What to warn of, after the rows so far.
    pub(crate) fn faults(&self) -> impl Iterator<Item = Error> {
        self.geometry_calls.iter().filter_map(|call| call.fault.get().cloned())
    }

    /// Evaluates one row, in which `row[i]` is the value of `variables[i]`, or `None` if that is unbound. A result of
    /// `None` is an expression error.
    #[inline]
    pub(crate) fn evaluate<'a>(&'a self, row: &[Option<&'a Value<'a>>]) -> Option<Value<'a>> {
        self.root.evaluate(row)
    }
}

enum ExprNode {
    /// A variable, as its index in the row.
    Variable(usize),
    Bound(usize),
    Constant(Option<Value<'static>>),
    Call(Function, Vec<ExprNode>),
    Custom(CustomFunction, Vec<ExprNode>),
    Geometry(Arc<GeometryCall>, Vec<ExprNode>),
    /// A constant search, and the string to search in.
    Text(Box<TextCall>, Box<ExprNode>),
    In {
        needle: Box<ExprNode>,
        constants: InList,
        others: Vec<ExprNode>,
    },
    /// A call of REGEX, or of REPLACE if there is a replacement.
    Regex {
        string: Box<ExprNode>,
        pattern: Box<RegexSource>,
        replacement: Option<Box<ExprNode>>,
    },
}

/// The pattern of a REGEX or REPLACE call: compiled once if it is constant, else evaluated per row and cached.
enum RegexSource {
    Constant(CompiledRegex),
    Row { pattern: ExprNode, flags: ExprNode, cache: RegexCache },
}

impl ExprNode {
    const ERROR: Self = Self::Constant(None);

    fn new(expr: &Expr, variables: &[Var], calls: &mut Vec<Arc<GeometryCall>>) -> Self {
        let place = |var| variables.iter().position(|other| other == var);
        match expr {
            Expr::Variable(var) => place(var).map_or(Self::ERROR, Self::Variable),
            Expr::Bound(var) => place(var).map_or(Self::Constant(Some(false.into())), Self::Bound),
            Expr::Constant(text) => Self::Constant((!text.is_empty()).then(|| Value::parse(text).owned())),
            Expr::Call(function, arguments) => {
                let arguments =
                    arguments.iter().map(|argument| Self::new(argument, variables, calls)).collect();
                Self::call(*function, arguments, calls)
            }
        }
    }

    fn call(function: Function, mut arguments: Vec<Self>, calls: &mut Vec<Arc<GeometryCall>>) -> Self {
        // A call with no arguments is not constant-folded, as it may be non-deterministic.
        let folds = !arguments.is_empty() && arguments.iter().all(|node| matches!(node, Self::Constant(_)));
        let node = match function {
            Function::In => Self::membership(arguments),
            Function::Custom => Self::custom_call(arguments),
            Function::Geo(function) => function.takes(arguments.len()).then(|| {
                let are_constant = [0, 1].map(|at| matches!(arguments.get(at), Some(Self::Constant(_))));
                Self::Geometry(
                    calls.push_mut(Arc::new(GeometryCall::new(function, are_constant))).clone(),
                    arguments,
                )
            }),
            Function::TextMatch(dialect) if let [_, Self::Constant(query)] = &arguments[..] => {
                let call = query.as_ref().and_then(|query| TextCall::matching(query, dialect));
                call.map(|call| Self::Text(call.into(), arguments.swap_remove(0).into()))
            }
            Function::TextScore
                if let [_, Self::Constant(Some(query)), Self::Constant(Some(statistics))] =
                    &arguments[..] =>
            {
                TextCall::scoring(query, statistics)
                    .map(|call| Self::Text(call.into(), arguments.swap_remove(0).into()))
            }
            Function::Estimated => arguments.into_iter().next(),
            Function::Nearest => Some(Self::Constant(Some(true.into()))),
            Function::Regex | Function::Replace => Self::regex_call(function, arguments),
            _ => Some(Self::Call(function, arguments)),
        };
        match node {
            Some(node) if folds => Self::Constant(node.evaluate(&[]).map(|value| value.owned())),
            Some(node) => node,
            None => Self::ERROR,
        }
    }

    fn custom_call(arguments: Vec<Self>) -> Option<Self> {
        let mut arguments = arguments.into_iter();
        let Self::Constant(Some(Value::Iri(name))) = arguments.next()? else { return None };
        Some(Self::Custom(CustomFunction::find(&format!("<{name}>"))?, arguments.collect()))
    }

    fn membership(arguments: Vec<Self>) -> Option<Self> {
        let mut arguments = arguments.into_iter();
        let needle = Box::new(arguments.next()?);
        if arguments.len() == 0 {
            // IN with an empty list compares nothing, so it is false even if the left operand is an error.
            return Some(Self::Constant(Some(false.into())));
        }
        let (mut constants, mut others) = (Vec::new(), Vec::new());
        for argument in arguments {
            match argument {
                Self::Constant(Some(value)) => constants.push(value),
                other => others.push(other),
            }
        }
        Some(Self::In { needle, constants: InList::new(constants), others })
    }

    fn regex_call(function: Function, arguments: Vec<Self>) -> Option<Self> {
        let mut arguments = arguments.into_iter();
        let (string, pattern) = (Box::new(arguments.next()?), arguments.next()?);
        let replacement =
            if function == Function::Replace { Some(Box::new(arguments.next()?)) } else { None };
        let flags = arguments.next().unwrap_or(Self::Constant(Some(Value::of_string(String::new()))));
        let source = match (pattern, flags) {
            (Self::Constant(pattern), Self::Constant(flags)) => {
                RegexSource::Constant(CompiledRegex::cached(pattern?.simple()?, flags?.simple()?).ok()?)
            }
            (pattern, flags) => RegexSource::Row { pattern, flags, cache: RegexCache::default() },
        };
        (arguments.len() == 0).then(|| Self::Regex { string, pattern: Box::new(source), replacement })
    }

    fn evaluate<'a>(&'a self, row: ValueRow<'_, 'a>) -> Option<Value<'a>> {
        match self {
            Self::Variable(place) => row[*place].map(Value::borrowed),
            Self::Bound(place) => Some(row[*place].is_some().into()),
            Self::Constant(value) => value.as_ref().map(Value::borrowed),
            Self::Call(function, arguments) => evaluate_call(*function, arguments, row),
            Self::Custom(function, arguments) => {
                function.call(arguments.iter().map(|argument| argument.evaluate(row)))
            }
            Self::Geometry(call, arguments) => call.evaluate(
                &arguments.iter().map(|argument| argument.evaluate(row)).collect::<Option<Vec<_>>>()?,
            ),
            Self::Text(call, string) => call.evaluate(string.operand(row, &mut None)?),
            Self::In { needle, constants, others } => {
                let mut scratch = None;
                let needle = needle.operand(row, &mut scratch)?;
                let others =
                    others.iter().map(|other| compare::equal(needle, other.operand(row, &mut None)?));
                fold_logical(true, constants.matches(needle).chain(others))
            }
            Self::Regex { string, pattern, replacement } => {
                evaluate_regex(string, pattern, replacement.as_deref(), row)
            }
        }
    }

    /// Evaluates to a reference. A variable or a constant is borrowed; any other result is stored in `scratch`.
    #[inline]
    fn operand<'a: 'v, 'v>(
        &'a self,
        row: ValueRow<'_, 'a>,
        scratch: &'v mut Option<Value<'a>>,
    ) -> Option<&'v Value<'a>> {
        match self {
            Self::Variable(place) => row[*place],
            Self::Constant(value) => value.as_ref(),
            _ => {
                *scratch = self.evaluate(row);
                scratch.as_ref()
            }
        }
    }

    #[inline]
    fn test<'a>(&'a self, row: ValueRow<'_, 'a>) -> Option<bool> {
        self.operand(row, &mut None)?.effective_boolean()
    }
}

fn evaluate_call<'a>(
    function: Function,
    arguments: &'a [ExprNode],
    row: ValueRow<'_, 'a>,
) -> Option<Value<'a>> {
    use Function::{Iri, StrAfter, StrBefore, StrDt, StrLang, SubStr};
    match (function, arguments) {
        (Function::Or, _) => fold_logical(true, arguments.iter().map(|argument| argument.test(row))),
        (Function::And, _) => fold_logical(false, arguments.iter().map(|argument| argument.test(row))),
        (Function::If, [condition, then, otherwise]) => {
            (if condition.test(row)? { then } else { otherwise }).evaluate(row)
        }
        (Function::Coalesce, _) => arguments.iter().find_map(|argument| argument.evaluate(row)),
        (Function::Concat, _) => strings::concat(arguments.iter().map(|argument| argument.evaluate(row))),
        (_, []) => call::nullary(function),
        (_, [a]) => call::unary(function, a.evaluate(row)?),
        (SubStr | StrBefore | StrAfter | StrDt | StrLang | Iri, [a, b]) => {
            call::derived(function, a.evaluate(row)?, b.evaluate(row)?, None)
        }
        (_, [a, b]) => call::binary(function, a.operand(row, &mut None)?, b.operand(row, &mut None)?),
        (_, [a, b, c]) => call::derived(function, a.evaluate(row)?, b.evaluate(row)?, Some(c.evaluate(row)?)),
        _ => None,
    }
}

fn evaluate_regex<'a>(
    string: &'a ExprNode,
    source: &'a RegexSource,
    replacement: Option<&'a ExprNode>,
    row: ValueRow<'_, 'a>,
) -> Option<Value<'a>> {
    let cached;
    let pattern = match source {
        RegexSource::Constant(pattern) => pattern,
        RegexSource::Row { pattern, flags, cache } => {
            cached = cache.get(pattern.evaluate(row)?.simple()?, flags.evaluate(row)?.simple()?).ok()?;
            &*cached
        }
    };
    match replacement {
        None => Some(pattern.is_match(string.operand(row, &mut None)?.string()?).into()),
        Some(replacement) => strings::map(string.evaluate(row)?, |string| {
            pattern.replace(string, replacement.evaluate(row)?.simple()?)
        }),
    }
}

/// Three-valued OR if `decisive` is true, and AND if it is false. An operand equal to `decisive` overrides any error.
#[inline]
fn fold_logical(decisive: bool, operands: impl Iterator<Item = Option<bool>>) -> Option<Value<'static>> {
    let mut failed = false;
    for operand in operands {
        match operand {
            Some(truth) if truth == decisive => return Some(decisive.into()),
            Some(_) => {}
            None => failed = true,
        }
    }
    (!failed).then(|| (!decisive).into())
}
