//! The expression tree, which plans carry to the workers.

use serde::{Deserialize, Serialize};

use super::{Evaluator, Function, Value, Var};

/// A scalar expression. EXISTS is a plan operator instead, whose result is a variable. NOW is lowered to a constant.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Expr {
    Variable(Var),
    /// A constant term, as its canonical text.
    Constant(String),
    Bound(Var),
    Call(Function, Vec<Expr>),
}

impl Expr {
    pub(crate) fn not(self) -> Self {
        Self::Call(Function::Not, vec![self])
    }

    /// Calls `visit` with every occurrence of a variable.
    pub(crate) fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Var)) {
        match self {
            Self::Variable(var) | Self::Bound(var) => visit(var),
            Self::Constant(_) => {}
            Self::Call(_, arguments) => arguments.iter_mut().for_each(|argument| argument.visit_mut(visit)),
        }
    }

    /// The distinct variables of the expression, sorted.
    pub(crate) fn variables(&self) -> Vec<Var> {
        let (mut variables, mut pending) = (Vec::new(), vec![self]);
        while let Some(expr) = pending.pop() {
            match expr {
                Self::Variable(var) | Self::Bound(var) => variables.push(*var),
                Self::Constant(_) => {}
                Self::Call(_, arguments) => pending.extend(arguments),
            }
        }
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    /// Whether the expression calls a function that passes `test`.
    pub(crate) fn calls(&self, test: &impl Fn(Function) -> bool) -> bool {
        matches!(self, Self::Call(function, arguments) if test(*function) || arguments.iter().any(|own| own.calls(test)))
    }

    /// The value of an expression that has the same for every row; `None` if it may not, or if it is an error.
    pub(crate) fn constant_value(&self) -> Option<Value<'static>> {
        let is_constant = self.variables().is_empty() && self.is_deterministic();
        is_constant.then(|| Evaluator::new(self, &[]))?.evaluate(&[]).map(|value| value.owned())
    }

    /// Whether the outermost function gives a string.
    pub(crate) fn makes_string(&self) -> bool {
        use Function::*;
        let Self::Call(function, _) = self else { return false };
        matches!(
            function,
            Str | Lang | SubStr | UCase | LCase | StrBefore | StrAfter | EncodeForUri | Concat | Replace
        ) || matches!(function, Md5 | Sha1 | Sha256 | Sha384 | Sha512)
    }

    /// Whether the result depends only on each term's kind, datatype and language, and not on its text.
    pub(crate) fn ignores_text(&self) -> bool {
        use Function::{Datatype, HasLang, HasLangDir, IsBlank, IsIri, IsLiteral, IsTriple, Lang, LangDir};
        match self {
            Self::Call(
                Lang | LangDir | HasLang | HasLangDir | Datatype | IsIri | IsBlank | IsLiteral | IsTriple,
                operand,
            ) if matches!(operand[..], [Self::Variable(_)]) => true,
            Self::Call(_, arguments) => arguments.iter().all(Self::ignores_text),
            Self::Variable(_) => false,
            Self::Bound(_) | Self::Constant(_) => true,
        }
    }

    /// Whether the expression always gives the same value for the same row.
    pub(crate) fn is_deterministic(&self) -> bool {
        match self {
            Self::Call(Function::Rand | Function::Uuid | Function::StrUuid, _) => false,
            Self::Call(Function::BNode, arguments) if arguments.is_empty() => false,
            Self::Call(_, arguments) => arguments.iter().all(Self::is_deterministic),
            _ => true,
        }
    }
}
