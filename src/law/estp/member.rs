// SPDX-License-Identifier: GPL-2.0

//! The state of one connection in an aggregate. It reads its connection, and touches the others
//! only through the [`SharedClock`].
//!
//! An ACK only leaves its RTT and its size here. All other work is done once for each burst.

use super::clock::SharedClock;
use super::controller::{Allowance, Report};
use super::pacer::{Demand, Pacer, Verdict};
use super::peak::Peak;
use crate::law::algorithm::with_headroom;
use crate::law::connection::{Ack, Connection, Totals};
use crate::law::info::{Clamps, Info, Mode};
use crate::law::units::{Bytes, Counter, Nanos, Rate, Segments};

/// The RTT of a connection whose handshake measured none, until an ACK does.
const ASSUMED_RTT: Nanos = Nanos::millis(10);

/// A connection's part in an aggregate.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    /// The least RTT since the last report.
    least_rtt: Nanos,
    most_rtt: Peak<Nanos>,
    /// The most that one ACK has covered. A receiver that waits so long needs that much window.
    stretch: Peak<Segments>,
    pacer: Pacer,
    /// The totals that the pacer has been charged for.
    payload: Bytes,
    packets: Counter,
    /// The total of payload once the latest burst has left.
    end_of_burst: Bytes,
    /// What the aggregate has been told.
    told: Totals,
    told_delivered: Counter,
    untold: Bytes,
    /// The time between its last departure and the next.
    gap: Nanos,
}

/// What to do when the stack is about to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// What may be sent.
    pub verdict: Verdict,
    /// The earliest time of the departure after it.
    pub next_departure: Nanos,
    /// A new congestion window: W and its headroom.
    pub window: Option<Segments>,
    /// See [`Allowance::fallback`].
    pub fallback: bool,
}

impl Member {
    /// Joins `clock`.
    pub fn new(connection: &impl Connection, clock: &impl SharedClock) -> Self {
        let totals = connection.totals();
        Self {
            least_rtt: Nanos::MAX,
            most_rtt: Peak::default(),
            stretch: Peak::default(),
            pacer: Pacer::new(framing(connection, &clock.allowance())),
            payload: totals.payload,
            packets: totals.packets,
            end_of_burst: Bytes::ZERO,
            told: totals,
            told_delivered: connection.delivered(),
            untold: Bytes::ZERO,
            gap: Nanos::ZERO,
        }
    }

