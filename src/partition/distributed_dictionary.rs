//! The distributed dictionary: batched translation between the texts of terms and their ids.
//!
//! A text is looked up at its *home*, the worker that a hash of the text picks. An id is looked up at its *owner*,
//! which the id itself names. Inline terms, such as most numbers and dates, need no look-up in either direction. Nor
//! do terms whose text a worker has [copied](TextCopies).

use std::sync::Arc;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::{Partition, QueryResources};
use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Node, Purpose, QueryId, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::sparql::Slot;
use crate::store::{Graph, TextCopies};
use crate::sys::scatter;
use crate::term::{Id, Texts, inline, text};

/// A reply of texts is sent once it exceeds this many bytes.
const REPLY_BYTES: usize = 1 << 20;
/// The most term texts that a worker decodes from its dictionary at once.
const MAX_CHUNK_TEXTS: usize = 4096;
/// The cache of query constants is cleared when it reaches this many entries.
const MAX_CACHED_CONSTANTS: usize = 16_384;
/// A constant of more bytes than this is not cached.
const MAX_CACHED_CONSTANT_BYTES: usize = 512;

/// The ids of `texts`, in order. Each home gets one `request` with its share; inline terms are encoded locally.
pub(crate) async fn ask_homes<'a, R: Request<Reply = Ids>>(
    node: &Node,
    texts: impl Iterator<Item = &'a [u8]>,
    request: impl Fn(Texts) -> R,
    meter: &Meter,
) -> Result<Vec<Id>> {
    ask_workers(node, texts, |_, text| text::home(text, node.workers()), request, meter).await
}

/// The ids of `texts`, in order. `worker` picks which worker to ask from each text's position and content.
pub(crate) async fn ask_workers<'a, R: Request<Reply = Ids>>(
    node: &Node,
    texts: impl Iterator<Item = &'a [u8]>,
    worker: impl Fn(usize, &[u8]) -> usize,
    request: impl Fn(Texts) -> R,
    meter: &Meter,
) -> Result<Vec<Id>> {
    let mut ids = Vec::with_capacity(texts.size_hint().0);
    let mut shares = vec![(Texts::default(), Vec::new()); node.workers()];
    for text in texts {
        let inline = inline::id_of(text);
        if inline.is_none() {
            let (texts, positions) = &mut shares[worker(ids.len(), text)];
            texts.push(text);
            positions.push(ids.len());
        }
        ids.push(inline.unwrap_or_default());
    }
    let asked = shares.into_iter().enumerate().filter(|(_, (texts, _))| !texts.is_empty());
    let (mut calls, positions): (Vec<_>, Vec<_>) =
        asked.map(|(home, (texts, positions))| (node.call(home, request(texts), meter), positions)).unzip();
    for (Ids(found), positions) in Call::replies(&mut calls).await?.into_iter().zip(positions) {
        positions.into_iter().zip(found).for_each(|(position, id)| ids[position] = id);
    }
    Ok(ids)
}

/// Replaces the textual constants among `slots` with their ids, through a cache. A constant that is not stored gets the
/// unbound id.
pub(crate) async fn resolve(
    partition: &Partition,
    snapshot: SnapshotId,
    mut slots: Vec<&mut Slot>,
    meter: &Meter,
) -> Result<()> {
    let terms = partition.snapshots.get(snapshot)?.terms.clone();
    slots.retain_mut(|slot| {
        if let Some(&id) = slot.text().and_then(|text| terms.constants.read().get(text).copied()).as_ref() {
            **slot = Slot::Id(id);
        }
        slot.text().is_some()
    });
    if slots.is_empty() {
        return Ok(());
    }
    let texts = slots.iter().filter_map(|slot| slot.text()).map(str::as_bytes);
    let ids = ask_homes(&partition.node, texts, |texts| FindIds::stored(snapshot, texts), meter).await?;
    let mut constants = terms.constants.write();
    if constants.len() >= MAX_CACHED_CONSTANTS {
        constants.clear();
    }
    for (slot, id) in slots.into_iter().zip(ids) {
        // A constant that is not stored is not cached, because it may be loaded later.
        if let Slot::Text(text) = std::mem::replace(slot, Slot::Id(id))
            && id.is_bound()
            && text.len() <= MAX_CACHED_CONSTANT_BYTES
        {
            constants.insert(text, id);
        }
    }
    Ok(())
}

/// The id of the constant `text`, if it is inline, cached, owned by this worker, or among `copies`. Otherwise unbound.
pub(crate) fn resolve_locally(graph: &Graph, copies: &TextCopies, text: &str) -> Id {
    inline::id_of(text.as_bytes())
        .or_else(|| graph.terms.constants.read().get(text).copied())
        .or_else(|| copies.find(text.as_bytes()))
        .unwrap_or_else(|| graph.terms.dictionary.read().find(text.as_bytes()))
}

