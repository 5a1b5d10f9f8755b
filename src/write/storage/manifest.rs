//! The manifest, which names the files of a store's current checkpoint. It is JSON, with a format version and a
//! checksum.

use std::collections::BTreeMap;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, ErrorKind, Result};

pub(super) const NAME: &str = "manifest";
pub(super) const TEMPORARY_NAME: &str = "manifest.new";

/// The format that checkpoints are written in. Every earlier one is still read.
pub(super) const FORMAT: u32 = 2;
const HEADING: &str = "adhash store, format ";
const CHECKSUM: &str = "checksum ";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Manifest {
    /// The format of the partition files, which the manifest's heading names.
    #[serde(skip)]
    pub(super) format: u32,
    /// The store's random id, which starts the name of each partition file and log, on every host.
    pub(super) id: String,
    /// The store's generation: the number of checkpoints so far, failed ones included.
    pub(super) generation: u64,
    /// The partition files, indexed by worker. Empty before the first checkpoint.
    pub(super) partitions: Vec<PartitionFile>,
    /// The file name of the write-ahead log; `None` before the first checkpoint. The log's records have their own
    /// checksums.
    pub(super) log: Option<String>,
    /// The length in bytes of the write-ahead log when a writer last closed it.
    #[serde(default)]
    pub(super) log_bytes: u64,
    #[serde(flatten)]
    pub(super) summary: CheckpointSummary,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct PartitionFile {
    pub(super) name: String,
    pub(super) bytes: u64,
    pub(super) checksum: String,
}

/// The coordinator's metadata about the data in a checkpoint. The field names are part of the on-disk format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CheckpointSummary {
    pub(crate) placement: String,
    /// The value of `--replicate`, and the text of the file that it names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) replicate: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) molecules: Option<String>,
    /// The value of `--infer`, and the name and the text of each file of `--rules`, that the inferred triples come
    /// from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) infer: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) rules: Vec<(String, String)>,
    pub(crate) statements: u64,
    /// An upper bound on the numbers in blank node labels.
    pub(crate) last_number: u64,
    /// The number of statements deleted since unused terms were last removed from the dictionary.
    pub(crate) garbage: u64,
    /// The bytes of text that may have fallen out of use since then.
    #[serde(default)]
    pub(crate) garbage_bytes: u64,
    /// Whether the statistics describe the union of all graphs.
    pub(crate) union_default_graph: bool,
    /// The number of statements inserted or deleted since the statistics were last exact.
    pub(crate) drift: u64,
    /// Each predicate's counts of triples, subjects and objects, and the total degrees of those subjects and objects.
    pub(crate) statistics: BTreeMap<String, [u64; 5]>,
    /// The number of literals with text among the objects of each predicate that has any. Format 1 lacks it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) literals: BTreeMap<String, u64>,
}

impl CheckpointSummary {
    pub(crate) fn has_rules(&self) -> bool {
        self.infer.is_some() || !self.rules.is_empty()
    }
}

pub(super) fn hex(checksum: u64) -> String {
    format!("{checksum:016x}")
}

pub(super) fn damaged(path: &Path, how: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format_args!("the store is damaged: {how}"))
        .in_source(path.display())
        .with_help("nothing has been changed; restore the store from a backup")
}

/// Serialises `value` as a heading with the format version, JSON, and a checksum of both.
pub(super) fn with_checksum(format: u32, value: &impl Serialize) -> Vec<u8> {
    let text =
        format!("{HEADING}{format}\n{}\n", serde_json::to_string_pretty(value).expect("it is plain data"));
    format!("{text}{CHECKSUM}{}\n", hex(xxh3_64(text.as_bytes()))).into_bytes()
}

/// Reads a file that [`with_checksum`] produced, and verifies its format version and its checksum. Returns that version
/// too.
pub(super) fn read_verified<T: DeserializeOwned>(path: &Path) -> Result<(u32, T)> {
    let bytes = std::fs::read(path).map_err(|error| Error::file(path, error))?;
    let text = String::from_utf8_lossy(&bytes);
    let parts = text.strip_prefix(HEADING).and_then(|rest| rest.split_once('\n'));
    let Some((Ok(format), rest)) = parts.map(|(format, rest)| (format.parse::<u32>(), rest)) else {
        let error = Error::new(ErrorKind::Io, "this file is damaged, or it is not one of an adhash store");
        return Err(error.in_source(path.display()));
    };
    if format > FORMAT {
        let message =
            format_args!("the store has format {format}, and this adhash reads only up to {FORMAT}");
        return Err(Error::new(ErrorKind::Unsupported, message)
            .in_source(path.display())
            .with_help("use a newer adhash"));
    }
    let (json, checksum) = rest.rsplit_once(CHECKSUM).unwrap_or_default();
    let summed = &text[..text.len() - rest.len() + json.len()];
    if checksum.strip_suffix('\n') != Some(&hex(xxh3_64(summed.as_bytes()))) {
        return Err(damaged(path, "this file does not match its checksum"));
    }
    Ok((format, serde_json::from_str(json).map_err(|error| damaged(path, error))?))
}

impl Manifest {
    pub(super) fn read(path: &Path) -> Result<Self> {
        read_verified(path).map(|(format, manifest)| Self { format, ..manifest })
    }

    pub(super) fn empty() -> Self {
        let summary = CheckpointSummary { placement: "hash".into(), ..CheckpointSummary::default() };
        Self {
            format: FORMAT,
            id: random_name(),
            generation: 0,
            partitions: Vec::new(),
            log: None,
            log_bytes: 0,
            summary,
        }
    }

    /// A new prefix for the file names of a checkpoint. It has a random part, as a rank that has outlived its job may
    /// still be writing files of the same generation.
    pub(super) fn stem(&self, generation: u64) -> String {
        format!("{}-{generation}-{}", self.id, random_name())
    }
}

/// The checkpoint generation in a file's `name`; `None` if the file is not a partition or a log of the store `id`.
pub(super) fn generation_of(id: &str, name: &str) -> Option<u64> {
    let is_ours = name.ends_with(".part") || name.ends_with(".log");
    name.strip_prefix(id)?.strip_prefix('-')?.split_once('-').filter(|_| is_ours)?.0.parse().ok()
}

pub(super) fn random_name() -> String {
    uuid::Uuid::new_v4().simple().to_string()[..8].into()
}
