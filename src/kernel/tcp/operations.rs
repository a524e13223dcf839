// SPDX-License-Identifier: GPL-2.0

//! The callbacks of a congestion control, and their adapters from C.

use super::sock::{CaState, Sock};
use super::state::{InfoWords, Private};
use super::sys::{self, field};
use core::marker::PhantomData;
use kernel::prelude::*;

/// The inet_diag attribute of [`Operations::info`], far from those that the kernel assigns.
const INFO_ATTRIBUTE: c_int = 0x3e57;

/// What `struct rate_sample` tells of one ACK.
pub(crate) struct RateSample {
    /// Segments newly acknowledged, in order or selectively.
    pub(crate) acked_sacked: u32,
    /// The RTT that the ACK measured, in microseconds.
    pub(crate) rtt_us: Option<u64>,
}

/// A congestion control. `Self` is its state for one connection.
///
/// Implement either [`cong_avoid`](Self::cong_avoid) or [`cong_control`](Self::cong_control). Every
/// callback runs under the socket's lock, mostly in softirq context, and must not sleep.
///
/// The stack also makes calls before `init`, as in a passive open. Those go to the kernel's Reno
/// instead. So do the calls for a connection that has no state yet, because it switched while it
/// was connecting or memory was short. Each ACK and each `min_tso_segs` tries again to make it.
#[vtable]
pub(crate) trait Operations: Sized + Send + 'static {
    /// The name for `net.ipv4.tcp_congestion_control`, of at most 15 bytes.
    const NAME: &'static CStr;

    /// Makes the state, when a connection is established or switches to this algorithm. No RTT may
    /// be known yet.
    ///
    /// It must not change the socket: do that in [`start`](Self::start), which can't fail.
    fn new(sk: &Sock) -> Option<Self>;

    /// The state is in place.
    fn start(&mut self, _sk: &mut Sock) {}

    /// The connection ends, or switches to another algorithm. The state is dropped next.
    fn release(&mut self, _sk: &mut Sock) {}

    /// A loss event or an ECN mark. Returns the slow-start threshold.
    fn ssthresh(&mut self, sk: &mut Sock) -> u32;

    /// The latest reduction was spurious. Returns the congestion window.
    fn undo_cwnd(&mut self, sk: &mut Sock) -> u32;

    /// The stack is about to enter `state`. It enters [`CaState::Loss`] anew at each timeout.
    fn set_state(&mut self, _sk: &mut Sock, _state: CaState) {}

    /// `acked` segments were acknowledged, outside recovery. The stack does recovery and pacing.
    fn cong_avoid(&mut self, _sk: &mut Sock, _acked: u32) {}

    /// Any ACK was processed. The algorithm alone sets the window and the pacing rate.
    fn cong_control(&mut self, _sk: &mut Sock, _sample: &RateSample) {}

    /// The stack is about to send or retransmit. Returns the least size of a buffer, in segments.
    fn min_tso_segs(&mut self, sk: &mut Sock) -> u32 {
        sk.default_min_tso_segs()
    }

    /// Returns what `TCP_CC_INFO` and inet_diag shall show, if that has changed.
    ///
    /// It is asked after each callback, because readers don't take the socket's lock, and so can
    /// only be given a copy.
    fn info(&mut self, sk: &Sock) -> Option<InfoWords>;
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
    /// Sets each callback that `T` has.
    pub(super) fn fill(ops: &mut sys::tcp_congestion_ops) {
        const { assert!(T::HAS_CONG_AVOID != T::HAS_CONG_CONTROL) };
        ops.init = Some(Self::init);
        ops.release = Some(Self::release);
        ops.ssthresh = Some(Self::ssthresh);
        ops.undo_cwnd = Some(Self::undo_cwnd);
        ops.get_info = Some(Self::get_info);
        if T::HAS_SET_STATE {
            ops.set_state = Some(Self::set_state);
        }
        if T::HAS_CONG_AVOID {
            ops.cong_avoid = Some(Self::cong_avoid);
        }
        if T::HAS_CONG_CONTROL {
            ops.cong_control = Some(Self::cong_control);
        }
        if T::HAS_MIN_TSO_SEGS {
            ops.min_tso_segs = Some(Self::min_tso_segs);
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
    unsafe extern "C" fn cong_control(
        sk: *mut sys::sock,
        ack: u32,
        _flag: c_int,
        rs: *const sys::rate_sample,
    ) {
        // SAFETY: The caller passes a `rate_sample`, in which it has set both fields.
        let sample = unsafe {
            RateSample {
                acked_sacked: *field!(rs.cast_mut(), rate_sample.acked_sacked),
                rtt_us: u64::try_from(*field!(rs.cast_mut(), rate_sample.rtt_us)).ok(),
            }
        };
        // SAFETY: The caller holds the lock.
        unsafe {
            if Self::with_state(sk, |state, sk| state.cong_control(sk, &sample)).is_none() {
                stateless_control(Sock::from_raw(sk), ack, sample.acked_sacked);
                Self::retry_init(sk);
            }
        }
    }

    /// # Safety
    ///
    /// See [`Adapter`].
    unsafe extern "C" fn min_tso_segs(sk: *mut sys::sock) -> u32 {
        // SAFETY: The caller holds the lock.
        let segments = unsafe {
            Self::with_state(sk, T::min_tso_segs).unwrap_or_else(|| Self::first_min_tso_segs(sk))
        };
        segments.max(1)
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
        const { assert!(size_of::<InfoWords>() <= size_of::<sys::tcp_cc_info>()) };
        // A request has no bit for each algorithm, so all answer to that of Vegas.
        const REQUESTED: u32 = 1 << (sys::INET_DIAG_VEGASINFO - 1);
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
fn stateless_control(sk: &mut Sock, ack: u32, acked: u32) {
    match sk.ca_state() {
        CaState::Cwr | CaState::Recovery => sk.set_cwnd(sk.snd_cwnd().min(sk.snd_ssthresh())),
        // SAFETY: By the invariant of `Sock` this is a locked TCP socket.
        _ => unsafe { sys::tcp_reno_cong_avoid(sk.as_raw(), ack, acked) },
    }
}
