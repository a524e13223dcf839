// SPDX-License-Identifier: GPL-2.0

//! The state of one connection in an aggregate. It reads its connection, and touches the others
//! only through its [`Shapers`].
//!
//! An ACK only leaves its RTT and its size here. All other work is done once for each burst.

use super::bucket::{Demand, Lane, FULL_BUFFER};
use super::outlier::Comparison;
use super::peak::Peak;
use super::quantum::{Feedback, Outlook, Shapers};
use super::reporter::{min_rtt, rtt, Reporter};
use super::shaper::SharedShaper;
use crate::law::algorithm::with_headroom;
use crate::law::connection::{Ack, Connection};
use crate::law::info::{Clamps, Info};
use crate::law::units::{Bytes, Counter, Nanos, Rate, Segments};

/// The bare segments that open and close a connection, which its first quantum pays for.
const HANDSHAKE_SEGMENTS: u64 = 4;

/// A connection is sparse while its backlog and its recent use come to no more than this.
const SPARSE_BYTES: Bytes = Bytes(64 << 10);
/// While it has no backlog, its use fades at its share, and at no less than one part in this many
/// of the rate: a request is no larger for having 1,000 bulk connections beside it.
const SPARSE_SHARERS: u64 = 64;
/// Where a round of quanta takes longer, a repair goes ahead of it, since a timeout would.
const LONG_ROUND: Nanos = Nanos::millis(50);

/// The stack may need several attempts for one burst. What it hasn't sent by then is given back.
const QUANTUM_LASTS: Nanos = Nanos::micros(200);
/// A connection that sends nothing in so many quanta, as without a route, is stuck. It rests after
/// each further one, twice as long each time.
const UNUSED_QUANTA: u8 = 2;
const REST: (Nanos, Nanos) = (Nanos::millis(10), Nanos::secs(2));
/// A connection that waits asks again after this time, which lets the controller run.
const PATIENCE: Nanos = Nanos::millis(400);
/// An application's rate limit holds over this time.
const LIMITED_BURST_TIME: Nanos = Nanos::millis(20);
/// The stack may stamp a burst this far ahead of its departure.
const STAMP_AHEAD: Nanos = Nanos::micros(500);

/// What a connection may do now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It has nothing that the stack would send.
    Idle,
    /// Send nothing. The clock calls, or the stack's own queue empties.
    Wait,
    /// Send nothing, and ask again at this time.
    WaitUntil(Nanos),
    /// Send all that there is, which is one buffer.
    SendAll,
    /// Send this many segments.
    Send(Segments),
}

/// What is left of the latest quantum.
#[derive(Clone, Copy, Debug, Default)]
struct Quantum {
    segments: Segments,
    bytes: Bytes,
    began: Nanos,
    lane: Option<Lane>,
}

/// A connection's part in an aggregate.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    reporter: Reporter,
    comparison: Comparison,
    outlook: Outlook,
    /// The most that one ACK has covered. A receiver that waits so long needs that much window.
    stretch: Peak<Segments>,
    window: Segments,
    pace: Rate,
    window_limited_at: Option<Nanos>,

    quantum: Quantum,
    /// The time between its last two quanta.
    gap: Nanos,
    /// The totals that are accounted for.
    payload: Bytes,
    packets: Counter,
    segments: Counter,
    progress: Counter,
    /// Sent outside a quantum: ACKs, probes and a timeout's retransmission.
    debt: Bytes,

    /// What counts against [`SPARSE_BYTES`], and since when it has had no backlog.
    recent: Bytes,
    idle_since: Option<Nanos>,
    /// Whether it may have a place in a queue.
    is_queued: bool,
    /// Until this time it only waits to be called.
    waits_until: Nanos,
    not_before: Nanos,
    /// The quanta that it was called for since it last sent.
    unused_quanta: u8,
    rest: Nanos,
}

impl Member {
    /// A connection that has just joined `shapers`.
    pub fn new(connection: &impl Connection, shapers: &Shapers<impl SharedShaper>) -> Self {
        let totals = connection.totals();
        let outlook = shapers.outlook(connection.mss() + connection.headers());
        let mut member = Self {
            reporter: Reporter::new(connection),
            comparison: Comparison::new(outlook.tally),
            outlook,
            stretch: Peak::default(),
            window: Segments::ZERO,
            pace: Rate::ZERO,
            window_limited_at: None,
            quantum: Quantum::default(),
            gap: Nanos::ZERO,
            payload: totals.payload,
            packets: totals.packets,
            segments: totals.segments,
            progress: connection.progress(),
            debt: (connection.headers() + outlook.overhead) * HANDSHAKE_SEGMENTS,
            recent: Bytes::ZERO,
            idle_since: None,
            is_queued: false,
            waits_until: Nanos::ZERO,
            not_before: Nanos::ZERO,
            unused_quanta: 0,
            rest: Nanos::ZERO,
        };
        member.set_window(connection, outlook.share);
        member
    }

