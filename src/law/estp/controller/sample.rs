// SPDX-License-Identifier: GPL-2.0

//! What a line carried over a stretch of time.

use super::interface::Report;
use crate::law::units::{mul_div, Bytes, Nanos, Rate, Segments, Share};

/// Delivery comes in lumps of up to a burst, at either end of a sample.
const LUMPS: Nanos = Nanos::millis(2);

/// A shorter sample measures those lumps more than the rate.
const MIN_SPAN: Nanos = Nanos::millis(10);

/// Reports, added up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    /// The time covered.
    pub span: Nanos,
    /// Frame bytes sent.
    pub bytes: Bytes,
    /// Segments sent.
    pub sent: Segments,
    /// Segments delivered.
    pub delivered: Segments,
    /// Segments lost.
    pub lost: Segments,
    /// Whether any segment was marked.
    pub marked: bool,
    /// The least queueing delay.
    pub queue: Option<Nanos>,
}

impl Sample {
    /// The sample that `report` gives of `span`.
    pub fn new(span: Nanos, report: &Report) -> Self {
        Self {
            span,
            bytes: report.bytes,
            sent: report.sent,
            delivered: report.delivered,
            lost: report.lost,
            marked: report.marked > Segments::ZERO,
            queue: report.queue,
        }
    }

    /// Extends this sample by the one that followed it.
    pub fn extend(&mut self, next: &Self) {
        self.span += next.span;
        self.bytes += next.bytes;
        self.sent += next.sent;
        self.delivered += next.delivered;
        self.lost += next.lost;
        self.marked |= next.marked;
        self.queue = match (self.queue, next.queue) {
            (Some(ours), Some(theirs)) => Some(ours.min(theirs)),
            (ours, theirs) => ours.or(theirs),
        };
    }

    /// The segments whose fate became known.
    pub fn resolved(&self) -> Segments {
        self.delivered + self.lost
    }

    /// The share of them that was lost.
    pub fn loss(&self) -> Share {
        self.lost.share_of(self.resolved())
    }

    /// Whether it lasted long enough to show a rate, on a path whose news takes `lag`.
    pub fn shows_a_rate(&self, lag: Nanos) -> bool {
        self.span >= MIN_SPAN.max(lag / 2)
    }

    /// Whether it lasted so long that what came before it is out of date.
    pub fn is_long(&self, lag: Nanos) -> bool {
        self.span > Nanos::secs(1).max(lag * 4)
    }

    /// Whether the connections used nearly all of `rate`.
    pub fn fills(&self, rate: Rate) -> bool {
        self.bytes >= (rate - rate / 8).bytes_in(self.span)
    }

    /// The rate of delivery, by the clock.
    pub fn delivery_rate(&self) -> Rate {
        self.rate_of(self.delivered, self.span)
    }

    /// The rate at which these segments had been sent, by the clock.
    pub fn sending_rate(&self) -> Rate {
        self.rate_of(self.resolved(), self.span)
    }

    /// What the path let through of `rate`, to judge by the losses that chance doesn't explain.
    ///
    /// This is exact where the line was full, and the clock bounds it where it was not.
    pub fn carried_of(&self, rate: Rate, chance: Share) -> Rate {
        let passed = (self.delivered - Segments(1)).share_of(self.resolved());
        let by_clock = self.rate_of(self.delivered + Segments(2), self.span - LUMPS);
        let carried = (rate * passed).min(by_clock);
        Rate(mul_div(carried.0, Share::ALL.0, chance.rest().0)).min(rate)
    }

    fn rate_of(&self, segments: Segments, span: Nanos) -> Rate {
        Rate::of(Bytes(mul_div(segments.0, self.bytes.0, self.sent.0)), span)
    }
}