/// The ids of terms that a query has computed. A term that is not stored gets a temporary id, which lasts for the query
/// and is the same on every worker.
pub(crate) async fn intern<'a>(
    node: &Node,
    scope: IdScope,
    texts: impl Iterator<Item = &'a [u8]>,
    meter: &Meter,
) -> Result<Vec<Id>> {
    ask_homes(
        node,
        texts,
        |texts| FindIds { snapshot: scope.snapshot, query: Some(scope.query), texts },
        meter,
    )
    .await
}

/// Asks a home for the ids of texts.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindIds {
    snapshot: SnapshotId,
    /// The query that assigns temporary ids to terms that are not stored. With `None`, those get the unbound id.
    query: Option<QueryId>,
    texts: Texts,
}

impl FindIds {
    pub(crate) fn stored(snapshot: SnapshotId, texts: Texts) -> Self {
        Self { snapshot, query: None, texts }
    }
}

impl Request for FindIds {
    type Reply = Ids;

    fn purpose(&self) -> Purpose {
        if self.query.is_some() { Purpose::Text } else { Purpose::Constants }
    }
}

pub(crate) async fn serve_ids(
    partition: Arc<Partition>,
    request: FindIds,
    _: Responder<Ids>,
) -> Result<Option<Ids>> {
    let terms = partition.snapshots.get(request.snapshot)?.terms.clone();
    let Some(query) = request.query else {
        let dictionary = terms.dictionary.read();
        return Ok(Some(Ids(request.texts.iter().map(|text| dictionary.find(text)).collect())));
    };
    let state = partition.queries.wait_for(query).await;
    let (stored, mut computed) = (terms.dictionary.read(), state.computed.write());
    // Computed terms come first: a load may store a term after the query gave it an id, and that id must not change.
    let id = |(text, stored): (_, Id)| match stored.is_bound() {
        true => Ok(Some(computed.find(text)).filter(|id| id.is_bound()).unwrap_or(stored)),
        false => computed.intern(text),
    };
    let ids =
        request.texts.iter().zip(stored.find_all(&request.texts, true).ids).map(id).collect::<Result<_>>()?;
    state.computed_bytes.set(computed.bytes())?;
    Ok(Some(Ids(ids)))
}

/// The dictionaries that give ids their meaning: a snapshot's, and that of a query's computed terms. The default
/// `QueryId`, 0, stands for no query.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct IdScope {
    pub(crate) snapshot: SnapshotId,
    pub(crate) query: QueryId,
}

/// How many local texts to decode at once, so that a chunk stays within 16 MiB even if every term is the longest.
pub(crate) fn text_chunk_len(partition: &Partition, IdScope { snapshot, query }: IdScope) -> usize {
    let computed = partition.queries.find(query).map_or(0, |state| state.computed.read().longest());
    let stored =
        partition.snapshots.find(snapshot).map_or(0, |graph| graph.terms.dictionary.read().longest());
    chunk_len(stored.max(computed))
}

fn chunk_len(longest: usize) -> usize {
    (16 * REPLY_BYTES / longest.max(1)).clamp(1, MAX_CHUNK_TEXTS)
}

/// Appends the texts of `ids` to `out`. Each id must be inline, or owned by this worker.
pub(crate) fn write_local_texts(
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
    out: &mut Texts,
) -> Result<()> {
    let graph = partition.snapshots.get(scope.snapshot)?;
    for ids in ids.chunk_by(|a, b| a.has_entry() == b.has_entry() && a.is_computed() == b.is_computed()) {
        if ids[0].is_computed() {
            partition.queries.get(scope.query)?.computed.read().write_all(ids, out);
        } else if ids[0].has_entry() {
            graph.terms.dictionary.read().write_all(ids, out);
        } else {
            ids.iter().for_each(|&id| out.push_with(|out| inline::write(id, out)));
        }
    }
    Ok(())
}

/// The texts of some ids, in the buffers that they arrived in.
pub(crate) struct FetchedTexts {
    parts: Vec<Texts>,
    /// For each id, the position of its text among those of all parts.
    pub(crate) positions: Vec<u32>,
}

impl FetchedTexts {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.parts.iter().flat_map(Texts::iter)
    }

    /// The texts in one buffer, and for each id the position of its text.
    pub(crate) fn concatenate(self) -> (Texts, Vec<u32>) {
        let mut texts = Texts::default();
        self.parts.into_iter().for_each(|part| texts.append(part));
        (texts, self.positions)
    }
}

