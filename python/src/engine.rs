//! An engine in this process.

use std::fs::File;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use adhash::{CancellationToken, Engine, Entailment, Options, ResultFormat};
use pyo3::prelude::*;

use crate::errors::{exception, keep_warning, of_kind};
use crate::interrupt;
use crate::requests::{self, Counts, Document, NativeBuffer, QuadChange, QueryRequest, counts, seconds};
use crate::transaction::NativeTransaction;

/// The arguments of `adhash.Engine`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct EngineSettings {
    store: Option<PathBuf>,
    read_only: bool,
    workers: Option<usize>,
    threads: Option<usize>,
    union_default_graph: bool,
    infer: Option<String>,
    rules: Vec<PathBuf>,
    rules_text: Option<String>,
    shapes: Option<PathBuf>,
    allow_service: Vec<String>,
    #[pyo3(from_py_with = seconds)]
    timeout: Option<Duration>,
    memory_limit: Option<u64>,
}

impl EngineSettings {
    fn options(self) -> adhash::Result<Options> {
        let mut options = Options::new()
            .on_warning(keep_warning)
            .read_only(self.read_only)
            .union_default_graph(self.union_default_graph)
            .timeout(self.timeout);
        options = self.store.into_iter().fold(options, Options::store);
        options = self.workers.into_iter().fold(options, Options::workers);
        options = self.threads.into_iter().fold(options, Options::threads);
        options = self.shapes.into_iter().fold(options, Options::shapes);
        options = self.memory_limit.into_iter().fold(options, Options::memory_limit);
        options = self.rules.into_iter().try_fold(options, Options::rules_file)?;
        options = self.rules_text.iter().fold(options, |options, text| options.rules("rules_text", text));
        options =
            self.allow_service.iter().try_fold(options, |options, prefix| options.allow_service(prefix))?;
        Ok(match self.infer.as_deref() {
            None => options,
            Some("subclass") => options.infer_subclasses(true),
            Some(name) => options.infer(name.parse::<Entailment>()?),
        })
    }
}

#[pyclass(frozen, module = "adhash._native")]
pub(crate) struct NativeEngine {
    /// `None` once it is closed.
    engine: Mutex<Option<Engine>>,
    owner: OwningProcess,
}

/// The process that has the engine's threads. A forked child has none of them, and would wait for them for ever.
#[derive(Clone, Copy)]
pub(crate) struct OwningProcess(u32);

impl OwningProcess {
    pub(crate) fn is_current(self) -> bool {
        self.0 == std::process::id()
    }

    pub(crate) fn check(self, py: Python<'_>) -> PyResult<()> {
        let message = "the engine belongs to the process that opened it, and cannot be used after a fork";
        if self.is_current() { Ok(()) } else { Err(of_kind(py, "usage", message)) }
    }
}

impl NativeEngine {
    fn slot(&self) -> MutexGuard<'_, Option<Engine>> {
        self.engine.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A handle on the engine for one request, and the token that cancels it.
    fn handle(&self, py: Python<'_>) -> PyResult<(Engine, CancellationToken)> {
        self.owner.check(py)?;
        let token = CancellationToken::new();
        let engine = self.slot().as_ref().map(|engine| engine.with_cancellation(&token));
        Ok((engine.ok_or_else(|| of_kind(py, "usage", "the engine is closed"))?, token))
    }

    fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Engine) -> adhash::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (engine, token) = self.handle(py)?;
        interrupt::run(py, &token, move || work(engine))
    }
}

#[pymethods]
impl NativeEngine {
    #[new]
    fn new(py: Python<'_>, settings: EngineSettings) -> PyResult<Self> {
        let options = settings.options().map_err(|error| exception(py, &error))?;
        let engine = interrupt::run(py, &CancellationToken::new(), move || Engine::open(options))?;
        Ok(Self { engine: Mutex::new(Some(engine)), owner: OwningProcess(std::process::id()) })
    }

    fn query(&self, py: Python<'_>, request: QueryRequest) -> PyResult<NativeBuffer> {
        self.run(py, move |engine| {
            let engine = request.timeout.into_iter().fold(engine, |engine, limit| engine.with_timeout(limit));
            let mut stream = Vec::new();
            request.prepare(&engine)?.write(request.format(), &mut stream)?;
            Ok(NativeBuffer(stream))
        })
    }

    fn update(&self, py: Python<'_>, text: String) -> PyResult<Counts> {
        self.run(py, move |engine| engine.update(&text).map(counts))
    }

    fn load(&self, py: Python<'_>, document: Document) -> PyResult<Counts> {
        self.run(py, move |engine| match &document.path {
            Some(path) => engine.load_files_with([path], document.options()).map(counts),
            None => engine.load_reader(&document.data[..], document.options()).map(counts),
        })
    }

    fn change(&self, py: Python<'_>, change: QuadChange) -> PyResult<Counts> {
        self.run(py, move |engine| {
            let mut transaction = engine.transaction()?;
            change.apply(&mut transaction)?;
            transaction.commit().map(counts)
        })
    }

    fn validate(&self, py: Python<'_>, shapes: Document) -> PyResult<NativeBuffer> {
        self.run(py, move |engine| {
            let report = match (&shapes.path, shapes.format) {
                (Some(path), None) => engine.validate(path)?,
                (Some(path), Some(format)) => engine.validate_reader(format, File::open(path)?)?,
                (None, format) => {
                    engine.validate_reader(format.unwrap_or(adhash::DataFormat::Turtle), &shapes.data[..])?
                }
            };
            let mut stream = Vec::new();
            report.write(ResultFormat::Arrow, &mut stream)?;
            Ok(NativeBuffer(stream))
        })
    }

    fn why(&self, py: Python<'_>, triple: [String; 3]) -> PyResult<Option<String>> {
        let triple = requests::triple(py, triple.each_ref().map(String::as_str))?;
        self.run(py, move |engine| Ok(engine.why(&triple)?.map(|derivation| derivation.to_string())))
    }

    fn transaction(&self, py: Python<'_>) -> PyResult<NativeTransaction> {
        let (engine, token) = self.handle(py)?;
        NativeTransaction::start(py, engine, token, self.owner)
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let Some(engine) = self.slot().take_if(|_| self.owner.is_current()) else { return Ok(()) };
        interrupt::run(py, &CancellationToken::new(), move || engine.close())
    }
}

impl Drop for NativeEngine {
    fn drop(&mut self) {
        if !self.owner.is_current() {
            std::mem::forget(self.slot().take());
        }
    }
}
