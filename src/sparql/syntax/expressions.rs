//! `Expression`, with the built-in calls and the aggregates.

use std::ops::RangeInclusive;

use oxrdf::NamedNode;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function};

use super::lexer::Token;
use super::parser::SparqlParser;
use super::select::VariableUse;
use super::sparql_12;
use crate::error::{Error, Result};
use crate::expr::ADJUST;

type Binary = fn(Box<Expression>, Box<Expression>) -> Expression;

/// The built-in function that `keyword` names, and the range of its arity.
fn built_in(keyword: &str) -> Option<(Function, RangeInclusive<usize>)> {
    Some(match keyword {
        "NOW" => (Function::Now, 0..=0),
        "RAND" => (Function::Rand, 0..=0),
        "STRUUID" => (Function::StrUuid, 0..=0),
        "UUID" => (Function::Uuid, 0..=0),
        "BNODE" => (Function::BNode, 0..=1),
        "CONCAT" => (Function::Concat, 0..=usize::MAX),
        "ABS" => (Function::Abs, 1..=1),
        "CEIL" => (Function::Ceil, 1..=1),
        "DATATYPE" => (Function::Datatype, 1..=1),
        "DAY" => (Function::Day, 1..=1),
        "ENCODE_FOR_URI" => (Function::EncodeForUri, 1..=1),
        "FLOOR" => (Function::Floor, 1..=1),
        "HOURS" => (Function::Hours, 1..=1),
        "IRI" | "URI" => (Function::Iri, 1..=1),
        "ISBLANK" => (Function::IsBlank, 1..=1),
        "ISIRI" | "ISURI" => (Function::IsIri, 1..=1),
        "ISLITERAL" => (Function::IsLiteral, 1..=1),
        "ISNUMERIC" => (Function::IsNumeric, 1..=1),
        "LANG" => (Function::Lang, 1..=1),
        "LCASE" => (Function::LCase, 1..=1),
        "MD5" => (Function::Md5, 1..=1),
        "MINUTES" => (Function::Minutes, 1..=1),
        "MONTH" => (Function::Month, 1..=1),
        "ROUND" => (Function::Round, 1..=1),
        "SECONDS" => (Function::Seconds, 1..=1),
        "SHA1" => (Function::Sha1, 1..=1),
        "SHA256" => (Function::Sha256, 1..=1),
        "SHA384" => (Function::Sha384, 1..=1),
        "SHA512" => (Function::Sha512, 1..=1),
        "STR" => (Function::Str, 1..=1),
        "STRLEN" => (Function::StrLen, 1..=1),
        "TIMEZONE" => (Function::Timezone, 1..=1),
        "TZ" => (Function::Tz, 1..=1),
        "UCASE" => (Function::UCase, 1..=1),
        "YEAR" => (Function::Year, 1..=1),
        "ADJUST" => (Function::Custom(NamedNode::new_unchecked(ADJUST)), 2..=2),
        "CONTAINS" => (Function::Contains, 2..=2),
        "LANGMATCHES" => (Function::LangMatches, 2..=2),
        "STRAFTER" => (Function::StrAfter, 2..=2),
        "STRBEFORE" => (Function::StrBefore, 2..=2),
        "STRDT" => (Function::StrDt, 2..=2),
        "STRENDS" => (Function::StrEnds, 2..=2),
        "STRLANG" => (Function::StrLang, 2..=2),
        "STRSTARTS" => (Function::StrStarts, 2..=2),
        "REGEX" => (Function::Regex, 2..=3),
        "SUBSTR" => (Function::SubStr, 2..=3),
        "REPLACE" => (Function::Replace, 3..=4),
        _ => return None,
    })
}

fn aggregate_function(keyword: &str) -> Option<AggregateFunction> {
    Some(match keyword {
        "AVG" => AggregateFunction::Avg,
        "COUNT" => AggregateFunction::Count,
        "GROUP_CONCAT" => AggregateFunction::GroupConcat { separator: None },
        "MAX" => AggregateFunction::Max,
        "MIN" => AggregateFunction::Min,
        "SAMPLE" => AggregateFunction::Sample,
        "SUM" => AggregateFunction::Sum,
        _ => return None,
    })
}

fn not(expression: Expression) -> Expression {
    Expression::Not(Box::new(expression))
}

