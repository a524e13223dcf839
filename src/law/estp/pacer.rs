// SPDX-License-Identifier: GPL-2.0

//! One connection's departure times on the shared clock.
//!
//! A connection holds at most one reservation, of one burst, and makes the next as it uses
//! the last. So busy connections go round in turn, and one with nothing to send costs nothing.

use super::clock::{SharedClock, FULL_BUFFER};
use super::controller::Allowance;
use crate::law::units::{Bytes, Nanos, Rate, Segments};

/// The bare segments that open and close a connection, which the first reservation pays for.
const HANDSHAKE_SEGMENTS: u64 = 4;

/// An application's rate limit holds over this time.
const LIMITED_BURST_TIME: Nanos = Nanos::millis(20);

/// What a connection could send now.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// The payload that its windows allow.
    pub payload: Bytes,
    /// The payload of the buffer that it would send from, or 0.
    pub buffer: Bytes,
    /// The payload of a full segment.
    pub mss: Bytes,
    /// All else that the carrier counts of a frame.
    pub framing: Bytes,
    /// The most payload that its application allows.
    pub max_rate: Option<Rate>,
}

impl Demand {
    fn frame(&self) -> Bytes {
        self.mss + self.framing
    }

    /// What is left of a buffer after `sent`, if the next is a full one.
    fn rest_of_buffer(&self, sent: Bytes) -> Bytes {
        if sent < self.buffer {
            self.buffer - sent
        } else {
            let full = FULL_BUFFER.segments(self.frame()).bytes(self.mss);
            (full + self.buffer - sent).max(self.mss)
        }
    }

    /// The frame bytes that carry `payload`.
    fn framed(&self, payload: Bytes) -> Bytes {
        let segments = (payload + self.mss - Bytes(1)).segments(self.mss);
        payload + segments.bytes(self.framing)
    }
}

/// What a connection may do now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It has nothing to send.
    Idle,
    /// Send nothing before this time.
    Wait(Nanos),
    /// Send a burst.
    Send(Burst),
    /// Go on with a burst that was cut short, at its pace.
    Continue(Segments),
}

/// A burst whose time has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Burst {
    /// When it was due.
    pub due: Nanos,
    /// Its size.
    pub segments: Segments,
    /// When the next is due.
    pub next: Nanos,
    /// The rate of payload at which it lasts until then.
    pub rate: Rate,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    due: Nanos,
    bytes: Bytes,
}

/// A connection's account with the shared clock, in frame bytes.
#[derive(Clone, Copy, Debug)]
pub struct Pacer {
    reserved: Option<Slot>,
    /// Reserved, due and not yet sent.
    credit: Bytes,
    /// Sent without a reservation: ACKs, probes and a timeout's retransmission.
    debt: Bytes,
    /// The earliest that the application's own rate limit allows the next burst.
    not_before: Nanos,
    /// Whether the aggregate counts this connection as waiting.
    counted: bool,
}

impl Pacer {
    /// The account of a connection whose frames carry `framing` beside their payload.
    pub fn new(framing: Bytes) -> Self {
        Self {
            reserved: None,
            credit: Bytes::ZERO,
            debt: framing * HANDSHAKE_SEGMENTS,
            not_before: Nanos::ZERO,
            counted: false,
        }
    }

    /// Whether the aggregate counts this connection among those that wait.
    pub fn is_waiting(&self) -> bool {
        self.counted
    }

    /// The earliest time of the next departure.
    pub fn next_departure(&self) -> Nanos {
        self.reserved.map_or(self.not_before, |slot| slot.due)
    }

    /// Takes `sent` off the account.
    pub fn charge(&mut self, sent: Bytes) {
        self.debt += sent - self.credit;
        self.credit = self.credit - sent;
    }

    /// Gives up any reservation.
    pub fn leave(&mut self, clock: &impl SharedClock) {
        self.reserved = None;
        self.update_count(clock);
    }

    /// Decides what `demand` may send at `now`.
    pub fn verdict(
        &mut self,
        now: Nanos,
        demand: &Demand,
        allowance: &Allowance,
        clock: &impl SharedClock,
    ) -> Verdict {
        let verdict = self.decide(now, demand, allowance, clock);
        self.update_count(clock);
        verdict
    }

