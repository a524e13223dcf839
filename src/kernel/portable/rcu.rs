// SPDX-License-Identifier: GPL-2.0

//! The read side of RCU.

use super::sys;
use core::marker::PhantomData;

/// The read lock, which stays on its CPU.
pub(crate) struct Guard(PhantomData<*mut ()>);

#[inline]
pub(crate) fn read_lock() -> Guard {
    // SAFETY: It has no requirements.
    unsafe { sys::estp_rcu_read_lock() };
    Guard(PhantomData)
}

impl Drop for Guard {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `read_lock` took the lock in this task.
        unsafe { sys::estp_rcu_read_unlock() };
    }
}
