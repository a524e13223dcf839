// SPDX-License-Identifier: GPL-2.0

//! What one connection tells the rate controller.

use super::controller::Report;
use super::peak::Peak;
use crate::law::connection::{Connection, Totals};
use crate::law::units::{Counter, Nanos, Segments};

/// The RTT of a connection whose handshake measured none, until an ACK does.
const ASSUMED_RTT: Nanos = Nanos::millis(10);
/// What a loss probe or a timeout may add to two round trips, before a lost tail shows.
const TAIL_DELAY: Nanos = Nanos::millis(200);

/// A connection's account with the controller.
#[derive(Clone, Copy, Debug)]
pub struct Reporter {
    /// The least RTT since the last report.
    least_rtt: Nanos,
    most_rtt: Peak<Nanos>,
    told: Totals,
    told_delivered: Counter,
    /// ACKs are told by this time, even if the connection has no quantum.
    due: Nanos,
}

impl Reporter {
    /// A reporter that tells what happens from now on.
    pub fn new(connection: &impl Connection) -> Self {
        Self {
            least_rtt: Nanos::MAX,
            most_rtt: Peak::default(),
            told: connection.totals(),
            told_delivered: connection.delivered(),
            due: Nanos::ZERO,
        }
    }

    /// An ACK measured `rtt`.
    #[inline]
    pub fn on_rtt(&mut self, rtt: Nanos) {
        self.least_rtt = self.least_rtt.min(rtt);
        self.most_rtt.note(rtt);
    }

    /// A timeout took all that was in flight for lost.
    ///
    /// That says nothing of the rate that the path can carry, so it is reported as one loss.
    pub fn on_timeout(&mut self, connection: &impl Connection) {
        let lost = connection.totals().lost;
        if lost != self.told.lost {
            self.told.lost = Counter(lost.0.wrapping_sub(1));
        }
    }

    /// Whether the stack has marked a loss that the controller has yet to hear of.
    #[inline]
    pub fn has_losses(&self, connection: &impl Connection) -> bool {
        connection.lost() != self.told.lost
    }

    /// Whether an ACK should be told now: a report is overdue, or no more ACKs will come.
    #[inline]
    pub fn is_due(&self, connection: &impl Connection) -> bool {
        connection.now() >= self.due || connection.in_flight() == Segments::ZERO
    }

    /// All that is untold, in bytes of IP, and the number of its packets.
    ///
    /// `gap` is the time between the connection's bursts.
    pub fn take(
        &mut self,
        connection: &impl Connection,
        gap: Nanos,
        is_in_excess: bool,
    ) -> (Report, Segments) {
        let totals = connection.totals();
        if connection.has_forgotten_deliveries() {
            // Their counters would seem to have wrapped.
            (self.told_delivered, self.told.marked) = (connection.delivered(), totals.marked);
        }
        let queue = self.take_queue(connection, is_in_excess);
        let (told, rtt) = (&mut self.told, rtt(connection));
        self.due = connection.now() + (rtt / 4).max(Nanos::millis(4));
        let packets = told.packets.advance_to(totals.packets);
        let payload = totals.payload - core::mem::replace(&mut told.payload, totals.payload);
        let duplicated = told.duplicated.advance_to(totals.duplicated);
        let report = Report {
            bytes: payload + packets.bytes(connection.headers()),
            sent: told.segments.advance_to(totals.segments),
            retransmitted: told.retransmitted.advance_to(totals.retransmitted),
            delivered: self.told_delivered.advance_to(connection.delivered()),
            lost: told.lost.advance_to(totals.lost),
            overtaken: duplicated * u64::from(connection.has_reordered()),
            marked: told.marked.advance_to(totals.marked),
            queue,
            // A loss shows when one or two more bursts are acknowledged, or else a loss probe.
            feedback_delay: rtt + (gap * 2).min(rtt * 2 + TAIL_DELAY),
        };
        (report, packets)
    }

    /// How far the RTT was above its minimum since the last report, if any ACK told.
    fn take_queue(&mut self, connection: &impl Connection, is_in_excess: bool) -> Option<Nanos> {
        let mut delay = core::mem::replace(&mut self.least_rtt, Nanos::MAX);
        let base = connection.min_rtt().filter(|_| delay != Nanos::MAX)?;
        if connection.has_reordered() {
            let most = self.most_rtt.at(connection.now(), base / 2);
            // A carrier may let committed frames pass the queue that the excess waits in.
            if is_in_excess {
                delay = delay.max(most);
            }
        }
        Some(delay - base)
    }
}

/// The RTT that a window must cover. The clock sets the rate, so a queue can't feed on this.
pub(super) fn rtt(connection: &impl Connection) -> Nanos {
    connection.smoothed_rtt().unwrap_or(ASSUMED_RTT)
}

/// The RTT that turns the clamps into windows.
pub(super) fn min_rtt(connection: &impl Connection) -> Nanos {
    connection.min_rtt().unwrap_or(ASSUMED_RTT)
}
