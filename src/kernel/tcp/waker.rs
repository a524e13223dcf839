// SPDX-License-Identifier: GPL-2.0

//! Has a socket send, from outside its own callbacks.

use super::adapter::Adapter;
use super::operations::Operations;
use super::sock::Sock;
use crate::kernel::sys;

/// The stack may stop short of a burst once for its repairs, and once to defer the rest.
const ATTEMPTS: usize = 3;

/// A counted reference to a socket.
///
/// # Invariants
///
/// `sk` is a full TCP socket, on which this holds a reference. `after_wake` is an [`Adapter`]'s.
pub(crate) struct Waker {
    sk: *mut sys::sock,
    after_wake: unsafe fn(*mut sys::sock) -> bool,
}

// SAFETY: A reference to a socket may be dropped on any CPU.
unsafe impl Send for Waker {}
// SAFETY: All that `&Waker` does to the socket is done under the socket's lock.
unsafe impl Sync for Waker {}

impl Waker {
    /// A waker for `sk`, which runs `T`.
    pub(crate) fn new<T: Operations>(sk: &Sock) -> Self {
        // SAFETY: By the invariant of `Sock` the socket is live.
        unsafe { sys::estp_sock_hold(sk.as_raw()) };
        Self {
            sk: sk.as_raw(),
            after_wake: Adapter::<T>::after_wake,
        }
    }

    /// Does what the socket's pacing timer does, and then [`Operations::after_wake`].
    ///
    /// Call it from a [`Timer`](super::Timer), with no lock held. If a task has the socket, the
    /// stack sends when that lets go.
    pub(crate) fn wake(&self) {
        for _ in 0..ATTEMPTS {
            // SAFETY: By the type invariant the socket is live. `after_wake` runs under its lock,
            // which no task owns, so no other callback runs.
            let has_more = unsafe {
                sys::estp_tcp_kick(self.sk);
                if !sys::estp_sock_lock_unless_owned(self.sk) {
                    return;
                }
                let has_more = (self.after_wake)(self.sk);
                sys::estp_sock_unlock(self.sk);
                has_more
            };
            if !has_more {
                return;
            }
        }
    }
}

impl Drop for Waker {
    fn drop(&mut self) {
        // SAFETY: By the type invariant this reference is ours.
        unsafe { sys::estp_sock_put(self.sk) };
    }
}
