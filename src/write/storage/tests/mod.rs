//! Crash-safety tests. One short scenario runs with a fault injected into each file operation in turn, and with a
//! simulated power cut before each. `migration` does the same to a store in format 1, and `concurrency`
//! holds the disk up while more writes come.

mod concurrency;
mod migration;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::disk::{DiskOperation, faults};
use crate::{Engine, ErrorKind, Options, Result};

#[derive(Clone, Copy, Debug)]
enum Step {
    /// Closes the store if it is open, and opens it with this number of workers.
    Open(usize),
    /// Loads the batch of test statements that has this number.
    Load(usize),
    /// Adds the first numbered batch of test statements and removes the second, in one request.
    Update(usize, usize),
    Checkpoint,
}

const LIFE: [Step; 10] = [
    Step::Open(2),
    Step::Load(0),
    Step::Update(1, 9),
    Step::Update(2, 0),
    Step::Checkpoint,
    Step::Update(3, 1),
    Step::Open(3),
    Step::Update(4, 2),
    Step::Load(5),
    Step::Update(6, 5),
];
/// The number of subjects in a batch of test statements: enough to spread it over the workers.
const SUBJECTS: usize = 5;

/// The numbers of the batches of test statements that are in the store.
type State = BTreeSet<usize>;

/// The statements of a batch, in syntax that is valid as both TriG and SPARQL.
fn batch(number: usize) -> String {
    let both = |s| format!("<a:s{s}> <a:p> '{number}' . GRAPH <a:g> {{ <a:t{s}> <a:p> '{number}' }}\n");
    (0..SUBJECTS).map(both).collect()
}

impl Step {
    fn after(self, state: &State) -> State {
        let (new, removed) = match self {
            Self::Load(new) => (Some(new), None),
            Self::Update(new, removed) => (Some(new), Some(removed)),
            Self::Open(_) | Self::Checkpoint => (None, None),
        };
        state.iter().copied().filter(|&batch| Some(batch) != removed).chain(new).collect()
    }

    fn run(self, engine: &mut Option<Engine>, folder: &Path) -> Result<()> {
        match (self, &*engine) {
            (Self::Open(workers), _) => {
                *engine = None;
                *engine = Some(Engine::open(Options::new().workers(workers).store(folder))?);
                Ok(())
            }
            (_, None) => unreachable!("the store is open"),
            (Self::Load(new), Some(engine)) => {
                let file = folder.with_file_name("batch.trig");
                fs::write(&file, batch(new)).unwrap();
                engine.load_files([file])
            }
            (Self::Update(new, removed), Some(engine)) => engine
                .update(&format!("INSERT DATA {{ {} }}; DELETE DATA {{ {} }}", batch(new), batch(removed)))
                .map(drop),
            (Self::Checkpoint, Some(engine)) => engine.checkpoint(),
        }
    }
}

/// The batches that `engine` holds. Panics if a batch is only partly there.
#[track_caller]
fn state_of(engine: &Engine) -> State {
    let (query, mut sizes) = ("SELECT ?o { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }", BTreeMap::new());
    for row in engine.query(query).unwrap().into_rows().unwrap() {
        let batch = row.unwrap().get("o").unwrap().to_string().trim_matches('"').parse().unwrap();
        *sizes.entry(batch).or_insert(0) += 1;
    }
    assert!(sizes.values().all(|&size| size == 2 * SUBJECTS), "a batch is there in part: {sizes:?}");
    sizes.into_keys().collect()
}

/// Opens the store as after a crash, and checks that it is in an `allowed` state and accepts an update.
#[track_caller]
fn assert_recovers(folder: &Path, allowed: &[State], context: &str) {
    let open = || Engine::open(Options::new().workers(2).store(folder));
    let mut engine = Some(open().unwrap_or_else(|error| panic!("{context}: {error}")));
    let (state, next) = (state_of(engine.as_ref().unwrap()), Step::Update(7, 3));
    assert!(allowed.contains(&state), "{context}: {state:?} is none of {allowed:?}");
    next.run(&mut engine, folder).unwrap();
    drop(engine);
    assert_eq!(state_of(&open().unwrap()), next.after(&state), "{context}");
}

