//! Shrinks a worker's dictionary after a change, or makes it ready after it has been read, on all threads.

use std::sync::Arc;

use crate::cluster::Pool;
use crate::error::Result;
use crate::store::SharedDictionary;
use crate::term::SegmentGroup;

/// Builds the hash tables that are missing or too large, and then seals the full segments. Queries go on meanwhile.
pub(super) async fn index_and_seal(terms: &Arc<SharedDictionary>, pool: &Pool) -> Result<()> {
    let (kinds, groups) = {
        let dictionary = terms.dictionary.read();
        (dictionary.kinds_to_index(), dictionary.unsealed())
    };
    if !kinds.is_empty() {
        let shared = terms.clone();
        let fitted =
            pool.map(pool.threads(), kinds, move |kind| Ok(shared.dictionary.read().fit_index(kind))).await?;
        fitted.into_iter().for_each(|index| terms.dictionary.write().set_index(index));
    }
    if !groups.is_empty() {
        let shared = terms.clone();
        let seal = move |group: SegmentGroup| {
            let sealed = group.sealed();
            // The old segments are freed after the lock is released.
            let _old = shared.dictionary.write().set_sealed(sealed);
            Ok(())
        };
        pool.map(pool.threads(), groups, seal).await?;
    }
    Ok(())
}
