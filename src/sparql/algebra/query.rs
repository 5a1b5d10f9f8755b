//! A lowered query: its algebra, projection and slice. ASK becomes a SELECT of no columns, with LIMIT 1.

use std::sync::Arc;

use spargebra::algebra::GraphPattern;

use super::Algebra;
use super::lower::Lowering;
use crate::error::Result;
use crate::io::Form;
use crate::sparql::{Bindings, ParsedQuery, Pattern, Prologue, Slot, Var};
use crate::sys::panics::{self, RequestStage};
use crate::warning::Warnings;

/// What a query sees of the default graph, if there are rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Sight {
    /// The asserted and the inferred triples.
    #[default]
    Entailed,
    /// The same, on data that has reserved predicates, which the planner hides.
    WithoutReserved,
    /// The same again, on data in which a representative stands for all names of an individual.
    WithAliases,
    Asserted,
    /// The tables as they are, which is how rules see them.
    Raw,
}

/// A query in the engine's own algebra, ready for planning.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) form: Form,
    /// The name of each variable, such as `?x`. The name of a generated variable is empty.
    pub(crate) names: Vec<String>,
    pub(crate) root: Algebra,
    pub(crate) projection: Vec<Var>,
    /// The outermost OFFSET. The coordinator applies it and `limit` as it collects the rows.
    pub(crate) offset: u64,
    pub(crate) limit: Option<u64>,
    /// Whether the query calls NOW(). Its value is fixed during lowering, so the plan must not be cached.
    pub(crate) uses_now: bool,
    /// Whether some part of the query reads only the store's default graph.
    pub(crate) reads_default_graph: bool,
    /// The graphs that the query's FROM clauses list.
    pub(crate) default_graphs: Vec<Slot>,
    /// The declared prefixes as `(name, IRI)`, for writing the result of CONSTRUCT or DESCRIBE. Empty for other forms.
    pub(crate) prefixes: Arc<[(String, String)]>,
    pub(crate) warnings: Warnings,
    pub(crate) sight: Sight,
    pub(crate) calls_services: bool,
    /// Whether the query searches text, or calls a function of geometries.
    pub(crate) has_search: bool,
    /// Whether it scores text. The statistics for that become constants, so the plan must not be cached.
    pub(crate) has_scores: bool,
}

impl ParsedQuery {
    pub(crate) fn form(&self) -> Form {
        match self.algebra {
            spargebra::Query::Select { .. } => Form::Select,
            spargebra::Query::Ask { .. } => Form::Ask,
            spargebra::Query::Construct { .. } | spargebra::Query::Describe { .. } => Form::Graph,
        }
    }
}

impl Query {
    pub(crate) fn parse(text: &str, prologue: &Prologue) -> Result<Self> {
        Self::lower(ParsedQuery::parse(text, prologue)?)
    }

    /// Lowers a query that is already parsed, perhaps by another thread.
    pub(crate) fn lower(parsed: ParsedQuery) -> Result<Self> {
        Self::lower_with(parsed, &Bindings::new())
    }

    /// Lowers a parsed query to the algebra, with values for some of its variables.
    pub(crate) fn lower_with(parsed: ParsedQuery, bindings: &Bindings) -> Result<Self> {
        panics::catch(RequestStage::Planning, || Self::of_parsed(parsed, bindings, false))
    }

    /// Every triple pattern of the query.
    pub(crate) fn patterns_mut(&mut self) -> impl Iterator<Item = &mut Pattern> {
        let mut bgps = Vec::new();
        self.root.bgps_mut(&mut bgps);
        bgps.into_iter().flat_map(|bgp| &mut bgp.patterns)
    }

    pub(super) fn of_parsed(parsed: ParsedQuery, bindings: &Bindings, is_internal: bool) -> Result<Self> {
        use spargebra::Query::{Ask, Construct, Describe, Select};
        let (form, ParsedQuery { algebra, prefixes, warnings, services }) = (parsed.form(), parsed);
        let (Select { dataset, pattern, base_iri }
        | Ask { dataset, pattern, base_iri }
        | Describe { dataset, pattern, base_iri }
        | Construct { dataset, pattern, base_iri, .. }) = &algebra;
        let mut lowering = Lowering::new(dataset.as_ref(), base_iri.as_ref().map(|base| base.as_str()));
        (lowering.warnings, lowering.is_internal, lowering.services) = (warnings, is_internal, services);
        lowering.pre_bind(bindings);
        let (mut offset, mut limit, mut pattern) = (0, None, pattern);
        if let (Form::Select | Form::Ask, GraphPattern::Slice { inner, start, length }) = (form, pattern) {
            (offset, limit, pattern) = (*start as u64, length.map(|length| length as u64), inner);
        }
        let root = lowering.lower(pattern)?;
        let mut projection = lowering.in_scope(pattern);
        let root = match &algebra {
            Select { .. } => root,
            Ask { .. } => {
                (projection, limit) = (Vec::new(), Some(limit.unwrap_or(1).min(1)));
                root
            }
            Construct { template, .. } => lowering.construct(root, template, &mut projection),
            Describe { .. } => lowering.describe(root, &mut projection),
        };
        if form == Form::Graph {
            for (var, name) in projection.iter().zip(["?subject", "?predicate", "?object"]) {
                lowering.names[var.index()] = name.into();
            }
        }
        Ok(Self { form, offset, limit, prefixes, ..lowering.into_select(root, projection) })
    }
}
