//! State that a call holds on a worker, and that other calls find by its id.

use std::cell::RefCell;
use std::future::poll_fn;
use std::hash::Hash;
use std::rc::{Rc, Weak};
use std::task::{Poll, Waker};

use hashbrown::HashMap;

use crate::error::{Error, Result};

/// It keeps nothing alive: an entry goes when its last user does.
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

    /// The same, for a value that may have another id too.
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

    /// An entry that the caller knows to be registered. It can only be gone if the work was cancelled.
    pub(crate) fn get(&self, id: K) -> Result<Rc<T>> {
        self.find(id).ok_or_else(|| Error::internal("a request outlived the state that it names"))
    }

    /// An entry that the coordinator has asked for, which a peer may learn of first.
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
