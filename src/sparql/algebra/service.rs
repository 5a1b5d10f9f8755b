//! SERVICE: a pattern that another endpoint evaluates. It is a leaf of the algebra, and a step of the plan.

use std::sync::Arc;

use hashbrown::HashSet;
use oxrdf::Variable;
use serde::{Deserialize, Serialize};
use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNodePattern, TermPattern};

use super::lower::Lowering;
use super::{Algebra, VarSet};
use crate::error::{Error, Result};
use crate::io::remote::AllowedServices;
use crate::sparql::lexer::{self, Token};
use crate::sparql::{Query, Slot, Var};
use crate::term::text::RDF_TYPE;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ServiceCall {
    pub(crate) endpoint: Slot,
    pub(crate) is_silent: bool,
    /// The group, in its braces.
    pub(crate) group: Arc<str>,
    /// The base IRI in angle brackets, if the group calls a function that needs it.
    pub(crate) base: Option<String>,
    /// The variables that are in scope after the group, each with its name there.
    pub(crate) variables: Vec<(Var, String)>,
    /// The variables whose values go out with the group. The planner sets them.
    pub(crate) keys: Vec<Var>,
    /// Whether the values go inside the group, where its filters see them, as those of an EXISTS must.
    pub(crate) is_substituted: bool,
    /// The other variables that the group names, unless it is a subquery.
    #[serde(skip)]
    pub(crate) mentioned: Vec<(Var, String)>,
    /// Empty until the query is [admitted](Query::admit_services).
    pub(crate) allowed: AllowedServices,
    #[serde(skip)]
    certain: Vec<Var>,
    /// Whether the group names a subject or an object other than a class, or bounds its solutions itself.
    #[serde(skip)]
    pub(crate) is_selective: bool,
}

impl ServiceCall {
    pub(crate) fn certain(&self) -> VarSet {
        self.certain.iter().copied().chain(self.endpoint.variable()).filter(|_| !self.is_silent).collect()
    }

    pub(crate) fn possible(&self) -> VarSet {
        self.variables.iter().map(|own| own.0).chain(self.endpoint.variable()).collect()
    }

    pub(super) fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Var)) {
        if let Slot::Variable(var) = &mut self.endpoint {
            visit(var);
        }
        self.variables
            .iter_mut()
            .chain(&mut self.mentioned)
            .map(|own| &mut own.0)
            .chain(&mut self.certain)
            .for_each(visit);
    }
}

/// Variables that every solution of `pattern` binds. There may be more.
pub(super) fn certain_variables(pattern: &GraphPattern) -> HashSet<&Variable> {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } => {
            let mut all = HashSet::new();
            pattern.on_in_scope_variable(|variable| _ = all.insert(variable));
            all
        }
        Join { left, right } => {
            let mut all = certain_variables(left);
            all.extend(certain_variables(right));
            all
        }
        #[cfg(feature = "rdf-12")]
        Lateral { left, .. } => certain_variables(left),
        Union { left, right } => &certain_variables(left) & &certain_variables(right),
        Project { inner, variables } => &certain_variables(inner) & &variables.iter().collect(),
        LeftJoin { left: inner, .. }
        | Minus { left: inner, .. }
        | Filter { inner, .. }
        | Extend { inner, .. }
        | Graph { inner, .. }
        | OrderBy { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. } => certain_variables(inner),
        Values { .. } | Group { .. } | Service { .. } => HashSet::new(),
    }
}

fn is_selective(pattern: &GraphPattern) -> bool {
    use GraphPattern::*;
    let is_constant =
        |term: &TermPattern| matches!(term, TermPattern::NamedNode(_) | TermPattern::Literal(_));
    match pattern {
        Bgp { patterns } => patterns.iter().any(|triple| {
            is_constant(&triple.subject)
                || is_constant(&triple.object) && triple.predicate.to_string() != RDF_TYPE
        }),
        Path { subject, object, .. } => is_constant(subject) || is_constant(object),
        Values { .. } | Slice { length: Some(_), .. } => true,
        Join { left, right } => is_selective(left) || is_selective(right),
        #[cfg(feature = "rdf-12")]
        Lateral { left, .. } => is_selective(left),
        Union { left, right } => is_selective(left) && is_selective(right),
        LeftJoin { left: inner, .. }
        | Minus { left: inner, .. }
        | Filter { inner, .. }
        | Extend { inner, .. }
        | Graph { inner, .. }
        | OrderBy { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. }
        | Project { inner, .. }
        | Group { inner, .. }
        | Service { inner, .. } => is_selective(inner),
    }
}

