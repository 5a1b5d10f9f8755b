//! A test's expected result, and the rules for comparing an answer with it.
//!
//! Terms must be identical, except computed ones: the specification fixes their value, not their lexical form.

use std::collections::BTreeSet;
use std::str::FromStr;

use oxrdf::{Literal, Term, TripleRef};
use oxsdatatypes::{Boolean, DateTime, DayTimeDuration, Decimal, Double, Float, Integer};
use sparesults::QueryResultsFormat::{Json, Tsv, Xml};

use super::exceptions::COMPARED_BY_VALUE;
use super::query_info::QueryInfo;
use crate::support::answer::{Answer, Row, is_blank_node};
use crate::support::order::Order;
use crate::w3c::manifest::{Node, Suite, extension};

pub struct Expectation {
    answer: Answer,
    info: QueryInfo,
    /// Whether a row may appear any number of times from once to as often as it is listed, as under REDUCED.
    is_lax: bool,
    compares_by_value: bool,
    /// The `--format` to test, if this is a test of a result format.
    pub format: Option<&'static str>,
}

impl Expectation {
    pub fn read(suite: &Suite, entry: &Node, info: QueryInfo) -> Self {
        let result = entry.one("mf:result");
        let file = result.text();
        let format = match extension(file) {
            "srj" => Some("json"),
            "tsv" => Some("tsv"),
            "csv" => Some("csv"),
            _ => None,
        };
        let answer = match format {
            Some(format) => parse(&suite.read(file), format),
            None if extension(file) == "srx" => Answer::parse(&suite.read(file), Xml),
            None => {
                let graph = suite.graph(file);
                Node::instance(graph.clone(), "rs:ResultSet")
                    .map_or_else(|| Answer::from_triples(graph.iter().map(TripleRef::into_owned)), result_set)
            }
        };
        let is_lax = entry.has("mf:resultCardinality", "mf:LaxCardinality");
        let compares_by_value = COMPARED_BY_VALUE.iter().any(|name| entry.text().ends_with(name));
        Self { answer, info, is_lax, compares_by_value, format }
    }

    /// Describes how `answer` differs from the expected result, if it does.
    pub fn fault(&self, answer: &Answer) -> Option<String> {
        let [answer, expected] = [answer, &self.answer].map(|answer| self.comparable(answer));
        if self.is_lax {
            return distinct(&answer)
                .difference(&distinct(&expected))
                .or_else(|| answer.excess_over(&expected));
        }
        answer.difference(&expected).or_else(|| self.order(&expected)?.violation(&answer, 0))
    }

    fn comparable(&self, answer: &Answer) -> Answer {
        if let Answer::Boolean(_) = answer {
            return answer.clone();
        }
        let cell = |(cell, variable): (&String, &String)| match self.format {
            Some("csv") => as_in_csv(cell),
            _ if self.compares_by_value && (cell.ends_with("#double>") || cell.ends_with("#float>")) => {
                by_value(cell)
            }
            _ if self.info.computed.contains(variable) => by_value(cell),
            _ => cell.clone(),
        };
        let row = |row: &Row| row.iter().zip(answer.variables()).map(cell).collect();
        Answer::new(answer.variables().to_vec(), answer.sequence().into_iter().map(row).collect())
    }

    fn order(&self, expected: &Answer) -> Option<Order> {
        let column =
            |key: &Option<String>| expected.variables().iter().position(|name| Some(name) == key.as_ref());
        let columns: Option<Vec<usize>> = self.info.sort_keys.iter().map(column).collect();
        let keys = expected.sequence().into_iter().enumerate().map(|(position, row)| match &columns {
            Some(columns) => columns.iter().map(|&column| by_value(&row[column])).collect(),
            // The sort keys are not in the result, so no two rows are known to tie.
            None => vec![position.to_string()],
        });
        (!self.info.sort_keys.is_empty()).then(|| Order::new(expected, keys))
    }
}

/// Reads a result in a format that `--format` names.
pub fn parse(text: &str, format: &str) -> Answer {
    match format {
        "json" => Answer::parse(text, Json),
        "tsv" => Answer::parse(text, Tsv),
        "csv" => {
            let mut reader = csv::Reader::from_reader(text.as_bytes());
            let variables = reader.headers().unwrap().iter().map(String::from).collect();
            let cell = |cell: &str| match cell.is_empty() || is_blank_node(cell) {
                true => cell.into(),
                false => Literal::from(cell).to_string(),
            };
            Answer::new(
                variables,
                reader.records().map(|row| row.unwrap().iter().map(cell).collect()).collect(),
            )
        }
        _ => panic!("{format} is no format of results"),
    }
}

/// Reads a result that is written as RDF, in the vocabulary of the SPARQL 1.0 tests.
fn result_set(set: Node) -> Answer {
    if let Some(boolean) = set.get("rs:boolean") {
        return Answer::Boolean(boolean.text().parse().unwrap());
    }
    let variables: Vec<String> = set.all("rs:resultVariable").iter().map(|name| name.text().into()).collect();
    let mut solutions = set.all("rs:solution");
    solutions
        .sort_by_key(|solution| solution.get("rs:index").map(|index| index.text().parse::<u32>().unwrap()));
    let row = |solution: &Node| {
        let mut row = vec![String::new(); variables.len()];
        for binding in solution.all("rs:binding") {
            let column = variables.iter().position(|name| name == binding.one("rs:variable").text());
            row[column.unwrap()] = binding.one("rs:value").term.to_string();
        }
        row
    };
    let rows = solutions.iter().map(row).collect();
    Answer::new(variables, rows)
}

fn distinct(answer: &Answer) -> Answer {
    let rows: BTreeSet<Row> = answer.sequence().into_iter().cloned().collect();
    Answer::new(answer.variables().to_vec(), rows.into_iter().collect())
}

/// Reduces a term to what CSV keeps: its text, without its kind, datatype or language.
fn as_in_csv(cell: &str) -> String {
    match Term::from_str(cell) {
        Ok(Term::NamedNode(iri)) => Literal::from(iri.as_str()).to_string(),
        Ok(Term::Literal(literal)) => Literal::from(literal.value()).to_string(),
        _ => cell.into(),
    }
}

/// Rewrites a literal in one canonical form for its datatype and value.
fn by_value(cell: &str) -> String {
    fn respell<T: FromStr + ToString>(text: &str) -> Option<String> {
        text.parse::<T>().ok().map(|value| value.to_string())
    }
    let Ok(literal) = Literal::from_str(cell) else { return cell.into() };
    let respell = match literal.datatype().as_str().strip_prefix("http://www.w3.org/2001/XMLSchema#") {
        Some("integer") => respell::<Integer>,
        Some("decimal") => respell::<Decimal>,
        Some("float") => respell::<Float>,
        Some("double") => respell::<Double>,
        Some("boolean") => respell::<Boolean>,
        Some("dateTime") => respell::<DateTime>,
        Some("dayTimeDuration") => respell::<DayTimeDuration>,
        _ => return cell.into(),
    };
    respell(literal.value())
        .map_or(cell.into(), |text| Literal::new_typed_literal(text, literal.datatype()).to_string())
}
