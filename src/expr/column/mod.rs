//! The column evaluator: it applies each operator of an expression to a whole column of machine numbers at once.
//!
//! It handles only the usual rows. A row with a term of another type than its column's, with an overflow, or with
//! nearly any error, is left *undecided*, for the general [`Evaluator`]. So the rules for odd cases exist once. A
//! column of mixed types is evaluated in rounds, one type at a time.
//!
//! `typed` has the columns, and decodes ids into them. `kernels` has the operators.

mod kernels;
mod typed;

use std::borrow::Cow;

use hashbrown::HashMap;

use self::typed::{Column, RowMarks};
use super::value::scalar::Scalar;
use super::{Evaluator, Expr, Function, Value, Var};
use crate::term::Id;

/// The most operators and operands of an expression. Each holds a column, and the evaluation cannot be interrupted.
const MAX_NODES: usize = 256;
/// The most rounds over one batch.
const MAX_ROUNDS: usize = 4;

/// The values of terms that are in a dictionary, such as quotients with too many digits to be inline.
#[derive(Default)]
pub(crate) struct StoredScalars(HashMap<Id, Scalar>);

impl StoredScalars {
    pub(crate) fn insert(&mut self, id: Id, value: &Value<'_>) {
        self.0.extend(Scalar::of_value(value).map(|scalar| (id, scalar)));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub(crate) struct ColumnEvaluator {
    root: ColumnNode,
    /// Whether an error anywhere is an error of the whole, as it is without IF, COALESCE, `&&` and `||`.
    is_strict: bool,
}

enum ColumnNode {
    /// A variable, as the index of its column.
    Variable(usize),
    Bound(usize),
    Constant(Id, Option<Scalar>),
    /// IN with a list of constants: their sorted ids, and whether one is a literal.
    In(Box<ColumnNode>, Vec<Id>, bool),
    Call(Function, Vec<ColumnNode>),
}

/// What a round of evaluation has decided.
pub(crate) struct ColumnResults {
    /// The result of each row: unbound for an error, and arbitrary if the row is undecided.
    pub(crate) ids: Vec<Id>,
    pub(crate) undecided: Vec<u32>,
}

impl ColumnEvaluator {
    /// Compiles `expr` for the columns of `variables`; `None` if a part of it has no column form. `id_of` is called
    /// with the text of each constant, in a fixed order.
    pub(crate) fn new(expr: &Expr, variables: &[Var], id_of: &mut dyn FnMut(&str) -> Id) -> Option<Self> {
        let mut compiler = ColumnCompiler { variables, id_of, nodes: 0, is_strict: true };
        let root = compiler.compile(expr, false)?;
        Some(Self { root, is_strict: compiler.is_strict })
    }

    /// Evaluates `len` rows. With `as_truth`, the results are effective boolean values.
    pub(crate) fn evaluate(
        &self,
        columns: &[&[Id]],
        len: usize,
        stored: &StoredScalars,
        as_truth: bool,
    ) -> ColumnResults {
        let (mut results, mut tried) = (self.round(columns, len, stored, as_truth), len);
        for _ in 1..MAX_ROUNDS {
            let rows = &results.undecided;
            if rows.is_empty() || std::mem::replace(&mut tried, rows.len()) == rows.len() {
                break;
            }
            let gather = |column: &&[Id]| Vec::from_iter(rows.iter().map(|&row| column[row as usize]));
            let rest = Vec::from_iter(columns.iter().map(gather));
            let next =
                self.round(&Vec::from_iter(rest.iter().map(Vec::as_slice)), rows.len(), stored, as_truth);
            rows.iter().zip(next.ids).for_each(|(&row, id)| results.ids[row as usize] = id);
            results.undecided = next.undecided.into_iter().map(|at| rows[at as usize]).collect();
        }
        results
    }

    fn round(&self, columns: &[&[Id]], len: usize, stored: &StoredScalars, as_truth: bool) -> ColumnResults {
        let mut round = ColumnRound { columns, stored, marks: RowMarks::new(len) };
        let result = match as_truth {
            _ if len == 0 => None,
            true => round.truths(&self.root).map(Column::Booleans),
            false => round.evaluate(&self.root),
        };
        round.marks.finish(result, self.is_strict)
    }
}

struct ColumnCompiler<'a> {
    variables: &'a [Var],
    id_of: &'a mut dyn FnMut(&str) -> Id,
    nodes: usize,
    is_strict: bool,
}

impl ColumnCompiler<'_> {
    /// With `needs_value`, a constant must be a scalar, and only its value is kept.
    fn compile(&mut self, expr: &Expr, needs_value: bool) -> Option<ColumnNode> {
        use Function::{And, Coalesce, Equal, If, In, Or, SameTerm};
        self.nodes += 1;
        let place = |var| self.variables.iter().position(|other| other == var);
        let (function, arguments) = match expr {
            _ if self.nodes > MAX_NODES => return None,
            Expr::Variable(var) => return place(var).map(ColumnNode::Variable),
            Expr::Bound(var) => return place(var).map(ColumnNode::Bound),
            Expr::Constant(text) if text.is_empty() => return None,
            Expr::Constant(text) => {
                let scalar = Scalar::of_value(&Value::parse(text));
                return match needs_value {
                    true => Some(ColumnNode::Constant(Id::UNBOUND, Some(scalar?))),
                    false => Some(ColumnNode::Constant((self.id_of)(text), scalar)),
                };
            }
            Expr::Call(function, arguments) => (*function, &arguments[..]),
        };
        if is_foldable(expr, 4) {
            let mut text = Vec::new();
            Evaluator::new(expr, &[]).evaluate(&[])?.write(&mut text);
            return self.compile(&Expr::Constant(String::from_utf8(text).ok()?), needs_value);
        }
        if let (In, [needle, list @ ..]) = (function, arguments) {
            let needle = self.compile(needle, false).filter(|_| !list.is_empty())?;
            let id = |member: &Expr| match member {
                Expr::Constant(text) if !text.is_empty() => Some((self.id_of)(text)),
                _ => None,
            };
            let mut ids: Vec<Id> = list.iter().map(id).collect::<Option<_>>()?;
            ids.sort_unstable();
            let has_literal = ids.iter().any(|id| id.is_literal());
            return Some(ColumnNode::In(Box::new(needle), ids, has_literal));
        }
        self.is_strict &= !matches!(function, And | Or | If | Coalesce);
        let reads_terms =
            matches!(function, Equal | SameTerm | If | Coalesce) || kernels::tests_kind(function);
        let operands = arguments.iter().map(|argument| self.compile(argument, !reads_terms));
        kernels::has_column_form(function, arguments.len())
            .then(|| operands.collect::<Option<_>>().map(|operands| ColumnNode::Call(function, operands)))?
    }
}

