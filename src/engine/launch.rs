//! Starting an engine: with its workers as threads, or as the ranks of an MPI job.

use std::env;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::{
    CancellationToken, Engine, EngineState, Options, Parallelism, STACK_BYTES, Session, StoreAccess, jobs,
};
use crate::coordinator::{self, Coordinator, CoordinatorSettings};
use crate::error::{Error, Result};
use crate::sys::cores;
use crate::worker::WorkerSettings;

/// What an MPI launcher has told this process. Reading that from the environment spares a run without a launcher the
/// start-up time of MPI.
#[derive(Clone, Copy)]
pub(crate) struct Launcher {
    pub(crate) rank: usize,
    pub(crate) ranks: usize,
}

impl Launcher {
    /// The MPI launcher, if there is one and it has started several ranks.
    pub(crate) fn detect() -> Option<Self> {
        let number = |name| env::var(name).ok()?.parse().ok();
        // Slurm's step variables are set by `srun`, and not in the batch script around it.
        let known = [
            ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
            ("PMI_RANK", "PMI_SIZE"),
            ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
        ];
        let launcher = known
            .into_iter()
            .find_map(|(rank, ranks)| Some(Self { rank: number(rank)?, ranks: number(ranks)? }));
        launcher.filter(|launcher| launcher.ranks > 1)
    }

    /// Joins the MPI job. Rank 0 runs `main` as the coordinator; any other rank is a worker until that ends. Only
    /// rank 0 reports a failure to join, since all ranks have the same one.
    #[cfg(feature = "mpi")]
    fn run(
        self,
        parallelism: Parallelism,
        settings: CoordinatorSettings,
        main: impl AsyncFnOnce(Rc<Coordinator>) -> Result<()>,
    ) -> Result<()> {
        use crate::cluster::mpi::Mpi;
        use crate::cluster::{COORDINATOR, Transport};
        match Mpi::join(self.ranks) {
            Ok(transport) if transport.rank() == COORDINATOR => {
                coordinator::run(Box::new(transport), settings, main)
            }
            Ok(transport) => {
                let mut threads = parallelism.threads(cores(), transport.workers_on_cores);
                if threads > 1 && !transport.allows_threads {
                    log::warn!("this MPI library allows no threads, so rank {} has one", self.rank);
                    threads = 1;
                }
                let (morsel_rows, functions) = (parallelism.morsel_rows, settings.functions);
                crate::worker::run(Box::new(transport), WorkerSettings { threads, morsel_rows, functions });
                Ok(())
            }
            Err(error) if self.rank == COORDINATOR => Err(error),
            Err(_) => Ok(()),
        }
    }

    #[cfg(not(feature = "mpi"))]
    fn run(
        self,
        _: Parallelism,
        _: CoordinatorSettings,
        _: impl AsyncFnOnce(Rc<Coordinator>) -> Result<()>,
    ) -> Result<()> {
        if self.rank > 0 {
            return Ok(());
        }
        Err(Error::usage(format_args!(
            "this adhash was built without MPI, but {} ranks were started",
            self.ranks
        ))
        .with_help("run it without a launcher, or build it with its default features"))
    }
}

impl Engine {
    /// Starts an engine whose workers are threads of this process, with the data of its store, or else with none.
    pub fn open(options: Options) -> Result<Self> {
        Self::start(options, None)?.ok_or_else(jobs::stopped)
    }

    /// Starts an engine on all the ranks of an MPI job. Every rank calls it once, with the same options.
    ///
    /// On rank 0 it returns the engine. Every other rank is a worker: there it blocks until the engine stops, and then
    /// returns `None`. Without a launcher such as `mpirun`, it is [`Self::open`]. It initialises and finalises MPI
    /// itself, so a process can call it only once under a launcher.
    ///
    /// ```
    /// let Some(engine) = adhash::Engine::open_cluster(adhash::Options::new())? else { return Ok(()) };
    /// engine.update("INSERT DATA { <urn:ada> <urn:knows> <urn:bob> }")?;
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn open_cluster(options: Options) -> Result<Option<Self>> {
        Self::start(options, Launcher::detect())
    }

    fn start(options: Options, launcher: Option<Launcher>) -> Result<Option<Self>> {
        options.check()?;
        let Options {
            parallelism,
            settings,
            read_options,
            on_warning,
            layout,
            store,
            expected_store,
            read_only,
        } = options;
        let access = if read_only { StoreAccess::Read } else { StoreAccess::Write };
        // The caller may change its working directory later.
        let store =
            store.map(|folder| std::path::absolute(&folder).map_err(|error| Error::file(&folder, error)));
        let store = store.transpose()?;
        let workers = parallelism.workers(cores(), store.as_deref().or(expected_store.as_deref()));
        let ((jobs, inbox), (started, ready)) = (jobs::queue(), async_channel::bounded(1));
        let main = async move |coordinator| {
            let session = Session::new(coordinator);
            session.choose_layout(layout);
            if let Some(folder) = &store {
                session.open_store(folder, access).await?;
            }
            _ = started.send(()).await;
            inbox.run(&session).await;
            Ok(())
        };
        let rank = move || match launcher {
            Some(launcher) => launcher.run(parallelism, settings, main),
            None => {
                let (threads, functions) =
                    (parallelism.threads(cores(), workers), settings.functions.clone());
                let worker_settings =
                    WorkerSettings { threads, morsel_rows: parallelism.morsel_rows, functions };
                coordinator::on_threads(workers, worker_settings, settings, main)
            }
        };
        let name = format!("rank {}", launcher.map_or(0, |launcher| launcher.rank));
        let thread = thread::Builder::new().name(name).stack_size(STACK_BYTES).spawn(rank)?;
        // The `ready` channel closes without a message on a worker, and on a coordinator that could not start.
        if ready.recv_blocking().is_err() {
            return join(thread).map(|()| None);
        }
        let (writing_threads, thread) = (Default::default(), Mutex::new(Some(thread)));
        let state = Arc::new(EngineState { jobs, read_options, on_warning, writing_threads, thread });
        Ok(Some(Self { state, cancellation: CancellationToken::new() }))
    }
}

/// Waits for a rank's thread, and returns its outcome.
pub(super) fn join(thread: JoinHandle<Result<()>>) -> Result<()> {
    thread.join().unwrap_or_else(|_| Err(jobs::stopped()))
}
