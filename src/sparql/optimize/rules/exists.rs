//! Rules for EXISTS, which otherwise runs its pattern in full for each outer row.

use oxrdf::Literal;

use super::equality_key::{EqualityKey, sides};
use super::{MIN_GAIN, Rule, is_modified, is_self_contained, with_filter};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::{Algebra, RowOperator, SolutionModifier};
use crate::sparql::optimize::equijoin::binds_resource;
use crate::sparql::optimize::joins::estimate_join;
use crate::sparql::optimize::local_join_order::{PROBE, local_order};
use crate::sparql::optimize::planner::{PartialPlan, PlanResult, Planner};
use crate::sparql::{Aggregate, Cardinality, Pattern, SetFunction, Slot, Var};
use crate::term::text;

/// The gain that a semi-join must promise where a value list may let the outer pattern read only a range or its ends.
const MIN_GAIN_OVER_LIST: f64 = 256.0;
/// How many matches of each look-up a trial reads.
const TRIAL_MATCHES: u32 = 4;
/// The fewest expected matches for each outer row at which a trial pays.
const MIN_MATCHES_FOR_TRIAL: f64 = 32.0;

impl Planner<'_> {
    /// Rewrites `outer FILTER EXISTS { inner }` as a join of `outer` with the distinct values that `inner` has for
    /// their shared variables, if `inner` is much the smaller.
    pub(super) fn exists_as_semi_join(&mut self, partial: &PartialPlan, node: &mut Algebra) -> PlanResult {
        let Algebra::Apply(tested, filter) = &*node else { return Ok(()) };
        let (Algebra::Apply(outer, exists), RowOperator::Filter(Expr::Variable(passes))) =
            (&**tested, &**filter)
        else {
            return Ok(());
        };
        let RowOperator::Exists(found, inner) = &**exists else { return Ok(()) };
        if found != passes
            || !partial.possible.is_empty()
            || self.is_limited
            || !self.tries(Rule::ExistsAsSemiJoin)
        {
            return Ok(());
        }
        let inner = &with_outer_names(outer, inner);
        let shared = &inner.possible() & &outer.possible();
        if shared.is_empty()
            || !shared.is_subset(&(&inner.certain() & &outer.certain()))
            || !is_self_contained(inner)
            || is_modified(outer)
        {
            return Ok(());
        }
        self.need_estimates()?;
        let rows = |node| estimate_join(node, Cardinality::new(1.0)).rows;
        let may_use_list = self.reads_extremes || !outer.below_filters().1.is_empty();
        let gain = if may_use_list { MIN_GAIN_OVER_LIST } else { MIN_GAIN };
        if gain * rows(inner).max(smallest_pattern(inner)) < rows(outer) {
            let keys = inner.clone().with_modifier(SolutionModifier::Distinct(shared.into_iter().collect()));
            *node = Algebra::Join(vec![keys, (**outer).clone()]).apply(bind_truth(*found, true));
        }
        Ok(())
    }

    /// Rewrites `?s p ?k FILTER EXISTS { ?t p ?k FILTER(?t != ?s) }` as a join with the keys that have several
    /// subjects, which the index counts. For NOT EXISTS, they are the keys that have just one.
    pub(super) fn exists_another(&mut self, partial: &PartialPlan, node: &mut Algebra) -> PlanResult {
        let Algebra::Apply(tested, filter) = &*node else { return Ok(()) };
        let (Algebra::Apply(outer, exists), RowOperator::Filter(filter)) = (&**tested, &**filter) else {
            return Ok(());
        };
        let RowOperator::Exists(found, inner) = &**exists else { return Ok(()) };
        let is_wanted = *filter == Expr::Variable(*found);
        if !is_wanted && *filter != Expr::Variable(*found).not()
            || !partial.possible.is_empty()
            || self.is_limited
            || !self.tries(Rule::ExistsAnother)
        {
            return Ok(());
        }
        let Some((others, keys)) = other_subjects(outer, inner) else { return Ok(()) };
        self.need_estimates()?;
        if smallest_pattern(others) <= MIN_GAIN * estimate_join(outer, Cardinality::new(1.0)).rows {
            let (function, arguments, output) = (SetFunction::Count, Vec::new(), self.fresh());
            let aggregates = vec![Aggregate { function, arguments, distinct: false, output, weight: None }];
            let one = Expr::Constant(text::of(Literal::from(1).as_ref().into()));
            let test = Expr::Call(
                if is_wanted { Function::Greater } else { Function::LessOrEqual },
                vec![Expr::Variable(output), one],
            );
            let counted = others.clone().with_modifier(SolutionModifier::Group { keys, aggregates });
            // DISTINCT changes no row here, but makes the filter a part of the subquery.
            let kept = Vec::from_iter(counted.certain());
            let keys = with_filter(counted, test).with_modifier(SolutionModifier::Distinct(kept));
            *node = Algebra::Join(vec![keys, (**outer).clone()]).apply(bind_truth(*found, is_wanted));
        }
        Ok(())
    }

    /// Turns the right side of an EXISTS or a MINUS into a subquery for its distinct keys, if it has few solutions, and
    /// finding all of them costs much less than looking for those of each row.
    pub(crate) fn compute_once(&mut self, partial: &PartialPlan, node: &mut Algebra) -> PlanResult {
        let (Algebra::Bgp(bgp), _) = node.below_filters() else { return Ok(()) };
        let is_star = bgp.patterns.iter().all(|pattern| pattern.subject == bgp.patterns[0].subject);
        if is_star || self.is_limited || !self.tries(Rule::ExistsComputedOnce) {
            return Ok(());
        }
        let shared = &node.possible() & &partial.possible;
        if shared.is_empty() || !shared.is_subset(&partial.certain) || !is_self_contained(node) {
            return Ok(());
        }
        self.need_estimates()?;
        let (piece, rows) =
            (Vec::from_iter(bgp.patterns.iter().zip(&bgp.estimates)), partial.cardinality.rows);
        // A look-up in the subquery's rows costs about as much as three in an index.
        let alone = local_order(&piece, &Cardinality::new(1.0));
        if alone.output.rows < rows
            && MIN_GAIN * alone.cost + 3.0 * PROBE * rows < local_order(&piece, &partial.cardinality).cost
        {
            *node = self
                .rename_apart(node.clone(), &Vec::from_iter(shared.clone()))
                .with_modifier(SolutionModifier::Distinct(shared.into_iter().collect()));
        }
        Ok(())
    }

    /// Plans `EXISTS { node }` as `var`. If each row has many matches to go through, a trial on the first few settles
    /// most rows, and only the others go through all.
    pub(crate) fn exists_node(
        &mut self,
        partial: &mut PartialPlan,
        var: Var,
        mut node: Algebra,
    ) -> PlanResult {
        self.compute_once(partial, &mut node)?;
        if !self.is_worth_a_trial(partial, &node)? {
            return self.plan_exists(partial, var, None, node);
        }
        let (early, late) = (self.fresh(), self.fresh());
        let before = (self.max_matches.replace(TRIAL_MATCHES), std::mem::replace(&mut self.is_limited, true));
        self.plan_exists(partial, early, None, node.clone())?;
        (self.max_matches, self.is_limited) = before;
        self.plan_exists(partial, late, Some(Expr::Variable(early).not()), node)?;
        let either = Expr::Call(Function::Or, [early, late].map(Expr::Variable).into());
        self.row_operator(partial, RowOperator::Extend(var, either))?;
        partial.bind(var, true);
        Ok(())
    }

    /// A trial finds only true matches if `node` is patterns and filters. A lone pattern stops at its first by itself.
    fn is_worth_a_trial(&mut self, partial: &PartialPlan, node: &Algebra) -> PlanResult<bool> {
        let (below @ Algebra::Bgp(bgp), filters) = node.below_filters() else { return Ok(false) };
        if filters.is_empty() && bgp.patterns.len() == 1
            || !filters.iter().all(|filter| filter.is_deterministic())
            || !self.tries(Rule::ExistsTrial)
            || filters.iter().any(|filter| EqualityKey::of(partial, filter, below).is_some())
        {
            return Ok(false);
        }
        self.need_estimates()?;
        Ok(estimate_join(below, partial.cardinality.with_rows(1.0)).rows >= MIN_MATCHES_FOR_TRIAL)
    }

    /// Binds `var` to whether a row passes `guard` and has a match in `node`.
    fn plan_exists(
        &mut self,
        partial: &mut PartialPlan,
        var: Var,
        guard: Option<Expr>,
        node: Algebra,
    ) -> PlanResult {
        let mut own = partial.branch();
        own.substituted.extend(&partial.possible);
        if let Some(guard) = guard {
            self.row_operator(&mut own, RowOperator::Filter(guard))?;
        }
        self.join_node(&mut own, node)?;
        self.exists(partial, var, own);
        Ok(())
    }
}

