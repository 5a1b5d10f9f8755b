//! State that a call holds on a worker, and that other calls find by its number.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::task::{Poll, Waker};

use hashbrown::HashMap;

use crate::error::{Error, Result};

/// It keeps nothing alive: an entry goes when its last user does.
pub(crate) struct Registry<T> {
    entries: RefCell<HashMap<u64, Weak<T>>>,
    waiting: RefCell<Vec<Waker>>,
}

impl<T> Default for Registry<T> {
    fn default() -> Self {
        Self { entries: RefCell::default(), waiting: RefCell::default() }
    }
}

impl<T> Registry<T> {
    pub(crate) fn register(&self, number: u64, value: T) -> Rc<T> {
        self.share(number, Rc::new(value))
    }

    /// The same, for a value that may have another number too.
    pub(crate) fn share(&self, number: u64, value: Rc<T>) -> Rc<T> {
        let mut entries = self.entries.borrow_mut();
        if entries.len() == entries.capacity() {
            entries.retain(|_, entry| entry.strong_count() > 0);
        }
        entries.insert(number, Rc::downgrade(&value));
        self.waiting.take().into_iter().for_each(Waker::wake);
        value
    }

    pub(crate) fn find(&self, number: u64) -> Option<Rc<T>> {
        self.entries.borrow().get(&number).and_then(Weak::upgrade)
    }

    /// An entry that the caller knows to be registered. It can only be gone if the work was cancelled.
    pub(crate) fn get(&self, number: u64) -> Result<Rc<T>> {
        self.find(number).ok_or_else(|| Error::internal("a request outlived the state that it names"))
    }

    /// An entry that the coordinator has asked for, which a peer may learn of first.
    pub(crate) async fn wait_for(&self, number: u64) -> Rc<T> {
        poll_fn(|context| {
            if let Some(entry) = self.find(number) {
                return Poll::Ready(entry);
            }
            self.waiting.borrow_mut().push(context.waker().clone());
            Poll::Pending
        })
        .await
    }
}
