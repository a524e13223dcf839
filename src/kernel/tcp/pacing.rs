// SPDX-License-Identifier: GPL-2.0

//! Control of when a socket sends, and of how much it sends at once.
//!
//! The stack sends a buffer once `tcp_wstamp_ns` has come, then moves that time on by the buffer's
//! length at `sk_pacing_rate`, and arms a timer for it. A buffer holds at most `sk_gso_max_segs`.
//!
//! Twice it doesn't wait for that time, and sends all that the window allows: in a connection's
//! first segments, and under the `fq` qdisc, which claims the pacing of a socket at every packet
//! that it can send at once. There a window that admits only one buffer stands in for pacing.

use super::sock::Sock;
use crate::kernel::assume::constants;
use crate::kernel::sys;

constants! {
    SK_PACING_NONE: u32 = 0;
    SK_PACING_NEEDED: u32 = 1;
    SK_PACING_FQ: u32 = 2;
}

/// The stack doesn't pace a connection until it has sent this many segments.
const UNPACED_SEGMENTS: u32 = 10;

/// What was changed in a socket to pace it. Give it back with [`Pacing::restore`].
pub(crate) struct Pacing {
    /// The pacing status that the socket would have without us.
    status: u32,
    /// The route's own limit on a buffer.
    route_segs: u16,
    /// The limit that we last wrote. Any other value means that the route has changed.
    written_segs: u16,
    /// The real congestion window, while a smaller one stands in for pacing.
    hidden_cwnd: Option<u32>,
    /// The latest departure that a hidden window has waited for.
    awaited: u64,
}

impl Pacing {
    /// Turns pacing on.
    pub(crate) fn new(sk: &mut Sock) -> Self {
        let status = sk.sk_pacing_status();
        if status == SK_PACING_NONE {
            sk.write_pacing_status(SK_PACING_NEEDED);
        }
        Self {
            status,
            route_segs: sk.sk_gso_max_segs(),
            written_segs: sk.sk_gso_max_segs(),
            hidden_cwnd: None,
            awaited: 0,
        }
    }

    /// Undoes all that was done to `sk`.
    pub(crate) fn restore(mut self, sk: &mut Sock) {
        self.uncover_cwnd(sk);
        self.limit_buffers(sk, u32::MAX);
        self.depart_by(sk, sk.tcp_clock_cache());
        // An application that has set a rate limit meanwhile needs pacing to stay on.
        let is_ours = sk.sk_pacing_status() == SK_PACING_NEEDED;
        if is_ours && sk.max_pacing_rate().is_none() {
            sk.write_pacing_status(self.status);
        }
    }

    /// Limits a buffer to `segments`, or to what the route takes if that is less.
    #[inline]
    pub(crate) fn limit_buffers(&mut self, sk: &mut Sock, segments: u32) {
        if sk.sk_gso_max_segs() != self.written_segs {
            self.route_segs = sk.sk_gso_max_segs();
        }
        self.written_segs = (segments.min(self.route_segs.into()) as u16).max(1);
        sk.write_gso_max_segs(self.written_segs);
    }

    /// Takes pacing back from `fq`, so that the stack waits for the next departure.
    #[inline]
    pub(crate) fn reclaim(&mut self, sk: &mut Sock) {
        if sk.sk_pacing_status() == SK_PACING_FQ {
            self.status = SK_PACING_FQ;
            sk.write_pacing_status(SK_PACING_NEEDED);
        }
    }

    /// Sets the time of the next departure, in nanoseconds of the monotonic clock.
    #[inline]
    pub(crate) fn depart_at(&mut self, sk: &mut Sock, time: u64) {
        self.reclaim(sk);
        sk.write_departure(time);
    }

    /// Brings the next departure forward to `time`, if it was later.
    pub(crate) fn depart_by(&mut self, sk: &mut Sock, time: u64) {
        sk.write_departure(sk.tcp_wstamp_ns().min(time));
    }

    /// Lets the stack send one buffer of up to `segments`. The next may follow at `next`.
    ///
    /// This may hide the congestion window, until [`Pacing::uncover_cwnd`].
    #[inline]
    pub(crate) fn admit(&mut self, sk: &mut Sock, segments: u32, next: u64) {
        self.limit_buffers(sk, segments);
        if self.status == SK_PACING_FQ
            || sk.data_segs_out().saturating_add(segments) < UNPACED_SEGMENTS
        {
            self.admit_by_window(sk, segments, next);
        }
    }

    fn admit_by_window(&mut self, sk: &mut Sock, segments: u32, next: u64) {
        let cwnd = *self.hidden_cwnd.get_or_insert(sk.snd_cwnd());
        sk.set_cwnd(cwnd.min(sk.packets_in_flight().saturating_add(segments)));

        // A time that has passed is woken for only once, or a socket that can't send would spin.
        let now = sk.tcp_clock_cache();
        let is_new = core::mem::replace(&mut self.awaited, next) != next && next != 0;
        if is_new && sk.awaiting_retransmit() > segments {
            // The timer retransmits only into an open window, so open it well before `next`.
            wake_at(sk, now);
        } else if is_new || next > now {
            wake_at(sk, next);
        }
    }

    /// Puts back the congestion window, if [`Pacing::admit`] hid it.
    #[inline]
    pub(crate) fn uncover_cwnd(&mut self, sk: &mut Sock) {
        if let Some(cwnd) = self.hidden_cwnd.take() {
            sk.set_cwnd(cwnd);
        }
    }

    /// Keeps the congestion window that the stack has just set.
    pub(crate) fn accept_cwnd(&mut self) {
        self.hidden_cwnd = None;
    }
}

/// Arms the stack's pacing timer, as `tcp_pacing_check()` does, unless it is armed already.
fn wake_at(sk: &mut Sock, time: u64) {
    // SAFETY: By the invariant of `Sock` this is a locked `tcp_sock`, whose timer was set up with
    // it. Either its callback or its cancellation drops one reference for each time that it was
    // armed, which is taken here; the lock keeps anyone else from arming it in between. The
    // callback is the stack's, so the timer may outlive this module.
    unsafe {
        if !sys::estp_pacing_timer_is_queued(sk.as_raw()) {
            sys::estp_sock_hold(sk.as_raw());
            sys::estp_pacing_timer_start(sk.as_raw(), time);
        }
    }
}