/// Fetches the texts of `ids` from their owners, on a worker that runs a query: `ids` may be computed terms, and the
/// texts count against its memory while they arrive.
pub(crate) async fn fetch_for_query(
    partition: &Partition,
    scope: IdScope,
    query: &QueryResources,
    ids: &[Id],
    meter: &Meter,
) -> Result<FetchedTexts> {
    fetch(&partition.node, scope, Some((partition, query)), ids, meter).await
}

/// Fetches the texts of stored or inline `ids` from their owners. Also returns, for each id, the position of its text.
pub(crate) async fn fetch_stored(
    node: &Node,
    snapshot: SnapshotId,
    ids: &[Id],
    meter: &Meter,
) -> Result<(Texts, Vec<u32>)> {
    fetch(node, IdScope { snapshot, query: QueryId::default() }, None, ids, meter)
        .await
        .map(FetchedTexts::concatenate)
}

/// With `own`, the caller is a worker that decodes its own ids and its copies directly, while the calls to the
/// others are in flight.
async fn fetch(
    node: &Node,
    scope: IdScope,
    own: Option<(&Partition, &QueryResources)>,
    ids: &[Id],
    meter: &Meter,
) -> Result<FetchedTexts> {
    let workers = node.workers();
    let me = own.map(|(partition, _)| partition.worker);
    let modules = own.iter().flat_map(|(_, query)| &query.text_copies);
    let copies = Vec::from_iter(modules.filter_map(|module| module.texts.as_ref()));
    // The shares are those of the owners, then that of the inline ids, and then one for each set of copies.
    let share = |id: Id| match id.owner(workers) {
        _ if !id.has_entry() => workers,
        owner if Some(owner) == me => owner,
        owner => copies.iter().position(|texts| texts.contains(id)).map_or(owner, |at| workers + 1 + at),
    };
    let shares = scatter(ids.len(), workers + 1 + copies.len(), |at| share(ids[at]));
    let ids_of = |share: usize| shares[share].iter().map(|&at| ids[at as usize]).collect::<Vec<_>>();
    let account = own.map(|(_, query)| query.memory.open("fetching text"));
    let count = |bytes| account.as_ref().map_or(Ok(()), |account| account.set(bytes));
    let others = (0..workers).filter(|&owner| Some(owner) != me && !shares[owner].is_empty());
    let calls: Vec<_> = others
        .clone()
        .map(|owner| node.call(owner, FetchTexts { scope, ids: Ids(ids_of(owner)) }, meter))
        .collect();
    let mut texts = Texts::default();
    if let Some((partition, _)) = own {
        let (ids, mut done) = (ids_of(partition.worker), 0);
        for some in ids.chunks(text_chunk_len(partition, scope)) {
            write_local_texts(partition, scope, some, &mut texts)?;
            count(texts.total_bytes())?;
            done += some.len();
            texts.reserve(ids.len() - done);
        }
    }
    let copied = workers + 1..shares.len();
    for (source, share) in copies.iter().zip(copied.clone()) {
        for some in ids_of(share).chunks(chunk_len(source.longest())) {
            source.write_all(some, &mut texts);
            count(texts.total_bytes())?;
        }
    }
    let (mut bytes, mut parts) = (texts.total_bytes(), vec![texts]);
    for mut call in calls {
        while let Some(more) = call.try_next().await? {
            bytes += more.total_bytes();
            count(bytes)?;
            parts.push(more);
        }
    }
    let last = parts.last_mut().expect("this worker's own texts are a part");
    shares[workers].iter().for_each(|&at| last.push_with(|out| inline::write(ids[at as usize], out)));
    let mut positions = vec![0; ids.len()];
    let in_order =
        me.into_iter().chain(copied).chain(others).chain([workers]).flat_map(|owner| &shares[owner]);
    in_order.enumerate().for_each(|(position, &at)| positions[at as usize] = position as u32);
    Ok(FetchedTexts { parts, positions })
}

/// Asks an owner for the texts of its ids, in order.
#[derive(Serialize, Deserialize)]
pub(crate) struct FetchTexts {
    scope: IdScope,
    ids: Ids,
}

impl Request for FetchTexts {
    type Reply = Texts;

    fn purpose(&self) -> Purpose {
        Purpose::Fetch
    }

    fn bulk(texts: &mut Texts) -> Option<&mut Vec<u8>> {
        Some(texts.buffer())
    }
}

pub(crate) async fn serve_texts(
    partition: Arc<Partition>,
    FetchTexts { scope, ids: Ids(ids) }: FetchTexts,
    responder: Responder<Texts>,
) -> Result<Option<Texts>> {
    let mut texts = Texts::default();
    for ids in ids.chunks(text_chunk_len(&partition, scope)) {
        if texts.total_bytes() >= REPLY_BYTES {
            responder.send(std::mem::take(&mut texts)).await;
        }
        write_local_texts(&partition, scope, ids, &mut texts)?;
    }
    Ok(Some(texts))
}
