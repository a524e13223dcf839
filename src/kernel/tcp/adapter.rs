// SPDX-License-Identifier: GPL-2.0

//! The functions that the stack calls, which lead to an algorithm's [`Operations`].

use super::operations::{InfoWords, Operations, RateSample};
use super::sock::{CaState, Sock};
use super::state::Private;
use crate::kernel::assume::{assume, constants};
use crate::kernel::backend::ffi::{c_int, c_long};
use crate::kernel::prelude::*;
use crate::kernel::{field, sys};
use core::marker::PhantomData;

/// The inet_diag attribute of [`Operations::info`], far from those that the kernel assigns.
const INFO_ATTRIBUTE: c_int = 0x3e57;

constants! {
    INET_DIAG_VEGASINFO: u32 = 3;
}

/// The C callbacks for `T`.
///
/// # Safety
///
/// Each must be called as the stack calls it: with a full TCP socket that it has locked, and not
/// from within another. Only `get_info` needs no lock.
// `tools/panic_check` finds the callbacks by this type's path.
pub(super) struct Adapter<T>(PhantomData<T>);

impl<T: Operations> Adapter<T> {
    /// The callbacks that `T` has.
    pub(super) fn callbacks() -> sys::estp_tcp_callbacks {
        let hooks = T::HOOKS;
        sys::estp_tcp_callbacks {
            name: T::NAME.to_bytes_with_nul().as_ptr(),
            init: Some(Self::init),
            release: Some(Self::release),
            ssthresh: Some(Self::ssthresh),
            undo_cwnd: Some(Self::undo_cwnd),
            set_state: Some(Self::set_state),
            cong_avoid: (!hooks.cong_control).then_some(Self::cong_avoid),
            cong_control: hooks.cong_control.then_some(Self::cong_control),
            cong_control_ack: hooks.cong_control.then_some(Self::cong_control_ack),
            pkts_acked: hooks.pkts_acked.then_some(Self::pkts_acked),
            min_tso_segs: hooks.min_tso_segs.then_some(Self::min_tso_segs),
            tso_segs: hooks.min_tso_segs.then_some(Self::tso_segs),
            get_info: Some(Self::get_info),
        }
    }

