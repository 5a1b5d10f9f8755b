//! Placement by the hierarchy of IRIs (SHAPE, section 4.3.4): vertices with the same prefix go to the same worker.
//!
//! A sample of the triples decides the length of that prefix.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::cluster::{Meter, SnapshotId};
use crate::error::Result;
use crate::locality::placement::load_balancing::{GroupAssignment, sums};
use crate::locality::placement::owners::{PlacementNote, statements, vertex_counts};
use crate::locality::placement::superstep::Supersteps;
use crate::partition::{Partition, distributed_dictionary};
use crate::term::{Id, Kind, Texts};
use crate::write::relocation::Owners;

const SAMPLE_SIZE: usize = 100_000;
const LEVELS: usize = 10;
/// A level of the IRI hierarchy is used for placement only if at least this fraction of the edges stays within one
/// prefix.
const MIN_LOCALITY: f64 = 0.3;
/// A level of the IRI hierarchy is used for placement only if no worker gets more than this many times the mean load.
const MAX_SKEW: f64 = 1.15;

/// The hashes of an IRI's prefixes: entry `i` is that of its first `i + 1` parts.
type PrefixHashes = [u64; LEVELS];

/// The parts of an IRI, the most general first: its host's labels in reverse, and then its path's segments.
pub(crate) fn hierarchy(iri: &str) -> impl Iterator<Item = &str> {
    let (host, path) = match iri.split_once("://") {
        Some((_, rest)) => rest.split_at(rest.find(['/', '#', '?']).unwrap_or(rest.len())),
        None => ("", iri),
    };
    let labels = host.strip_prefix("www.").unwrap_or(host).rsplit('.');
    labels.chain(path.split(['/', '#', '?', ':'])).filter(|part| !part.is_empty())
}

fn prefix_hashes(text: &str) -> PrefixHashes {
    let (mut parts, mut key) = (hierarchy(text.trim_matches(['<', '>'])), 0);
    std::array::from_fn(|_| {
        key = parts.next().map_or(key, |part| xxh3_64_with_seed(part.as_bytes(), key));
        key
    })
}

/// The best level of the hierarchy, the fraction of edges that it keeps local, and the worker of each of its prefixes.
/// A sampled triple is given as its subject's prefix hashes and, if it is an edge, its object's.
fn best_level(
    sample: &[(PrefixHashes, Option<PrefixHashes>)],
    workers: usize,
) -> Option<(usize, f64, GroupAssignment)> {
    let edges = || sample.iter().filter_map(|(subject, object)| Some((subject, object.as_ref()?)));
    let evaluate = |level: usize| {
        let local = edges().filter(|(subject, object)| subject[level] == object[level]).count();
        let locality = local as f64 / edges().count().max(1) as f64;
        let groups = sums(sample.iter().map(|(subject, _)| (subject[level], 1)));
        let (loads, heavy) =
            GroupAssignment::hash_light_groups(groups.into_iter(), sample.len() as u64, workers);
        let assignment = GroupAssignment::new(loads, heavy);
        let skew = *assignment.loads.iter().max()? as f64 * workers as f64 / sample.len() as f64;
        (locality >= MIN_LOCALITY && skew <= MAX_SKEW).then_some((level, locality, assignment))
    };
    (0..LEVELS).rev().filter_map(evaluate).max_by(|a, b| a.1.total_cmp(&b.1))
}

pub(crate) async fn owners(
    supersteps: &Supersteps,
    partition: &Partition,
    snapshot: SnapshotId,
    stop_predicates: &[Id],
) -> Result<(Owners, PlacementNote)> {
    let graph = partition.snapshots.get(snapshot)?;
    let stride = supersteps.all_gather(graph.statements()).await?.iter().sum::<usize>() / SAMPLE_SIZE + 1;
    let mut ends = Vec::new();
    for [subject, predicate, object] in statements(&graph).step_by(stride) {
        let is_edge = object.kind() == Kind::Iri && !stop_predicates.contains(&predicate);
        if subject.kind() == Kind::Iri {
            ends.extend([subject, if is_edge { object } else { Id::UNBOUND }]);
        }
    }
    let (texts, positions) =
        distributed_dictionary::fetch_stored(&partition.node, snapshot, &ends, &Meter::default()).await?;
    let hashes_at = |at: usize| prefix_hashes(texts.get_str(positions[at] as usize));
    let triple = |at: usize| (hashes_at(at), ends[at + 1].is_bound().then(|| hashes_at(at + 1)));
    let sample = (0..ends.len()).step_by(2).map(triple).collect();
    let best = supersteps.decide(sample, |sample| Ok(best_level(&sample, supersteps.workers))).await?;

    let [iris, blanks] = vertex_counts(&graph);
    let mut owners = vec![None; iris + blanks];
    let Some((level, locality, assignment)) = best else {
        let note = "no level of these IRIs both keeps edges together and spreads the data evenly, so the \
                    placement is by hash";
        return Ok((owners, PlacementNote::Warning(note.into())));
    };
    for (index, owner) in (0..).zip(&mut owners[..iris]) {
        let mut text = Texts::default();
        graph
            .terms
            .dictionary
            .read()
            .write_all(&[Id::stored(Kind::Iri, supersteps.worker, index)], &mut text);
        *owner = Some(assignment.worker(prefix_hashes(text.get_str(0))[level]) as u16);
    }
    let (parts, percent) = (level + 1, locality * 100.0);
    Ok((
        owners,
        PlacementNote::Plain(format!(
            "IRIs are placed by their first {parts} parts, which {percent:.0}% of edges stay within"
        )),
    ))
}
