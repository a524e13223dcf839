// SPDX-License-Identifier: GPL-2.0

//! A number that several CPUs share.

use crate::kernel::sync::atomic::{Atomic, Relaxed};

/// A shared number. No other memory depends on its value, so every access is relaxed.
pub(super) struct Word(Atomic<u64>);

impl Default for Word {
    fn default() -> Self {
        Self(Atomic::new(0))
    }
}

impl Word {
    #[inline]
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub(super) fn take(&self) -> u64 {
        self.0.xchg(0, Relaxed)
    }

    #[inline]
    pub(super) fn add(&self, value: u64) {
        if value != 0 {
            self.0.add(value, Relaxed);
        }
    }

    /// Adds `value`, and returns the number before.
    #[inline]
    pub(super) fn fetch_add(&self, value: u64) -> u64 {
        self.0.fetch_add(value, Relaxed)
    }

    /// Counts one in, or one out.
    #[inline]
    pub(super) fn count(&self, is_in: bool) {
        self.add(if is_in { 1 } else { 1_u64.wrapping_neg() });
    }

    /// Raises the number to `value`, in one attempt: whoever wins a race has a value as good.
    #[inline]
    pub(super) fn raise_to(&self, value: u64) {
        let old = self.get();
        if old < value {
            let _ = self.0.cmpxchg(old, value, Relaxed);
        }
    }
}
