// SPDX-License-Identifier: GPL-2.0

//! Keeps the stack's callbacks off this CPU.

use super::sys;
use kernel::types::NotThreadSafe;

/// Bottom halves are disabled while this lives. Its owner must not sleep.
///
/// Hold one around each spinlock that a callback takes, even one that it only tries: without
/// `CONFIG_SMP` a try always succeeds, so a softirq would get a lock that its CPU already holds.
#[must_use]
pub(crate) struct SoftirqsOff(NotThreadSafe);

impl SoftirqsOff {
    /// Disables bottom halves. This nests.
    pub(crate) fn new() -> Self {
        // SAFETY: The module runs only in process and softirq context, with interrupts enabled.
        unsafe { sys::estp_local_bh_disable() };
        Self(NotThreadSafe)
    }
}

impl Drop for SoftirqsOff {
    fn drop(&mut self) {
        // SAFETY: This undoes the call in `new`, in the same task, since the type isn't `Send`.
        unsafe { sys::estp_local_bh_enable() };
    }
}
