// SPDX-License-Identifier: GPL-2.0

//! The socket, in the law's units.

use crate::kernel::tcp::{CaState, Pacing, RateSample, Sock, INITIAL_WINDOW};
use crate::law::connection::{Ack, Connection, Recovery, Totals};
use crate::law::units::{Bytes, Counter, Nanos, Rate, Segments};

impl Connection for Sock {
    fn now(&self) -> Nanos {
        Nanos(self.tcp_clock_cache())
    }

    fn window(&self) -> Segments {
        Segments(self.snd_cwnd().into())
    }

    fn threshold(&self) -> Segments {
        Segments(self.snd_ssthresh().into())
    }

    fn is_window_limited(&self) -> bool {
        self.is_cwnd_limited()
    }

    fn recovery(&self) -> Recovery {
        match self.ca_state() {
            CaState::Open | CaState::Disorder => Recovery::None,
            CaState::Cwr | CaState::Recovery => Recovery::Fast,
            CaState::Loss => Recovery::Timeout,
        }
    }

    fn in_flight(&self) -> Segments {
        Segments(self.packets_in_flight().into())
    }

    fn min_rtt(&self) -> Option<Nanos> {
        self.min_rtt_us().map(|rtt| Nanos::micros(rtt.into()))
    }

    fn smoothed_rtt(&self) -> Option<Nanos> {
        self.srtt_eighths().map(|rtt| Nanos::micros(rtt.into()) / 8)
    }

    fn has_reordered(&self) -> bool {
        self.reord_seen() != 0
    }

    fn has_forgotten_deliveries(&self) -> bool {
        self.is_disconnected()
    }

    fn mss(&self) -> Bytes {
        Bytes(self.payload_len().into())
    }

    fn headers(&self) -> Bytes {
        Bytes(self.header_len().into())
    }

    fn max_rate(&self) -> Option<Rate> {
        // The stack takes a limit of zero for none.
        let limit = self.max_pacing_rate().filter(|limit| *limit != 0);
        limit.map(|bytes| Rate(bytes) * 8)
    }

    #[inline]
    fn unsent(&self) -> Bytes {
        let (backlog, room) = (Connection::backlog(self), Bytes(self.window_room().into()));
        let (buffer, mss) = (self.next_buffer(), self.mss());
        let whole = |bytes: Bytes| bytes.segments(mss).bytes(mss);
        if room < backlog {
            // The stack sends no part of a segment, but a short buffer may fit.
            whole(room).max(if buffer <= room { buffer } else { Bytes::ZERO })
        } else if buffer >= backlog && self.holds_back_partial_segment() {
            whole(backlog)
        } else {
            backlog
        }
    }

    fn backlog(&self) -> Bytes {
        Bytes(Sock::backlog(self).into())
    }

    fn receive_window(&self) -> Bytes {
        Bytes(self.snd_wnd().into())
    }

    fn is_throttled(&self) -> bool {
        Sock::is_throttled(self)
    }

    fn next_stamp(&self) -> Nanos {
        Nanos(self.tcp_wstamp_ns())
    }

    fn lost(&self) -> Counter {
        Counter(Sock::lost(self))
    }

    fn segments_sent(&self) -> Counter {
        Counter(self.data_segs_out())
    }

    fn progress(&self) -> Counter {
        let sent = self.snd_nxt().wrapping_add(self.retrans_out());
        Counter(sent.wrapping_add(Sock::delivered(self)))
    }

    fn next_buffer(&self) -> Bytes {
        Bytes(self.send_head_len().into())
    }

    fn to_resend(&self) -> Segments {
        Segments(self.awaiting_retransmit().into())
    }

    fn delivered(&self) -> Counter {
        Counter(Sock::delivered(self))
    }

    #[inline(always)]
    fn totals(&self) -> Totals {
        Totals {
            payload: Bytes(self.bytes_sent()),
            packets: Counter(self.segs_out()),
            segments: Counter(self.data_segs_out()),
            retransmitted: Counter(self.total_retrans()),
            lost: Counter(self.lost()),
            duplicated: Counter(self.dsack_dups()),
            marked: Counter(self.delivered_ce()),
        }
    }
}

impl From<&RateSample> for Ack {
    #[inline]
    fn from(sample: &RateSample) -> Self {
        Self {
            delivered: Segments(sample.acked_sacked.into()),
            rtt: sample.rtt_us.map(Nanos::micros),
        }
    }
}

/// Paces `sk` at `rate` of payload.
#[inline]
pub(super) fn set_rate(sk: &mut Sock, rate: Rate) {
    sk.set_pacing_rate((rate / 8).0);
}

/// Sets a window that comes from a rate, and so may be far beyond what is in flight.
#[inline]
pub(super) fn set_paced_window(sk: &mut Sock, window: Segments) {
    // The stack sizes the send buffer from the window in an `int`, by the larger of our segment
    // size and the peer's. No size makes this many segments too many.
    const ALWAYS_FITS: Segments = Segments(4096);
    let window = if window <= ALWAYS_FITS {
        window
    } else {
        let cost = Bytes(sk.largest_mss().into()) * 4 + Bytes(4096);
        window.min((Bytes(i32::MAX as u64).segments(cost)).max(sk.in_flight() * 2))
    };
    sk.set_cwnd(window.to_u32());
}

/// Ends pacing. The headroom goes with it, since whoever sends next would send it in one burst.
pub(super) fn stop_pacing(sk: &mut Sock, pacing: Pacing) {
    pacing.restore(sk);
    let window = sk
        .window()
        .min(sk.in_flight().max(Segments(INITIAL_WINDOW.into())));
    sk.set_cwnd(window.to_u32());
}
