// SPDX-License-Identifier: GPL-2.0

//! A shared value that is read without a lock, and replaced whole.
//!
//! C header: `include/linux/rcupdate.h`

use super::backend::atomic::{Acquire, Atomic, Full};
use super::backend::{rcu, Arc, ArcBorrow};
use super::sys;
use core::marker::PhantomData;
use core::ptr::null_mut;

/// An optional `Arc<T>` under RCU. It is meant for a static, and must be emptied by hand.
///
/// # Invariants
///
/// The pointer is null, or came from [`Arc::into_raw`] and owns that reference. A reference that is
/// taken out lives on for a grace period.
pub(crate) struct RcuCell<T>(Atomic<*mut T>, PhantomData<Arc<T>>);

// SAFETY: The cell only shares and moves an `Arc<T>`, which these bounds allow between threads.
unsafe impl<T: Send + Sync> Sync for RcuCell<T> {}

impl<T> RcuCell<T> {
    /// An empty cell.
    pub(crate) const fn new() -> Self {
        Self(Atomic::new(null_mut()), PhantomData)
    }

    /// The value, for as long as the read lock is held.
    #[inline]
    pub(crate) fn read<'a>(&'a self, _: &'a rcu::Guard) -> Option<ArcBorrow<'a, T>> {
        let pointer = self.0.load(Acquire);
        // SAFETY: By the type invariant the pointer came from `Arc::into_raw`, and its reference
        // outlives the read lock, under which it was loaded.
        (!pointer.is_null()).then(|| unsafe { ArcBorrow::from_raw(pointer) })
    }

    /// Stores `value`, calls `announce`, and then sleeps until no reader has the old value.
    pub(crate) fn replace(&self, value: Option<Arc<T>>, announce: impl FnOnce()) {
        let new = value.map_or(null_mut(), |value| Arc::into_raw(value).cast_mut());
        let old = self.0.xchg(new, Full);
        announce();
        if !old.is_null() {
            // SAFETY: It has no requirements but that the caller may sleep.
            unsafe { sys::synchronize_rcu() };
            // SAFETY: The exchange moved the cell's reference to us, and its readers are gone.
            drop(unsafe { Arc::from_raw(old) });
        }
    }
}
