// SPDX-License-Identifier: GPL-2.0

//! A spinlock, and a cell that is written once.

use super::alloc::{allocate, GFP_KERNEL};
use super::error::Result;
use super::sys;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A value under a `spinlock_t`, whose size only the glue knows.
///
/// # Invariants
///
/// `lock` is initialised, is ours, and guards `value`.
pub(crate) struct BoxedSpinLock<T> {
    lock: *mut sys::spinlock,
    value: UnsafeCell<T>,
}

// SAFETY: The lock belongs to no task while it is free.
unsafe impl<T: Send> Send for BoxedSpinLock<T> {}
// SAFETY: The lock hands the value to one task at a time.
unsafe impl<T: Send> Sync for BoxedSpinLock<T> {}

/// A spinlock around `value`. May sleep.
pub(crate) fn new_spinlock<T>(value: T) -> Result<BoxedSpinLock<T>> {
    // SAFETY: It has no requirements.
    let size = unsafe { sys::estp_spin_lock_size() };
    let lock = allocate::<u8, false>(size, GFP_KERNEL)?.as_ptr().cast();
    // SAFETY: The memory is new, and fits a `spinlock_t`.
    unsafe { sys::estp_spin_lock_init(lock) };
    let value = UnsafeCell::new(value);
    Ok(BoxedSpinLock { lock, value })
}

impl<T> BoxedSpinLock<T> {
    pub(crate) fn lock(&self) -> Guard<'_, T> {
        // SAFETY: By the type invariant the lock is initialised.
        unsafe { sys::estp_spin_lock(self.lock) };
        Guard(self, PhantomData)
    }
}

impl<T> Drop for BoxedSpinLock<T> {
    fn drop(&mut self) {
        // SAFETY: By the type invariant the memory is ours, and no guard borrows it now.
        unsafe { sys::kvfree(self.lock.cast()) };
    }
}

/// # Invariants
///
/// This task holds the lock.
pub(crate) struct Guard<'a, T>(&'a BoxedSpinLock<T>, PhantomData<*mut ()>);

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the type invariant we hold the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the type invariant we hold the lock.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        // SAFETY: By the type invariant we hold the lock.
        unsafe { sys::estp_spin_unlock(self.0.lock) };
    }
}

/// # Invariants
///
/// Only the one who sets `is_claimed` writes `value`, and sets `is_set` after that.
pub(crate) struct SetOnce<T> {
    is_claimed: AtomicBool,
    is_set: AtomicBool,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: One task hands the value in, and then all share it.
unsafe impl<T: Send + Sync> Sync for SetOnce<T> {}

impl<T> SetOnce<T> {
    pub(crate) const fn new() -> Self {
        Self {
            is_claimed: AtomicBool::new(false),
            is_set: AtomicBool::new(false),
            value: UnsafeCell::new(None),
        }
    }

    /// Sets the value, if this is the first call. Returns whether it was.
    pub(crate) fn populate(&self, value: T) -> bool {
        let is_first = !self.is_claimed.swap(true, Relaxed);
        if is_first {
            // SAFETY: By the type invariant nobody else writes, or reads yet.
            unsafe { *self.value.get() = Some(value) };
            self.is_set.store(true, Release);
        }
        is_first
    }

    pub(crate) fn as_ref(&self) -> Option<&T> {
        if !self.is_set.load(Acquire) {
            return None;
        }
        // SAFETY: By the type invariant the one write is over.
        unsafe { &*self.value.get() }.as_ref()
    }
}
