//! Starting an engine: with its workers as threads, or as the ranks of an MPI job.

use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::{Engine, EngineState, Options, Parallelism, Session, StoreAccess, jobs};
use crate::cluster::Silence;
use crate::coordinator::{self, Coordinator, CoordinatorSettings};
use crate::error::{Error, Result};
use crate::sys::address_space::stack_bytes;
use crate::sys::{Launcher, cores};
use crate::worker::WorkerSettings;

/// What every rank is started with.
struct RankSetup {
    parallelism: Parallelism,
    /// The number of workers if they are threads.
    workers: usize,
    settings: CoordinatorSettings,
}

impl RankSetup {
    /// Runs `main` as the coordinator, with the workers as threads.
    fn run_alone(self, main: impl AsyncFnOnce(Rc<Coordinator>) -> Result<()>) -> Result<()> {
        let worker_settings = self.worker_settings(self.parallelism.threads(cores(), self.workers));
        coordinator::on_threads(self.workers, worker_settings, self.settings, main)
    }

    fn worker_settings(&self, threads: usize) -> WorkerSettings {
        let functions = self.settings.functions.clone();
        WorkerSettings { threads, morsel_rows: self.parallelism.morsel_rows, functions }
    }

    /// Joins the MPI job. Rank 0 runs `main` as the coordinator; any other rank is a worker until that ends.
    #[cfg(feature = "mpi")]
    fn run_in_job(
        self,
        launcher: Launcher,
        main: impl AsyncFnOnce(Rc<Coordinator>) -> Result<()>,
    ) -> Result<()> {
        use std::panic::{AssertUnwindSafe, catch_unwind};

        use crate::cluster::heartbeat::SilenceLimits;
        use crate::cluster::mpi::Mpi;
        use crate::cluster::{COORDINATOR, Transport};
        let limits =
            SilenceLimits { calls: self.settings.limits.timeout, job: self.parallelism.rank_timeout };
        let transport = match Mpi::join(launcher, limits) {
            Ok(Some(transport)) => transport,
            Ok(None) => return self.run_alone(main),
            Err(error) => return fail_once(launcher, error),
        };
        let run = move || {
            if transport.rank() == COORDINATOR {
                return coordinator::run(Box::new(transport), self.settings, main);
            }
            let mut threads = self.parallelism.threads(cores(), transport.workers_on_cores);
            if threads > 1 && !transport.allows_threads {
                log::warn!("this MPI library allows no threads, so rank {} has one", launcher.rank);
                threads = 1;
            }
            crate::worker::run(Box::new(transport), self.worker_settings(threads));
            Ok(())
        };
        // Tasks may keep the transport alive after a panic, and its heartbeats would hide the failure.
        catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| abort_job())
    }

    #[cfg(not(feature = "mpi"))]
    fn run_in_job(
        self,
        launcher: Launcher,
        main: impl AsyncFnOnce(Rc<Coordinator>) -> Result<()>,
    ) -> Result<()> {
        if launcher == (Launcher { rank: 0, ranks: None }) {
            return self.run_alone(main);
        }
        let ranks = launcher.ranks.map_or("several".into(), |ranks| ranks.to_string());
        let error =
            Error::usage(format_args!("this adhash was built without MPI, but {ranks} ranks were started"));
        fail_once(
            launcher,
            error.with_help("run it without a launcher, or build it with its default features"),
        )
    }
}

/// Reports a failure to join the job on one rank only. That is rank 0, unless it cannot know that there are others.
fn fail_once(launcher: Launcher, error: Error) -> Result<()> {
    if launcher.rank == usize::from(launcher.ranks.is_none()) { Err(error) } else { Ok(()) }
}

/// On rank 0 of an MPI job, the worker that has been silent for longest, if any is. Any thread may ask.
pub(crate) fn silent_rank() -> Option<Silence> {
    #[cfg(feature = "mpi")]
    return crate::cluster::heartbeat::silence();
    #[cfg(not(feature = "mpi"))]
    None
}

/// Ends this process with status 1, and with it every other rank of its job.
pub(crate) fn abort_job() -> ! {
    #[cfg(feature = "mpi")]
    crate::cluster::mpi::abort();
    #[cfg(not(feature = "mpi"))]
    std::process::exit(1);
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
    /// itself, so a process can call it only once under a launcher. If a rank panics, or stays silent for the
    /// [rank timeout](Options::rank_timeout), every process of the job is aborted.
    ///
    /// ```
    /// let Some(engine) = adhash::Engine::open_cluster(adhash::Options::new())? else { return Ok(()) };
    /// engine.update("INSERT DATA { <urn:ada> <urn:knows> <urn:bob> }")?;
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn open_cluster(options: Options) -> Result<Option<Self>> {
        let launcher = Launcher::detect(options.parallelism.workers.is_some());
        Self::start(options, launcher)
    }

    fn start(options: Options, launcher: Option<Launcher>) -> Result<Option<Self>> {
        options.check()?;
        let Options {
            parallelism,
            settings,
            read_options,
            on_warning,
            layout,
            rules,
            shapes,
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
        let shape_options = read_options.clone();
        let main = async move |coordinator| {
            let session = Session::new(coordinator);
            session.choose_layout(layout);
            session.choose_rules(rules)?;
            if let Some(file) = &shapes {
                session.guard_with(file, &shape_options).await?;
            }
            if let Some(folder) = &store {
                session.open_store(folder, access).await?;
            }
            _ = started.send(()).await;
            inbox.run(&session).await;
            Ok(())
        };
        let setup = RankSetup { parallelism, workers, settings };
        let rank = move || match launcher {
            Some(launcher) => setup.run_in_job(launcher, main),
            None => setup.run_alone(main),
        };
        let name = format!("rank {}", launcher.map_or(0, |launcher| launcher.rank));
        let thread = thread::Builder::new().name(name).stack_size(stack_bytes()).spawn(rank)?;
        // The `ready` channel closes without a message on a worker, and on a coordinator that could not start.
        if ready.recv_blocking().is_err() {
            return join(thread).map(|()| None);
        }
        let ((writing_threads, requests), thread) = (Default::default(), Mutex::new(Some(thread)));
        let state =
            Arc::new(EngineState { jobs, read_options, on_warning, writing_threads, requests, thread });
        Ok(Some(Self { state, cancellation: Default::default() }))
    }
}

/// Waits for a rank's thread, and returns its outcome.
pub(super) fn join(thread: JoinHandle<Result<()>>) -> Result<()> {
    thread.join().unwrap_or_else(|_| Err(jobs::stopped()))
}
