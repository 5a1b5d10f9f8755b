//! Answers, in a form that compares as SPARQL says: rows are a bag, and neither the order of columns nor
//! the labels of blank nodes mean anything.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use oxrdf::{Quad, Term, Triple, Variable};
use oxrdfio::{RdfFormat, RdfParser};
use sparesults::{QueryResultsFormat, QueryResultsParser, QuerySolution, SliceQueryResultsParserOutput};

/// A row of terms in N-Triples syntax. An unbound variable is the empty string.
pub type Row = Vec<String>;

#[derive(Clone, Debug)]
pub enum Answer {
    Boolean(bool),
    /// The columns and the rows are sorted, and blank nodes relabelled, so `==` compares bags. A graph is three
    /// columns.
    Rows {
        variables: Vec<String>,
        rows: Vec<Row>,
        /// The position that each row had before sorting. `==` ignores it.
        positions: Vec<usize>,
    },
}

impl PartialEq for Answer {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Boolean(this), Self::Boolean(that)) => this == that,
            (Self::Rows { variables, rows, .. }, Self::Rows { variables: names, rows: others, .. }) => {
                variables == names && rows == others
            }
            _ => false,
        }
    }
}

impl Answer {
    pub fn new(variables: Vec<String>, mut rows: Vec<Row>) -> Self {
        let mut columns: Vec<(String, usize)> = variables.into_iter().zip(0..).collect();
        columns.sort_unstable();
        for row in &mut rows {
            assert_eq!(row.len(), columns.len(), "{row:?} does not fit {columns:?}");
            *row = columns.iter().map(|(_, column)| std::mem::take(&mut row[*column])).collect();
        }
        relabel_blank_nodes(&mut rows);
        let mut numbered: Vec<(Row, usize)> = rows.into_iter().zip(0..).collect();
        numbered.sort_unstable();
        let (rows, positions) = numbered.into_iter().unzip();
        Self::Rows { variables: columns.into_iter().map(|(name, _)| name).collect(), rows, positions }
    }

    /// Makes an answer from a graph. A triple that is given twice counts twice.
    pub fn from_triples(triples: impl IntoIterator<Item = Triple>) -> Self {
        let row = |it: Triple| vec![it.subject.to_string(), it.predicate.to_string(), it.object.to_string()];
        // No variable can have these names, so a graph equals no answer to a SELECT.
        let columns = ["(1) subject", "(2) predicate", "(3) object"].map(String::from);
        Self::new(columns.into(), triples.into_iter().map(row).collect())
    }

    pub fn parse_graph(text: &str, format: RdfFormat) -> Self {
        Self::from_triples(RdfParser::from_format(format).for_slice(text).map(|quad| quad.unwrap().into()))
    }

    /// The distinct quads of a text, as four columns.
    pub fn parse_quads(text: &str, format: RdfFormat) -> Self {
        let quads = RdfParser::from_format(format).for_slice(text).map(Result::unwrap);
        let row = |it: Quad| {
            vec![
                it.subject.to_string(),
                it.predicate.to_string(),
                it.object.to_string(),
                it.graph_name.to_string(),
            ]
        };
        let columns = ["(1) subject", "(2) predicate", "(3) object", "(4) graph"].map(String::from);
        Self::new(columns.into(), quads.collect::<HashSet<_>>().into_iter().map(row).collect())
    }

    pub fn from_solutions(variables: &[Variable], solutions: impl Iterator<Item = QuerySolution>) -> Self {
        let names = variables.iter().map(|variable| variable.as_str().to_owned()).collect();
        Self::new(names, solutions.map(|solution| row(solution.values())).collect())
    }

    pub fn from_library(results: adhash::QueryResults) -> Self {
        if let adhash::QueryResults::Boolean(boolean) = results {
            return Self::Boolean(boolean);
        }
        let rows = results.into_rows().unwrap();
        Self::new(rows.variables().to_vec(), rows.map(|solution| row(solution.unwrap().values())).collect())
    }

    /// Every quad that an engine holds, in the columns `g`, `o`, `p` and `s`.
    pub fn of_all_quads(engine: &adhash::Engine) -> Self {
        Self::from_library(engine.query(super::EVERY_QUAD).unwrap())
    }

    pub fn from_tsv(text: &str) -> Self {
        Self::parse(text, QueryResultsFormat::Tsv)
    }

    pub fn parse(text: &str, format: QueryResultsFormat) -> Self {
        match QueryResultsParser::from_format(format).for_slice(text).unwrap() {
            SliceQueryResultsParserOutput::Boolean(boolean) => Self::Boolean(boolean),
            SliceQueryResultsParserOutput::Solutions(solutions) => {
                let variables = solutions.variables().to_vec();
                Self::from_solutions(&variables, solutions.map(Result::unwrap))
            }
        }
    }

    /// The number of rows. As in a replay's report, true is one row and false is none.
    pub fn len(&self) -> usize {
        match self {
            Self::Boolean(boolean) => usize::from(*boolean),
            Self::Rows { rows, .. } => rows.len(),
        }
    }

    /// The names of the columns, sorted.
    pub fn variables(&self) -> &[String] {
        match self {
            Self::Boolean(_) => &[],
            Self::Rows { variables, .. } => variables,
        }
    }

    /// The rows in their original order.
    pub fn sequence(&self) -> Vec<&Row> {
        let Self::Rows { rows, positions, .. } = self else { return Vec::new() };
        let mut numbered: Vec<_> = positions.iter().zip(rows).collect();
        numbered.sort_unstable();
        numbered.into_iter().map(|(_, row)| row).collect()
    }

