//! The validation report (SHACL, section 3.6): as values, as the W3C's graph, and as a table.

use std::fmt;
use std::io::Write;
use std::sync::Arc;

use futures_util::FutureExt;
use oxrdf::{Literal, Term};

use super::path::ShapePath;
use super::shape::{ConstraintTest, Shape, ShapeConstraint};
use super::shapes_graph::{SH, lexical, local_name, term};
use crate::error::Result;
use crate::io::Form;
use crate::io::results::{self, BufferedRows, ResultFormat, TextRows};
use crate::sparql::internal::PREFIXES;
use crate::term::text::{self, Decoded, Suffix};

/// What the results of one constraint have in common.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ResultOrigin {
    path: Option<ShapePath>,
    component: String,
    shape: String,
    severity: String,
    /// The node of a `sh:sparql`.
    constraint: Option<String>,
    messages: Vec<String>,
}

impl ResultOrigin {
    pub(super) fn new(shape: &Shape, constraint: &ShapeConstraint) -> Arc<Self> {
        let by_default = || vec![text::of(Literal::new_simple_literal(&constraint.message).as_ref().into())];
        Arc::new(Self {
            path: shape.path.clone(),
            component: constraint.component.clone(),
            shape: shape.node.clone(),
            severity: shape.severity.clone(),
            constraint: if let ConstraintTest::Sparql(sparql) = &constraint.test {
                sparql.node.clone()
            } else {
                None
            },
            messages: if shape.messages.is_empty() { by_default() } else { shape.messages.clone() },
        })
    }
}

/// One violation of a constraint by a focus node.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ValidationResult {
    focus: String,
    origin: Arc<ResultOrigin>,
    value: Option<String>,
    /// The path and the messages, where they are not those of the origin.
    path: Option<ShapePath>,
    messages: Option<Vec<String>>,
}

fn to_term(text: &str) -> Term {
    Decoded::new(text).into_term()
}

impl ValidationResult {
    pub(super) fn new(
        origin: &Arc<ResultOrigin>,
        focus: &str,
        value: Option<&String>,
        predicate: Option<&String>,
        messages: Option<Vec<String>>,
    ) -> Self {
        let path = predicate.cloned().map(ShapePath::Predicate);
        Self { focus: focus.into(), origin: origin.clone(), value: value.cloned(), path, messages }
    }

    /// The node that was checked.
    pub fn focus_node(&self) -> Term {
        to_term(&self.focus)
    }

    /// The value that violates the constraint, if a single one does.
    pub fn value(&self) -> Option<Term> {
        self.value.as_deref().map(to_term)
    }

    /// The path from the focus node, as SPARQL writes it; `None` for most results of a node shape.
    pub fn path(&self) -> Option<String> {
        self.shape_path().map(ToString::to_string)
    }

    /// The shape that has the constraint.
    pub fn source_shape(&self) -> Term {
        to_term(&self.origin.shape)
    }

    /// The constraint's component, such as `sh:MinCountConstraintComponent`.
    pub fn component(&self) -> Term {
        to_term(&self.origin.component)
    }

    /// The shape's severity, such as `sh:Violation`.
    pub fn severity(&self) -> Term {
        to_term(&self.origin.severity)
    }

    /// One of the shape's messages, in English or no language if it has such, or else one that describes the
    /// constraint.
    pub fn message(&self) -> String {
        let is_foreign = |message: &&String| !message.ends_with('"') && !message.ends_with("@en");
        self.all_messages()
            .iter()
            .min_by_key(is_foreign)
            .and_then(|message| lexical(message))
            .unwrap_or_default()
    }

    fn shape_path(&self) -> Option<&ShapePath> {
        self.path.as_ref().or(self.origin.path.as_ref())
    }

    fn all_messages(&self) -> &[String] {
        self.messages.as_ref().unwrap_or(&self.origin.messages)
    }
}

/// The result as one line.
impl fmt::Display for ValidationResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [Some(self.focus.clone()), self.path(), self.value.clone()];
        write!(
            f,
            "{}: {}",
            Vec::from_iter(parts.into_iter().flatten()).join(" "),
            self.message().escape_debug()
        )
    }
}

/// A message in which each `{?name}` or `{$name}` is replaced by the term that `variable` gives for it.
pub(super) fn fill_message<'a>(template: &str, variable: impl Fn(&str) -> Option<&'a String>) -> String {
    let Decoded::Literal { value, suffix } = Decoded::new(template) else { return template.into() };
    let mut pieces = value.split('{');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let known = piece
            .strip_prefix(['?', '$'])
            .and_then(|rest| rest.split_once('}'))
            .and_then(|(name, rest)| Some((variable(name)?, rest)));
        filled += &known.map_or_else(
            || format!("{{{piece}"),
            |(text, rest)| lexical(text).unwrap_or_else(|| text.clone()) + rest,
        );
    }
    let suffix = if let Suffix::Language(_) = suffix { suffix } else { Suffix::None };
    text::of(Decoded::Literal { value: filled.into(), suffix }.into_term().as_ref())
}

