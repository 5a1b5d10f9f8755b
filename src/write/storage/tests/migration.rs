//! A store in format 1 opens whole after a fault or a power cut at any step of its migration.

use super::*;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/store-1");
const INSERTION: &str = "INSERT DATA { <a:s> <a:p> 2.50 }";

fn copy_of_fixture() -> (TempDir, std::path::PathBuf) {
    let home = TempDir::new().unwrap();
    let folder = home.path().join("db");
    fs::create_dir(&folder).unwrap();
    names(FORMAT_1.as_ref())
        .iter()
        .for_each(|(name, file)| fs::write(folder.join(name), bytes(file)).unwrap());
    (home, folder)
}

fn format_of(folder: &Path) -> u32 {
    crate::write::storage::folder::manifest(folder).unwrap().format
}

/// All statements, the names of all graphs, and the subjects that a look-up finds for a literal that is now inline.
fn contents(folder: &Path) -> Vec<String> {
    let engine = Engine::open(Options::new().workers(2).store(folder).read_only(true)).unwrap();
    let query = "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } UNION { GRAPH ?g {} } UNION { ?has ?p 1.50 } }";
    let rows = engine.query(query).unwrap().into_rows().unwrap().map(|row| {
        let row = row.unwrap();
        ["s", "p", "o", "g", "has"]
            .map(|name| row.get(name).map_or(String::new(), ToString::to_string))
            .join(" ")
    });
    let mut rows = Vec::from_iter(rows);
    rows.sort();
    rows
}

/// The fixture after an update, which leaves it in format 1, and its contents.
fn updated_fixture() -> (TempDir, std::path::PathBuf, Vec<String>) {
    let (home, folder) = copy_of_fixture();
    let before = contents(&folder).len();
    Engine::open(Options::new().workers(2).store(&folder)).unwrap().update(INSERTION).unwrap();
    let whole = contents(&folder);
    assert_eq!((format_of(&folder), whole.len()), (1, before + 1));
    assert_eq!(whole.iter().filter(|row| row.starts_with(' ') && row.ends_with("/f900>")).count(), 1);
    (home, folder, whole)
}

fn migrate(folder: &Path, workers: usize) -> Result<()> {
    Engine::open(Options::new().workers(workers).store(folder))?.checkpoint()
}

#[test]
fn a_power_cut_at_any_step_leaves_one_format_or_the_other() {
    for workers in [2, 1] {
        let (_home, folder, whole) = updated_fixture();
        let mut synced = SyncedState::default();
        names(&folder).keys().for_each(|name| synced.note(DiskOperation::Sync, &folder.join(name), &folder));
        synced.note(DiskOperation::SyncFolder, &folder, &folder);
        let seen = Arc::new(Mutex::new((synced, BTreeSet::new())));
        let (shared, watched) = (seen.clone(), folder.clone());
        faults::set(&folder, move |operation, path| {
            let (synced, images) = &mut *shared.lock().unwrap();
            images.extend(synced.images(&watched));
            synced.note(operation, path, &watched);
            Ok(())
        });
        migrate(&folder, workers).unwrap();
        assert_eq!((format_of(&folder), &contents(&folder)), (2, &whole));
        let (images, mut formats) = (std::mem::take(&mut seen.lock().unwrap().1), BTreeSet::new());
        for image in &images {
            let copy = TempDir::new().unwrap();
            image.iter().for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());
            formats.insert(format_of(copy.path()));
            assert!(contents(copy.path()) == whole, "{:?}", image.keys());
            migrate(copy.path(), 2).unwrap();
            assert!(format_of(copy.path()) == 2 && contents(copy.path()) == whole, "{:?}", image.keys());
        }
        assert!(images.len() > 10 && formats == [1, 2].into(), "{} images, in {formats:?}", images.len());
    }
}

#[test]
fn a_fault_at_any_step_leaves_one_format_or_the_other() {
    for lasts in [false, true] {
        for first in 0.. {
            let ((_home, folder, whole), count) = (updated_fixture(), Arc::new(AtomicUsize::new(0)));
            let counted = count.clone();
            faults::set(&folder, move |_, _| match counted.fetch_add(1, SeqCst) {
                number if number == first || lasts && number > first => {
                    Err(io::ErrorKind::StorageFull.into())
                }
                _ => Ok(()),
            });
            let outcome = migrate(&folder, 2);
            faults::set(&folder, |_, _| Ok(()));
            assert!(contents(&folder) == whole, "operation {first} has failed");
            assert!(
                lasts || format_of(&folder) == if outcome.is_ok() { 2 } else { 1 },
                "operation {first}: {outcome:?}"
            );
            if count.load(SeqCst) <= first {
                assert!(first > 10 && outcome.is_ok());
                break;
            }
        }
    }
}
