//! The rule that turns `FILTER(?t = value)` into a look-up, where `value` comes from the rows so far and nothing else
//! connects those to the node that binds `?t`. Each row gets its value as `?t`, and is then joined as usual.

use super::Rule;
use crate::expr::{Expr, Function};
use crate::sparql::Var;
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::optimize::equijoin::{binds_resource, has_other_lexical_forms};
use crate::sparql::optimize::planner::{PartialPlan, PlanResult, Planner};

/// An equality filter between a variable of a node and an expression of the rows so far.
pub(crate) struct EqualityKey {
    var: Var,
    value: Expr,
    /// The filter, if it can hold between different terms, as between 1 and 1.0.
    by_value: Option<Expr>,
}

/// Both ways to read an equality: one side, the other, and whether it holds only between identical terms.
pub(super) fn sides(filter: &Expr) -> impl Iterator<Item = (&Expr, &Expr, bool)> {
    let both = match filter {
        Expr::Call(function @ (Function::Equal | Function::SameTerm), arguments)
            if let [left, right] = &arguments[..]
                && filter.is_deterministic() =>
        {
            let is_identity = *function == Function::SameTerm
                || is_text(left)
                || is_text(right)
                || is_integer(left) && is_integer(right);
            Some([(left, right, is_identity), (right, left, is_identity)])
        }
        _ => None,
    };
    both.into_iter().flatten()
}

/// Whether every value of `expr` is a string or an IRI, which equals only itself.
fn is_text(expr: &Expr) -> bool {
    use Function::{
        Concat, Datatype, EncodeForUri, Iri, LCase, Lang, Md5, Replace, Sha1, Sha256, Str, StrAfter,
        StrBefore, StrLang, SubStr, UCase,
    };
    matches!(
        expr,
        Expr::Call(
            Concat
                | Datatype
                | EncodeForUri
                | Iri
                | LCase
                | Lang
                | Md5
                | Replace
                | Sha1
                | Sha256
                | Str
                | StrAfter
                | StrBefore
                | StrLang
                | SubStr
                | UCase,
            _
        )
    )
}

/// Whether every value of `expr` is an `xsd:integer` in its canonical form.
fn is_integer(expr: &Expr) -> bool {
    use Function::{Day, Hours, Minutes, Month, StrLen, Year};
    matches!(expr, Expr::Call(Day | Hours | Minutes | Month | StrLen | Year, _))
}

/// Whether `expr` reads some variables, and only such as pass `is_bound`.
pub(super) fn reads_only(expr: &Expr, is_bound: impl Fn(&Var) -> bool) -> bool {
    let variables = expr.variables();
    !variables.is_empty() && variables.iter().all(is_bound)
}

impl EqualityKey {
    /// The key that `filter` gives for a join of the rows of `partial` with `node`.
    pub(super) fn of(partial: &PartialPlan, filter: &Expr, node: &Algebra) -> Option<Self> {
        sides(filter).find_map(|(ours, theirs, is_identity)| {
            let &Expr::Variable(var) = theirs else { return None };
            let is_key = !partial.possible.contains(&var)
                && reads_only(ours, |read| partial.certain.contains(read))
                && node.certain().contains(&var)
                && !is_connected(partial, node);
            let by_value = || (!is_identity && !binds_resource(node, var)).then(|| filter.clone());
            is_key.then(|| Self { var, value: ours.clone(), by_value: by_value() })
        })
    }
}

/// Whether `node` shares a subject, an object or a computed value with the rows. A shared graph narrows too little.
fn is_connected(partial: &PartialPlan, node: &Algebra) -> bool {
    let graphs = partial.matched.iter().filter_map(|pattern| pattern.graph.as_ref()?.name.variable());
    let mut shared = &node.possible() & &partial.possible;
    graphs.for_each(|graph| _ = shared.remove(&graph));
    !shared.is_empty()
}

impl Planner<'_> {
    /// The key that `filter` gives for a join of the rows of `partial` with `node`, if the rule applies.
    pub(crate) fn equality_key(
        &mut self,
        partial: &PartialPlan,
        filter: &Expr,
        node: &Algebra,
    ) -> Option<EqualityKey> {
        let is_ours = |(ours, ..): (&Expr, _, _)| reads_only(ours, |read| partial.certain.contains(read));
        (sides(filter).any(is_ours) && self.tries(Rule::EqualityAsKey))
            .then(|| EqualityKey::of(partial, filter, node))?
    }

    /// Joins the rows with those solutions of `node` that pass the filter of `key`. A value that other terms can equal
    /// is still compared with every solution.
    pub(crate) fn join_on_key(
        &mut self,
        partial: &mut PartialPlan,
        key: EqualityKey,
        node: Algebra,
    ) -> PlanResult {
        let EqualityKey { var, value, by_value } = key;
        let look_up = |this: &mut Self, partial: &mut PartialPlan| {
            this.bind_key(partial, var, value.clone())?;
            this.join_node(partial, node.clone())
        };
        let Some(filter) = by_value else { return look_up(self, partial) };
        let has_others = has_other_lexical_forms(&value);
        self.union(partial, vec![false, true], |this, partial, is_compared| {
            if !is_compared {
                this.row_operator(partial, RowOperator::Filter(has_others.clone().not()))?;
                return look_up(this, partial);
            }
            this.row_operator(partial, RowOperator::Filter(has_others.clone()))?;
            let rows = partial.cardinality.rows;
            this.join_node(partial, node.clone())?;
            partial.cardinality.rows = partial.cardinality.rows.min(rows);
            this.row_operator(partial, RowOperator::Filter(filter.clone()))
        })
    }

    /// Binds `var` to `value`, and drops the rows where that is an error.
    pub(super) fn bind_key(&mut self, partial: &mut PartialPlan, var: Var, value: Expr) -> PlanResult {
        self.row_operator(partial, RowOperator::Extend(var, value))?;
        if partial.certain.contains(&var) {
            Ok(())
        } else {
            self.row_operator(partial, RowOperator::Filter(Expr::Bound(var)))
        }
    }
}
