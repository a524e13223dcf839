// SPDX-License-Identifier: GPL-2.0

//! What a congestion control implements.

use super::sock::{CaState, Sock};
use crate::kernel::prelude::*;

/// What `TCP_CC_INFO` shows.
pub(crate) type InfoWords = [u32; 5];

/// The optional callbacks that an algorithm has. Each changes what the stack does, or costs a call.
pub(crate) struct Hooks {
    /// [`Operations::cong_control`], in place of [`Operations::cong_avoid`].
    pub(crate) cong_control: bool,
    /// [`Operations::pkts_acked`].
    pub(crate) pkts_acked: bool,
    /// [`Operations::min_tso_segs`].
    pub(crate) min_tso_segs: bool,
}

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
pub(crate) trait Operations: Sized + Send + 'static {
    /// The name for `net.ipv4.tcp_congestion_control`, of at most 15 bytes.
    const NAME: &'static CStr;

    /// The optional callbacks that the stack shall call.
    const HOOKS: Hooks;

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

    /// An ACK acknowledged `acked` segments, and measured `rtt_us`.
    fn pkts_acked(&mut self, _sk: &mut Sock, _acked: u32, _rtt_us: Option<u64>) {}

    /// The stack is about to send or retransmit. Returns the least size of a buffer, in segments.
    fn min_tso_segs(&mut self, sk: &mut Sock) -> u32 {
        sk.default_min_tso_segs()
    }

    /// A [`Waker`](super::Waker) has had the stack send. Returns whether it should do so again.
    fn after_wake(&mut self, _sk: &mut Sock) -> bool {
        false
    }

    /// Returns what `TCP_CC_INFO` and inet_diag shall show, if that has changed.
    ///
    /// It is asked after each callback, because readers don't take the socket's lock, and so can
    /// only be given a copy.
    fn info(&mut self, sk: &Sock) -> Option<InfoWords>;
}
