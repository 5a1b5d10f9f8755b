//! The queries of SHACL-SPARQL, rewritten to run for all focus nodes at once.
//!
//! SHACL pre-binds `$this` by joining every basic graph pattern with its one value (appendix A). Here that table has
//! all the values, and each group starts with it. That gives the same solutions for each, since every subquery must
//! select `$this`. A parameter has one value, which takes its variable's place.

use std::collections::BTreeMap;

use oxiri::Iri;

use super::path::ShapePath;
use super::reader::Fault;
use crate::sparql::lexer::{self, Token};
use crate::sparql::{Query, Sight, internal};
use crate::warning::Warnings;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BodyForm {
    Select,
    Ask,
    /// A SELECT of focus nodes, in which nothing is pre-bound.
    Target,
}

enum BodyPart {
    Text(String),
    Variable(String),
    BlankNode(String),
    /// Where a group joins the pre-bound values.
    Table,
}

/// A SELECT without its prologue, or the group of an ASK.
pub(super) struct SparqlBody {
    parts: Vec<BodyPart>,
    pub(super) form: BodyForm,
    /// The value of each parameter, by the name of its variable.
    pub(super) values: BTreeMap<String, String>,
    /// The outermost LIMIT, which holds for each focus node.
    pub(super) limit: Option<usize>,
    /// The predicates that it reads; `None` if it may read any.
    pub(super) predicates: Option<Vec<String>>,
    pub(super) warnings: Warnings,
}

/// The part of a query that a token is in.
#[derive(Clone, Copy, PartialEq)]
enum QueryClause {
    Projection { has_this: bool },
    Pattern,
    Modifiers,
}

/// The tokens of `text` after its prologue, whose declarations are added to `prefixes`. Prefixed names and
/// relative IRIs are expanded.
fn expanded_tokens(text: &str, mut prefixes: BTreeMap<String, String>) -> Vec<(Token, String)> {
    let (prologue, rest) = text.split_at(lexer::end_of_prologue(text));
    let (declared, mut base) = (Vec::from_iter(lexer::terminals(prologue)), None);
    let resolve = |base: &Option<Iri<String>>, written: &str| {
        let iri = written.trim_matches(['<', '>']);
        base.as_ref().and_then(|base| base.resolve(iri).ok()).map_or(iri.into(), Iri::into_inner)
    };
    for [(token, name), (_, iri)] in declared.array_windows() {
        let iri = resolve(&base, &prologue[iri.clone()]);
        match token {
            Token::PrefixedName => {
                _ = prefixes.insert(prologue[name.clone()].trim_end_matches(':').into(), iri)
            }
            Token::Keyword("BASE") => base = Iri::parse(iri).ok(),
            _ => {}
        }
    }
    let expand = |(token, span): (Token, std::ops::Range<usize>)| {
        if token == Token::Iri && base.is_some() {
            return (token, format!("<{}>", resolve(&base, &rest[span])));
        }
        let parts = rest[span.clone()].split_once(':').filter(|_| token == Token::PrefixedName);
        let whole = parts.and_then(|(prefix, local)| {
            Some(format!("<{}{}>", prefixes.get(prefix)?, local.replace('\\', "")))
        });
        (token, whole.unwrap_or_else(|| rest[span].into()))
    };
    lexer::terminals(rest).map(expand).collect()
}

impl SparqlBody {
    pub(super) fn new(
        text: &str,
        form: BodyForm,
        prefixes: BTreeMap<String, String>,
        path: Option<&ShapePath>,
        values: BTreeMap<String, String>,
    ) -> Result<Self, Fault> {
        let tokens = expanded_tokens(text, prefixes);
        let keyword = if form == BodyForm::Ask { "ASK" } else { "SELECT" };
        if tokens.first().is_none_or(|first| first.0 != Token::Keyword(keyword)) {
            return Err(format!("does not start with {keyword}"));
        }
        if form == BodyForm::Target
            && !tokens.iter().any(|token| token.0 == Token::Variable && token.1[1..] == *"this")
        {
            return Err("has no ?this".into());
        }
        let skipped = tokens
            .iter()
            .take_while(|token| form == BodyForm::Ask && matches!(token.0, Token::Keyword("ASK" | "WHERE")));
        let mut body = Self {
            parts: Vec::new(),
            form,
            values,
            limit: None,
            predicates: None,
            warnings: Warnings::default(),
        };
        body.read(&tokens[skipped.count()..], path)?;

        let text = body.text(["?this", "?value"], "", "");
        let text = if form == BodyForm::Ask { format!("ASK {text}") } else { text };
        let mut query = Query::internal(&text, Sight::Entailed)
            .map_err(|error| format!("is not valid: {}", error.message()))?;
        // A path that may be empty reads whether a term is in any triple.
        let reads_vertices = !query.root.vertex_patterns_mut().is_empty();
        body.warnings = query.warnings.clone();
        let predicates = query
            .patterns_mut()
            .filter(|pattern| pattern.graph.is_none())
            .map(|pattern| pattern.predicate.text().map(String::from));
        // What it reads of named graphs is not among the changes that are listed.
        body.predicates = predicates.collect::<Option<_>>().filter(|_| {
            !reads_vertices && !tokens.iter().any(|token| matches!(token.0, Token::Keyword("GRAPH" | "FROM")))
        });
        Ok(body)
    }