/// The pattern of an EXISTS, in which each variable that a filter says is the same term as one of `outer` has been
/// replaced by that one.
fn with_outer_names(outer: &Algebra, inner: &Algebra) -> Algebra {
    let (below, filters) = inner.below_filters();
    let (certain, possible, own, mut renamed) =
        (outer.certain(), outer.possible(), below.certain(), Vec::new());
    let mut node = below.clone();
    for filter in filters {
        let same = sides(filter).find_map(|(ours, theirs, is_identity)| {
            let (&Expr::Variable(ours), &Expr::Variable(theirs)) = (ours, theirs) else { return None };
            let is_new = own.contains(&theirs)
                && !possible.contains(&theirs)
                && renamed.iter().all(|&(old, _)| old != theirs);
            let is_identity = is_identity || binds_resource(outer, ours) || binds_resource(below, theirs);
            (is_new && is_identity && certain.contains(&ours) && matches!(below, Algebra::Bgp(_)))
                .then_some((theirs, ours))
        });
        match same {
            Some(pair) => renamed.push(pair),
            None => node = with_filter(node, filter.clone()),
        }
    }
    node.rename(&renamed);
    node
}

fn bind_truth(var: Var, truth: bool) -> RowOperator {
    RowOperator::Extend(var, Expr::Constant(text::of(Literal::from(truth).as_ref().into())))
}

