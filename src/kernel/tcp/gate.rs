// SPDX-License-Identifier: GPL-2.0

//! Lets the stack send nothing, a number of segments, or all that it has.
//!
//! The stack calls `min_tso_segs` each time before it sends, so a setting need only last until then.
//!
//! To send nothing, its departure time is put a nanosecond ahead. The true time is not known, and
//! the stack would stamp it on ACKs too, which `fq` would then hold and the peer take as the newest.
//!
//! To send a number of segments, the congestion window is hidden behind one with just that room.
//! Pacing can't do this: the stack ignores it for the first ten segments and under `fq`, and it
//! would stop after one buffer, however short.

use super::pacing::Pacing;
use super::sock::Sock;
use crate::kernel::sys;

/// A socket that is held wakes at least this often, in nanoseconds, to see if its contract stands.
const WATCHDOG: u64 = 500_000_000;
/// The window probe is put off by this many milliseconds, again and again.
const PROBE_DELAY: u32 = 2000;

/// What was changed in a socket to gate it. Give it back with [`Gate::restore`].
pub(crate) struct Gate {
    pacing: Pacing,
    hidden: Option<Hidden>,
    /// When the stack's pacing timer was last set to expire.
    wakes_at: u64,
    has_put_off_probe: bool,
}

struct Hidden {
    cwnd: u32,
    stand_in: u32,
}

impl Gate {
    /// Takes over `sk`.
    pub(crate) fn new(sk: &mut Sock) -> Self {
        Self {
            pacing: Pacing::new(sk),
            hidden: None,
            wakes_at: u64::MAX,
            has_put_off_probe: false,
        }
    }

    /// Undoes all that was done to `sk`, but for the [`Pacing`], and has it send.
    pub(crate) fn restore(mut self, sk: &mut Sock) -> Pacing {
        self.uncover_cwnd(sk);
        self.open(sk);
        // Nothing else may wake a socket that was waiting for its call.
        if sk.backlog() > 0 || sk.awaiting_retransmit() > 0 || is_timer_set(sk) {
            // SAFETY: By the invariant of `Sock` this is a locked `tcp_sock`.
            unsafe { sys::estp_pacing_timer_set(sk.as_raw(), sk.tcp_clock_cache()) };
        }
        self.pacing
    }

    /// Lets the stack send nothing. It tries again by `time` at the latest.
    #[inline]
    pub(crate) fn hold(&mut self, sk: &mut Sock, time: u64) {
        let now = sk.tcp_clock_cache();
        self.pacing.enforce(sk, true);
        sk.write_departure(sk.tcp_wstamp_ns().max(now.saturating_add(1)));
        // The stack leaves a timer alone that is set, and would otherwise set it to that nanosecond.
        if time < self.wakes_at || !is_timer_set(sk) {
            let time = time.min(now.saturating_add(WATCHDOG));
            // SAFETY: By the invariant of `Sock` this is a locked `tcp_sock`.
            if unsafe { sys::estp_pacing_timer_set(sk.as_raw(), time) } {
                self.wakes_at = time;
            }
        }
    }

    /// With nothing in flight, the stack's window probe would send a segment past the gate.
    #[inline]
    pub(crate) fn put_off_probe(&mut self, sk: &mut Sock) {
        if sk.packets_out() == 0 {
            self.has_put_off_probe = true;
            // SAFETY: By the invariant of `Sock` this is a locked `tcp_sock`.
            unsafe { sys::estp_tcp_put_off_probe(sk.as_raw(), PROBE_DELAY) };
        }
    }

    /// Lets the stack send what its windows allow.
    #[inline]
    pub(crate) fn open(&mut self, sk: &mut Sock) {
        self.pacing.enforce(sk, false);
        if core::mem::take(&mut self.has_put_off_probe) {
            // SAFETY: By the invariant of `Sock` this is a locked `tcp_sock`.
            unsafe { sys::estp_tcp_resume_probe(sk.as_raw()) };
        }
    }

    /// Lets the stack send up to `segments`. This hides the congestion window, until
    /// [`Gate::uncover_cwnd`].
    #[inline]
    pub(crate) fn admit(&mut self, sk: &mut Sock, segments: u32) {
        self.open(sk);
        self.pacing.limit_buffers(sk, segments);
        let cwnd = sk.snd_cwnd();
        sk.set_cwnd(cwnd.min(sk.packets_in_flight().saturating_add(segments)));
        let stand_in = sk.snd_cwnd();
        self.hidden = Some(Hidden { cwnd, stand_in });
    }

    /// Puts back the congestion window, unless the stack has set another. Returns whether it did.
    #[inline]
    pub(crate) fn uncover_cwnd(&mut self, sk: &mut Sock) -> bool {
        let Some(Hidden { cwnd, stand_in }) = self.hidden.take() else {
            return false;
        };
        // Meanwhile the application may as well write into large buffers.
        self.pacing.limit_buffers(sk, u32::MAX);
        let is_untouched = sk.snd_cwnd() == stand_in;
        if is_untouched {
            sk.set_cwnd(cwnd);
        }
        is_untouched
    }
}

#[inline]
fn is_timer_set(sk: &Sock) -> bool {
    // SAFETY: By the invariant of `Sock` this is a `tcp_sock`.
    unsafe { sys::estp_pacing_timer_is_queued(sk.as_raw()) }
}
