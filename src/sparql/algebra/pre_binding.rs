//! Pre-bound variables: the values that a program gives a prepared query, as SHACL defines them (its appendix A).
//!
//! The value replaces the variable in patterns and expressions, so the planner sees a constant. Every leaf of the
//! algebra also binds the variable to it, so that projection, grouping and MINUS see it as they would any other.

use std::collections::BTreeMap;

use oxrdf::Variable;

use super::lower::Lowering;
use super::rewrite::join_all;
use super::{Algebra, RowOperator};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::sparql::{Slot, Var};

/// The canonical text of each value, by the name of its variable without the `?`.
pub(crate) type Bindings = BTreeMap<String, String>;

impl Lowering {
    /// Gives values to variables of the outermost query. It must come before any pattern is lowered.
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

    /// The variable that BIND or `AS` assigns, which must not have a value already.
    pub(super) fn assigned_variable(&mut self, variable: &Variable) -> Result<Var> {
        let assigned =
            || Error::usage(format_args!("the query assigns {variable}, so it cannot be given a value"));
        self.variable_slot(variable).variable().ok_or_else(assigned)
    }

    /// Binds the pre-bound variables in each solution of `patterns`, in which their values have replaced them.
    pub(super) fn extend_with_pre_bound(&self, patterns: Algebra) -> Algebra {
        let visible = self.pre_bound.iter().filter(|(var, _)| self.is_in_scope(*var));
        visible.fold(patterns, |node, (var, value)| {
            node.apply(RowOperator::Extend(*var, Expr::Constant(value.clone())))
        })
    }

    /// Joins the pre-bound values with `node`, which is VALUES or a subquery, and may bind their variables itself.
    pub(super) fn join_with_pre_bound(&self, node: Algebra) -> Algebra {
        if self.pre_bound.is_empty() {
            return node;
        }
        join_all(vec![node, self.extend_with_pre_bound(Algebra::UNIT)], &self.names)
    }
}
