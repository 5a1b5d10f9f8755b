//! Copying the text of the vertices that a worker reaches and does not own.

use super::gather::CopySite;
use crate::error::Result;
use crate::partition::distributed_dictionary::fetch_stored;
use crate::store::{CopySize, TextCopies};
use crate::term::{Id, Texts, text};

/// The number of texts that the size of all is estimated from.
const SAMPLE_TEXTS: usize = 32;
pub(super) const TEXTS_PER_FETCH: usize = 8192;
/// The copies are compressed each time this many bytes of text have come.
const BYTES_PER_SEALING: usize = 8 << 20;
/// About the bytes that a copied term takes beside its text: its id, its offset and its slot in a hash table.
const TERM_BYTES: usize = 11;
/// So few texts are not compressed, and a symbol table for more takes about as much.
const PLAIN_TEXTS: usize = 256;
/// About how many times a term's text shrinks, beyond the affix that it shares with others.
const COMPRESSION: usize = 4;

/// Those of `vertices` whose text is in another worker's dictionary, sorted and distinct.
pub(super) fn foreign(site: &CopySite<'_>, mut vertices: Vec<Id>) -> Vec<Id> {
    vertices.retain(|&vertex| vertex.has_entry() && !site.owns(vertex));
    vertices.sort();
    vertices.dedup();
    vertices
}

/// The texts of `ids`, in their order.
pub(super) async fn fetch(site: &CopySite<'_>, ids: &[Id]) -> Result<Texts> {
    let (texts, positions) = fetch_stored(&site.partition.node, site.snapshot, ids, site.meter).await?;
    let mut ordered = Texts::with_capacity(ids.len(), texts.total_bytes());
    positions.into_iter().for_each(|at| ordered.push(texts.get(at as usize)));
    Ok(ordered)
}

/// Estimates the size of the copies of the text of `ids`, from a sample.
pub(super) async fn estimate(site: &CopySite<'_>, ids: &[Id]) -> Result<CopySize> {
    let sample = Vec::from_iter(ids.iter().copied().step_by(ids.len().div_ceil(SAMPLE_TEXTS).max(1)));
    let rest = |term: &[u8]| text::split(text::kind(term), term).1.len();
    let mean = fetch(site, &sample).await?.iter().map(rest).sum::<usize>() / sample.len().max(1);
    let bytes =
        ids.len() * (TERM_BYTES + mean / COMPRESSION) + ids.len().min(PLAIN_TEXTS) * (mean + TERM_BYTES);
    Ok(CopySize { texts: ids.len() as u64, text_bytes: bytes as u64, ..CopySize::default() })
}

/// Copies the text of `ids`, which must be [`foreign`]. `admit` is told the size as the copies grow, and may refuse it.
pub(super) async fn copy(
    site: &CopySite<'_>,
    ids: &[Id],
    mut admit: impl FnMut(CopySize) -> Result<()>,
) -> Result<TextCopies> {
    let (mut copies, mut unsealed) = (TextCopies::new(ids), 0);
    for some in ids.chunks(TEXTS_PER_FETCH) {
        let texts = fetch(site, some).await?;
        texts.iter().try_for_each(|text| copies.push(text))?;
        unsealed += texts.total_bytes();
        if unsealed >= BYTES_PER_SEALING {
            copies.seal();
            admit(copies.size())?;
            unsealed = 0;
        }
    }
    copies.finish();
    Ok(copies)
}
