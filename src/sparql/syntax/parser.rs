//! The parser's state, its token-level helpers, and the limits that keep every later stage within its stack.

use std::borrow::Cow;
use std::ops::Range;

use hashbrown::HashMap;
use oxrdf::{BlankNode, Variable};

use super::Prologue;
use super::lexer::{Lexer, Token, tokens, unescape_codepoints};
use super::select::AggregateClause;
use crate::error::{Error, Result};
use crate::sys::address_space::scaled_depth;
use crate::warning::Warnings;

pub(super) const MAX_BYTES: usize = 64 << 20;
const MAX_NESTING: usize = 2_500;
/// The greatest height of the algebra's tree. A chain of operators, or of a group's parts, is as high as it is long.
const MAX_HEIGHT: usize = 20_000;
/// The most bytes that all terms may take, once prefixes and the `;` and `,` abbreviations are expanded.
const MAX_EXPANDED_BYTES: usize = 512 << 20;
/// An update's terms may take this many times its length in bytes beyond a query's expansion limit, since its data may
/// be of any size.
const UPDATE_EXPANSION: usize = 100;

/// The first character of each generated variable or blank node. No name in SPARQL text can start with it.
const GENERATED_PREFIX: char = '-';

/// Whether the parser generated the variable or blank node with this name.
pub(crate) fn is_generated(name: &str) -> bool {
    name.starts_with(GENERATED_PREFIX)
}

pub(crate) fn generated_variable(name: impl std::fmt::Display) -> Variable {
    Variable::new_unchecked(format!("{GENERATED_PREFIX}{name}"))
}

/// The grammar's start symbol: `QueryUnit` or `UpdateUnit`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Query,
    Update,
}

impl Unit {
    pub(super) fn noun(self) -> &'static str {
        if self == Self::Query { "query" } else { "update" }
    }
}

pub(super) struct SparqlParser<'a> {
    pub(super) text: &'a str,
    pub(super) unit: Unit,
    /// The tokens after the current one.
    pub(super) lexer: Lexer<'a>,
    /// The current token. `span` is its byte range.
    pub(super) token: Token,
    pub(super) span: Range<usize>,
    /// Where the token before the current one ends.
    pub(super) previous_end: usize,
    /// The open brackets, outermost first, each with its offset.
    pub(super) brackets: Vec<(&'static str, usize)>,
    pub(super) prologue: Cow<'a, Prologue>,
    pub(super) warnings: Warnings,
    /// The SELECT, HAVING or ORDER BY clause being read; `None` where aggregates are not allowed.
    pub(super) clause: Option<AggregateClause>,
    pub(super) subqueries: usize,
    pub(super) services: super::ServiceTexts,
    pub(super) is_in_service: bool,
    /// The number of the basic graph pattern, or of the INSERT DATA, that each blank node label belongs to.
    pub(super) labels: HashMap<String, usize>,
    /// The number of the basic graph pattern, or of the INSERT DATA, that is being read.
    pub(super) label_scope: usize,
    /// The height of the algebra's current subtree, as far as it has been read.
    height: usize,
    /// How many operators lowering will hoist out of the current group's expressions, and stack on the group.
    hoisted: usize,
    expansion_left: usize,
    last_number: usize,
}

impl<'a> SparqlParser<'a> {
    pub(super) fn new(text: &'a str, unit: Unit, prologue: &'a Prologue) -> Self {
        let for_data = if unit == Unit::Update { text.len().saturating_mul(UPDATE_EXPANSION) } else { 0 };
        let mut parser = Self {
            text,
            unit,
            lexer: tokens(text),
            token: Token::End,
            span: 0..0,
            previous_end: 0,
            brackets: Vec::new(),
            prologue: Cow::Borrowed(prologue),
            warnings: Warnings::default(),
            clause: None,
            subqueries: 0,
            services: Default::default(),
            is_in_service: false,
            labels: HashMap::new(),
            label_scope: 0,
            height: 0,
            hoisted: 0,
            expansion_left: MAX_EXPANDED_BYTES.saturating_add(for_data),
            last_number: 0,
        };
        parser.advance();
        parser
    }

    pub(super) fn advance(&mut self) {
        self.previous_end = self.span.end;
        let next = self.lexer.find(|(token, _)| *token != Token::Comment);
        (self.token, self.span) = next.unwrap_or((Token::End, self.previous_end..self.previous_end));
    }