impl Lowering {
    /// The pattern of a query, with its [label service](super::label_service) expanded;
    /// `None` if it has none.
    pub(super) fn with_labels(&mut self, pattern: &GraphPattern) -> Result<Option<GraphPattern>> {
        if self.services.groups.is_empty() {
            return Ok(None);
        }
        let services = self.services.clone();
        super::label_service::expand(pattern, &services.variables, &mut || self.fresh().index())
    }

    pub(super) fn service(
        &mut self,
        name: &NamedNodePattern,
        inner: &GraphPattern,
        is_silent: bool,
    ) -> Result<Algebra> {
        let group = self
            .services
            .groups
            .get(inner)
            .filter(|_| !self.is_internal && !super::label_service::is_named(name))
            .cloned();
        let group = group.ok_or_else(|| Error::unsupported(format_args!("SERVICE {name} in this place")).with_help("use it in the WHERE clause of a query or an update; wikibase:label, outside EXISTS and MINUS"))?;
        let needs_base =
            lexer::terminals(&group).any(|(token, _)| matches!(token, Token::Keyword("IRI" | "URI")));
        let variables = self.in_scope(inner).into_iter().filter(|var| !self.names[var.index()].is_empty());
        let variables = Vec::from_iter(variables.map(|var| (var, self.names[var.index()][1..].to_owned())));
        let certain = certain_variables(inner);
        let certain = variables.iter().filter(|(_, name)| certain.contains(&Variable::new_unchecked(name)));
        let is_subquery =
            lexer::terminals(&group).nth(1).is_some_and(|second| second.0 == Token::Keyword("SELECT"));
        let mut mentioned = Vec::new();
        for name in lexer::variables(if is_subquery { "" } else { &group }) {
            let var = self.variable(&Variable::new_unchecked(&name));
            if variables.iter().all(|own| own.0 != var) {
                if self.pre_bound.iter().any(|own| own.0 == var) {
                    return Err(Error::unsupported(format_args!(
                        "a value for ?{name}, which SERVICE reads but does not bind,"
                    )));
                }
                mentioned.push((var, name));
            }
        }
        self.calls_services = true;
        Ok(Algebra::Service(Box::new(ServiceCall {
            endpoint: self.slot(&name.clone().into()),
            is_silent,
            group,
            base: self.base.clone().filter(|_| needs_base),
            certain: certain.map(|own| own.0).collect(),
            variables,
            keys: Vec::new(),
            is_substituted: false,
            mentioned,
            allowed: AllowedServices::default(),
            is_selective: is_selective(inner),
        })))
    }
}

impl Query {
    /// Gives each SERVICE the URLs that it may call. One that can call none is an error, or if it is SILENT a warning.
    pub(crate) fn admit_services(&mut self, allowed: &AllowedServices) -> Result<()> {
        for node in self.root.services_mut() {
            let Algebra::Service(call) = node else { continue };
            call.allowed = allowed.clone();
            let name = match (call.endpoint.text(), call.endpoint.variable()) {
                (Some(text), _) if !allowed.allows(text) => text,
                (_, Some(var)) if allowed.is_empty() => &self.names[var.index()],
                _ => continue,
            };
            let refusal = AllowedServices::refusal(name);
            if !call.is_silent {
                return Err(refusal);
            }
            let message = format_args!("SERVICE SILENT {name} is skipped, as it is not allowed");
            self.warnings.add_message(message, refusal.help().unwrap_or_default());
            *node = Algebra::UNIT;
        }
        Ok(())
    }
}
