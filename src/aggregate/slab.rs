// SPDX-License-Identifier: GPL-2.0

//! The entries of an aggregate's connections, in pieces that an atomic allocation can get.

use crate::kernel::prelude::*;
use crate::law::estp::queue::{Entries, Entry, Key};

/// Each node is built on the softirq's stack, so it stays under a kilobyte.
const LEAF: usize = 16;
const FAN: usize = 64;
/// Four million connections under one contract.
const CAPACITY: usize = LEAF * FAN * FAN * FAN;

enum Slot<W> {
    Used(Entry<W>),
    /// With the next free slot.
    Free(Option<Key>),
}

/// A node of the tree. A vector would do, if growing it were free of panics.
struct Fan<T>([Option<KBox<T>>; FAN]);

impl<T> Fan<T> {
    fn new() -> Self {
        Self([const { None }; FAN])
    }

    #[inline]
    fn child(&mut self, index: usize) -> Option<&mut T> {
        self.0.get_mut(index % FAN)?.as_deref_mut()
    }

    #[inline(never)]
    fn child_or(&mut self, index: usize, new: impl FnOnce() -> T) -> Option<&mut T> {
        let child = self.0.get_mut(index % FAN)?;
        if child.is_none() {
            *child = KBox::new(new(), GFP_ATOMIC | __GFP_NOWARN).ok();
        }
        child.as_deref_mut()
    }
}

type Leaf<W> = [Slot<W>; LEAF];

/// Entries whose key is their index.
pub(crate) struct Slab<W> {
    root: Fan<Fan<Fan<Leaf<W>>>>,
    free: Option<Key>,
    used: u32,
}

impl<W> Slab<W> {
    pub(super) fn new() -> Self {
        Self {
            root: Fan::new(),
            free: None,
            used: 0,
        }
    }

    #[inline]
    fn slot(&mut self, key: Key) -> Option<&mut Slot<W>> {
        let leaf = key as usize / LEAF;
        let node = self.root.child(leaf / FAN / FAN)?.child(leaf / FAN)?;
        node.child(leaf)?.get_mut(key as usize % LEAF)
    }

    /// Adds a slot where none is free, and returns its key.
    fn grow(&mut self) -> Option<Key> {
        let leaf = Some(self.used as usize).filter(|used| *used < CAPACITY)? / LEAF;
        let node = self.root.child_or(leaf / FAN / FAN, Fan::new)?;
        let node = node.child_or(leaf / FAN, Fan::new)?;
        node.child_or(leaf, || [const { Slot::Free(None) }; LEAF])?;
        Some(self.used)
    }
}

impl<W: Clone> Entries for Slab<W> {
    type Waker = W;

    fn insert(&mut self, entry: Entry<W>) -> Option<Key> {
        let used = self.used.checked_add(1)?;
        let key = self.free.or_else(|| self.grow())?;
        if let Slot::Free(next) = core::mem::replace(self.slot(key)?, Slot::Used(entry)) {
            self.free = next;
        }
        self.used = used;
        Some(key)
    }

    fn remove(&mut self, key: Key) -> Option<Entry<W>> {
        self.get(key)?;
        let free = Slot::Free(self.free.replace(key));
        let slot = core::mem::replace(self.slot(key)?, free);
        self.used = self.used.saturating_sub(1);
        if self.used == 0 && self.slot(LEAF as Key).is_some() {
            *self = Self::new();
        }
        match slot {
            Slot::Used(entry) => Some(entry),
            Slot::Free(_) => None,
        }
    }

    #[inline]
    fn get(&mut self, key: Key) -> Option<&mut Entry<W>> {
        match self.slot(key)? {
            Slot::Used(entry) => Some(entry),
            Slot::Free(_) => None,
        }
    }
}
