// SPDX-License-Identifier: GPL-2.0

//! A queue of connections, linked through the entries that they hold in their aggregate.

use super::bucket::Lane;
use crate::law::units::Nanos;

/// Names an [`Entry`] among its [`Entries`].
pub type Key = u32;

/// Where the entries are kept: the law can't allocate.
pub trait Entries {
    /// What it takes to wake a connection.
    type Waker: Clone;

    /// Stores `entry`, unless memory is short.
    fn insert(&mut self, entry: Entry<Self::Waker>) -> Option<Key>;
    /// Takes an entry out.
    fn remove(&mut self, key: Key) -> Option<Entry<Self::Waker>>;
    /// Borrows an entry.
    fn get(&mut self, key: Key) -> Option<&mut Entry<Self::Waker>>;
}

/// A connection, as its aggregate's clock knows it.
pub struct Entry<W> {
    pub(super) waker: W,
    pub(super) place: Place,
    /// That of the burst that it waits with.
    pub(super) tolerance: Nanos,
    before: Option<Key>,
    after: Option<Key>,
}

/// Where a connection stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// It wants nothing.
    Idle,
    /// It is in the lane's queue.
    Queued(Lane),
    /// Its turn has come, so it goes to the head of the lane when it next asks.
    Called(Lane),
}

impl<W> Entry<W> {
    pub(super) fn new(waker: W) -> Self {
        Self {
            waker,
            place: Place::Idle,
            tolerance: Nanos::ZERO,
            before: None,
            after: None,
        }
    }
}

/// First in, first out. Each operation takes constant time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Queue {
    pub(super) head: Option<Key>,
    tail: Option<Key>,
    pub(super) len: u64,
}

impl Queue {
    #[inline]
    pub(super) fn push_back(&mut self, entries: &mut impl Entries, key: Key) {
        self.insert(entries, self.tail, key, None);
    }

    #[inline]
    pub(super) fn push_front(&mut self, entries: &mut impl Entries, key: Key) {
        self.insert(entries, None, key, self.head);
    }

    /// Takes out `key`, which must be in this queue.
    #[inline]
    pub(super) fn remove(&mut self, entries: &mut impl Entries, key: Key) {
        if let Some(&mut Entry { before, after, .. }) = entries.get(key) {
            self.link(entries, before, after);
            self.len = self.len.saturating_sub(1);
        }
    }

    #[inline]
    fn insert(
        &mut self,
        entries: &mut impl Entries,
        before: Option<Key>,
        key: Key,
        after: Option<Key>,
    ) {
        self.link(entries, before, Some(key));
        self.link(entries, Some(key), after);
        self.len = self.len.saturating_add(1);
    }

    #[inline]
    fn link(&mut self, entries: &mut impl Entries, first: Option<Key>, second: Option<Key>) {
        match first.and_then(|key| entries.get(key)) {
            Some(entry) => entry.after = second,
            None => self.head = second,
        }
        match second.and_then(|key| entries.get(key)) {
            Some(entry) => entry.before = first,
            None => self.tail = first,
        }
    }
}