/// What checking data against shapes has found. It displays as the table of `adhash validate`.
#[derive(Clone, Debug, Default)]
pub struct ValidationReport {
    results: Vec<ValidationResult>,
}

impl ValidationReport {
    pub(crate) fn new(mut results: Vec<ValidationResult>) -> Self {
        results.sort_unstable();
        Self { results }
    }

    /// Whether there is no result, of any severity.
    pub fn conforms(&self) -> bool {
        self.results.is_empty()
    }

    /// The results, in the order of their focus nodes.
    pub fn results(&self) -> &[ValidationResult] {
        &self.results
    }

    /// Writes the W3C's report graph in an RDF format, or as a table, CSV or Arrow a row for each result.
    pub fn write(&self, format: ResultFormat, mut writer: impl Write) -> Result<()> {
        let is_tabular = format.is_arrow()
            || matches!(format, ResultFormat::Table | ResultFormat::Csv | ResultFormat::CsvSafe);
        let mut rows = if is_tabular { self.rows() } else { self.graph() };
        results::write(&mut rows, format, &mut writer)
            .now_or_never()
            .expect("rows that are all there need no waiting")
    }

    pub(crate) fn rows(&self) -> BufferedRows {
        let variables =
            ["focusNode", "path", "value", "severity", "constraint", "message"].map(String::from).into();
        let (mut rows, string) = (TextRows::with_columns(6), |value: &str| {
            text::of(Literal::new_simple_literal(value).as_ref().into())
        });
        for result @ ValidationResult { focus, origin, value, .. } in &self.results {
            let path = match result.shape_path() {
                Some(ShapePath::Predicate(iri)) => iri.clone(),
                other => other.map_or(String::new(), |path| string(&path.to_string())),
            };
            let short = |iri: &String| {
                local_name(iri)
                    .map_or_else(|| iri.clone(), |name| string(name.trim_end_matches("ConstraintComponent")))
            };
            rows.push([
                focus.clone(),
                path,
                value.clone().unwrap_or_default(),
                short(&origin.severity),
                short(&origin.component),
                string(&result.message()),
            ]);
        }
        BufferedRows::new(Form::Select, variables, Vec::new(), rows)
    }

    pub(crate) fn graph(&self) -> BufferedRows {
        let (mut numbers, mut triples) = (0.., Vec::new());
        let mut fresh = || format!("_:report{}", numbers.next().unwrap_or(0));
        let (report, nodes) = (fresh(), Vec::from_iter(self.results.iter().map(|_| fresh())));
        triples.push([report.clone(), term("a"), term("sh:ValidationReport")]);
        triples.push([
            report.clone(),
            term("sh:conforms"),
            text::of(Literal::from(self.conforms()).as_ref().into()),
        ]);
        triples.extend(nodes.iter().map(|node| [report.clone(), term("sh:result"), node.clone()]));
        for (node, result @ ValidationResult { focus, origin, value, .. }) in nodes.iter().zip(&self.results)
        {
            let mut of_path = Vec::new();
            let (class, path) = (
                term("sh:ValidationResult"),
                result.shape_path().map(|path| path.write(&mut fresh, &mut of_path)),
            );
            let single = [
                ("a", Some(&class)),
                ("sh:focusNode", Some(focus)),
                ("sh:resultPath", path.as_ref()),
                ("sh:value", value.as_ref()),
                ("sh:resultSeverity", Some(&origin.severity)),
                ("sh:sourceShape", Some(&origin.shape)),
                ("sh:sourceConstraint", origin.constraint.as_ref()),
                ("sh:sourceConstraintComponent", Some(&origin.component)),
            ];
            let all = single
                .into_iter()
                .chain(result.all_messages().iter().map(|message| ("sh:resultMessage", Some(message))));
            triples.extend(
                all.filter_map(|(name, object)| Some([node.clone(), term(name), object?.clone()]))
                    .chain(of_path),
            );
        }
        let mut rows = TextRows::with_columns(3);
        triples.into_iter().for_each(|triple| rows.push(triple));
        let prefixes =
            [PREFIXES[0], PREFIXES[3], ("sh", SH)].map(|(name, iri)| (name.into(), iri.into())).into();
        BufferedRows::new(
            Form::Graph,
            ["subject", "predicate", "object"].map(String::from).into(),
            prefixes,
            rows,
        )
    }
}

impl fmt::Display for ValidationReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.conforms() {
            return writeln!(f, "the data conforms");
        }
        let mut table = Vec::new();
        self.write(ResultFormat::Table, &mut table).map_err(|_| fmt::Error)?;
        f.write_str(&String::from_utf8_lossy(&table))
    }
}
