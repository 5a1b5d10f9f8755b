//! Pre-bound variables: the values that a program gives a prepared query, as SHACL defines them (its appendix A).
//!
//! The value replaces the variable in patterns and expressions, so the planner sees a constant. Every leaf of the
//! algebra also binds the variable to it, so that projection and grouping see it as they would any other.

use std::collections::BTreeMap;

use oxrdf::Variable;
use spargebra::algebra::GraphPattern;

use super::lower::Lowering;
use super::rewrite::join_all;
use super::{Algebra, RowOperator};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::sparql::{Slot, Var};

/// The canonical text of each value, by the name of its variable without the `?`.
pub(crate) type Bindings = BTreeMap<String, String>;

impl Lowering {
    /// Gives values to variables of the outermost query. Must be called before any pattern is lowered.
    pub(super) fn pre_bind(&mut self, bindings: &Bindings) {
        for (name, value) in bindings {
            let var = self.variable(&Variable::new_unchecked(name));
            self.pre_bound.push((var, value.clone()));
        }
    }

    /// The variable's value if it is pre-bound, and else the variable.
    pub(super) fn variable_slot(&mut self, variable: &Variable) -> Slot {
        let var = self.variable(variable);
        let bound = self.pre_bound.iter().find(|(bound, _)| *bound == var);
        bound.map_or(Slot::Variable(var), |(_, value)| Slot::Text(value.clone()))
    }

    /// The variable that BIND or `AS` assigns, which must not have a pre-bound value.
    pub(super) fn assigned_variable(&mut self, variable: &Variable) -> Result<Var> {
        let assigned =
            || Error::usage(format_args!("the query assigns {variable}, so it cannot be given a value"));
        self.variable_slot(variable).variable().ok_or_else(assigned)
    }

    /// Binds the pre-bound variables in each solution of `node`, which is lowered from `leaf` with their values put in.
    pub(super) fn extend_with_pre_bound(&self, node: Algebra, leaf: &GraphPattern) -> Algebra {
        let bound =
            self.pre_bound.iter().filter(|(var, _)| self.is_in_scope(*var) && self.is_bound_by(*var, leaf));
        bound.fold(node, |node, (var, value)| {
            node.apply(RowOperator::Extend(*var, Expr::Constant(value.clone())))
        })
    }

    /// Joins the pre-bound values with `node`, which is lowered from `leaf`, and may bind their variables itself.
    pub(super) fn join_with_pre_bound(&self, node: Algebra, leaf: &GraphPattern) -> Algebra {
        if self.pre_bound.is_empty() {
            return node;
        }
        join_all(vec![node, self.extend_with_pre_bound(Algebra::UNIT, leaf)], &self.names)
    }

    /// Whether `leaf` binds the pre-bound `var`. On the right of MINUS only a leaf that names it does, since a shared
    /// variable would make unrelated solutions compatible, and remove them.
    fn is_bound_by(&self, var: Var, leaf: &GraphPattern) -> bool {
        let mut is_bound = !self.is_in_minus;
        leaf.on_in_scope_variable(|named| is_bound |= named.as_str() == &self.names[var.index()][1..]);
        is_bound
    }
}