    /// Says how this answer differs from `expected`, if it does, without listing all of either.
    pub fn difference(&self, expected: &Self) -> Option<String> {
        (self != expected).then(|| match (self, expected) {
            (Self::Rows { variables, rows, .. }, Self::Rows { variables: names, rows: wanted, .. }) => {
                format!(
                    "{} rows of {variables:?}, not {} of {names:?}\n  extra: {:?}\n  missing: {:?}",
                    rows.len(),
                    wanted.len(),
                    surplus(rows, wanted),
                    surplus(wanted, rows)
                )
            }
            _ => format!("{self:?}, not {expected:?}"),
        })
    }

    /// Says why this answer is not a sub-bag of `whole`, if it is not. Any blank node matches any other.
    pub fn excess_over(&self, whole: &Self) -> Option<String> {
        let (Self::Rows { variables, rows, .. }, Self::Rows { variables: names, rows: all, .. }) =
            (self, whole)
        else {
            return self.difference(whole);
        };
        let mask = |rows: &[Row]| -> Vec<Row> { rows.iter().map(masked).collect() };
        let extra = surplus(&mask(rows), &mask(all));
        (variables != names || !extra.is_empty())
            .then(|| format!("rows of {variables:?} that are not among those of {names:?}: {extra:?}"))
    }
}

pub fn row(values: &[Option<Term>]) -> Row {
    values.iter().map(|value| value.as_ref().map(Term::to_string).unwrap_or_default()).collect()
}

/// The row without the labels of its blank nodes.
pub fn masked(row: &Row) -> Row {
    row.iter().map(|cell| if is_blank_node(cell) { "_:".into() } else { cell.clone() }).collect()
}

pub fn is_blank_node(cell: &str) -> bool {
    cell.starts_with("_:")
}

/// The first few rows of the bag difference `rows` − `others`.
fn surplus(rows: &[Row], others: &[Row]) -> Vec<Row> {
    let mut left: HashMap<&Row, i64> = HashMap::new();
    others.iter().for_each(|row| *left.entry(row).or_default() += 1);
    let is_extra = |row: &&Row| match left.get_mut(*row) {
        Some(count) if *count > 0 => {
            *count -= 1;
            false
        }
        _ => true,
    };
    rows.iter().filter(is_extra).take(5).cloned().collect()
}

/// Names each blank node by a hash of the rows that it is in (colour refinement).
///
/// Answers that differ only in labels become equal. A few very symmetric ones that differ in more do too, which
/// is the price of not searching for an isomorphism.
fn relabel_blank_nodes(rows: &mut [Row]) {
    if !rows.iter().flatten().any(|cell| cell.starts_with("<<(")) {
        return relabel_cells(rows);
    }
    // A triple term is cut into its words, so that the nodes inside it are cells too.
    let words = |cell: &String| match cell.starts_with("<<(") {
        true => cell.split(' ').map(String::from).collect(),
        false => vec![cell.clone()],
    };
    let mut cut = Vec::from_iter(rows.iter().map(|row| row.iter().flat_map(words).collect::<Row>()));
    relabel_cells(&mut cut);
    for (row, mut rest) in rows.iter_mut().zip(cut) {
        row.iter_mut().for_each(|cell| *cell = Vec::from_iter(rest.drain(..words(cell).len())).join(" "));
    }
}

fn relabel_cells(rows: &mut [Row]) {
    fn hash(value: impl Hash) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
    }
    let mut colours: HashMap<String, u64> = HashMap::new();
    for _ in 0..3 {
        let mut next: HashMap<String, u64> = HashMap::new();
        for row in rows.iter().filter(|row| row.iter().any(|cell| is_blank_node(cell))) {
            let colour = |cell: &String| match is_blank_node(cell) {
                true => hash((colours.get(cell), row.iter().position(|other| other == cell))),
                false => hash(cell),
            };
            let of_row = hash(row.iter().map(colour).collect::<Vec<_>>());
            for (column, cell) in row.iter().enumerate().filter(|(_, cell)| is_blank_node(cell)) {
                let sum = next.entry(cell.clone()).or_default();
                *sum = sum.wrapping_add(hash((of_row, column)));
            }
        }
        colours = next;
    }
    for cell in rows.iter_mut().flatten().filter(|cell| is_blank_node(cell)) {
        *cell = format!("_:{:x}", colours[cell]);
    }
}

#[test]
fn answers_are_equal_up_to_order_and_labels_and_no_further() {
    let answer = |rows: &str| Answer::from_tsv(&format!("?a\t?b\n{rows}"));
    assert_eq!(answer("_:x\t1\n_:y\t_:x\n"), answer("_:p\t_:q\n_:q\t1\n"));
    assert_eq!(answer("_:x\t1\n"), Answer::from_tsv("?b\t?a\n1\t_:y\n"));
    assert_ne!(answer("1\t2\n"), Answer::from_tsv("?b\t?a\n1\t2\n"));
    assert_ne!(answer("_:x\t1\n_:y\t_:x\n"), answer("_:x\t1\n_:x\t_:y\n"));
    assert_ne!(answer("_:x\t_:x\n"), answer("_:x\t_:y\n"));
    assert_ne!(answer("1\t1\n"), answer("1\t01\n"));
    assert_ne!(answer("1\t1\n"), answer("1\t1\n1\t1\n"));
    assert!(answer("1\t1\n").excess_over(&answer("1\t1\n2\t2\n")).is_none());
    assert!(answer("1\t1\n1\t1\n").excess_over(&answer("1\t1\n2\t2\n")).is_some());
}
