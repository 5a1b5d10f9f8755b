//! The arguments and results of requests, which an engine and a transaction share.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use adhash::oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term, Triple};
use adhash::{Changes, DataFormat, Engine, LoadOptions, PreparedQuery, ResultFormat, Transaction};
use pyo3::prelude::*;

use crate::errors::of_kind;

/// The numbers of quads that a write has inserted and deleted.
pub(crate) type Counts = (u64, u64);

pub(crate) fn counts(changes: Changes) -> Counts {
    (changes.inserted, changes.deleted)
}

/// Bytes that `pyarrow.foreign_buffer` reads in place, which saves a copy of each answer.
#[pyclass(frozen, module = "adhash._native")]
pub(crate) struct NativeBuffer(pub(crate) Vec<u8>);

#[pymethods]
impl NativeBuffer {
    #[getter]
    fn address(&self) -> usize {
        self.0.as_ptr().expose_provenance()
    }

    #[getter]
    fn size(&self) -> usize {
        self.0.len()
    }
}

/// `adhash._backend.QueryRequest`.
pub(crate) struct QueryRequest {
    text: String,
    bindings: Vec<(String, Term)>,
    exact: bool,
    infer: bool,
    pub(crate) timeout: Option<Duration>,
}

// This is not derived, since that would raise a `TypeError` in place of the error for a bad term.
impl FromPyObject<'_, '_> for QueryRequest {
    type Error = PyErr;

    fn extract(request: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self {
            text: request.getattr("text")?.extract()?,
            bindings: bindings(&request.getattr("bindings")?)?,
            exact: request.getattr("exact")?.is_truthy()?,
            infer: request.getattr("infer")?.is_truthy()?,
            timeout: seconds(&request.getattr("timeout")?)?,
        })
    }
}

impl QueryRequest {
    pub(crate) fn prepare(&self, engine: &Engine) -> adhash::Result<PreparedQuery> {
        let query = engine.prepare(&self.text)?;
        let query = if self.infer { query } else { query.asserted_only() };
        self.bindings.iter().try_fold(query, |query, (name, value)| query.bind(name, value))
    }

    pub(crate) fn format(&self) -> ResultFormat {
        if self.exact { ResultFormat::ArrowTerms } else { ResultFormat::Arrow }
    }
}

/// `adhash._backend.Document`. It has either a path or data.
#[derive(FromPyObject)]
pub(crate) struct Document {
    pub(crate) path: Option<PathBuf>,
    #[pyo3(from_py_with = bytes)]
    pub(crate) data: Vec<u8>,
    #[pyo3(from_py_with = data_format)]
    pub(crate) format: Option<DataFormat>,
    graph: Option<String>,
    lenient: bool,
}

impl Document {
    pub(crate) fn options(&self) -> LoadOptions<'static> {
        let options = LoadOptions::new().lenient(self.lenient);
        let options = self.format.into_iter().fold(options, LoadOptions::format);
        // The engine checks the name.
        self.graph.iter().map(NamedNode::new_unchecked).fold(options, LoadOptions::graph)
    }
}

/// `adhash._backend.QuadChange`.
pub(crate) struct QuadChange {
    quads: Vec<Quad>,
    is_insertion: bool,
}

impl FromPyObject<'_, '_> for QuadChange {
    type Error = PyErr;

    fn extract(change: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self {
            quads: quads(&change.getattr("quads")?)?,
            is_insertion: change.getattr("is_insertion")?.extract()?,
        })
    }
}

impl QuadChange {
    pub(crate) fn apply(self, transaction: &mut Transaction<'_>) -> adhash::Result<()> {
        if self.is_insertion {
            return transaction.extend(self.quads).map(drop);
        }
        self.quads.iter().try_for_each(|quad| transaction.remove(quad).map(drop))
    }
}

fn term(py: Python<'_>, text: &str) -> PyResult<Term> {
    text.parse().map_err(|error| of_kind(py, "syntax", error))
}

pub(crate) fn triple(py: Python<'_>, [subject, predicate, object]: [&str; 3]) -> PyResult<Triple> {
    Triple::from_terms(term(py, subject)?, term(py, predicate)?, term(py, object)?)
        .map_err(|error| of_kind(py, "syntax", error))
}

fn quads(list: &Bound<'_, PyAny>) -> PyResult<Vec<Quad>> {
    let py = list.py();
    let quad = |(subject, predicate, object, graph): (String, String, String, Option<String>)| {
        let graph = match graph {
            None => GraphName::DefaultGraph,
            Some(name) => NamedOrBlankNode::try_from(term(py, &name)?)
                .map_err(|error| of_kind(py, "syntax", error))?
                .into(),
        };
        Ok(triple(py, [&subject, &predicate, &object])?.in_graph(graph))
    };
    list.try_iter()?.map(|item| quad(item?.extract()?)).collect()
}

fn bindings(mapping: &Bound<'_, PyAny>) -> PyResult<Vec<(String, Term)>> {
    let texts: HashMap<String, String> = mapping.extract()?;
    texts.into_iter().map(|(name, text)| Ok((name, term(mapping.py(), &text)?))).collect()
}

/// A time limit. One that is too long for a `Duration` is none.
pub(crate) fn seconds(number: &Bound<'_, PyAny>) -> PyResult<Option<Duration>> {
    Ok(number.extract::<Option<f64>>()?.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()))
}

fn bytes(data: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    Ok(data.extract::<&[u8]>()?.to_vec())
}

fn data_format(name: &Bound<'_, PyAny>) -> PyResult<Option<DataFormat>> {
    Ok(Some(match name.extract::<Option<String>>()?.as_deref() {
        None => return Ok(None),
        Some("nt") => DataFormat::NTriples,
        Some("nq") => DataFormat::NQuads,
        Some("ttl") => DataFormat::Turtle,
        Some("trig") => DataFormat::TriG,
        Some("rdf") => DataFormat::RdfXml,
        Some("jsonld") => DataFormat::JsonLd,
        Some(other) => return Err(of_kind(name.py(), "usage", format_args!("there is no format {other}"))),
    }))
}
