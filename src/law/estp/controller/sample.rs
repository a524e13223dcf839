// SPDX-License-Identifier: GPL-2.0

//! What an aggregate sent, and what became of it, over a stretch of time.

use super::interface::Report;
use crate::law::units::{Bytes, Nanos, Rate, Segments, Share};

/// Reports, added up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    /// The time covered.
    pub span: Nanos,
    /// Frame bytes that the rate allowed.
    pub allowed: Bytes,
    /// Frame bytes sent.
    pub bytes: Bytes,
    /// Segments sent.
    pub sent: Segments,
    /// Segments delivered.
    pub delivered: Segments,
    /// Segments lost, less those that proved to be only late.
    pub lost: Segments,
    /// Whether any segment was marked.
    pub marked: bool,
    /// The least queueing delay.
    pub queue: Option<Nanos>,
}

impl Sample {
    /// The sample that `report` gives of `span` at `rate`.
    pub fn new(span: Nanos, rate: Rate, report: &Report) -> Self {
        Self {
            span,
            allowed: rate.bytes_in(span),
            bytes: report.bytes,
            sent: report.sent,
            delivered: report.delivered,
            lost: report.lost - report.overtaken,
            marked: report.marked > Segments::ZERO,
            queue: report.queue,
        }
    }

    /// Extends this sample by the one that followed it.
    pub fn extend(&mut self, next: &Self) {
        self.span += next.span;
        self.allowed += next.allowed;
        self.bytes += next.bytes;
        self.sent += next.sent;
        self.delivered += next.delivered;
        self.lost += next.lost;
        self.marked |= next.marked;
        self.queue = self.queue.into_iter().chain(next.queue).min();
    }

    /// Halves the sample once it is long enough for the rounding not to matter.
    pub fn age(&mut self, longest: Nanos) {
        if self.span >= longest && self.sent >= Segments(16) {
            *self = Self {
                span: self.span / 2,
                allowed: self.allowed / 2,
                bytes: self.bytes / 2,
                sent: self.sent / 2,
                delivered: self.delivered / 2,
                ..Self::default()
            };
        }
    }

    /// The segments whose fate became known.
    pub fn resolved(&self) -> Segments {
        self.delivered + self.lost
    }

    /// The share of them that was lost.
    pub fn loss(&self) -> Share {
        self.lost.share_of(self.resolved())
    }

    /// The mean size of a frame.
    pub fn frame(&self) -> Bytes {
        self.bytes / self.sent.0
    }

    /// Whether the connections used nearly all of the rate.
    pub fn is_busy(&self) -> bool {
        self.bytes + self.frame() >= self.allowed - self.allowed / 8
    }

    /// The rate of delivery, by the clock.
    pub fn delivery_rate(&self) -> Rate {
        Rate::of(self.delivered.bytes(self.frame()), self.span)
    }

    /// What the path delivers of `rate`. Connections that stall deliver little on any path, so it
    /// takes many segments to show a limit far under that rate.
    pub fn limit_under(&self, rate: Rate) -> Rate {
        self.delivery_rate().within(rate / (self.sent / 4).0, rate)
    }
}
