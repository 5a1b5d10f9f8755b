//! What goes on while the disk is held up: updates queue and share a sync, and a checkpoint stops no commit.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use futures_util::future::join_all;

use super::*;
use crate::sparql::{Prologue, Update};

/// A store with batch 0, whose next `operation` on a file with this `extension` waits until it is told its outcome.
struct HeldStore {
    home: TempDir,
    engine: Engine,
    is_held: Mutex<mpsc::Receiver<()>>,
    outcome: mpsc::Sender<io::Result<()>>,
    log_syncs: Arc<AtomicUsize>,
}

impl HeldStore {
    fn new(held: DiskOperation, extension: &'static str) -> Self {
        let (home, mut engine) = (TempDir::new().unwrap(), None);
        LIFE[..2].iter().for_each(|step| step.run(&mut engine, &home.path().join("db")).unwrap());
        let ((say_held, is_held), (outcome, told)) = (mpsc::channel(), mpsc::channel());
        let (told, log_syncs) = (Mutex::new(Some(told)), Arc::new(AtomicUsize::new(0)));
        let counted = log_syncs.clone();
        faults::set(home.path(), move |operation, path| {
            let is =
                |wanted, extension: &str| operation == wanted && path.extension() == Some(extension.as_ref());
            counted.fetch_add(usize::from(is(DiskOperation::Sync, "log")), SeqCst);
            let told = told.lock().unwrap().take_if(|_| is(held, extension));
            told.map_or(Ok(()), |told| {
                say_held.send(()).unwrap();
                told.recv_timeout(Duration::from_secs(60))
                    .expect("the test goes on while the disk is held up")
            })
        });
        Self { home, engine: engine.unwrap(), is_held: Mutex::new(is_held), outcome, log_syncs }
    }

    fn insert(&self, number: usize) -> Result<()> {
        self.engine.update(&format!("INSERT DATA {{ {} }}", batch(number))).map(drop)
    }

    fn on_disk(&self) -> State {
        state_of(&Engine::open(Options::new().store(self.home.path().join("db")).read_only(true)).unwrap())
    }

    /// Inserts batch 1, and while its sync is held up, applies `updates`. The sync then has this `outcome`. Returns
    /// what each update has inserted and deleted.
    fn behind_a_sync(&self, updates: Vec<String>, outcome: io::Result<()>) -> Vec<Result<(u64, u64)>> {
        thread::scope(|scope| {
            let (first, is_ok, tell) =
                (scope.spawn(|| self.insert(1)), outcome.is_ok(), self.outcome.clone());
            self.is_held.lock().unwrap().recv().unwrap();
            assert_eq!(state_of(&self.engine), State::from([0]), "a write is seen before it is durable");
            let outcomes = self.engine.run_blocking(async move |session| {
                let parse = |text: &String| Update::parse(text, &Prologue::default()).unwrap();
                let all = join_all(
                    updates.iter().map(|text| session.update_under(Default::default(), parse(text), None)),
                );
                // The lock is fair, so after two turns every update has had its own.
                let release = async {
                    drop(session.begin().await);
                    drop(session.begin().await);
                    tell.send(outcome).unwrap();
                };
                Ok(futures_util::future::join(all, release).await.0)
            });
            assert_eq!(first.join().unwrap().is_ok(), is_ok);
            let counts = |commit: crate::engine::Commit| (commit.changes.inserted, commit.changes.deleted);
            outcomes.unwrap().into_iter().map(|outcome| outcome.map(counts)).collect()
        })
    }
}

#[test]
fn queued_updates_share_a_sync_and_each_has_its_own_outcome() {
    let store = HeldStore::new(DiskOperation::Sync, "log");
    let [insert, delete] =
        ["INSERT", "DELETE"].map(|verb| move |number| format!("{verb} DATA {{ {} }}", batch(number)));
    let updates = vec![
        format!("{} ; LOAD <file:///nothing>", insert(3)),
        format!("INSERT {{ {} }} WHERE {{ <a:s0> <a:p> '1' }}", batch(5)),
        insert(2),
        insert(2),
        format!("{} ; {}", delete(1), insert(1)),
        format!("{} ; {}", insert(4), delete(0)),
        delete(4),
        "INSERT DATA { GRAPH <a:h> { <a:s> <a:p> 1 } } ; DELETE DATA { GRAPH <a:h> { <a:s> <a:p> 1 } }"
            .into(),
    ];
    let outcomes = Vec::from_iter(store.behind_a_sync(updates, Ok(())).into_iter().map(Result::ok));
    let counts = [(0, 0), (10, 0), (10, 0), (0, 0), (10, 10), (10, 10), (0, 10), (1, 1)];
    assert_eq!(outcomes, Vec::from_iter((0..).zip(counts).map(|(at, counts)| (at > 0).then_some(counts))));
    assert_eq!(store.log_syncs.load(SeqCst), 2);
    assert_eq!([state_of(&store.engine), store.on_disk()], [[1, 2, 5]; 2].map(State::from));
    assert_eq!(store.engine.named_graphs().unwrap().len(), 2);
}

#[test]
fn a_failed_sync_also_fails_the_updates_that_have_built_on_it() {
    let store = HeldStore::new(DiskOperation::Sync, "log");
    let updates = vec![
        format!("INSERT DATA {{ {} }}", batch(1)),
        format!("INSERT {{ {} }} WHERE {{ <a:s0> <a:p> '1' }}", batch(2)),
    ];
    let outcomes = store.behind_a_sync(updates, Err(io::ErrorKind::StorageFull.into()));
    assert!(
        outcomes.iter().all(|outcome| outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Io))
    );
    store.insert(3).unwrap();
    assert_eq!([state_of(&store.engine), store.on_disk()], [[0, 3]; 2].map(State::from));
}

#[test]
fn commits_go_on_beside_a_checkpoint_and_survive_it_whether_it_succeeds_or_not() {
    for succeeds in [true, false] {
        let store = HeldStore::new(DiskOperation::Sync, "part");
        thread::scope(|scope| {
            let checkpoint = scope.spawn(|| store.engine.checkpoint());
            store.is_held.lock().unwrap().recv().unwrap();
            [1, 2].into_iter().for_each(|number| store.insert(number).unwrap());
            assert_eq!(store.on_disk(), State::from([0, 1, 2]));
            store
                .outcome
                .send(if succeeds { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) })
                .unwrap();
            assert_eq!(checkpoint.join().unwrap().is_ok(), succeeds);
        });
        store.insert(3).unwrap();
        assert_eq!(store.on_disk(), State::from([0, 1, 2, 3]));
    }
}

#[test]
fn a_small_load_is_logged_and_writes_no_partition() {
    let store = HeldStore::new(DiskOperation::Create, "part");
    store.outcome.send(Err(io::ErrorKind::StorageFull.into())).unwrap();
    let file = store.home.path().join("more.trig");
    fs::write(&file, batch(1)).unwrap();
    store.engine.load_files([file]).unwrap();
    assert_eq!((store.log_syncs.load(SeqCst), store.on_disk()), (1, State::from([0, 1])));
}