    /// The current token as it is written.
    pub(super) fn written(&self) -> &'a str {
        &self.text[self.span.clone()]
    }

    /// The current token with its `\u` escapes decoded.
    pub(super) fn lexeme(&self) -> Cow<'a, str> {
        unescape_codepoints(self.written())
    }

    /// Whether the current token is this keyword or symbol.
    #[inline]
    pub(super) fn is_at(&self, terminal: &str) -> bool {
        matches!(self.token, Token::Keyword(found) | Token::Symbol(found) if found == terminal)
    }

    /// Consumes the current token if it is this keyword or symbol, and returns whether it was.
    #[inline]
    pub(super) fn accept(&mut self, terminal: &str) -> bool {
        let is_there = self.is_at(terminal);
        if is_there {
            self.advance();
        }
        is_there
    }

    pub(super) fn expect(&mut self, terminal: &str) -> Result<()> {
        if self.accept(terminal) { Ok(()) } else { Err(self.unexpected()) }
    }

    /// Reads the bracket `open`, then `inside`, and then the matching bracket. All recursion goes through here.
    pub(super) fn bracketed<T>(
        &mut self,
        open: &'static str,
        inside: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let start = self.span.start;
        self.expect(open)?;
        let most = scaled_depth(MAX_NESTING);
        if self.brackets.len() == most {
            let error = Error::limit(format_args!("brackets are nested more than {most} deep"));
            return Err(self.locate(error, start));
        }
        self.brackets.push((open, start));
        let value = inside(self)?;
        self.expect(closing(open))?;
        self.brackets.pop();
        Ok(value)
    }

    /// Reads a subtree of the algebra, whose height does not add to that of its siblings.
    pub(super) fn subtree<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let siblings = std::mem::take(&mut self.height);
        let value = read(self)?;
        self.height = self.height.max(siblings);
        Ok(value)
    }

    /// Reads a group graph pattern as a [subtree](Self::subtree) of the algebra, whose height includes its hoisted
    /// operators.
    pub(super) fn group_subtree<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = std::mem::take(&mut self.hoisted);
        self.subtree(|parser| {
            let value = read(parser)?;
            let own = std::mem::replace(&mut parser.hoisted, outer);
            parser.grow(own).map(|()| value)
        })
    }

    /// Adds `levels` to the height of the algebra's current subtree, and fails past the height limit.
    pub(super) fn grow(&mut self, levels: usize) -> Result<()> {
        self.height += levels;
        let most = scaled_depth(MAX_HEIGHT);
        if self.height + self.hoisted <= most {
            return Ok(());
        }
        let message = format_args!("more than {most} operators or patterns follow one another");
        Err(self.locate(Error::limit(message), self.span.start))
    }

    /// Counts an operator that lowering takes out of its expression or template, and stacks on the group graph pattern.
    pub(super) fn hoist(&mut self) -> Result<()> {
        self.hoisted += 1;
        self.grow(0)
    }

    /// Reads operands with `separator` between them, and combines them left-associatively.
    pub(super) fn chain<T>(
        &mut self,
        separator: &str,
        operand: impl Fn(&mut Self) -> Result<T>,
        join: impl Fn(Box<T>, Box<T>) -> T,
    ) -> Result<T> {
        self.subtree(|parser| {
            let mut left = operand(parser)?;
            while parser.accept(separator) {
                let right = parser.subtree(&operand)?;
                parser.grow(1)?;
                left = join(Box::new(left), Box::new(right));
            }
            Ok(left)
        })
    }

    /// Reads a possibly empty list in parentheses, with `separator` between its items.
    pub(super) fn separated_list<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.bracketed("(", |parser| {
            let mut items = Vec::new();
            while if items.is_empty() { !parser.is_at(")") } else { parser.accept(separator) } {
                items.push(item(parser)?);
            }
            Ok(items)
        })
    }

    /// Charges `bytes` of expanded terms against the expansion limit.
    pub(super) fn expand(&mut self, bytes: usize) -> Result<()> {
        self.expansion_left = self.expansion_left.checked_sub(bytes).ok_or_else(|| {
            let message = format_args!("the terms take over {} MiB when spelt out", MAX_EXPANDED_BYTES >> 20);
            self.locate(Error::limit(message), self.span.start)
        })?;
        Ok(())
    }

    pub(super) fn next_number(&mut self) -> usize {
        self.last_number += 1;
        self.last_number
    }

    pub(super) fn fresh_variable(&mut self) -> Variable {
        generated_variable(self.next_number())
    }

    pub(super) fn fresh_blank_node(&mut self) -> BlankNode {
        BlankNode::new_unchecked(format!("{GENERATED_PREFIX}{}", self.next_number()))
    }
}

pub(super) fn closing(open: &str) -> &'static str {
    match open {
        "{" => "}",
        "[" => "]",
        "<<" => ">>",
        "<<(" => ")>>",
        "{|" => "|}",
        _ => ")",
    }
}
