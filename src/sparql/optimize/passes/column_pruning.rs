//! Column pruning: a backward liveness analysis finds the columns that are still needed after each step. The others are
//! dropped, and never sent.

use std::sync::Arc;

use super::string_inlining;
use crate::sparql::algebra::VarSet;
use crate::sparql::plan::{Join, LookupSource, Operator, Pipeline, Plan, SearchSource, Step, Subplan};
use crate::sparql::{Pattern, Var};

pub(crate) fn prune(plan: &mut Plan) {
    let mut wanted = vec![VarSet::new(); plan.relations.len()];
    pipeline(&mut plan.pipeline, plan.output.iter().copied().collect(), &mut wanted);
    // A relation is listed after those that it reads, so in reverse order all its readers are pruned before it.
    for (position, relation) in plan.relations.iter_mut().enumerate().rev() {
        let needed = std::mem::take(&mut wanted[position]);
        let step = Step::Project(needed.iter().copied().collect());
        pipeline(relation, needed, &mut wanted);
        Arc::make_mut(relation).push(Operator { number: 0, step, estimate: None });
    }
}

/// Prunes a pipeline's columns, given those `needed` after it, and returns those needed before it. The columns that it
/// reads from each relation are added to `relations`.
fn pipeline(operators: &mut Pipeline, mut needed: VarSet, relations: &mut [VarSet]) -> VarSet {
    let operators = Arc::make_mut(operators);
    // The columns that are needed after the filters and bindings that follow the current step.
    let mut after_expressions = needed.clone();
    for at in (0..operators.len()).rev() {
        if let Step::Extend(var, _) = operators[at].step
            && needed.contains(&var)
            && !after_expressions.contains(&var)
            && let Some(reads) = string_inlining::inline(operators, at)
        {
            needed.remove(&var);
            needed.extend(reads);
            continue;
        }
        let is_expression = matches!(operators[at].step, Step::Filter(_) | Step::Extend(..));
        let Operator { number, step, .. } = &mut operators[at];
        let projection = step.moves_rows().then_some(*number);
        match step {
            Step::FirstWorkerOnly
            | Step::GatherFew
            | Step::Replicate
            | Step::ValueListScan(_)
            | Step::NearestScan(_)
            | Step::Project(_) => {}
            Step::Values(_) | Step::IndexCount(..) => needed.clear(),
            Step::Join(join) => prune_join(join, &mut needed, relations),
            Step::Service(call) => {
                call.variables.iter().for_each(|own| _ = needed.remove(&own.0));
                needed.extend(call.keys.iter().copied().chain(call.endpoint.variable()));
            }
            Step::Filter(expr) => needed.extend(expr.variables()),
            Step::Extend(var, _) if !needed.contains(var) => _ = operators.remove(at),
            Step::Extend(var, expr) => {
                needed.remove(var);
                needed.extend(expr.variables());
            }
            Step::Unify(var, other) => needed.extend([*var, *other]),
            Step::LeftJoin(inner) => {
                inner.outputs.retain(|var| needed.contains(var));
                needed.extend(prune_inner(inner, relations));
            }
            Step::Lateral(inner) => {
                inner.outputs.retain(|var| needed.contains(var));
                let inputs =
                    pipeline(&mut inner.pipeline, inner.outputs.iter().copied().collect(), relations);
                inner.inputs = inputs.iter().copied().collect();
                needed.extend(inputs);
            }
            Step::Exists(var, inner) => {
                needed.remove(var);
                needed.extend(prune_inner(inner, relations));
            }
            Step::Union(branches) => {
                needed = branches
                    .iter_mut()
                    .flat_map(|branch| pipeline(branch, needed.clone(), relations))
                    .collect()
            }
            Step::TransitivePath(search) => {
                for step in &mut search.steps {
                    pipeline(step, [search.hop[1], search.tag].into(), relations);
                }
                needed.extend([search.start, search.end].into_iter().chain(search.graph));
            }
            Step::Distinct(variables) => needed = variables.iter().copied().collect(),
            Step::Group { keys, aggregates, .. } => {
                needed = keys
                    .iter()
                    .chain(aggregates.iter().flat_map(|aggregate| &aggregate.arguments))
                    .copied()
                    .collect();
            }
            Step::Exchange(keys) | Step::Shuffle(keys) => needed.extend(&*keys),
            Step::Sort(sort) => needed.extend(sort.keys.iter().map(|key| key.var)),
            Step::Slice { per, .. } => needed.extend(*per),
        }
        // Project before rows are moved, unless the previous step already emits only the needed columns.
        let is_pruned =
            |before: &Operator| matches!(before.step, Step::Join(_) | Step::Group { .. } | Step::Distinct(_));
        if let Some(number) = projection.filter(|_| !operators[..at].last().is_some_and(is_pruned)) {
            operators.insert(
                at,
                Operator { number, step: Step::Project(needed.iter().copied().collect()), estimate: None },
            );
        }
        let follows_expression = || {
            matches!(operators[..at].last(), Some(Operator { step: Step::Filter(_) | Step::Extend(..), .. }))
        };
        if !is_expression && follows_expression() {
            after_expressions = needed.clone();
        }
    }
    needed
}

fn prune_inner(inner: &mut Subplan, relations: &mut [VarSet]) -> VarSet {
    let after = inner.outputs.iter().copied().chain([inner.tag]).collect();
    let mut before = pipeline(&mut inner.pipeline, after, relations);
    before.remove(&inner.tag);
    inner.inputs = before.iter().copied().collect();
    before
}

fn prune_join(
    Join { route, lookup, checks, keep, .. }: &mut Join,
    needed: &mut VarSet,
    relations: &mut [VarSet],
) {
    let own: VarSet = match &lookup.source {
        LookupSource::Piece(piece) => piece.patterns.iter().flat_map(Pattern::variables).collect(),
        LookupSource::Relation(_) | LookupSource::Search(_) => lookup.keep.iter().copied().collect(),
    };
    let new: Vec<Var> = own.intersection(needed).copied().filter(|var| !lookup.keys.contains(var)).collect();
    match &lookup.source {
        LookupSource::Relation(position) => relations[*position].extend(new.iter().chain(&lookup.keys)),
        LookupSource::Search(search) if let SearchSource::Relation(position) = search.source => {
            relations[position].extend(new.iter().chain(&search.shared).chain([&search.object]))
        }
        _ => {}
    }
    *keep = needed.iter().copied().collect();
    lookup.keep = if !route.sends_keys() {
        keep.clone()
    } else {
        checks.iter().chain(&new).copied().collect::<VarSet>().into_iter().collect()
    };
    needed.retain(|var| !own.contains(var));
    needed.extend(lookup.keys.iter().chain(&*checks));
}
