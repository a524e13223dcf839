// SPDX-License-Identifier: GPL-2.0

//! TCP congestion control: a safe abstraction over `struct tcp_congestion_ops` and the socket.
//!
//! Implement [`Operations`], and pass the type to [`register!`].
//!
//! C header: `include/net/tcp.h`

mod adapter;
mod alias;
mod gate;
mod operations;
mod pacing;
mod registration;
mod sock;
mod softirq;
mod state;
mod timer;
mod waker;

pub(crate) use alias::Alias;
pub(crate) use gate::Gate;
pub(crate) use operations::{Hooks, InfoWords, Operations, RateSample};
pub(crate) use pacing::Pacing;
pub(crate) use registration::{register, Registration};
pub(crate) use sock::{CaState, Destination, Sock, INITIAL_WINDOW};
pub(crate) use softirq::SoftirqLock;
pub(crate) use timer::{now, wait_for_timers, Expiry, Timer};
pub(crate) use waker::Waker;

use super::sys;

/// Whether the network stack's rate limit lets another line into the log.
pub(crate) fn may_log() -> bool {
    // SAFETY: `net_ratelimit` has no requirements, and doesn't sleep.
    unsafe { sys::net_ratelimit() != 0 }
}