    /// The congestion window: the connection's share of W, and its headroom.
    ///
    /// The stack sizes the send buffer by it, so it is no larger than the receiver has room for.
    #[inline]
    pub fn window(&self, connection: &impl Connection) -> Segments {
        let room = connection.receive_window().segments(connection.mss());
        let usable = room.max(connection.in_flight()) + Segments(10);
        self.window.min(usable)
    }

    /// Whether the congestion window, and not the clock, held it back in the last round trip.
    pub fn is_window_limited(&self, connection: &impl Connection) -> bool {
        self.window_limited_at >= Some(connection.now() - rtt(connection))
    }

    /// Whether the floor is given up, for all or for this connection, which must then also heed
    /// CUBIC's window.
    #[inline]
    pub fn needs_fallback(&self) -> bool {
        self.outlook.fallback || self.comparison.is_outlier()
    }

    /// Whether the stack fails to send in its quanta.
    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.rest > Nanos::ZERO
    }

    /// The rate of payload at which the clock lets bursts go.
    #[inline]
    pub fn pace(&self) -> Rate {
        self.pace
    }

    /// An ACK came.
    #[inline]
    pub fn on_ack(
        &mut self,
        connection: &impl Connection,
        ack: &Ack,
        shapers: &Shapers<impl SharedShaper>,
    ) {
        if let Some(rtt) = ack.rtt {
            self.reporter.on_rtt(rtt);
        }
        self.stretch.note(ack.delivered);
        if self.reporter.is_due(connection) {
            self.report(connection, shapers, true);
        }
    }

    /// See [`Reporter::on_timeout`].
    pub fn on_timeout(&mut self, connection: &impl Connection) {
        self.reporter.on_timeout(connection);
        self.waits_until = Nanos::ZERO;
    }

    /// Whether [`Member::on_send`] would only say [`Verdict::Wait`], unless the clock has called.
    #[inline]
    pub fn only_waits(&self, connection: &impl Connection) -> bool {
        connection.now() < self.waits_until
            && !self.has_quantum_left(connection)
            && !self.reporter.has_losses(connection)
    }

    /// Whether the stack has sent less than the latest quantum allows.
    #[inline]
    pub fn has_quantum_left(&self, connection: &impl Connection) -> bool {
        let sent = { self.segments }.advance_to(connection.segments_sent());
        sent < self.quantum.segments
    }

    /// The stack has had its go at a quantum. Gives back what that didn't need, while it is of use.
    pub fn end_quantum(
        &mut self,
        connection: &impl Connection,
        shapers: &Shapers<impl SharedShaper>,
    ) {
        self.account(connection);
        if self.quantum.bytes > connection.mss() / 8 && self.unused_quanta == 0 {
            let feedback = self.last_feedback(connection);
            shapers.tell(&feedback, true);
        }
    }

    /// The stack is about to send, perhaps because the clock `has_called`.
    pub fn on_send(
        &mut self,
        connection: &impl Connection,
        shapers: &Shapers<impl SharedShaper>,
        has_called: bool,
    ) -> Verdict {
        let (now, mss) = (connection.now(), connection.mss());
        self.account(connection);
        let repairs = connection.to_resend().bytes(mss);
        let ready = connection.unsent() + repairs;
        let room = (connection.window() - connection.in_flight()).bytes(mss);
        if room < ready.min(self.outlook.burst.bytes(mss)) {
            self.window_limited_at = Some(now);
        }
        let payload = ready.min(room);
        if payload == Bytes::ZERO {
            self.withdraw(connection, shapers);
            return Verdict::Idle;
        }
        let is_quantum =
            self.quantum.segments > Segments::ZERO && now < self.quantum.began + QUANTUM_LASTS;
        if is_quantum && !has_called {
            return Verdict::Send(self.quantum.segments);
        }
        // The stack's stamps on the segments must not run backwards, or the peer drops them.
        let earliest = (self.not_before).max(connection.next_stamp() - STAMP_AHEAD);
        let earliest = earliest.max(self.quantum.began + self.rest);
        if now < earliest || connection.is_throttled() {
            self.withdraw(connection, shapers);
            return match now < earliest {
                true => Verdict::WaitUntil(earliest),
                false => Verdict::Wait,
            };
        }
        let verdict = self.ask(connection, shapers, payload, repairs);
        if verdict != Verdict::Wait {
            if self.unused_quanta >= UNUSED_QUANTA {
                self.rest = (self.rest * 2).within(REST.0, REST.1);
            } else if has_called {
                self.unused_quanta = self.unused_quanta.saturating_add(1);
            }
        }
        verdict
    }

    /// Asks for a quantum for `payload`, of which the stack sends the `repairs` first.
    fn ask(
        &mut self,
        connection: &impl Connection,
        shapers: &Shapers<impl SharedShaper>,
        payload: Bytes,
        repairs: Bytes,
    ) -> Verdict {
        let (now, backlog) = (connection.now(), connection.backlog() + repairs);
        let is_one_buffer = repairs == Bytes::ZERO && connection.next_buffer() >= backlog;
        let whole = Demand {
            payload,
            mss: connection.mss(),
            headers: connection.headers(),
            lane: self.lane(now, backlog),
        };
        let demand = self.first_part(connection, whole, repairs);
        // Several buffers may take more segments than their size tells, so it comes back for those.
        let next = |sent| sent < payload || !is_one_buffer;
        // An old debt, such as the ACKs of a long download, has long left the bucket.
        let frame = self.frame(connection);
        let debt = self.debt.min(self.outlook.burst.bytes(frame) + frame);

        let feedback = self.last_feedback(connection);
        let quantum = shapers.take_quantum(&feedback, &demand, debt, |sent| {
            let payload = (payload - sent).max(Bytes(1));
            next(sent).then_some(Demand { payload, ..whole })
        });
        (self.is_queued, self.waits_until) = (true, now + PATIENCE);
        let Some((sent, outlook)) = quantum else {
            self.waits_until = self.waits_until.min(self.probe_time(connection, now));
            return Verdict::Wait;
        };

        let burst = Demand {
            payload: sent,
            ..demand
        };
        (self.outlook, self.debt, self.is_queued) = (outlook, Bytes::ZERO, next(sent));
        self.comparison.update(outlook.tally);
        self.gap = self
            .quantum
            .lane
            .map_or(Nanos::ZERO, |_| now - self.quantum.began);
        self.quantum = Quantum {
            segments: burst.segments(),
            bytes: burst.framed(outlook.overhead),
            began: now,
            lane: Some(demand.lane),
        };
        self.idle_since = (sent >= backlog).then_some(now);
        self.waits_until = match self.is_queued && sent < payload {
            true => self.waits_until.min(self.probe_time(connection, now)),
            false => Nanos::ZERO,
        };
        // It gets more than an even share where others take less.
        let lately = match self.gap {
            Nanos::ZERO => Rate::ZERO,
            gap => Rate::of(self.quantum.bytes, gap),
        };
        self.set_window(connection, lately.within(outlook.share, outlook.rate));
        if let Some(limit) = connection.max_rate() {
            let gap = limit.time_for(sent);
            self.not_before = self.not_before.max(now - gap) + gap;
        }
        match sent >= backlog && is_one_buffer {
            true => Verdict::SendAll,
            false => Verdict::Send(self.quantum.segments),
        }
    }

    fn lane(&mut self, now: Nanos, backlog: Bytes) -> Lane {
        if let Some(since) = self.idle_since.take() {
            let fading = self.outlook.share.max(self.outlook.rate / SPARSE_SHARERS);
            self.recent = self.recent - fading.bytes_in(now - since);
        }
        match self.recent + backlog <= SPARSE_BYTES {
            true => Lane::Sparse,
            false => Lane::Bulk,
        }
    }

    /// The part of `whole` to ask for now.
    fn first_part(&self, connection: &impl Connection, whole: Demand, repairs: Bytes) -> Demand {
        let (mut most, mut lane) = (Bytes::MAX, whole.lane);
        let buffer = connection.next_buffer();
        if lane == Lane::Bulk && repairs > Bytes::ZERO && self.is_round_long(connection) {
            (most, lane) = (repairs, Lane::Sparse);
        } else if lane == Lane::Bulk && self.needs_probe(connection) {
            (most, lane) = (whole.mss, Lane::Sparse);
        } else if repairs == Bytes::ZERO
            && self.outlook.burst.bytes(whole.mss) >= FULL_BUFFER - whole.mss
            && buffer >= whole.mss * 2
        {
            // A burst that spans two buffers costs the stack twice as much.
            most = buffer;
        }
        if let Some(limit) = connection.max_rate() {
            let burst = limit.window(LIMITED_BURST_TIME, whole.mss);
            most = most.min(burst.max(Segments(1)).bytes(whole.mss));
        }
        Demand {
            payload: whole.payload.min(most),
            lane,
            ..whole
        }
    }

    fn is_round_long(&self, connection: &impl Connection) -> bool {
        let burst = self.outlook.burst.bytes(self.frame(connection));
        self.outlook.share.bytes_in(LONG_ROUND) < burst
    }

    /// When the stack would send a loss probe (RFC 8985) for the latest burst, if that is to come.
    fn probe_time(&self, connection: &impl Connection, now: Nanos) -> Nanos {
        let time = self.quantum.began + rtt(connection) * 2;
        match time > now && self.is_round_long(connection) {
            true => time,
            false => Nanos::MAX,
        }
    }

    fn needs_probe(&self, connection: &impl Connection) -> bool {
        self.quantum.lane == Some(Lane::Bulk)
            && connection.in_flight() > Segments::ZERO
            && connection.now() >= self.quantum.began + rtt(connection) * 2
            && self.is_round_long(connection)
    }

    fn set_window(&mut self, connection: &impl Connection, rate: Rate) {
        let frame = self.frame(connection);
        self.pace = self.outlook.rate / frame.0 * connection.mss().0;
        let burst = self
            .outlook
            .burst
            .min(FULL_BUFFER.segments(connection.mss()));
        let stretch = self.stretch.at(connection.now(), Nanos::secs(1));
        self.window = with_headroom(rate.window(rtt(connection), frame), burst) + stretch;
        if self.outlook.savings > frame {
            let spending = connection.in_flight() + self.outlook.savings.segments(frame);
            self.window = self.window.max(spending + burst);
        }
    }

    /// Sets what was sent against the latest quantum.
    fn account(&mut self, connection: &impl Connection) {
        let totals = connection.totals();
        let packets = self.packets.advance_to(totals.packets);
        let payload = totals.payload - core::mem::replace(&mut self.payload, totals.payload);
        let sent = payload + packets.bytes(connection.headers() + self.outlook.overhead);
        self.debt += sent - self.quantum.bytes;
        self.quantum.bytes = self.quantum.bytes - sent;
        self.quantum.segments = self.quantum.segments - self.segments.advance_to(totals.segments);
        self.recent = SPARSE_BYTES.min(self.recent + payload);
        if self.progress.advance_to(connection.progress()) > Segments::ZERO {
            (self.unused_quanta, self.rest) = (0, Nanos::ZERO);
        }
    }

    fn feedback(&mut self, connection: &impl Connection) -> Feedback {
        let is_in_excess = self.outlook.is_in_excess;
        let (mut report, packets) = self.reporter.take(connection, self.gap, is_in_excess);
        self.comparison.add(&report);
        if self.comparison.is_outlier() {
            report.lost = Segments::ZERO;
        }
        Feedback {
            now: connection.now(),
            report,
            packets,
            packet: connection.mss() + connection.headers(),
            unused: Bytes::ZERO,
        }
    }

    /// The feedback that ends the latest quantum.
    fn last_feedback(&mut self, connection: &impl Connection) -> Feedback {
        self.quantum.segments = Segments::ZERO;
        Feedback {
            unused: core::mem::take(&mut self.quantum.bytes),
            ..self.feedback(connection)
        }
    }

    #[inline(never)]
    fn report(
        &mut self,
        connection: &impl Connection,
        shapers: &Shapers<impl SharedShaper>,
        keeps_waiting: bool,
    ) {
        shapers.tell(&self.feedback(connection), keeps_waiting);
    }

    fn withdraw(&mut self, connection: &impl Connection, shapers: &Shapers<impl SharedShaper>) {
        self.waits_until = Nanos::ZERO;
        let has_feedback = self.quantum.bytes > Bytes::ZERO || self.reporter.has_losses(connection);
        if core::mem::take(&mut self.is_queued) || has_feedback {
            shapers.tell(&self.last_feedback(connection), false);
        }
    }

    /// Sends a last report.
    pub fn leave(&mut self, connection: &impl Connection, shapers: &Shapers<impl SharedShaper>) {
        self.report(connection, shapers, false);
    }

    /// This connection's share of its own aggregate's window and clamps.
    pub fn info(&self, connection: &impl Connection, shapers: &Shapers<impl SharedShaper>) -> Info {
        let (point, sharers) =
            (shapers.own).with(|it, key| (*it.operating_point(), it.clock.sharers(key)));
        let (frame, rtt) = (self.frame(connection), min_rtt(connection));
        let window = |rate: Rate| (rate / sharers).window(rtt, frame).max(Segments(1));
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

    /// All that the carrier counts of a full segment.
    #[inline]
    fn frame(&self, connection: &impl Connection) -> Bytes {
        connection.mss() + connection.headers() + self.outlook.overhead
    }
}