/// Whether `expr` is a constant, or at most `depth` levels of casts and arithmetic on constants.
fn is_foldable(expr: &Expr, depth: usize) -> bool {
    use Function::{Add, Cast, Divide, Minus, Multiply, Plus, StrDt, Subtract};
    match expr {
        Expr::Call(Add | Subtract | Multiply | Divide | Plus | Minus | Cast(_) | StrDt, arguments) => {
            depth > 0 && arguments.iter().all(|argument| is_foldable(argument, depth - 1))
        }
        _ => matches!(expr, Expr::Constant(_)),
    }
}

/// One pass over some rows. Wherever it gives `None`, the types have no column form, and no row gets a result.
struct ColumnRound<'a> {
    columns: &'a [&'a [Id]],
    stored: &'a StoredScalars,
    marks: RowMarks,
}

impl<'a> ColumnRound<'a> {
    fn evaluate(&mut self, node: &ColumnNode) -> Option<Column<'a>> {
        let (function, operands) = match node {
            ColumnNode::Variable(place) => return Some(Column::Terms(self.columns[*place].into())),
            ColumnNode::Constant(id, _) => return Some(Column::Terms(vec![*id].into())),
            ColumnNode::Bound(place) => {
                return Some(Column::Booleans(self.columns[*place].iter().map(|id| id.is_bound()).collect()));
            }
            ColumnNode::In(needle, list, has_literal) => {
                let ids = self.terms(needle)?;
                self.marks.fail_where(&ids, |id| !id.is_bound());
                let test =
                    |id: Id| (!id.is_literal() || !has_literal).then(|| list.binary_search(&id).is_ok());
                return Some(Column::Booleans(self.marks.map(&ids, test)));
            }
            ColumnNode::Call(function, operands) => (*function, &operands[..]),
        };
        Some(match (function, operands) {
            (Function::And | Function::Or, _) => {
                let mut all = vec![function == Function::And];
                for operand in operands {
                    let next = self.truths(operand)?;
                    all = self
                        .marks
                        .zip(&all, &next, |a, b| Some(if function == Function::And { a & b } else { a | b }));
                }
                Column::Booleans(all)
            }
            (Function::Not, [operand]) => {
                Column::Booleans(self.truths(operand)?.into_iter().map(|truth| !truth).collect())
            }
            (Function::If, [condition, then, otherwise]) => {
                let (holds, then, otherwise) =
                    (self.truths(condition)?, self.terms(then)?, self.terms(otherwise)?);
                let chosen = self.marks.zip(&holds, &then, |holds, id| Some(holds.then_some(id)));
                Column::Terms(self.marks.zip(&chosen, &otherwise, |chosen, id| chosen.or(Some(id))).into())
            }
            (Function::Coalesce, _) => {
                let mut first = vec![Id::UNBOUND];
                for operand in operands {
                    let next = self.terms(operand)?;
                    first = self.marks.zip(&first, &next, |a, b| Some(if a.is_bound() { a } else { b }));
                }
                Column::Terms(first.into())
            }
            (Function::SameTerm, [a, b]) => {
                let (a, b) = (self.bound_terms(a)?, self.bound_terms(b)?);
                Column::Booleans(self.marks.zip(&a, &b, |a, b| Some(a == b)))
            }
            (Function::Equal, [a, b]) => self.equal(a, b)?,
            (_, [operand]) if kernels::tests_kind(function) => {
                let ids = self.bound_terms(operand)?;
                kernels::test_kind(&mut self.marks, function, &ids)
            }
            (_, [operand]) => {
                let operand = self.typed(operand)?;
                kernels::unary(&mut self.marks, function, operand)?
            }
            (_, [a, b]) => {
                let (a, b) = (self.typed(a)?, self.typed(b)?);
                kernels::binary(&mut self.marks, function, a, b)?
            }
            _ => return None,
        })
    }

    /// `=` is identity unless both terms are literals. Those rows wait for a round that has no others.
    fn equal(&mut self, a: &ColumnNode, b: &ColumnNode) -> Option<Column<'a>> {
        let (left, right) = (self.evaluate(a)?, self.evaluate(b)?);
        let has_others = |column: &Column<'_>| matches!(column, Column::Terms(ids) if !ids.iter().all(|id| id.is_literal()));
        if !has_others(&left) && !has_others(&right) {
            let (left, right) = (self.decode(a, left)?, self.decode(b, right)?);
            return kernels::binary(&mut self.marks, Function::Equal, left, right);
        }
        let (left, right) = (left.into_ids(&mut self.marks)?, right.into_ids(&mut self.marks)?);
        [&left, &right].into_iter().for_each(|ids| self.marks.fail_where(ids, |id| !id.is_bound()));
        if left.len() == right.len()
            && [&left, &right].iter().any(|ids| !ids.iter().fold(false, |any, id| any | id.is_literal()))
        {
            return Some(Column::Booleans(left.iter().zip(&*right).map(|(a, b)| a == b).collect()));
        }
        let test = |a: Id, b: Id| (!a.is_literal() || !b.is_literal()).then_some(a == b);
        Some(Column::Booleans(self.marks.zip(&left, &right, test)))
    }

    fn terms(&mut self, node: &ColumnNode) -> Option<Cow<'a, [Id]>> {
        self.evaluate(node)?.into_ids(&mut self.marks)
    }

    /// The terms of `node`, for an operator to which an unbound one is an error.
    fn bound_terms(&mut self, node: &ColumnNode) -> Option<Cow<'a, [Id]>> {
        self.terms(node).inspect(|ids| self.marks.fail_where(ids, |id| !id.is_bound()))
    }

    /// The values of `node`, for an operator to which anything but a literal is an error.
    fn typed(&mut self, node: &ColumnNode) -> Option<Column<'a>> {
        let column = self.evaluate(node)?;
        self.decode(node, column)
    }

    fn decode(&mut self, node: &ColumnNode, column: Column<'a>) -> Option<Column<'a>> {
        match (node, column) {
            (ColumnNode::Constant(_, scalar), _) => Column::of_scalars(&[*scalar], &mut self.marks),
            (_, Column::Terms(ids)) => Column::decode(&ids, self.stored, &mut self.marks),
            (_, column) => Some(column),
        }
    }

    fn truths(&mut self, node: &ColumnNode) -> Option<Vec<bool>> {
        kernels::truths(self.typed(node)?)
    }
}