    /// An ACK came.
    #[inline]
    pub fn on_ack(&mut self, ack: &Ack) {
        if let Some(rtt) = ack.rtt {
            self.least_rtt = self.least_rtt.min(rtt);
            self.most_rtt.note(rtt);
        }
        self.stretch.note(ack.delivered);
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

    /// The next departure time, if it is yet to come and the last burst has left whole.
    ///
    /// This is what [`Member::on_send`] would find, without touching the aggregate.
    #[inline]
    pub fn only_waits(&self, connection: &impl Connection) -> Option<Nanos> {
        let due = self.pacer.next_departure();
        let is_spent = connection.totals().payload >= self.end_of_burst;
        (self.pacer.is_waiting() && is_spent && connection.now() < due).then_some(due)
    }

    /// The stack is about to send.
    pub fn on_send(&mut self, connection: &impl Connection, clock: &impl SharedClock) -> Decision {
        let allowance = clock.allowance();
        let framing = framing(connection, &allowance);
        self.charge(connection, framing);
        let mss = connection.mss();
        let room = connection.window() - connection.in_flight();
        let ready = connection.unsent() + connection.to_resend().bytes(mss);
        let demand = Demand {
            payload: ready.min(room.bytes(mss)),
            buffer: match connection.to_resend() {
                Segments::ZERO => connection.next_buffer(),
                _ => Bytes::ZERO,
            },
            mss,
            framing,
            max_rate: connection.max_rate(),
        };
        let verdict = self
            .pacer
            .verdict(connection.now(), &demand, &allowance, clock);
        let mut window = None;
        if let Verdict::Send(burst) = verdict {
            self.end_of_burst = self.payload + burst.segments.bytes(mss);
            self.gap = burst.next - burst.due;
            self.report(connection, clock);
            let rtt = rtt(connection);
            let mut share = self.share(allowance.rate, clock).window(rtt, mss + framing);
            if self.pacer.is_waiting() {
                // It gets more than an even share where others take less.
                share = share.max(burst.rate.window(rtt, mss));
            }
            let stretch = self.stretch.at(connection.now(), Nanos::secs(1));
            window = Some(with_headroom(share, burst.segments) + stretch);
        }
        Decision {
            verdict,
            next_departure: self.pacer.next_departure(),
            window,
            fallback: allowance.fallback,
        }
    }

    /// The congestion window of a connection that starts, or starts again, beside `others`.
    pub fn first_window(
        connection: &impl Connection,
        clock: &impl SharedClock,
        others: u64,
    ) -> Segments {
        let allowance = clock.allowance();
        let frame = connection.mss() + framing(connection, &allowance);
        let sharers = others.saturating_add(1);
        let window = (allowance.rate / sharers).window(rtt(connection), frame);
        with_headroom(window, allowance.burst(frame, sharers))
    }

    /// Leaves `clock`, with a last report.
    pub fn leave(&mut self, connection: &impl Connection, clock: &impl SharedClock) {
        self.charge(connection, framing(connection, &clock.allowance()));
        self.pacer.leave(clock);
        if connection.has_forgotten_deliveries() {
            // Their counters would seem to have wrapped.
            self.told_delivered = connection.delivered();
            self.told.marked = connection.totals().marked;
        }
        self.report(connection, clock);
    }

    /// This connection's share of the aggregate's window and clamps.
    pub fn info(&self, connection: &impl Connection, clock: &impl SharedClock) -> Info {
        let point = clock.operating_point();
        let frame = connection.mss() + framing(connection, &clock.allowance());
        let rtt = connection.min_rtt().unwrap_or(ASSUMED_RTT);
        let window = |rate| self.share(rate, clock).window(rtt, frame).max(Segments(1));
        Info {
            last: point.last,
            clamps: Clamps {
                floor: window(point.floor),
                ceiling: window(point.ceiling),
            },
            window: window(point.rate),
            mode: point.mode,
        }
    }

    /// An even share of `rate` among this connection and the others that wait.
    fn share(&self, rate: Rate, clock: &impl SharedClock) -> Rate {
        let uncounted = u64::from(!self.pacer.is_waiting());
        rate / clock.waiting().saturating_add(uncounted)
    }

    fn charge(&mut self, connection: &impl Connection, framing: Bytes) {
        let totals = connection.totals();
        let packets = self.packets.advance_to(totals.packets);
        let sent = totals.payload - self.payload + packets.bytes(framing);
        self.payload = totals.payload;
        self.pacer.charge(sent);
        self.untold += sent;
    }

    /// How far the RTT was above its minimum since the last report, if any ACK told.
    fn take_queue(
        &mut self,
        connection: &impl Connection,
        clock: &impl SharedClock,
    ) -> Option<Nanos> {
        let mut delay = core::mem::replace(&mut self.least_rtt, Nanos::MAX);
        let base = connection.min_rtt().filter(|_| delay != Nanos::MAX)?;
        if connection.has_reordered() {
            let most = self.most_rtt.at(connection.now(), base / 2);
            // A carrier may let committed frames pass the queue that the excess waits in.
            if matches!(clock.operating_point().mode, Mode::Excess | Mode::Ceiling) {
                delay = delay.max(most);
            }
        }
        Some(delay - base)
    }

    fn report(&mut self, connection: &impl Connection, clock: &impl SharedClock) {
        let queue = self.take_queue(connection, clock);
        let (totals, told) = (connection.totals(), &mut self.told);
        let duplicated = told.duplicated.advance_to(totals.duplicated);
        let report = Report {
            bytes: core::mem::take(&mut self.untold),
            sent: told.segments.advance_to(totals.segments),
            retransmitted: told.retransmitted.advance_to(totals.retransmitted),
            delivered: self.told_delivered.advance_to(connection.delivered()),
            lost: told.lost.advance_to(totals.lost),
            overtaken: duplicated * u64::from(connection.has_reordered()),
            marked: told.marked.advance_to(totals.marked),
            queue,
            // A loss shows when the next burst is acknowledged, and is told with the one after.
            feedback_delay: rtt(connection) + self.gap * 2,
        };
        clock.report(connection.now(), &report);
    }
}

/// All that the carrier counts of a frame beside its payload.
fn framing(connection: &impl Connection, allowance: &Allowance) -> Bytes {
    connection.headers() + allowance.overhead
}

/// The RTT that the window must cover. The clock sets the rate, so a queue can't feed on this.
fn rtt(connection: &impl Connection) -> Nanos {
    connection.smoothed_rtt().unwrap_or(ASSUMED_RTT)
}
