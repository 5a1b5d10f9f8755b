//! A parsed query: its form, and what stands around its graph pattern.

use hashbrown::HashMap;
use spargebra::SparqlParser;
use spargebra::algebra::GraphPattern;
use spargebra::term::{TermPattern, TriplePattern};

use super::algebra::{Collective, Node, RowWise};
use super::lexer::{Token, tokens};
use super::lower::Lowering;
use super::parse::parse;
use super::{Slot, Var};
use crate::error::Result;
use crate::expr::{Expr, Function};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Select,
    Ask,
    /// CONSTRUCT or DESCRIBE, whose three columns are distinct triples.
    Graph,
}

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) form: Form,
    /// The name of each variable, as in `?x`. One that the user did not write has none.
    pub(crate) names: Vec<String>,
    pub(crate) root: Node,
    pub(crate) projection: Vec<Var>,
    /// The coordinator applies these two, as it gathers the rows.
    pub(crate) offset: u64,
    pub(crate) limit: Option<u64>,
    /// Whether it has NOW(), whose value is put in as it is parsed.
    pub(crate) holds_the_time: bool,
}

impl Query {
    pub(crate) fn parse(text: &str, parser: SparqlParser) -> Result<Self> {
        Self::lower(text, parse(text, &parser)?)
    }

    /// The second half of [`Self::parse`], for a text that another thread has parsed.
    pub(crate) fn lower(text: &str, parsed: spargebra::Query) -> Result<Self> {
        use spargebra::Query::{Ask, Construct, Describe, Select};
        let (Select { dataset, pattern, base_iri }
        | Ask { dataset, pattern, base_iri }
        | Describe { dataset, pattern, base_iri }
        | Construct { dataset, pattern, base_iri, .. }) = &parsed;
        let mut lowering = Lowering::new(dataset.as_ref(), base_iri.as_ref().map(|base| base.as_str()));
        let (mut offset, mut limit, mut pattern) = (0, None, pattern);
        if let (Select { .. } | Ask { .. }, GraphPattern::Slice { inner, start, length }) = (&parsed, pattern)
        {
            (offset, limit, pattern) = (*start as u64, length.map(|length| length as u64), inner);
        }
        let root = lowering.lower(pattern)?;
        let mut projection = lowering.in_scope(pattern);
        let (form, root) = match &parsed {
            Select { .. } => {
                order_as_written(text, &mut projection, &lowering.names);
                (Form::Select, root)
            }
            Ask { .. } => {
                (projection, limit) = (Vec::new(), Some(limit.unwrap_or(1).min(1)));
                (Form::Ask, root)
            }
            Construct { template, .. } => (Form::Graph, lowering.construct(root, template, &mut projection)),
            Describe { .. } => (Form::Graph, lowering.describe(root, &mut projection)),
        };
        for (var, name) in
            projection.iter().zip(["?subject", "?predicate", "?object"]).filter(|_| form == Form::Graph)
        {
            lowering.names[var.index()] = name.into();
        }
        Ok(Self {
            form,
            holds_the_time: lowering.now.is_some(),
            names: lowering.names,
            root,
            projection,
            offset,
            limit,
        })
    }
}

/// The parser sorts the columns of `SELECT *` by name. People expect them as they wrote them.
fn order_as_written(text: &str, projection: &mut [Var], names: &[String]) {
    let is_select = |(token, place): &(Token, std::ops::Range<usize>)| {
        *token == Token::Word && text[place.clone()].eq_ignore_ascii_case("select")
    };
    let is_modifier =
        |word: &str| word.eq_ignore_ascii_case("distinct") || word.eq_ignore_ascii_case("reduced");
    if projection.len() < 2 || !text.contains('*') {
        return;
    }
    let mut words = tokens(text)
        .skip_while(|token| !is_select(token))
        .skip(1)
        .filter(|(token, _)| *token != Token::Comment)
        .map(|(_, place)| &text[place]);
    if words.find(|word| !is_modifier(word)) == Some("*") {
        let mut positions = HashMap::new();
        for (position, name) in words.filter_map(|word| word.strip_prefix(['?', '$'])).enumerate() {
            positions.entry(name).or_insert(position);
        }
        projection.sort_by_key(|var| positions.get(&names[var.index()][1..]).copied());
    }
}

impl Lowering {
    /// The distinct valid triples that `template` makes of the solutions of `root`.
    fn construct(&mut self, mut root: Node, template: &[TriplePattern], columns: &mut Vec<Var>) -> Node {
        let mut blank_nodes = HashMap::new();
        let mut rows = Vec::new();
        for triple in template {
            let terms = [&triple.subject, &triple.predicate.clone().into(), &triple.object];
            let row = terms.map(|term| match term {
                TermPattern::BlankNode(node) => {
                    Expr::Variable(*blank_nodes.entry(node.clone()).or_insert_with(|| self.fresh()))
                }
                term => self.slot(term).into(),
            });
            rows.push(row.to_vec());
        }
        let mut blank_nodes: Vec<Var> = blank_nodes.into_values().collect();
        blank_nodes.sort_unstable();
        for var in blank_nodes {
            root = root.apply(RowWise::Extend(var, Expr::Call(Function::BNode, Vec::new())));
        }
        let [subject, predicate, object] = [self.fresh(), self.fresh(), self.fresh()];
        *columns = vec![subject, predicate, object];
        let test = |function, var| Expr::Call(function, vec![Expr::Variable(var)]);
        let is_valid = vec![
            test(Function::IsLiteral, subject).not(),
            test(Function::IsIri, predicate),
            Expr::Bound(object),
        ];
        root.apply(RowWise::Unfold(columns.clone(), rows))
            .apply(RowWise::Filter(Expr::Call(Function::And, is_valid)))
            .collect(Collective::Distinct(columns.clone()))
    }

    /// The triples whose subject is a value of `columns`, or a blank node that such triples lead to.
    fn describe(&mut self, root: Node, columns: &mut Vec<Var>) -> Node {
        let [resource, subject, predicate, object] = [(); 4].map(|()| self.fresh());
        let rows = columns.iter().map(|&var| vec![Expr::Variable(var)]).collect();
        let resources = root
            .apply(RowWise::Unfold(vec![resource], rows))
            .apply(RowWise::Filter(Expr::Bound(resource)))
            .collect(Collective::Distinct(vec![resource]));
        let blank_nodes =
            self.closure([resource, subject].map(Slot::Variable), (true, true), |this, [from, to]| {
                let predicate = this.fresh();
                let triple = Node::of(vec![this.pattern([from, predicate, to].map(Slot::Variable))]);
                triple.apply(RowWise::Filter(Expr::Call(Function::IsBlank, vec![Expr::Variable(to)])))
            });
        let subjects = Node::Join(vec![resources, blank_nodes]).collect(Collective::Distinct(vec![subject]));
        *columns = vec![subject, predicate, object];
        Node::Join(vec![
            subjects,
            Node::of(vec![self.pattern([subject, predicate, object].map(Slot::Variable))]),
        ])
    }
}