/// Runs the crash-test scenario once for each file operation, failing that operation and the `more` after it. Returns
/// the kinds that failed.
fn fail_each(more: usize) -> Vec<DiskOperation> {
    let mut kinds = Vec::new();
    for first in 0.. {
        let (home, count, failed) =
            (TempDir::new().unwrap(), AtomicUsize::new(0), Arc::new(Mutex::new(None)));
        let (folder, noted) = (home.path().join("db"), failed.clone());
        faults::set(home.path(), move |operation, path| {
            if !(first..=more.saturating_add(first)).contains(&count.fetch_add(1, SeqCst)) {
                return Ok(());
            }
            noted.lock().unwrap().get_or_insert(operation);
            if operation == DiskOperation::Write && path.extension().is_some_and(|it| it == "log") {
                // A full disk still writes the bytes that fit.
                io::Write::write_all(&mut File::options().append(true).open(path)?, b"the start of it")?;
            }
            Err(io::ErrorKind::StorageFull.into())
        });
        let (mut engine, mut state, mut in_doubt) = (None, State::new(), Vec::new());
        let mut since_fault = 0;
        for step in LIFE {
            let context = format!("operation {first} and {more} more fail, at {step:?}");
            match step.run(&mut engine, &folder) {
                Ok(()) if matches!(step, Step::Open(_)) => {
                    let found = state_of(engine.as_ref().unwrap());
                    assert!(found == state || in_doubt.contains(&found), "{context}: {found:?}");
                    (state, in_doubt) = (found, Vec::new());
                }
                Ok(()) => (state, in_doubt) = (step.after(&state), Vec::new()),
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Io, "{context}: {error}");
                    assert!(error.to_string().contains(home.path().to_str().unwrap()), "{context}: {error}");
                    if error.help().is_some_and(|help| help.contains("it may be there")) {
                        assert!(more > 0, "{context}: one fault can always be taken back");
                        in_doubt.push(step.after(&state));
                    }
                }
            }
            let Some(engine) = &engine else { break };
            since_fault += usize::from(failed.lock().unwrap().is_some());
            if since_fault == 0 {
                continue;
            }
            assert_eq!(state_of(engine), state, "{context}");
            let reader = Engine::open(Options::new().workers(1).store(&folder).read_only(true));
            let on_disk = state_of(&reader.unwrap_or_else(|error| panic!("{context}: {error}")));
            assert!(on_disk == state || in_doubt.contains(&on_disk), "{context}: {on_disk:?} is on disk");
            // The step after the fault has shown that the engine keeps working.
            if since_fault == 2 {
                break;
            }
        }
        drop(engine);
        faults::set(home.path(), |_, _| Ok(()));
        in_doubt.push(state);
        assert_recovers(&folder, &in_doubt, &format!("operation {first} and {more} more have failed"));
        let Some(kind) = *failed.lock().unwrap() else { break };
        kinds.push(kind);
    }
    kinds
}

#[test]
fn a_fault_fails_one_request_and_leaves_the_store_as_it_was() {
    use DiskOperation::{Create, Remove, Rename, Sync, SyncFolder, Write};
    let kinds = fail_each(0);
    assert!([Create, Write, Sync, SyncFolder, Rename, Remove].iter().all(|kind| kinds.contains(kind)));
}

#[test]
fn a_fault_in_taking_a_request_back_loses_nothing_acknowledged() {
    assert!(fail_each(1).len() > LIFE.len());
}

#[test]
fn a_disk_that_fails_for_good_loses_nothing_acknowledged() {
    assert!(fail_each(usize::MAX).len() > LIFE.len());
}

/// A folder's files, with their bytes.
type Image = BTreeMap<OsString, Vec<u8>>;

/// The durable state of a simulated file system: the folder's entries at its last sync, and each file's synced bytes.
#[derive(Default)]
struct SyncedState {
    names: BTreeMap<OsString, Arc<File>>,
    /// The synced bytes of each file, by inode. The file stays open, so that its inode number is not reused.
    synced: HashMap<u64, (File, Vec<u8>)>,
}

fn inode(file: &File) -> u64 {
    file.metadata().unwrap().ino()
}

fn bytes(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

fn names(folder: &Path) -> BTreeMap<OsString, Arc<File>> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries.filter_map(|entry| Some((entry.file_name(), File::open(entry.path()).ok()?.into()))).collect()
}

impl SyncedState {
    fn note(&mut self, operation: DiskOperation, path: &Path, folder: &Path) {
        if operation == DiskOperation::Sync {
            let file = File::open(path).unwrap();
            let (inode, bytes) = (inode(&file), bytes(&file));
            self.synced.insert(inode, (file, bytes));
        } else if operation == DiskOperation::SyncFolder && path == folder {
            self.names = names(folder);
        }
    }

