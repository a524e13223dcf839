// SPDX-License-Identifier: GPL-2.0

//! Reno, for an `estp` connection that has no contract or whose floor is given up.
//!
//! The stack leaves recovery to an algorithm that paces, so this includes Proportional Rate
//! Reduction (RFC 6937).

use crate::law::connection::{Ack, Connection, Recovery};
use crate::law::growth::{Growth, ONE_SEGMENT};
use crate::law::units::{mul_div, Counter, Rate, Segments};

/// Reno's state.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fallback {
    growth: Growth,
    reduction: Option<Reduction>,
}

/// A recovery under way.
#[derive(Clone, Copy, Debug)]
struct Reduction {
    from: Segments,
    sent_before: Counter,
    delivered: Segments,
}

impl Fallback {
    /// A loss event. Returns the new threshold.
    pub fn on_loss(&mut self, connection: &impl Connection) -> Segments {
        self.growth.reset();
        self.reduction = Some(Reduction {
            from: connection.window(),
            sent_before: connection.totals().segments,
            delivered: Segments::ZERO,
        });
        connection.window().halved()
    }

    /// The loss was spurious, or a timeout overtook it.
    pub fn abandon_recovery(&mut self) {
        self.reduction = None;
    }

    /// Returns the window after `ack`.
    pub fn on_ack(&mut self, connection: &impl Connection, ack: &Ack) -> Segments {
        match (connection.recovery(), &mut self.reduction) {
            (Recovery::Fast, Some(reduction)) => reduction.window(connection, ack.delivered),
            (Recovery::Fast, None) => connection.window(),
            (_, Some(_)) => {
                self.reduction = None;
                connection.threshold()
            }
            (_, None) => self.growth.on_ack(connection, ack.delivered, ONE_SEGMENT),
        }
    }

    /// The rate by which the stack sizes its bursts, as it would set it for Reno itself.
    pub fn rate(connection: &impl Connection) -> Option<Rate> {
        let window = connection.window().max(connection.in_flight());
        let rate = Rate::of(window.bytes(connection.mss()), connection.smoothed_rtt()?);
        Some(if connection.window() < connection.threshold() / 2 {
            rate * 2
        } else {
            rate + rate / 5
        })
    }
}

impl Reduction {
    fn window(&mut self, connection: &impl Connection, delivered: Segments) -> Segments {
        if delivered == Segments::ZERO {
            return connection.window();
        }
        self.delivered += delivered;
        let sent = { self.sent_before }.advance_to(connection.totals().segments);
        let (in_flight, target) = (connection.in_flight(), connection.threshold());
        let allowed = if in_flight > target {
            Segments(mul_div(self.delivered.0, target.0, self.from.0)) + Segments(1) - sent
        } else {
            (self.delivered - sent)
                .max(delivered)
                .min(target - in_flight)
        };
        // The first retransmission always goes out.
        in_flight + allowed.max(Segments(1) - sent)
    }
}
