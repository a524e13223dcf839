// SPDX-License-Identifier: GPL-2.0

//! An algorithm's typed state, in the socket's `icsk_ca_priv`.
//!
//! The stack doesn't promise that this area is ours when it calls us. It is zero before `init`; a
//! child socket gets a copy of its listener's; a route's `congctl` replaces the algorithm of a
//! connecting socket without `release` or `init`; and an algorithm in BPF may switch to ours and
//! then go on writing to it. So a tag, made of the algorithm's name, the socket's address and the
//! pointer to the state, says whether that pointer is still ours, and for this very socket.

use super::operations::{InfoWords, Operations};
use crate::kernel::assume::assume;
use crate::kernel::prelude::*;
use crate::kernel::{field, sys};

#[repr(C)]
struct Area<T> {
    tag: u64,
    state: *mut T,
    info: InfoWords,
}

/// The private area of one socket, as `T` uses it.
///
/// # Invariants
///
/// The pointer is to the `icsk_ca_priv` of a live socket. While its `tag` is the
/// [`Private::tag`] of its `state`, that came from `KBox::<T>::into_raw`, and the area owns it.
pub(super) struct Private<T>(*mut Area<T>);

impl<T: Operations> Private<T> {
    /// A hash of the name (FNV-1a), odd so that no aligned address turns it into zero.
    const NAME_HASH: u64 = {
        let mut hash = 0xcbf2_9ce4_8422_2325_u64;
        let mut rest = T::NAME.to_bytes();
        while let [byte, tail @ ..] = rest {
            hash = (hash ^ *byte as u64).wrapping_mul(0x100_0000_01b3);
            rest = tail;
        }
        hash | 1
    };

    /// # Safety
    ///
    /// `sk` must be a full TCP socket that outlives the result.
    #[inline]
    pub(super) unsafe fn of(sk: *mut sys::sock) -> Self {
        assume!("ICSK_CA_PRIV_SIZE >= @", size_of::<Area<()>>());
        const { assert!(align_of::<Area<T>>() <= align_of::<u64>()) };
        // SAFETY: A TCP socket starts with an `inet_connection_sock`.
        let area = unsafe { field!(sk, inet_connection_sock.icsk_ca_priv: [u64; 0]) };
        // INVARIANT: The area is large enough and aligned, as asserted. Only `install` writes a
        // tag that fits, short of a chance of 2^-64, and the stack has one algorithm of each name.
        Self(area.cast())
    }

    fn tag(&self, state: *mut T) -> u64 {
        Self::NAME_HASH ^ (self.0.addr() ^ state.addr()) as u64
    }

    #[inline]
    fn is_ours(&self) -> bool {
        // SAFETY: By the type invariant the area is live. The reads are `READ_ONCE`, for
        // `published`, and any bits are valid in both fields.
        unsafe {
            let state = (&raw const (*self.0).state).read_volatile();
            (&raw const (*self.0).tag).read_volatile() == self.tag(state)
        }
    }

    /// Hands `state` to the socket. One that it has already is leaked, so take that first.
    ///
    /// # Safety
    ///
    /// The caller must hold the socket's lock, and no reference from [`Private::state`].
    pub(super) unsafe fn install(&self, state: KBox<T>) {
        let state = KBox::into_raw(state);
        // SAFETY: The area is live, and the lock excludes other writers.
        unsafe {
            self.publish(InfoWords::default());
            (&raw mut (*self.0).state).write_volatile(state);
            // INVARIANT: The area owns the state now.
            (&raw mut (*self.0).tag).write_volatile(self.tag(state));
        }
    }

    /// Takes the state back, if there is one.
    ///
    /// # Safety
    ///
    /// As for [`Private::install`].
    pub(super) unsafe fn take(&self) -> Option<KBox<T>> {
        // SAFETY: By the type invariant the tag means that the area owns a `KBox<T>`. Clearing it
        // moves that out, and the lock excludes other users.
        self.is_ours().then(|| unsafe {
            (&raw mut (*self.0).tag).write_volatile(0);
            KBox::from_raw((*self.0).state)
        })
    }

    /// Borrows the state, if there is one.
    ///
    /// # Safety
    ///
    /// The caller must hold the socket's lock for `'a`, and no other reference to the state.
    #[inline]
    pub(super) unsafe fn state<'a>(&self) -> Option<&'a mut T> {
        // SAFETY: By the type invariant the tag means that `state` is a live `T`, and the caller
        // is its only user.
        self.is_ours().then(|| unsafe { &mut *(*self.0).state })
    }

    /// Sets what [`Private::published`] returns.
    ///
    /// # Safety
    ///
    /// The caller must hold the socket's lock.
    #[inline]
    pub(super) unsafe fn publish(&self, words: InfoWords) {
        // SAFETY: The area is live, and the lock excludes other writers.
        unsafe { (&raw mut (*self.0).info).write_volatile(words) }
    }

    /// The words last published. This needs no lock, and never follows the pointer to the state.
    ///
    /// A racing writer can make it a mix of two updates, as with every algorithm's `get_info`.
    pub(super) fn published(&self) -> Option<InfoWords> {
        // SAFETY: By the type invariant the area is live. The reads are `READ_ONCE`, and any bits
        // are a valid `u32`.
        let words = unsafe { (&raw const (*self.0).info).read_volatile() };
        self.is_ours().then_some(words)
    }
}
