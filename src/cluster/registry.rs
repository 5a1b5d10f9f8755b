//! State that one call holds on a worker, and that other calls look up by id.

use std::cell::RefCell;
use std::future::poll_fn;
use std::hash::Hash;
use std::rc::{Rc, Weak};
use std::task::{Poll, Waker};

use hashbrown::HashMap;

use crate::error::{Error, Result};

/// A map from ids to weak references. It keeps nothing alive: an entry disappears when its last user drops it.
pub(crate) struct Registry<K, T> {
    entries: RefCell<HashMap<K, Weak<T>>>,
    waiting: RefCell<Vec<Waker>>,
}

impl<K, T> Default for Registry<K, T> {
    fn default() -> Self {
        Self { entries: RefCell::default(), waiting: RefCell::default() }
    }
}

impl<K: Copy + Eq + Hash, T> Registry<K, T> {
    pub(crate) fn register(&self, id: K, value: T) -> Rc<T> {
        self.share(id, Rc::new(value))
    }

    /// Registers a value that is already shared, and may be registered under another id too.
    pub(crate) fn share(&self, id: K, value: Rc<T>) -> Rc<T> {
        let mut entries = self.entries.borrow_mut();
        if entries.len() == entries.capacity() {
            entries.retain(|_, entry| entry.strong_count() > 0);
        }
        entries.insert(id, Rc::downgrade(&value));
        self.waiting.take().into_iter().for_each(Waker::wake);
        value
    }

    pub(crate) fn find(&self, id: K) -> Option<Rc<T>> {
        self.entries.borrow().get(&id).and_then(Weak::upgrade)
    }

    /// Looks up a piece of a worker's state that the caller knows to be registered. It is missing only if the work was
    /// cancelled.
    pub(crate) fn get(&self, id: K) -> Result<Rc<T>> {
        self.find(id).ok_or_else(|| Error::internal("a request outlived the state that it names"))
    }

    /// Waits until `id` is registered. A peer's request can arrive before the coordinator's, which creates the entry.
    pub(crate) async fn wait_for(&self, id: K) -> Rc<T> {
        poll_fn(|context| {
            if let Some(entry) = self.find(id) {
                return Poll::Ready(entry);
            }
            self.waiting.borrow_mut().push(context.waker().clone());
            Poll::Pending
        })
        .await
    }
}
