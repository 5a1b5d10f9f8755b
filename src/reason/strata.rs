//! Stratification: a rule with negation runs only after all rules that can conclude what it tests.
//!
//! Triples are told apart by their predicate, and by their object if that is a constant, as a class is.

use std::rc::Rc;

use hashbrown::HashMap;

use super::{ProgramRule, RuleProgram};
use crate::error::{Error, ErrorKind, Result};
use crate::sparql::Pattern;

/// The stratum of each rule of a program. Without negation there is just one.
#[derive(Default)]
pub(crate) struct Strata {
    /// The strata above the first, by the address of the rule, which the entry keeps alive.
    upper: HashMap<*const ProgramRule, (Rc<ProgramRule>, usize)>,
    pub(crate) last: usize,
}

/// The highest stratum that concludes each kind of triple: by predicate, and then by object. `None` is a variable.
#[derive(Default)]
struct Conclusions<'a>(HashMap<Option<&'a str>, HashMap<Option<&'a str>, usize>>);

/// The values of `map` whose keys unify with `key`.
fn unifying<'a, 'k, T>(map: &'a HashMap<Option<&'k str>, T>, key: Option<&'k str>) -> Vec<&'a T> {
    if key.is_none() {
        map.values().collect()
    } else {
        [key, None].iter().filter_map(|key| map.get(key)).collect()
    }
}

impl<'a> Conclusions<'a> {
    fn stratum_of(&self, atom: &'a Pattern) -> Option<usize> {
        let by_object = unifying(&self.0, atom.predicate.text());
        by_object.into_iter().flat_map(|strata| unifying(strata, atom.object.text())).max().copied()
    }

    fn add(&mut self, head: &'a Pattern, stratum: usize) {
        let known = self.0.entry(head.predicate.text()).or_default().entry(head.object.text()).or_default();
        *known = stratum.max(*known);
    }
}

impl Strata {
    pub(crate) fn of(program: &RuleProgram) -> Result<Self> {
        if program.negating_rule().is_none() {
            return Ok(Self::default());
        }
        let (rules, mut conclusions) = (Vec::from_iter(program.rules()), Conclusions::default());
        let is_negating = |rule: &ProgramRule| rule.rule.atoms.iter().any(|atom| atom.is_negated);
        let negating = rules.iter().filter(|rule| is_negating(rule)).count();
        rules.iter().flat_map(|rule| &rule.rule.heads).for_each(|head| conclusions.add(head, 0));
        let (mut strata, mut has_risen) = (vec![0; rules.len()], true);
        while std::mem::take(&mut has_risen) {
            for (rule, stratum) in rules.iter().zip(&mut strata) {
                let needs = rule.rule.atoms.iter().filter_map(|atom| {
                    Some(conclusions.stratum_of(&atom.pattern)? + usize::from(atom.is_negated))
                });
                let Some(needed) = needs.max().filter(|needed| needed > stratum) else { continue };
                // Each rule with negation adds one stratum at most, unless it is on a cycle.
                if needed > negating {
                    return Err(cycle(rules.iter().copied().filter(|rule| is_negating(rule)), &rules));
                }
                (*stratum, has_risen) = (needed, true);
                rule.rule.heads.iter().for_each(|head| conclusions.add(head, needed));
            }
        }
        let last = strata.iter().copied().max().unwrap_or(0);
        let upper = rules.into_iter().zip(strata).filter(|(_, stratum)| *stratum > 0);
        Ok(Self {
            upper: upper.map(|(rule, stratum)| (Rc::as_ptr(rule), (rule.clone(), stratum))).collect(),
            last,
        })
    }

    pub(crate) fn of_rule(&self, rule: &Rc<ProgramRule>) -> usize {
        self.upper.get(&Rc::as_ptr(rule)).map_or(0, |known| known.1)
    }
}

/// The error that names the first of the `negating` rules whose conclusions lead to what it negates.
fn cycle<'a>(
    mut negating: impl Iterator<Item = &'a Rc<ProgramRule>>,
    rules: &[&'a Rc<ProgramRule>],
) -> Error {
    let is_on_cycle = |start: &&'a Rc<ProgramRule>| {
        let (mut reached, mut left, mut next) = (Conclusions::default(), rules.to_vec(), vec![*start]);
        while !next.is_empty() {
            next.iter().flat_map(|rule| &rule.rule.heads).for_each(|head| reached.add(head, 0));
            next = left
                .extract_if(.., |rule| {
                    rule.rule.atoms.iter().any(|atom| reached.stratum_of(&atom.pattern).is_some())
                })
                .collect();
        }
        start.rule.atoms.iter().any(|atom| atom.is_negated && reached.stratum_of(&atom.pattern).is_some())
    };
    let name = negating.find(is_on_cycle).map_or("", |rule| &rule.name);
    let message = format_args!(
        "the rules cannot be stratified: what the rule at {name} concludes can change what it negates"
    );
    Error::new(ErrorKind::Unsupported, message).with_help(
        "let NOT EXISTS, EXISTS, MINUS and OPTIONAL test only what does not depend on their own rule",
    )
}
