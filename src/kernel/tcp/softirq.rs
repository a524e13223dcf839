// SPDX-License-Identifier: GPL-2.0

//! A lock that the stack's callbacks share with process context.

use crate::kernel::backend::{new_spinlock, BoxedSpinLock};
use crate::kernel::prelude::*;
use crate::kernel::sys;

/// A spinlock that is only ever held with bottom halves off.
pub(crate) struct SoftirqLock<T> {
    lock: BoxedSpinLock<T>,
}

impl<T: Unpin> SoftirqLock<T> {
    /// A lock around `value`. May sleep.
    pub(crate) fn new(value: T) -> Result<Self> {
        let lock = new_spinlock(value)?;
        Ok(Self { lock })
    }

    /// Waits for the lock, and runs `action`, which must not sleep.
    #[inline]
    pub(crate) fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        without_softirqs(|| action(&mut self.lock.lock()))
    }
}

#[inline]
fn without_softirqs<R>(action: impl FnOnce() -> R) -> R {
    // SAFETY: The module runs only in process and softirq context, with interrupts enabled.
    unsafe { sys::estp_local_bh_disable() };
    let result = action();
    // SAFETY: This undoes the call above.
    unsafe { sys::estp_local_bh_enable() };
    result
}
