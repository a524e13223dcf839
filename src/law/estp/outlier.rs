// SPDX-License-Identifier: GPL-2.0

//! Tells whether a connection's heavy losses are its own, as with a peer that drops or lies.
//!
//! A policer hits all connections alike. One that loses far more than the rest gives up the floor
//! alone, since the controller would otherwise slow the whole aggregate for it.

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
    /// All that were sent.
    pub sent: Segments,
    /// Those among them that were sent again.
    pub retransmitted: Segments,
}

impl Tally {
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
    /// The connection's part since the aggregate's totals were `start`.
    own: Tally,
    start: Tally,
    is_outlier: bool,
}

impl Comparison {
    /// A comparison that begins when the aggregate's totals are `all`.
    pub fn new(all: Tally) -> Self {
        Self {
            own: Tally::default(),
            start: all,
            is_outlier: false,
        }
    }

    /// The connection has reported so many more segments.
    #[inline]
    pub fn add(&mut self, sent: Segments, retransmitted: Segments) {
        self.own.sent += sent;
        self.own.retransmitted += retransmitted;
    }

    /// Judges anew if a sample is complete. `all` must hold all that the connection has reported.
    #[inline]
    pub fn update(&mut self, all: Tally) {
        if self.own.sent < SAMPLE {
            return;
        }
        let own = core::mem::take(&mut self.own);
        let all = all.without(core::mem::replace(&mut self.start, all));
        let others = all.without(own);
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