/// If `inner` is one of the patterns of `outer` with another subject, and a filter that the two subjects differ: its
/// pattern, and the other variables of that.
fn other_subjects<'a>(outer: &Algebra, inner: &'a Algebra) -> Option<(&'a Algebra, Vec<Var>)> {
    let ((Algebra::Bgp(outer), _), (below @ Algebra::Bgp(inner), filters)) =
        (outer.below_filters(), inner.below_filters())
    else {
        return None;
    };
    let ([pattern], [Expr::Call(Function::Not, negated)]) = (&inner.patterns[..], &filters[..]) else {
        return None;
    };
    let [Expr::Call(Function::Equal | Function::SameTerm, compared)] = &negated[..] else { return None };
    let other = pattern.subject.variable().filter(|_| !pattern.repeats_a_variable())?;
    let own = match compared[..] {
        [Expr::Variable(own), Expr::Variable(found)] | [Expr::Variable(found), Expr::Variable(own)]
            if found == other =>
        {
            own
        }
        _ => return None,
    };
    let is_fresh = outer.patterns.iter().flat_map(Pattern::variables).all(|var| var != other);
    (is_fresh && outer.patterns.contains(&Pattern { subject: Slot::Variable(own), ..pattern.clone() }))
        .then(|| (below, pattern.variables().filter(|&var| var != other).collect()))
}

/// The fewest rows that evaluating a [self-contained](is_self_contained) node must read, whatever its filters pass.
fn smallest_pattern(node: &Algebra) -> f64 {
    match node {
        Algebra::Bgp(bgp) => bgp.estimates.iter().map(|each| each.matches).fold(f64::MAX, f64::min),
        Algebra::Join(nodes) => nodes.iter().map(smallest_pattern).fold(f64::MAX, f64::min),
        Algebra::Union(nodes) => nodes.iter().map(smallest_pattern).sum(),
        Algebra::Apply(inner, _) => smallest_pattern(inner),
        _ => 0.0,
    }
}