    fn decide(
        &mut self,
        now: Nanos,
        demand: &Demand,
        allowance: &Allowance,
        clock: &impl SharedClock,
    ) -> Verdict {
        let frame = demand.frame();
        if demand.payload == Bytes::ZERO {
            // Credit doesn't keep, or idle connections could all spend theirs at once.
            self.credit = Bytes::ZERO;
            self.reserved = self.reserved.filter(|slot| slot.due > now);
            return Verdict::Idle;
        }
        let slot = match self.reserved {
            Some(slot) if slot.due <= now => slot,
            _ if self.credit * 2 > demand.framed(demand.payload.min(demand.mss)) => {
                let segments = (self.credit + frame / 2).segments(frame).max(Segments(1));
                let rest = demand.payload - segments.bytes(demand.mss);
                self.reserve_ahead(now, rest, demand, allowance, clock);
                return Verdict::Continue(segments);
            }
            Some(slot) => return Verdict::Wait(slot.due),
            None if now < self.not_before => return Verdict::Wait(self.not_before),
            None => self.reserve(now, demand.payload, demand, allowance, clock),
        };
        if slot.due > now {
            return Verdict::Wait(slot.due);
        }

        self.reserved = None;
        self.credit = self.credit.min(frame / 4) + slot.bytes;
        let segments = (slot.bytes + frame - Bytes(1)).segments(frame);
        let payload = segments.bytes(demand.mss).min(demand.payload);
        if let Some(limit) = demand.max_rate {
            let gap = limit.time_for(payload);
            self.not_before = self.not_before.max(now - gap) + gap;
        }
        let mut rest = demand.payload - payload;
        // A burst that spans two buffers costs the stack twice as much. Ending with the buffer
        // would make shares unequal, but not if the connection is alone or sends whole buffers.
        let is_whole = slot.bytes + frame > FULL_BUFFER;
        if demand.buffer > Bytes::ZERO && (is_whole || clock.waiting() <= u64::from(self.counted)) {
            rest = rest.min(demand.rest_of_buffer(payload));
        }
        self.reserve_ahead(now, rest, demand, allowance, clock);
        let next = match self.reserved {
            Some(next) => next.due,
            None => (slot.due + allowance.rate.time_for(slot.bytes)).max(self.not_before),
        };
        Verdict::Send(Burst {
            due: slot.due,
            segments,
            next,
            rate: Rate::of(payload, next - slot.due),
        })
    }

    /// Reserves the next departure as this one is used, so that it costs only one wake-up.
    fn reserve_ahead(
        &mut self,
        now: Nanos,
        rest: Bytes,
        demand: &Demand,
        allowance: &Allowance,
        clock: &impl SharedClock,
    ) {
        // Reserving beyond the end of the clock would leave a hole that others could have used.
        if self.reserved.is_none() && rest > Bytes::ZERO && self.not_before <= clock.horizon() {
            self.reserve(now, rest, demand, allowance, clock);
        }
    }

    /// Reserves a slot for as much of `payload` as a burst holds, after one that pays the debt.
    fn reserve(
        &mut self,
        now: Nanos,
        payload: Bytes,
        demand: &Demand,
        allowance: &Allowance,
        clock: &impl SharedClock,
    ) -> Slot {
        let frame = demand.frame();
        let mut burst = allowance.burst(frame, clock.waiting());
        if let Some(limit) = demand.max_rate {
            burst = burst.within(Segments(1), limit.window(LIMITED_BURST_TIME, demand.mss));
        }
        let full = burst.bytes(frame);
        let bytes = demand.framed(payload).min(full);
        // An old debt, such as the ACKs of a long download, has long left the bucket.
        let debt = core::mem::take(&mut self.debt).min(full + frame);
        let start = clock.reserve(
            now - allowance.catch_up(full),
            allowance.rate.time_for(debt + bytes),
        );
        let due = match debt {
            Bytes::ZERO => start,
            _ => start + allowance.rate.time_for(debt),
        };
        *self.reserved.insert(Slot { due, bytes })
    }

    fn update_count(&mut self, clock: &impl SharedClock) {
        if self.counted != self.reserved.is_some() {
            self.counted = !self.counted;
            clock.set_waiting(self.counted);
        }
    }
}