    /// The disk images that a power cut could leave now. None, half or all of the unsynced bytes may have reached the
    /// disk.
    fn images(&self, folder: &Path) -> Vec<Image> {
        let left = |file: &File, halves: usize| {
            let synced = self.synced.get(&inode(file)).map_or(&[][..], |(_, bytes)| bytes);
            let now = bytes(file);
            let more = now.strip_prefix(synced).unwrap_or_default();
            [synced, &more[..more.len() * halves / 2]].concat()
        };
        let now = names(folder);
        // Unsynced directory entries may reach the disk in any order.
        let mut manifest_first = self.names.clone();
        manifest_first.extend(now.clone().into_iter().filter(|(name, _)| name == "manifest"));
        let mut removals_first = self.names.clone();
        removals_first.retain(|name, _| now.contains_key(name));
        let cases =
            [(&self.names, 0), (&manifest_first, 0), (&removals_first, 0), (&now, 0), (&now, 1), (&now, 2)];
        let image = |(names, halves): (&BTreeMap<OsString, Arc<File>>, usize)| {
            names.iter().map(|(name, file)| (name.clone(), left(file, halves))).collect()
        };
        cases.map(image).into()
    }
}

#[test]
fn a_power_cut_at_any_moment_loses_nothing_acknowledged() {
    let (home, seen) =
        (TempDir::new().unwrap(), Arc::new(Mutex::new((SyncedState::default(), BTreeSet::new()))));
    let folder = home.path().join("db");
    let (shared, watched) = (seen.clone(), folder.clone());
    faults::set(&folder, move |operation, path| {
        let (synced, images) = &mut *shared.lock().unwrap();
        images.extend(synced.images(&watched));
        synced.note(operation, path, &watched);
        Ok(())
    });
    let (mut engine, mut state, mut cuts) = (None, State::new(), 0);
    for step in LIFE {
        step.run(&mut engine, &folder).unwrap();
        let (during, after) = {
            let (synced, images) = &mut *seen.lock().unwrap();
            (std::mem::take(images), BTreeSet::from_iter(synced.images(&folder)))
        };
        let states = [step.after(&state), state];
        for (images, allowed) in [(during, &states[..]), (after, &states[..1])] {
            for image in images {
                let copy = TempDir::new().unwrap();
                image.iter().for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());
                assert_recovers(copy.path(), allowed, &format!("at {step:?}, with {:?}", image.keys()));
                cuts += 1;
            }
        }
        [state, _] = states;
    }
    assert!(cuts > 3 * LIFE.len(), "only {cuts} different images");
}

#[test]
fn a_torn_record_that_cannot_be_cut_off_fails_the_opening_and_loses_nothing() {
    let (home, mut engine) = (TempDir::new().unwrap(), None);
    let folder = home.path().join("db");
    LIFE[..3].iter().for_each(|step| step.run(&mut engine, &folder).unwrap());
    drop(engine.take());
    let mut paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let log = paths.find(|path| path.extension() == Some("log".as_ref())).unwrap();
    fs::write(&log, [fs::read(&log).unwrap(), b"torn".into()].concat()).unwrap();
    faults::set(home.path(), |operation, _| match operation {
        DiskOperation::Truncate => Err(io::Error::from_raw_os_error(libc::EIO)),
        _ => Ok(()),
    });
    assert_eq!(Step::Open(2).run(&mut engine, &folder).unwrap_err().kind(), ErrorKind::Io);
    faults::set(home.path(), |_, _| Ok(()));
    assert_recovers(&folder, &[State::from([0, 1])], "after a failed truncation");
}

#[test]
fn a_store_works_where_folders_cannot_be_synced() {
    let (home, mut engine) = (TempDir::new().unwrap(), None);
    let folder = home.path().join("db");
    faults::set(home.path(), |operation, _| match operation {
        DiskOperation::SyncFolder => Err(io::Error::from_raw_os_error(libc::EINVAL)),
        _ => Ok(()),
    });
    LIFE.iter().for_each(|step| step.run(&mut engine, &folder).unwrap());
    drop(engine);
    assert_recovers(
        &folder,
        &[LIFE.iter().fold(State::new(), |state, step| step.after(&state))],
        "without syncs",
    );
}