impl SparqlParser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        self.chain("||", |parser| parser.chain("&&", Self::relational, Expression::And), Expression::Or)
    }

    fn relational(&mut self) -> Result<Expression> {
        let left = Box::new(self.additive()?);
        let compare: Binary = match self.token {
            Token::Symbol("=") => Expression::Equal,
            Token::Symbol("!=") => |a, b| not(Expression::Equal(a, b)),
            Token::Symbol("<") => Expression::Less,
            Token::Symbol(">") => Expression::Greater,
            Token::Symbol("<=") => Expression::LessOrEqual,
            Token::Symbol(">=") => Expression::GreaterOrEqual,
            Token::Keyword("IN" | "NOT") => {
                let is_negated = self.accept("NOT");
                self.expect("IN")?;
                let membership = Expression::In(left, self.expression_list()?);
                return Ok(if is_negated { not(membership) } else { membership });
            }
            // In `?a<?b&&?c>?d`, the lexer's longest match reads `<?b&&?c>` as an IRI.
            Token::Iri => {
                return Err(self
                    .error(format_args!("{} is read as an IRI", self.shown()))
                    .with_help("if it starts with a comparison, put a space after the <"));
            }
            _ => return Ok(*left),
        };
        self.advance();
        Ok(compare(left, Box::new(self.additive()?)))
    }

    fn additive(&mut self) -> Result<Expression> {
        self.subtree(|parser| {
            let mut left = parser.multiplicative(Self::unary)?;
            loop {
                let is_number = matches!(parser.token, Token::Integer | Token::Decimal | Token::Double);
                if !(is_number || matches!(parser.token, Token::Symbol(_))) {
                    return Ok(left);
                }
                let operator: Binary = match parser.lexeme().as_bytes()[0] {
                    b'+' => Expression::Add,
                    b'-' => Expression::Subtract,
                    _ => return Ok(left),
                };
                // The lexer takes the operator of `?a -1` for the number's sign.
                let number = is_number.then(|| parser.number(&parser.lexeme()[1..]));
                parser.advance();
                let right = parser
                    .multiplicative(|parser| number.map_or_else(|| parser.unary(), |n| Ok(n.into())))?;
                parser.grow(1)?;
                left = operator(Box::new(left), Box::new(right));
            }
        })
    }

    fn multiplicative(&mut self, first: impl FnOnce(&mut Self) -> Result<Expression>) -> Result<Expression> {
        self.subtree(|parser| {
            let mut left = first(parser)?;
            while let Token::Symbol(symbol @ ("*" | "/")) = parser.token {
                parser.advance();
                let operator = if symbol == "*" { Expression::Multiply } else { Expression::Divide };
                left = operator(Box::new(left), Box::new(parser.subtree(Self::unary)?));
                parser.grow(1)?;
            }
            Ok(left)
        })
    }

    fn unary(&mut self) -> Result<Expression> {
        let mut negations = 0;
        while self.accept("!") {
            negations += 1;
        }
        let operand = if self.accept("+") {
            Expression::UnaryPlus(Box::new(self.primary()?))
        } else if self.accept("-") {
            Expression::UnaryMinus(Box::new(self.primary()?))
        } else {
            self.primary()?
        };
        self.grow(negations)?;
        Ok((0..negations).fold(operand, |operand, _| not(operand)))
    }

    fn primary(&mut self) -> Result<Expression> {
        self.expand(size_of::<Expression>())?;
        match self.token {
            Token::Symbol("(") => self.bracketed("(", Self::expression),
            Token::Variable => self.used_variable(),
            Token::Symbol("<<(") => self.triple_term_expression(),
            _ if self.is_at_literal() => self.literal().map(Expression::Literal),
            _ if self.is_at_iri() => {
                let iri = self.iri()?;
                if self.is_at("(") { self.function_call(iri) } else { Ok(iri.into()) }
            }
            _ => self.built_in_call(),
        }
    }

    /// Reads a variable in an expression, and records the use so that it can be checked against GROUP BY.
    pub(super) fn used_variable(&mut self) -> Result<Expression> {
        let (offset, variable) = (self.span.start, self.variable()?);
        if let Some(clause) = &mut self.clause {
            clause.uses.push(VariableUse { variable: variable.clone(), offset, may_be_unbound: false });
        }
        Ok(variable.into())
    }

    pub(super) fn is_at_constraint(&self) -> bool {
        match self.token {
            Token::Keyword("BOUND" | "COALESCE" | "EXISTS" | "IF" | "NOT" | "SAMETERM") => true,
            Token::Keyword(keyword) => {
                aggregate_function(keyword).is_some()
                    || built_in(keyword).is_some()
                    || sparql_12::arity(keyword).is_some()
            }
            _ => self.is_at("(") || self.is_at_iri(),
        }
    }

    pub(super) fn constraint(&mut self) -> Result<Expression> {
        self.subtree(|parser| {
            if parser.is_at("(") {
                parser.bracketed("(", Self::expression)
            } else if parser.is_at_iri() {
                let iri = parser.iri()?;
                parser.function_call(iri)
            } else {
                parser.built_in_call()
            }
        })
    }

    fn expression_list(&mut self) -> Result<Vec<Expression>> {
        self.separated_list(",", Self::expression)
    }

    fn function_call(&mut self, iri: NamedNode) -> Result<Expression> {
        let arguments = self.separated_list(",", |parser| match parser.is_at("DISTINCT") {
            true => {
                Err(parser.locate(Error::unsupported(format_args!("the aggregate {iri}")), parser.span.start))
            }
            false => parser.expression(),
        })?;
        Ok(Expression::FunctionCall(Function::Custom(iri), arguments))
    }

    fn built_in_call(&mut self) -> Result<Expression> {
        let (Token::Keyword(keyword), true) = (self.token, self.is_at_constraint()) else {
            return Err(self.unexpected());
        };
        if let Some(function) = aggregate_function(keyword) {
            return self.aggregate(function);
        }
        let (start, new_arity) = (self.span.start, sparql_12::arity(keyword));
        if new_arity.is_some() {
            self.require_12()?;
        }
        self.advance();
        let mut arguments = |counts: RangeInclusive<usize>| {
            let arguments = self.expression_list()?;
            if counts.contains(&arguments.len()) {
                return Ok(arguments);
            }
            let counts = match counts.into_inner() {
                (1, 1) => "1 argument".into(),
                (fewest, most) if fewest == most => format!("{most} arguments"),
                (fewest, most) => format!("{fewest} or {most} arguments"),
            };
            Err(self.error_at(start, format_args!("{keyword} takes {counts}, not {}", arguments.len())))
        };
        let new = new_arity.map(|arity| (sparql_12::function(keyword), arity..=arity));
        if let Some((function, counts)) = built_in(keyword).or(new) {
            return Ok(Expression::FunctionCall(function, arguments(counts)?));
        }
        let boxed = |list: &mut Vec<Expression>| Box::new(list.remove(0));
        match keyword {
            "IF" => arguments(3..=3)
                .map(|mut list| Expression::If(boxed(&mut list), boxed(&mut list), boxed(&mut list))),
            "SAMETERM" => {
                arguments(2..=2).map(|mut list| Expression::SameTerm(boxed(&mut list), boxed(&mut list)))
            }
            "BOUND" => self.bracketed("(", Self::variable).map(Expression::Bound),
            "COALESCE" => self.coalesce(),
            "EXISTS" => self.exists(),
            _ => self.expect("EXISTS").and_then(|()| self.exists()).map(not),
        }
    }

    fn coalesce(&mut self) -> Result<Expression> {
        let before = self.clause.as_ref().map_or(0, |clause| clause.uses.len());
        let arguments = self.expression_list()?;
        if let Some(clause) = &mut self.clause {
            clause.uses[before..].iter_mut().for_each(|occurrence| occurrence.may_be_unbound = true);
        }
        Ok(Expression::Coalesce(arguments))
    }

    fn exists(&mut self) -> Result<Expression> {
        // A FILTER does not end the basic graph pattern that it stands in.
        let label_scope = self.label_scope;
        let pattern = self.group_graph_pattern()?;
        self.label_scope = label_scope;
        self.hoist()?;
        Ok(Expression::Exists(Box::new(pattern)))
    }

    /// Reads an aggregate, and returns the generated variable to which grouping binds its value.
    fn aggregate(&mut self, mut name: AggregateFunction) -> Result<Expression> {
        let Some(mut clause) = self.clause.take() else {
            return Err(self
                .error("an aggregate cannot be used here")
                .with_help("use it in SELECT, HAVING or ORDER BY, and not inside another aggregate"));
        };
        self.advance();
        let aggregate = self.bracketed("(", |parser| {
            let distinct = parser.accept("DISTINCT");
            if name == AggregateFunction::Count && parser.accept("*") {
                return Ok(AggregateExpression::CountSolutions { distinct });
            }
            let expr = parser.expression()?;
            if let AggregateFunction::GroupConcat { separator } = &mut name
                && parser.accept(";")
            {
                parser.expect("SEPARATOR")?;
                parser.expect("=")?;
                *separator = Some(parser.string()?);
            }
            Ok(AggregateExpression::FunctionCall { name, expr, distinct })
        })?;
        let variable = match clause.aggregates.iter().find(|(_, known)| *known == aggregate) {
            Some((variable, _)) => variable.clone(),
            None => {
                self.hoist()?;
                clause.aggregates.push_mut((self.fresh_variable(), aggregate)).0.clone()
            }
        };
        self.clause = Some(clause);
        Ok(variable.into())
    }
}
