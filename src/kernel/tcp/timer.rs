// SPDX-License-Identifier: GPL-2.0

//! A high-resolution timer that runs in softirq context, as the stack's pacing timer does.
//!
//! C header: `include/linux/hrtimer.h`

use crate::kernel::backend::ffi::c_void;
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::kernel::sys;

/// The monotonic clock, in nanoseconds.
#[inline]
pub(crate) fn now() -> u64 {
    // SAFETY: It has no requirements.
    unsafe { sys::estp_clock_ns() }
}

/// Sleeps until no [`Timer`] is pending or running. The module's exit must call this.
pub(crate) fn wait_for_timers() {
    // SAFETY: It has no requirements but that the caller may sleep.
    unsafe { sys::estp_timers_wait() };
}

/// What a [`Timer`] runs.
pub(crate) trait Expiry: Send + Sync + Sized + 'static {
    /// The time has come. This must not sleep.
    fn expire(this: &Arc<Self>);
}

/// A timer that keeps its owner alive while it is pending.
///
/// The kernel can't cancel a timer while its callback runs, even if it was started again since. It
/// then keeps the time that it has, so an owner must put up with an expiry that it no longer wants.
///
/// # Invariants
///
/// `raw` came from `estp_timer_new` and is ours. It was only ever started with `owner`, and while
/// it is pending it has a reference to that, from [`Arc::into_raw`].
pub(crate) struct Timer<T: Expiry> {
    raw: *mut sys::estp_timer,
    owner: *const T,
    time: u64,
}

// SAFETY: A timer may be used from any CPU, and so may an `Arc<T>`.
unsafe impl<T: Expiry> Send for Timer<T> {}

impl<T: Expiry> Timer<T> {
    /// May sleep.
    pub(crate) fn new() -> Result<Self> {
        // SAFETY: It has no requirements but that the caller may sleep.
        let raw = unsafe { sys::estp_timer_new() };
        let (owner, time) = (core::ptr::null(), u64::MAX);
        let timer = (!raw.is_null()).then(|| Self { raw, owner, time });
        timer.ok_or(ENOMEM)
    }

    /// Has `owner` expire at `time`, if that can be done. Returns the time that is set.
    ///
    /// A timer serves only its first owner, since an expiry that has begun may yet look that up.
    #[inline]
    pub(crate) fn start(&mut self, owner: &Arc<T>, time: u64) -> u64 {
        if !self.owner.is_null() && !core::ptr::eq(self.owner, &**owner) {
            return u64::MAX;
        }
        self.cancel();
        // SAFETY: By the type invariant the timer is ours.
        if unsafe { sys::estp_timer_is_pending(self.raw) } {
            return self.time;
        }
        (self.owner, self.time) = (Arc::into_raw(owner.clone()), time);
        // SAFETY: By the type invariant the timer is ours. It isn't pending, and it gets the
        // reference that `expired` takes.
        unsafe { sys::estp_timer_start(self.raw, time, Some(Self::expired), self.owner.cast()) };
        time
    }

    /// Stops the timer, unless its callback is running.
    #[inline]
    pub(crate) fn cancel(&mut self) {
        // SAFETY: By the type invariant the timer is ours. If it was pending, it will not run now,
        // and its reference is left to us.
        unsafe {
            if sys::estp_timer_cancel(self.raw) {
                drop(Arc::from_raw(self.owner));
            }
        }
    }

    /// # Safety
    ///
    /// `owner` must come from [`Arc::into_raw`], and its reference moves here.
    // `tools/panic_check` comes here from the TCP callbacks, which pass this function on.
    unsafe extern "C" fn expired(owner: *const c_void) {
        // SAFETY: The caller gives the reference up.
        T::expire(&unsafe { Arc::from_raw(owner.cast::<T>()) });
    }
}

impl<T: Expiry> Drop for Timer<T> {
    fn drop(&mut self) {
        self.cancel();
        // SAFETY: By the type invariant the timer is ours. Its memory stays for a grace period, and
        // so outlasts an expiry that has begun. One that is still pending is never freed, and that
        // can't happen to a timer that lives in its owner.
        unsafe {
            if !sys::estp_timer_is_pending(self.raw) {
                sys::estp_timer_free(self.raw);
            }
        }
    }
}
