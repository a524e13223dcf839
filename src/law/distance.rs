// SPDX-License-Identifier: GPL-2.0

//! α: the segments delivered between two loss events.

use super::units::{Counter, Segments};

/// Measures α from the stack's count of delivered segments, across any number of wraps.
#[derive(Clone, Copy, Debug)]
pub struct Distance {
    seen: Counter,
    since_loss: Segments,
    /// The α of the latest loss event, which is only part of the next if that event is undone.
    before_loss: Segments,
}

impl Distance {
    /// Starts to measure at `delivered`.
    pub fn new(delivered: Counter) -> Self {
        Self {
            seen: delivered,
            since_loss: Segments::ZERO,
            before_loss: Segments::ZERO,
        }
    }

    /// Follows the counter. This must be called at least once in each of its wraps.
    pub fn on_ack(&mut self, delivered: Counter) {
        self.since_loss += self.seen.advance_to(delivered);
    }

    /// Returns α for a loss event now, and starts the next.
    pub fn on_loss(&mut self, delivered: Counter) -> Segments {
        self.on_ack(delivered);
        self.before_loss = core::mem::take(&mut self.since_loss);
        self.before_loss
    }

    /// Forgets the latest loss event.
    pub fn on_undo(&mut self) {
        self.since_loss += core::mem::take(&mut self.before_loss);
    }
}
