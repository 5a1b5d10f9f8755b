//! The layouts that a user can ask for: a placement and a replication. A store keeps them by their textual names.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::copies::automaton::ExpansionAutomaton;
use super::diplocloud::manual_molecules;
use crate::error::{Error, Result};
use crate::store::Side;

const MAX_HOPS: usize = 8;
const MOLECULES: &str = "molecules";

/// How the worker that owns each vertex is chosen. It changes the traffic of joins, and never an answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Placement {
    /// The owner is chosen by a hash of the vertex (AdHash).
    #[default]
    Hash,
    /// The owner is chosen by a hash of a prefix of the vertex's IRI, so that related vertices stay together (SHAPE).
    Uri,
    /// The owner is chosen by the end-to-end paths that the vertex lies on (path partitioning).
    Path(Merging),
    /// Molecules go to the workers in turn (DiploCloud).
    RoundRobin,
    /// Molecules go to the workers in one range each, in about the order of loading (DiploCloud).
    Coarse,
    /// Molecules go to the workers in small groups that point to the same vertex (DiploCloud).
    Semantic,
}

/// How path partitioning merges paths into groups, each of which stays on one worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Merging {
    /// A group has only the paths from one start vertex: `path:hash`.
    Hash,
    /// Paths are merged by the approximate algorithm, which lists every path: `path:ax`.
    Approximate,
    /// Paths are merged bottom-up, by the weight of each vertex: `path:bm`.
    ByVertex,
    /// Paths are merged bottom-up, by the weight of each class: `path:bmc`, or `path`.
    ByClass,
}

const PLACEMENTS: [(&str, Placement); 10] = [
    ("hash", Placement::Hash),
    ("uri", Placement::Uri),
    ("path", Placement::Path(Merging::ByClass)),
    ("path:hash", Placement::Path(Merging::Hash)),
    ("path:ax", Placement::Path(Merging::Approximate)),
    ("path:bm", Placement::Path(Merging::ByVertex)),
    ("path:bmc", Placement::Path(Merging::ByClass)),
    ("round-robin", Placement::RoundRobin),
    ("coarse", Placement::Coarse),
    ("semantic", Placement::Semantic),
];

impl FromStr for Placement {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = PLACEMENTS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let names = || PLACEMENTS.map(|(name, _)| name).join(", ");
        known.map(|known| known.1).ok_or_else(|| Error::usage(format_args!("the placements are {}", names())))
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(PLACEMENTS.iter().rfind(|known| known.1 == *self).expect("each has a name").0)
    }
}

/// Which triples of other workers a load copies to each worker. A number of hops is from 1 to 8.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replication {
    /// No copies.
    None,
    /// A worker copies the triples within this many hops of its vertices, from subject to object (SHAPE).
    Forward(usize),
    /// A worker copies the triples within this many hops of its vertices, from object to subject (SHAPE).
    Reverse(usize),
    /// A worker copies the triples within this many hops of its vertices, in either direction (SHAPE).
    Both(usize),
    /// A worker copies the molecules of its subjects, up to this many hops (DiploCloud).
    Molecules(usize),
    /// The molecules that a file describes. [`Replication::from_molecule_file`] makes it.
    #[non_exhaustive]
    MoleculeFile {
        /// The file's path.
        name: String,
        /// The file's content.
        text: String,
    },
}

impl Replication {
    /// Reads and checks a file that describes molecules, as `--replicate molecules:FILE` does.
    pub fn from_molecule_file(path: impl AsRef<Path>) -> Result<Self> {
        let name = path
            .as_ref()
            .to_str()
            .ok_or_else(|| Error::usage("the path of a molecule file must be UTF-8"))?;
        Self::MoleculeFile { name: name.into(), text: String::new() }.read()
    }

    /// Reads and checks the molecule file, if the replication names one. Until then its `text` is empty.
    pub(crate) fn read(self) -> Result<Self> {
        let Self::MoleculeFile { name, .. } = self else { return Ok(self) };
        let text = std::fs::read_to_string(&name).map_err(|error| {
            Error::file(Path::new(&name), error)
                .with_help("molecules: takes a number of hops, or a molecule file")
        })?;
        manual_molecules::parse(&text).map_err(|error| error.in_source(&name))?;
        Ok(Self::MoleculeFile { name, text })
    }
}