    fn read(&mut self, tokens: &[(Token, String)], path: Option<&ShapePath>) -> Result<(), Fault> {
        let is_pre_bound = self.form != BodyForm::Target;
        // For each open brace, whether it is inside a SELECT.
        let (mut clause, mut parentheses, mut braces) = (QueryClause::Pattern, 0, Vec::<bool>::new());
        for (at, (token, lexeme)) in tokens.iter().enumerate() {
            let before = |back: usize| at.checked_sub(back).map(|at| tokens[at].0);
            let next = tokens.get(at + 1);
            match *token {
                Token::Keyword(word @ ("MINUS" | "SERVICE" | "VALUES")) if is_pre_bound => {
                    return Err(format!("has {word}, which SHACL does not allow"));
                }
                Token::Keyword("LIMIT") if is_pre_bound && braces.is_empty() => {
                    self.limit = next.and_then(|next| next.1.parse().ok());
                    continue;
                }
                Token::Integer if self.limit.is_some() && before(1) == Some(Token::Keyword("LIMIT")) => {
                    continue;
                }
                Token::Keyword(word @ ("LIMIT" | "OFFSET")) if is_pre_bound => {
                    return Err(format!("has {word} where it is not supported"));
                }
                Token::Keyword("SELECT") => {
                    (clause, parentheses) = (QueryClause::Projection { has_this: false }, 0)
                }
                Token::Keyword("BY") => (clause, parentheses) = (QueryClause::Modifiers, 0),
                Token::Symbol("*") if at <= 2 && clause != QueryClause::Pattern => {
                    clause = QueryClause::Projection { has_this: true }
                }
                Token::Symbol("(") => parentheses += 1,
                Token::Symbol(")") => parentheses -= 1,
                Token::Symbol("{")
                    if clause == (QueryClause::Projection { has_this: false })
                        && parentheses == 0
                        && (is_pre_bound || braces.is_empty()) =>
                {
                    return Err("has a SELECT that does not list $this".into());
                }
                Token::Symbol("{") => {
                    let is_subquery = next.is_some_and(|next| next.0 == Token::Keyword("SELECT"));
                    braces
                        .push(is_subquery || braces.last().copied().unwrap_or(self.form == BodyForm::Select));
                    self.parts.push(BodyPart::Text("{".into()));
                    // Outside its subqueries, an ASK gets the values from the EXISTS that it becomes.
                    self.parts.extend(
                        (is_pre_bound && !is_subquery && braces.last() == Some(&true))
                            .then_some(BodyPart::Table),
                    );
                    clause = if parentheses == 0 { QueryClause::Pattern } else { clause };
                    continue;
                }
                Token::Symbol("}") => {
                    braces.pop();
                    clause = if parentheses == 0 { QueryClause::Pattern } else { clause };
                }
                Token::BlankNodeLabel => {
                    self.parts.push(BodyPart::BlankNode(lexeme.clone()));
                    continue;
                }
                Token::Variable => {
                    let (name, is_bare) = (&lexeme[1..], parentheses == 0 && clause != QueryClause::Pattern);
                    let is_given = self.values.contains_key(name)
                        || is_pre_bound && (name == "this" || name == "value" && self.form == BodyForm::Ask);
                    if is_given && before(1) == Some(Token::Keyword("AS")) {
                        return Err(format!("assigns {lexeme}, which is pre-bound"));
                    } else if matches!(name, "shapesGraph" | "currentShape") {
                        return Err(format!("uses {lexeme}, which is not supported"));
                    } else if name == "this" && is_bare && clause != QueryClause::Modifiers {
                        clause = QueryClause::Projection { has_this: true };
                    }
                    self.parts.push(
                        match (self.values.get(name).map(|value| internal::constant(value)), path) {
                            (_, Some(path)) if name == "PATH" => BodyPart::Text(path.to_string()),
                            (None, _) => BodyPart::Variable(name.into()),
                            _ if before(2) == Some(Token::Keyword("BOUND")) => {
                                BodyPart::Variable("this".into())
                            }
                            (Some(value), _) if is_bare && clause == QueryClause::Modifiers => {
                                BodyPart::Text(format!("({value})"))
                            }
                            _ if is_bare => continue,
                            (Some(value), _) => BodyPart::Text(value.into()),
                        },
                    );
                    continue;
                }
                _ => {}
            }
            self.parts.push(BodyPart::Text(lexeme.clone()));
        }
        Ok(())
    }

    /// The query with these variables for `$this` and, in an ASK, for `$value`, which `table` binds. Its own variables
    /// get `suffix`.
    pub(super) fn text(&self, [this, value]: [&str; 2], table: &str, suffix: &str) -> String {
        let part = |part: &BodyPart| match part {
            BodyPart::Text(text) => text.clone(),
            BodyPart::Variable(name) if name == "this" => this.into(),
            BodyPart::Variable(name) if name == "value" && self.form == BodyForm::Ask => value.into(),
            BodyPart::Variable(name) => format!("?{name}{suffix}"),
            BodyPart::BlankNode(label) => format!("{label}{suffix}"),
            BodyPart::Table => table.into(),
        };
        Vec::from_iter(self.parts.iter().map(part)).join(" ")
    }
}
