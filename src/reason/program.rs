//! [`RuleProgram`]: the user's rules, and the instances of the built-in ones for the ontology of one snapshot.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::template::RuleTemplate;
use super::{Entailment, RuleRole, RuleSource, SchemaMatches, Strata, TextTriple, owl_rl, rdfs};
use crate::error::Result;
use crate::sparql::{InferenceRule, Pattern, Query, Sight};

/// A rule that is ready to run. The instances of a template that have the same body are one such rule.
pub(crate) struct ProgramRule {
    pub(crate) name: String,
    pub(crate) role: RuleRole,
    pub(crate) rule: InferenceRule,
    /// The head of each instance, with the triples of the ontology that it comes from.
    instances: BTreeMap<String, Vec<TextTriple>>,
}

impl ProgramRule {
    /// A rule that comes from no template.
    pub(crate) fn named(name: String, rule: InferenceRule) -> Self {
        Self { name, role: RuleRole::Data, rule, instances: BTreeMap::new() }
    }

    /// The triples of the ontology that the head at this position comes from.
    pub(crate) fn schema_premises(&self, head: usize) -> Vec<TextTriple> {
        let instance = head * self.instances.len() / self.rule.heads.len().max(1);
        self.instances.values().nth(instance).cloned().unwrap_or_default()
    }
}

/// A template, with what reads the ontology for it.
pub(crate) struct Specialisation {
    template: &'static RuleTemplate,
    pub(crate) role: RuleRole,
    /// The queries for the rows and for the cells of [`SchemaMatches`].
    pub(crate) queries: [Option<Query>; 2],
    /// The triple patterns of those. The instances stay the same while no change matches one.
    pub(crate) atoms: Vec<Pattern>,
}

type RulesByBody = BTreeMap<String, Rc<ProgramRule>>;

/// Cloning it shares the rules.
#[derive(Clone)]
pub(crate) struct RuleProgram {
    pub(crate) templates: Rc<[Specialisation]>,
    /// The rules of each template; `None` until the ontology is read.
    instances: Vec<Option<Rc<RulesByBody>>>,
    own: Rc<[Rc<ProgramRule>]>,
    /// Whether `owl:sameAs` has its meaning.
    pub(crate) has_equality: bool,
    /// The subjects and objects that the user's rules name.
    constants: Rc<BTreeSet<String>>,
}

/// How the rules of a template have changed with the ontology.
#[derive(Default)]
pub(crate) struct RuleChanges {
    /// The old rules that have lost a head, or are gone.
    pub(crate) outdated: Vec<Rc<ProgramRule>>,
    pub(crate) new: Vec<Rc<ProgramRule>>,
}

impl RuleProgram {
    /// The program for no ontology. Fails if one of the user's rules is not valid, or they cannot be stratified.
    pub(crate) fn new(source: &RuleSource) -> Result<Self> {
        let templates = match source.entailment {
            Some(Entailment::Rdfs) => rdfs::TEMPLATES,
            Some(Entailment::OwlRl) => owl_rl::TEMPLATES,
            None => &[],
        };
        let specialisation = |template: &'static RuleTemplate| {
            let [rows, cells] = template
                .queries()
                .map(|text| text.map(|text| Query::internal(&text, Sight::Raw)).transpose());
            let mut queries = [rows?, cells?];
            let atoms =
                queries.iter_mut().flatten().flat_map(Query::patterns_mut).map(|atom| atom.clone()).collect();
            Ok(Specialisation { template, role: template.role, queries, atoms })
        };
        let compiled = |(name, rule)| Rc::new(ProgramRule::named(name, rule));
        let own: Rc<[_]> = source.parse()?.into_iter().map(compiled).collect();
        let atoms = own.iter().flat_map(|own| &own.rule.atoms).map(|atom| &atom.pattern);
        let constants = atoms.flat_map(|atom| [&atom.subject, &atom.object]).filter_map(|slot| slot.text());
        let constants = constants.chain(own.iter().flat_map(|own| &own.rule.values).map(String::as_str));
        let constants = Rc::new(constants.filter(|text| text.starts_with('<')).map(String::from).collect());
        let program = Self {
            templates: templates.iter().map(specialisation).collect::<Result<_>>()?,
            instances: vec![None; templates.len()],
            own,
            has_equality: source.entailment == Some(Entailment::OwlRl),
            constants,
        };
        Strata::of(&program).map(|_| program)
    }

    pub(crate) fn rules(&self) -> impl Iterator<Item = &Rc<ProgramRule>> {
        self.instances.iter().flatten().flat_map(|rules| rules.values()).chain(self.own.iter())
    }

    /// The first of the user's rules that has negation, if any has.
    pub(crate) fn negating_rule(&self) -> Option<&Rc<ProgramRule>> {
        self.own.iter().find(|own| own.rule.atoms.iter().any(|atom| atom.is_negated))
    }

    /// Whether the template at this position has been filled in.
    pub(crate) fn is_specialised(&self, at: usize) -> bool {
        self.instances[at].is_some()
    }

    /// Replaces the rules of the template at this position by those for `matches`.
    pub(crate) fn specialise(&mut self, at: usize, matches: SchemaMatches) -> Result<RuleChanges> {
        let template = self.templates[at].template;
        let (old, mut rules, mut changes) =
            (self.instances[at].take().unwrap_or_default(), BTreeMap::new(), RuleChanges::default());
        for (body, instances) in template.instances(matches, &self.constants)? {
            let rule = match old.get(&body) {
                Some(old) if old.instances == instances => old.clone(),
                _ => {
                    let heads = Vec::from_iter(instances.keys().map(String::as_str)).join(" . ");
                    let rule = InferenceRule::internal(&heads, &body)?;
                    let new = Rc::new(ProgramRule {
                        name: template.name.into(),
                        role: template.role,
                        rule,
                        instances,
                    });
                    changes.new.push(new.clone());
                    new
                }
            };
            rules.insert(body, rule);
        }
        let is_kept = |(body, old): &(&String, &Rc<ProgramRule>)| {
            rules
                .get(*body)
                .is_some_and(|new| old.instances.keys().all(|head| new.instances.contains_key(head)))
        };
        changes.outdated.extend(old.iter().filter(|entry| !is_kept(entry)).map(|(_, old)| old.clone()));
        self.instances[at] = Some(Rc::new(rules));
        Ok(changes)
    }

    /// Whether the two have the same instances.
    pub(crate) fn has_rules_of(&self, other: &Self) -> bool {
        fn texts(program: &RuleProgram) -> impl Iterator<Item = (usize, &String, &String)> {
            let rules = program
                .instances
                .iter()
                .enumerate()
                .flat_map(|(at, all)| all.iter().flat_map(|all| all.iter()).map(move |rule| (at, rule)));
            rules.flat_map(|(at, (body, rule))| rule.instances.keys().map(move |head| (at, body, head)))
        }
        texts(self).eq(texts(other))
    }
}
