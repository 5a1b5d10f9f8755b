//! State that one call holds on a worker, and that other calls look up by id.

use std::future::poll_fn;
use std::hash::Hash;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

use hashbrown::HashMap;
use parking_lot::RwLock;

use crate::error::{Error, Result};

/// A map from ids to weak references. It keeps nothing alive: an entry disappears when its last user drops it.
pub(crate) struct Registry<K, T>(RwLock<RegistryState<K, T>>);

struct RegistryState<K, T> {
    entries: HashMap<K, Weak<T>>,
    waiting: Vec<Waker>,
}

impl<K, T> Default for Registry<K, T> {
    fn default() -> Self {
        Self(RwLock::new(RegistryState { entries: HashMap::new(), waiting: Vec::new() }))
    }
}

impl<K: Copy + Eq + Hash, T> Registry<K, T> {
    pub(crate) fn register(&self, id: K, value: T) -> Arc<T> {
        self.share(id, Arc::new(value))
    }

    /// Registers a value that is already shared, and may be registered under another id too.
    pub(crate) fn share(&self, id: K, value: Arc<T>) -> Arc<T> {
        let RegistryState { entries, waiting } = &mut *self.0.write();
        if entries.len() == entries.capacity() {
            entries.retain(|_, entry| entry.strong_count() > 0);
        }
        entries.insert(id, Arc::downgrade(&value));
        waiting.drain(..).for_each(Waker::wake);
        value
    }

    pub(crate) fn find(&self, id: K) -> Option<Arc<T>> {
        self.0.read().entries.get(&id).and_then(Weak::upgrade)
    }

    /// The live entries whose ids pass `test`.
    pub(crate) fn select(&self, test: impl Fn(K) -> bool) -> Vec<Arc<T>> {
        let state = self.0.read();
        state.entries.iter().filter(|(id, _)| test(**id)).filter_map(|(_, entry)| entry.upgrade()).collect()
    }

    /// Looks up a piece of a worker's state that the caller knows to be registered. It is missing only if the work was
    /// cancelled.
    pub(crate) fn get(&self, id: K) -> Result<Arc<T>> {
        self.find(id).ok_or_else(|| Error::internal("a request outlived the state that it names"))
    }

    /// Waits until `id` is registered. A peer's request can arrive before the coordinator's, which creates the entry.
    pub(crate) async fn wait_for(&self, id: K) -> Arc<T> {
        poll_fn(|context| {
            let mut state = self.0.write();
            if let Some(entry) = state.entries.get(&id).and_then(Weak::upgrade) {
                return Poll::Ready(entry);
            }
            state.waiting.push(context.waker().clone());
            Poll::Pending
        })
        .await
    }
}
