// SPDX-License-Identifier: GPL-2.0

//! The stack's own pacing of a socket.
//!
//! While `sk_pacing_status` asks for it, the stack sends a buffer once `tcp_wstamp_ns` has come,
//! then moves that time on by the buffer's length at `sk_pacing_rate`, and arms a timer for it.
//! A buffer holds at most `sk_gso_max_segs`. The `fq` qdisc claims the pacing for itself, in newer
//! kernels at every packet that it can send at once.

use super::sock::Sock;
use crate::kernel::assume::constants;

constants! {
    SK_PACING_NONE: u32 = 0;
    SK_PACING_NEEDED: u32 = 1;
    SK_PACING_FQ: u32 = 2;
}

/// What was changed in a socket to pace it. Give it back with [`Pacing::restore`].
pub(crate) struct Pacing {
    /// The pacing status that the socket would have without us.
    status: u32,
    /// The route's own limit on a buffer.
    route_segs: u16,
    /// The limit that we last wrote. Any other value means that the route has changed.
    written_segs: u16,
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
        }
    }

    /// Undoes all that was done to `sk`.
    pub(crate) fn restore(mut self, sk: &mut Sock) {
        self.limit_buffers(sk, u32::MAX);
        sk.write_departure(sk.tcp_wstamp_ns().min(sk.tcp_clock_cache()));
        // An application that has set a rate limit meanwhile needs pacing to stay on.
        self.enforce(sk, sk.max_pacing_rate().is_some());
        if self.status != SK_PACING_NONE {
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

    /// Sets whether the stack waits for `tcp_wstamp_ns`, whatever `fq` has claimed.
    #[inline]
    pub(super) fn enforce(&mut self, sk: &mut Sock, waits: bool) {
        if sk.sk_pacing_status() == SK_PACING_FQ {
            self.status = SK_PACING_FQ;
        }
        sk.write_pacing_status(match waits {
            true => SK_PACING_NEEDED,
            false => SK_PACING_NONE,
        });
    }
}

impl Sock {
    /// Whether the stack or `fq` spreads the socket's segments out.
    pub(crate) fn is_paced(&self) -> bool {
        self.sk_pacing_status() != SK_PACING_NONE
    }
}
