// SPDX-License-Identifier: GPL-2.0

//! Tells whether a connection's heavy losses are its own, as with a peer that drops or lies.
//!
//! A policer hits all connections alike. One that loses far more than the rest gives up the floor
//! alone, and keeps its losses from the controller, which would slow the whole aggregate for them.

use super::bucket::SMALL_PACKET;
use super::controller::Report;
use crate::law::units::{Segments, Share};

/// Each comparison covers this many of the connection's segments, and half as many of the others'.
const SAMPLE: Segments = Segments(128);
/// No line that keeps its contract loses this much. An outlier stays one down to half of it.
const HEAVY_LOSS: Share = Share::percent(10);
/// An outlier loses this many times what the others do.
const CONTRAST: u64 = 4;

/// Running totals of segments.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    sent: Segments,
    retransmitted: Segments,
}

impl Tally {
    /// Counts `report`, unless its packets are small. An empty bucket still passes those, so they
    /// don't show that the line is sound.
    #[inline]
    pub fn add_unless_small(&mut self, report: &Report) {
        if report.bytes >= report.sent.bytes(SMALL_PACKET) {
            self.add(report);
        }
    }

    #[inline]
    fn add(&mut self, report: &Report) {
        self.sent += report.sent;
        self.retransmitted += report.retransmitted;
    }

    fn without(self, part: Self) -> Self {
        Self {
            sent: self.sent - part.sent,
            retransmitted: self.retransmitted - part.retransmitted,
        }
    }

    fn loss(self) -> Share {
        self.retransmitted.share_of(self.sent)
    }
}

/// One connection's losses, held against those of its aggregate.
#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    /// What the connection sent since the aggregate's totals were `start`, and its part in those.
    own: Tally,
    counted: Tally,
    start: Tally,
    is_outlier: bool,
}

impl Comparison {
    /// A comparison that begins when the aggregate's totals are `all`.
    pub fn new(all: Tally) -> Self {
        Self {
            own: Tally::default(),
            counted: Tally::default(),
            start: all,
            is_outlier: false,
        }
    }

    /// Takes in the connection's own report.
    #[inline]
    pub fn add(&mut self, report: &Report) {
        self.own.add(report);
        self.counted.add_unless_small(report);
    }

    /// Judges anew if a sample is complete. `all` must hold all that the connection has reported.
    #[inline]
    pub fn update(&mut self, all: Tally) {
        if self.own.sent < SAMPLE {
            return;
        }
        let own = core::mem::take(&mut self.own);
        let all = all.without(core::mem::replace(&mut self.start, all));
        let others = all.without(core::mem::take(&mut self.counted));
        self.is_outlier = match self.is_outlier {
            true => own.loss() > HEAVY_LOSS / 2,
            false => own.loss() > HEAVY_LOSS.max(others.loss() * CONTRAST),
        } && others.sent >= SAMPLE / 2;
    }

    /// Whether its losses are its own.
    #[inline]
    pub fn is_outlier(&self) -> bool {
        self.is_outlier
    }
}
