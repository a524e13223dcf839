// SPDX-License-Identifier: GPL-2.0

//! Slow start and additive increase, which the window-based algorithms share.

use super::connection::Connection;
use super::units::Segments;

/// An increase of one segment each round trip, in 1/256.
pub const ONE_SEGMENT: u16 = 256;

/// The part of a segment that the window has earned and not yet grown by.
#[derive(Clone, Copy, Debug, Default)]
pub struct Growth {
    /// Acknowledged segments, each weighted by the increase.
    earned: Segments,
}

impl Growth {
    /// Returns the window after `acked` segments, growing by `increase`/256 each round trip.
    ///
    /// A window that isn't used doesn't grow, since nothing shows that the path would carry it.
    pub fn on_ack(&mut self, sender: &impl Connection, acked: Segments, increase: u16) -> Segments {
        let mut window = sender.window();
        if !sender.is_window_limited() {
            return window;
        }
        let slow_start = acked.min(sender.threshold() - window);
        window += slow_start;
        let price = window * u64::from(ONE_SEGMENT);
        // The stack shrinks an idle window, and what the large one earned would buy many segments.
        self.earned = self.earned.min(price - Segments(1));
        self.earned += (acked - slow_start) * u64::from(increase);
        if self.earned >= price {
            let bought = self.earned / price.0;
            self.earned = self.earned - price * bought.0;
            window += bought;
        }
        window
    }

    /// Starts again, after a decrease.
    pub fn reset(&mut self) {
        *self = Self::default();
    }
}