    /// Runs `callback` if the socket has a state.
    ///
    /// # Safety
    ///
    /// See [`Adapter`].
    #[inline(always)]
    unsafe fn with_state<R>(
        sk: *mut sys::sock,
        callback: impl FnOnce(&mut T, &mut Sock) -> R,
    ) -> Option<R> {
        // SAFETY: The socket is locked and no other callback runs, so nobody else uses it or its
        // state. No method of `Sock` calls back into the congestion control.
        unsafe {
            let private = Private::<T>::of(sk);
            let (state, sk) = (private.state()?, Sock::from_raw(sk));
            let result = callback(state, sk);
            if let Some(words) = state.info(sk) {
                private.publish(words);
            }
            Some(result)
        }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn init(sk: *mut sys::sock) {
        // SAFETY: The caller holds the lock. The stack never calls `init` twice without `release`,
        // and this keeps that from mattering.
        unsafe { Self::release(sk) };
        // SAFETY: The caller holds the lock, and the `Sock` is not used once the state is made.
        let socket = unsafe { Sock::from_raw(sk) };
        // Until the SYN is sent, a route can replace us without `release`, which would leak a state.
        if socket.is_connecting() {
            return;
        }
        let state = T::new(socket);
        if let Some(Ok(state)) = state.map(|state| KBox::new(state, GFP_ATOMIC | __GFP_NOWARN)) {
            // SAFETY: The caller holds the lock, and no reference to a state exists.
            unsafe {
                Private::of(sk).install(state);
                Self::with_state(sk, T::start);
            }
        }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn release(sk: *mut sys::sock) {
        // Older stacks call this without `init`, and then there is no state to take.
        // SAFETY: The caller holds the lock, or the last reference to the socket.
        if let Some(mut state) = unsafe { Private::<T>::of(sk).take() } {
            // SAFETY: As above.
            state.release(unsafe { Sock::from_raw(sk) });
        }
    }

    /// Tries again to make a state that `init` could not make.
    ///
    /// # Safety
    ///
    /// See [`Adapter`].
    #[cold]
    unsafe fn retry_init(sk: *mut sys::sock) {
        // SAFETY: The caller holds the lock, and the `Sock` ends with the condition.
        unsafe {
            if Sock::from_raw(sk).is_initialized() {
                Self::init(sk);
            }
        }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn ssthresh(sk: *mut sys::sock) -> u32 {
        let callback = |state: &mut T, sk: &mut Sock| {
            let threshold = state.ssthresh(sk);
            sk.valid_window(threshold)
        };
        // SAFETY: The caller holds the lock.
        unsafe { Self::with_state(sk, callback).unwrap_or_else(|| sys::tcp_reno_ssthresh(sk)) }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn undo_cwnd(sk: *mut sys::sock) -> u32 {
        let callback = |state: &mut T, sk: &mut Sock| {
            let window = state.undo_cwnd(sk);
            sk.valid_window(window)
        };
        // SAFETY: The caller holds the lock.
        unsafe { Self::with_state(sk, callback).unwrap_or_else(|| sys::tcp_reno_undo_cwnd(sk)) }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn set_state(sk: *mut sys::sock, ca_state: u8) {
        // SAFETY: The caller holds the lock.
        unsafe { Self::with_state(sk, |state, sk| state.set_state(sk, ca_state.into())) };
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn cong_avoid(sk: *mut sys::sock, ack: u32, acked: u32) {
        // SAFETY: The caller holds the lock.
        unsafe {
            if Self::with_state(sk, |state, sk| state.cong_avoid(sk, acked)).is_none() {
                sys::tcp_reno_cong_avoid(sk, ack, acked);
                Self::retry_init(sk);
            }
        }
    }

    /// # Safety
    ///
    /// See [`Adapter`]. `rs` must point to a `struct rate_sample`.
    unsafe extern "C" fn cong_control(sk: *mut sys::sock, rs: *const sys::rate_sample) {
        // SAFETY: The caller passes a `rate_sample`, in which it has set both fields.
        let sample = unsafe {
            RateSample {
                acked_sacked: *field!(rs.cast_mut(), rate_sample.acked_sacked: u32),
                rtt_us: u64::try_from(*field!(rs.cast_mut(), rate_sample.rtt_us: c_long)).ok(),
            }
        };
        // SAFETY: The caller holds the lock.
        unsafe {
            if Self::with_state(sk, |state, sk| state.cong_control(sk, &sample)).is_none() {
                stateless_control(Sock::from_raw(sk), sample.acked_sacked);
                Self::retry_init(sk);
            }
        }
    }

    /// `cong_control` as Linux has it since 6.10.
    ///
    /// # Safety
    ///
    /// As for [`Adapter::cong_control`].
    unsafe extern "C" fn cong_control_ack(
        sk: *mut sys::sock,
        _ack: u32,
        _flag: c_int,
        rs: *const sys::rate_sample,
    ) {
        // SAFETY: The requirements are the same.
        unsafe { Self::cong_control(sk, rs) }
    }

    /// # Safety
    ///
    /// See [`Adapter`]. `sample` must point to a `struct ack_sample`.
    unsafe extern "C" fn pkts_acked(sk: *mut sys::sock, sample: *const sys::ack_sample) {
        // SAFETY: The caller holds the lock, and passes an `ack_sample`.
        unsafe {
            let acked = *field!(sample.cast_mut(), ack_sample.pkts_acked: u32);
            let rtt_us = u64::try_from(*field!(sample.cast_mut(), ack_sample.rtt_us: i32)).ok();
            Self::with_state(sk, |state, sk| state.pkts_acked(sk, acked, rtt_us));
        }
    }

    /// Takes the place of `min_tso_segs` in Linux 7.4 and with BBRv3. Its result is the size of a
    /// buffer and not the least size, so this also does what the stack did with the latter.
    ///
    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn tso_segs(sk: *mut sys::sock, mss_now: u32) -> u32 {
        // SAFETY: The caller holds the lock, and the `Sock` is made after the callback is over.
        unsafe {
            let least = Self::min_tso_segs(sk);
            Sock::from_raw(sk).tso_autosize(mss_now, least)
        }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    #[inline]
    unsafe extern "C" fn min_tso_segs(sk: *mut sys::sock) -> u32 {
        // SAFETY: The caller holds the lock.
        let segments = unsafe {
            Self::with_state(sk, T::min_tso_segs).unwrap_or_else(|| Self::first_min_tso_segs(sk))
        };
        segments.max(1)
    }

    /// # Safety
    ///
    /// See [`Adapter`]. The socket may run any algorithm by now.
    pub(super) unsafe fn after_wake(sk: *mut sys::sock) -> bool {
        // SAFETY: The caller holds the lock.
        unsafe { Self::with_state(sk, T::after_wake) }.unwrap_or(false)
    }

    /// Makes the state in time for what is about to be sent, if that can be done.
    ///
    /// # Safety
    ///
    /// See [`Adapter`].
    #[cold]
    #[inline(never)]
    unsafe fn first_min_tso_segs(sk: *mut sys::sock) -> u32 {
        // SAFETY: The caller holds the lock.
        unsafe {
            Self::retry_init(sk);
            Self::with_state(sk, T::min_tso_segs)
                .unwrap_or_else(|| Sock::from_raw(sk).default_min_tso_segs())
        }
    }

    /// # Safety
    ///
    /// `sk` must be a full TCP socket, and `attr` and `info` must be valid for writes.
    unsafe extern "C" fn get_info(
        sk: *mut sys::sock,
        ext: u32,
        attr: *mut c_int,
        info: *mut sys::tcp_cc_info,
    ) -> usize {
        assume!("sizeof(union tcp_cc_info) >= @", size_of::<InfoWords>());
        // A request has no bit for each algorithm, so all answer to that of Vegas.
        const REQUESTED: u32 = 1 << (INET_DIAG_VEGASINFO - 1);
        // SAFETY: The caller passes a TCP socket.
        match unsafe { Private::<T>::of(sk) }.published() {
            Some(words) if ext & REQUESTED != 0 => {
                // SAFETY: The caller passes both for writing, and the words fit, as asserted.
                unsafe {
                    attr.write(INFO_ATTRIBUTE);
                    info.cast::<InfoWords>().write_unaligned(words);
                }
                size_of::<InfoWords>()
            }
            _ => 0,
        }
    }
}

/// Reno for a connection without a state, where the stack leaves recovery to `cong_control`.
#[cold]
fn stateless_control(sk: &mut Sock, acked: u32) {
    match sk.ca_state() {
        CaState::Cwr | CaState::Recovery => sk.set_cwnd(sk.snd_cwnd().min(sk.snd_ssthresh())),
        // SAFETY: By the invariant of `Sock` this is a locked TCP socket.
        _ => unsafe { sys::tcp_reno_cong_avoid(sk.as_raw(), sk.snd_una(), acked) },
    }
}
