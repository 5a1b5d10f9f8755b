//! Expands a folder to the RDF files in it and in its subfolders, in name order.

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use super::format::{self, DataFormat, HEAD_BYTES};
use super::text::{peek, text_reader};
use crate::error::{Error, ErrorKind, Result};

pub(crate) fn data_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let (mut files, mut seen, mut stack) = (Vec::new(), HashSet::new(), Vec::new());
    push_entries(folder, &mut seen, &mut stack)?;
    while let Some(path) = stack.pop() {
        if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
            log::warn!("{}: passed over, as it is hidden", path.display());
        } else if path.is_dir() {
            push_entries(&path, &mut seen, &mut stack)?;
        } else if is_data(&path).map_err(|error| error.in_source(path.display()))? {
            files.push(path);
        } else {
            log::warn!("{}: passed over, as it is not an RDF file", path.display());
        }
    }
    if files.is_empty() {
        return Err(
            Error::new(ErrorKind::Io, "there is no RDF file in this folder").in_source(folder.display())
        );
    }
    Ok(files)
}

/// Pushes the entries of `folder` on `stack`, unless a symbolic link has already led to that folder.
fn push_entries(folder: &Path, seen: &mut HashSet<PathBuf>, stack: &mut Vec<PathBuf>) -> Result<()> {
    let failed = |error| Error::file(folder, error);
    if seen.insert(folder.canonicalize().map_err(failed)?) {
        let listed = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = listed.map_err(failed)?;
        paths.sort();
        stack.extend(paths.into_iter().rev());
    }
    Ok(())
}

/// Whether `path` is an RDF file. The content is sniffed only if the extension is ambiguous, so that a query or a
/// backup is not taken for data.
fn is_data(path: &Path) -> Result<bool> {
    match format::extension(path).as_deref() {
        Some("owl") => Ok(true),
        None | Some("xml" | "json") if path.is_file() => {
            match text_reader(File::open(path)?).and_then(|text| Ok(peek(text, HEAD_BYTES)?.0)) {
                Ok(head) => Ok(format::looks_like_rdf(&head)),
                Err(error) if error.kind() == ErrorKind::Io => Err(error),
                Err(_) => Ok(false),
            }
        }
        _ => Ok(DataFormat::of_name(path).is_some()),
    }
}
