//! A transaction, which Python may hold and use from any thread.
//!
//! The engine's own borrows its engine, and must stay on one thread. So it lives on a thread of its own, which runs the
//! steps that are sent to it. Dropping the sender ends that thread, and rolls the transaction back.

use std::fs::File;
use std::sync::mpsc::{self, Sender};

use adhash::{CancellationToken, Engine, Transaction};
use pyo3::prelude::*;

use crate::engine::OwningProcess;
use crate::errors::{Outcome, of_kind};
use crate::interrupt;
use crate::requests::{Counts, Document, NativeBuffer, QuadChange, QueryRequest, counts};

/// One step. It returns the transaction, or `None` if it has ended it.
type Step = Box<dyn for<'a> FnOnce(&Engine, Transaction<'a>) -> Option<Transaction<'a>> + Send>;

#[pyclass(frozen, module = "adhash._native")]
pub(crate) struct NativeTransaction {
    steps: Sender<Step>,
    token: CancellationToken,
    owner: OwningProcess,
}

impl NativeTransaction {
    /// Waits for the writer's lock. `token` must cancel the requests of `engine`.
    pub(crate) fn start(
        py: Python<'_>,
        engine: Engine,
        token: CancellationToken,
        owner: OwningProcess,
    ) -> PyResult<Self> {
        let ((steps, inbox), (sender, started)) = (mpsc::channel::<Step>(), mpsc::channel());
        interrupt::spawn(move || match engine.transaction() {
            Ok(transaction) => {
                _ = sender.send(Outcome::new(Ok(())));
                inbox.iter().try_fold(transaction, |transaction, step| step(&engine, transaction));
            }
            Err(error) => _ = sender.send(Outcome::new(Err(error))),
        })?;
        interrupt::wait(py, &token, started)?;
        Ok(Self { steps, token, owner })
    }

    fn send(&self, py: Python<'_>, step: Step) -> PyResult<()> {
        self.owner.check(py)?;
        self.steps.send(step).map_err(|_| of_kind(py, "usage", "the transaction has ended"))
    }

    fn step<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Engine, &mut Transaction<'_>) -> adhash::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, outcome) = mpsc::channel();
        let step: Step = Box::new(move |engine, mut transaction| {
            _ = sender.send(Outcome::new(work(engine, &mut transaction)));
            Some(transaction)
        });
        self.send(py, step)?;
        interrupt::wait(py, &self.token, outcome)
    }

    fn end<T: Send + 'static>(
        &self,
        py: Python<'_>,
        end: impl FnOnce(Transaction<'_>) -> adhash::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, outcome) = mpsc::channel();
        let step: Step = Box::new(move |_, transaction| {
            _ = sender.send(Outcome::new(end(transaction)));
            None
        });
        self.send(py, step)?;
        interrupt::wait(py, &self.token, outcome)
    }
}

#[pymethods]
impl NativeTransaction {
    fn query(&self, py: Python<'_>, request: QueryRequest) -> PyResult<NativeBuffer> {
        self.step(py, move |engine, transaction| {
            let mut stream = Vec::new();
            transaction.execute(&request.prepare(engine)?)?.write(request.format(), &mut stream)?;
            Ok(NativeBuffer(stream))
        })
    }

    fn update(&self, py: Python<'_>, text: String) -> PyResult<()> {
        self.step(py, move |_, transaction| transaction.update(&text).map(drop))
    }

    fn load(&self, py: Python<'_>, document: Document) -> PyResult<()> {
        let open = |path: &std::path::PathBuf| {
            File::open(path).map_err(|error| of_kind(py, "io", format_args!("{}: {error}", path.display())))
        };
        let file = document.path.as_ref().map(open).transpose()?;
        self.step(py, move |_, transaction| match file {
            Some(file) => transaction.load_reader(file, document.options()).map(drop),
            None => transaction.load_reader(&document.data[..], document.options()).map(drop),
        })
    }

    fn change(&self, py: Python<'_>, change: QuadChange) -> PyResult<()> {
        self.step(py, move |_, transaction| change.apply(transaction))
    }

    fn commit(&self, py: Python<'_>) -> PyResult<Counts> {
        self.end(py, |transaction| transaction.commit().map(counts))
    }

    fn rollback(&self, py: Python<'_>) -> PyResult<()> {
        self.end(py, |transaction| {
            transaction.rollback();
            Ok(())
        })
    }
}
