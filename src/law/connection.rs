// SPDX-License-Identifier: GPL-2.0

//! What an algorithm may read of its connection.

use super::units::{Bytes, Counter, Nanos, Rate, Segments};

/// A TCP sender: the socket in the kernel, and a model in the tests.
pub trait Connection {
    /// The time of the event at hand.
    fn now(&self) -> Nanos;

    /// The congestion window.
    fn window(&self) -> Segments;
    /// The slow-start threshold.
    fn threshold(&self) -> Segments;
    /// Whether the window, and not the application or the receiver, held the sender back lately.
    fn is_window_limited(&self) -> bool;
    /// What the sender is recovering from, if anything.
    fn recovery(&self) -> Recovery;
    /// Segments sent, and neither delivered nor given up.
    fn in_flight(&self) -> Segments;

    /// The least RTT of the last minutes, or `None` before the first sample.
    fn min_rtt(&self) -> Option<Nanos>;
    /// The smoothed RTT, or `None` before the first sample.
    fn smoothed_rtt(&self) -> Option<Nanos>;

    /// The payload of a full segment.
    fn mss(&self) -> Bytes;
    /// The IP and TCP headers of a segment, with their options.
    fn headers(&self) -> Bytes;
    /// The most payload that the application lets the connection send.
    fn max_rate(&self) -> Option<Rate>;

    /// New payload that the stack would send, if the congestion window let it.
    fn unsent(&self) -> Bytes;
    /// Segments that are lost and not yet sent again.
    fn to_resend(&self) -> Segments;

    /// Segments delivered so far.
    fn delivered(&self) -> Counter;
    /// The other running totals.
    fn totals(&self) -> Totals;

    /// The payload of the first unsent buffer, which the stack sends no other with. 0 if unknown.
    fn next_buffer(&self) -> Bytes {
        Bytes::ZERO
    }

    /// All new payload that is queued.
    fn backlog(&self) -> Bytes {
        self.unsent()
    }

    /// The window that the receiver offers.
    fn receive_window(&self) -> Bytes {
        Bytes::MAX
    }

    /// Whether the stack waits for its earlier buffers to leave the host, and then goes on.
    fn is_throttled(&self) -> bool {
        false
    }

    /// The earliest time that the stack would stamp on a segment.
    fn next_stamp(&self) -> Nanos {
        Nanos::ZERO
    }

    /// [`Totals::lost`] alone.
    fn lost(&self) -> Counter {
        self.totals().lost
    }

    /// [`Totals::segments`] alone.
    fn segments_sent(&self) -> Counter {
        self.totals().segments
    }

    /// A number that changes when segments leave the host or are delivered. The totals also count
    /// what the host itself refuses, as for want of a route.
    fn progress(&self) -> Counter {
        self.totals().segments
    }

    /// Whether the path has ever delivered segments out of order.
    fn has_reordered(&self) -> bool {
        false
    }

    /// Whether an abort has cleared [`Connection::delivered`] and [`Totals::marked`].
    fn has_forgotten_deliveries(&self) -> bool {
        false
    }

    /// Whether the window is below the threshold.
    fn in_slow_start(&self) -> bool {
        self.window() < self.threshold()
    }
}

/// What a sender is recovering from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Recovery {
    /// Nothing.
    #[default]
    None,
    /// A loss that ACKs revealed, or an ECN mark.
    Fast,
    /// A timeout.
    Timeout,
}

/// The running totals of a connection.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Payload sent, retransmissions included.
    pub payload: Bytes,
    /// Segments sent, bare ACKs included.
    pub packets: Counter,
    /// Segments sent with payload.
    pub segments: Counter,
    /// Segments sent again.
    pub retransmitted: Counter,
    /// Segments taken for lost.
    pub lost: Counter,
    /// Segments that the receiver reported as arriving twice.
    pub duplicated: Counter,
    /// Segments whose ACK echoed an ECN mark.
    pub marked: Counter,
}

/// What one ACK told.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ack {
    /// Segments newly acknowledged, in order or selectively.
    pub delivered: Segments,
    /// The RTT that it measured, if any.
    pub rtt: Option<Nanos>,
}