impl FromStr for Replication {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        let is_number = rest.strip_prefix('-').unwrap_or(rest).bytes().all(|byte| byte.is_ascii_digit());
        match (kind.to_ascii_lowercase().as_str(), rest.parse()) {
            ("none", _) if rest.is_empty() => Ok(Self::None),
            ("forward", Ok(hops @ 1..=MAX_HOPS)) => Ok(Self::Forward(hops)),
            ("reverse", Ok(hops @ 1..=MAX_HOPS)) => Ok(Self::Reverse(hops)),
            ("both", Ok(hops @ 1..=MAX_HOPS)) => Ok(Self::Both(hops)),
            (MOLECULES, Ok(hops @ 1..=MAX_HOPS)) => Ok(Self::Molecules(hops)),
            (MOLECULES, _) if !is_number => Ok(Self::MoleculeFile { name: rest.into(), text: String::new() }),
            _ => Err(Error::usage(format_args!(
                "the kinds of copies are forward:K, reverse:K, both:K and molecules:K, with K from 1 to \
                 {MAX_HOPS}; molecules:FILE; and none"
            ))),
        }
    }
}

impl fmt::Display for Replication {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("none"),
            Self::Forward(hops) => write!(f, "forward:{hops}"),
            Self::Reverse(hops) => write!(f, "reverse:{hops}"),
            Self::Both(hops) => write!(f, "both:{hops}"),
            Self::Molecules(hops) => write!(f, "{MOLECULES}:{hops}"),
            Self::MoleculeFile { name, .. } => write!(f, "{MOLECULES}:{name}"),
        }
    }
}

/// A placement and a replication. A part that is `None` is taken from the store, or else has its default.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub(crate) placement: Option<Placement>,
    pub(crate) replication: Option<Replication>,
}

impl Layout {
    /// Parses the placement, the replication and the molecule file's text that [`Self::stored`] gives.
    pub(crate) fn from_stored(placement: &str, replicate: Option<&str>, file: Option<&str>) -> Result<Self> {
        let mut replication = replicate.map(str::parse).transpose()?;
        if let Some(Replication::MoleculeFile { text, .. }) = &mut replication {
            *text = file.unwrap_or_default().into();
        }
        Ok(Self { placement: Some(placement.parse()?), replication })
    }

    pub(crate) fn stored(&self) -> (String, Option<String>, Option<String>) {
        let file = match &self.replication {
            Some(Replication::MoleculeFile { text, .. }) => Some(text.clone()),
            _ => None,
        };
        (self.placement().to_string(), self.replication.as_ref().map(Replication::to_string), file)
    }

    pub(crate) fn or(&self, other: Self) -> Self {
        // Choosing a path placement implies its own copies, so the other layout's replication is not inherited.
        let is_path = matches!(self.placement, Some(Placement::Path(_)));
        let replication = self.replication.clone().or(other.replication.filter(|_| !is_path));
        Self { placement: self.placement.or(other.placement), replication }
    }

    pub(crate) fn placement(&self) -> Placement {
        self.placement.unwrap_or_default()
    }

    /// The name of the layout's copies, or `None` if it has none. A path placement's copies have the placement's name.
    pub(crate) fn copies(&self) -> Option<String> {
        match (&self.replication, self.placement()) {
            (None, placement @ Placement::Path(_)) => Some(placement.to_string()),
            (None | Some(Replication::None), _) => None,
            (Some(replication), _) => Some(replication.to_string()),
        }
    }

    /// The automaton that describes the layout's copies. Only meaningful if the layout has copies.
    pub(super) fn automaton(&self) -> Result<ExpansionAutomaton> {
        Ok(match &self.replication {
            None | Some(Replication::None) => ExpansionAutomaton::closure(),
            Some(Replication::Forward(hops) | Replication::Molecules(hops)) => {
                ExpansionAutomaton::hops(&[Side::Subject], *hops)
            }
            Some(Replication::Reverse(hops)) => ExpansionAutomaton::hops(&[Side::Object], *hops),
            Some(Replication::Both(hops)) => ExpansionAutomaton::hops(&[Side::Subject, Side::Object], *hops),
            Some(Replication::MoleculeFile { name, text }) => {
                manual_molecules::parse(text).map_err(|error| error.in_source(name))?
            }
        })
    }
}
