// SPDX-License-Identifier: GPL-2.0

//! The sender's model of the policer's bucket: how large a burst may be, and when it fits.
//!
//! ```text
//! │ catch-up │ one burst │ reserve │ savings │ a free quarter │  the bucket's depth
//! ```
//!
//! A bulk burst departs when no more than the catch-up is missing from the bucket, so a sparse one
//! always finds the reserve. The savings are what an idle line has left of a stated CBS. The last
//! quarter is for what the clock doesn't see coming, such as ACKs and jitter.

use super::controller::Allowance;
use crate::law::terms::Contract;
use crate::law::units::{Bytes, Nanos, Rate, Segments};

/// A burst lasts this long. A longer one would show as a queue on a shaped line.
const BURST_TIME: Nanos = Nanos::millis(2);
/// The payload of one of the stack's buffers.
pub(super) const FULL_BUFFER: Bytes = Bytes(65_200);
/// Ethernet's MTU.
pub(super) const USUAL_PACKET: Bytes = Bytes(1500);
/// Every path carries this, so only an application or a peer asks for less.
pub(super) const SMALL_PACKET: Bytes = Bytes(576);
/// With very many connections bursts shrink, so that each sends one within this time.
const LONGEST_ROUND: Nanos = Nanos::secs(1);
/// The clock makes up for a late timer, but for no more than this, which a shaper would queue.
const MAX_CATCH_UP: Nanos = Nanos::millis(4);
/// The largest request that passes bulk connections in one burst.
const MAX_RESERVE: Bytes = Bytes(32 << 10);

/// Savings leave at up to this many times the rate. The port is usually the lower limit.
pub(super) const PEAK: u64 = 32;
/// Loss after spending means that others have emptied the bucket. They get it for this long.
const SAVING_PAUSE: Nanos = Nanos::secs(60);

/// The queue that a connection waits in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// It has little to send, and goes first.
    Sparse,
    /// It takes turns with the others.
    Bulk,
}

/// What a connection could send now.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// The payload that its windows allow.
    pub payload: Bytes,
    /// The payload of a full segment.
    pub mss: Bytes,
    /// The IP and TCP headers of a segment.
    pub headers: Bytes,
    /// Where it waits.
    pub lane: Lane,
}

impl Demand {
    /// The segments that carry the payload.
    #[inline]
    pub fn segments(&self) -> Segments {
        (self.payload + self.mss - Bytes(1)).segments(self.mss)
    }

    /// The frame bytes that carry the payload, with `overhead` beside each packet.
    #[inline]
    pub fn framed(&self, overhead: Bytes) -> Bytes {
        self.payload + self.segments().bytes(self.headers + overhead)
    }
}

/// The part of a demand that may leave at once.
#[derive(Clone, Copy, Debug)]
pub struct Burst {
    /// Its payload.
    pub payload: Bytes,
    /// It fits this long before the bucket is full.
    pub tolerance: Nanos,
}

/// A token bucket, kept as the time at which it is full again.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bucket {
    allowance: Allowance,
    full_at: Nanos,
    savings: Savings,
}

#[derive(Clone, Copy, Debug, Default)]
struct Savings {
    bytes: Bytes,
    most: Bytes,
    cir: Rate,
    /// Whether the controller takes the contract at its word.
    is_trusted: bool,
    spent_at: Option<Nanos>,
    paused_until: Nanos,
    /// So much may yet prove lost for having been spent, until that time.
    at_fault: Bytes,
    at_fault_until: Nanos,
}

impl Bucket {
    /// A full bucket.
    pub fn new(allowance: Allowance, contract: &Contract) -> Self {
        let mut bucket = Self::default();
        bucket.savings.bytes = Bytes::MAX;
        bucket.set(Nanos::ZERO, allowance, contract);
        bucket
    }

    /// Goes on under `allowance`. What is missing from the bucket comes in at the new rate.
    pub fn set(&mut self, now: Nanos, mut allowance: Allowance, contract: &Contract) {
        let (cir, cbs) = (contract.cir(), contract.cbs().unwrap_or_default());
        let in_use = cir.bytes_in(BURST_TIME + MAX_CATCH_UP) + MAX_RESERVE;
        let savings = &mut self.savings;
        (savings.cir, savings.most) = (cir, usable(cbs) - in_use);
        savings.bytes = savings.bytes.min(savings.most);
        savings.is_trusted = !allowance.fallback
            && cir > Rate::ZERO
            && allowance.bucket >= cbs
            && allowance.rate >= cir - cir / 64;

        if let Some(ebs) = contract.ebs().filter(|_| allowance.rate > cir) {
            allowance.bucket = allowance.bucket.min(ebs);
        }
        if allowance.rate != self.allowance.rate && self.full_at > now {
            let missing = self.allowance.rate.bytes_in(self.full_at - now);
            self.full_at = now + allowance.rate.time_for(missing);
        }
        self.allowance = allowance;
    }

    /// The allowance in force.
    #[inline]
    pub fn allowance(&self) -> &Allowance {
        &self.allowance
    }

    /// When all that was sent is paid for.
    #[inline]
    pub fn full_at(&self) -> Nanos {
        self.full_at
    }

    /// What may be sent on top of the rate.
    #[inline]
    pub fn savings(&self) -> Bytes {
        match self.savings.is_trusted {
            true => self.savings.bytes,
            false => Bytes::ZERO,
        }
    }

    /// The size of a bulk burst of `frame`s, among `sharers` connections.
    #[inline]
    pub fn bulk_burst(&self, frame: Bytes, sharers: u64) -> Segments {
        let Allowance { rate, bucket, .. } = self.allowance;
        // Two frames cost little more than one, and are acknowledged at once.
        let paced = rate.bytes_in(BURST_TIME).max(frame * 2);
        let share = rate.bytes_in(LONGEST_ROUND) / sharers;
        let mut size = paced.min(share).min(bucket / 2);
        // Small frames would otherwise gain what the usual ones lose by rounding.
        let usual = USUAL_PACKET + self.allowance.overhead;
        if frame < usual && size > usual {
            size = size.segments(usual).bytes(usual);
        }
        size.segments(frame).max(Segments(1))
    }

    /// The first burst of `demand`, among `sharers` connections.
    pub fn burst(&self, demand: &Demand, sharers: u64) -> Burst {
        let allowance = &self.allowance;
        let frame = demand.mss + demand.headers + allowance.overhead;
        let bulk = self.bulk_burst(frame, sharers);
        let bulk = bulk.within(Segments(1), FULL_BUFFER.segments(demand.mss));
        let spare = usable(allowance.bucket) - bulk.bytes(frame);
        let reserve = (spare / 2).min(MAX_RESERVE).segments(frame);
        let catch_up = allowance.rate.time_for(spare - reserve.bytes(frame));
        let mut tolerance = catch_up.min(MAX_CATCH_UP);
        let mut payload = demand.payload.min(bulk.bytes(demand.mss));
        if demand.lane == Lane::Sparse {
            payload = demand.payload.min(bulk.max(reserve).bytes(demand.mss));
            let size = Demand { payload, ..*demand }.framed(allowance.overhead);
            let room = (bulk + reserve).bytes(frame) - size;
            tolerance += allowance.rate.time_for(room);
        }
        Burst { payload, tolerance }
    }

    /// Takes `bytes` out. Returns whether the savings paid for them.
    pub fn take(&mut self, now: Nanos, bytes: Bytes) -> bool {
        let (rate, savings) = (self.allowance.rate, &mut self.savings);
        if now > self.full_at && savings.bytes < savings.most {
            let idle = now - self.full_at.max(savings.paused_until);
            let saved = rate.min(savings.cir).bytes_in(idle);
            savings.bytes = savings.most.min(savings.bytes + saved);
        }
        let mut due = bytes;
        if savings.is_trusted && savings.bytes >= bytes {
            due = bytes / PEAK;
            savings.bytes = savings.bytes - (bytes - due);
            savings.spent_at = Some(now);
        } else if rate > savings.cir {
            // The excess begins where the committed bucket is empty.
            savings.bytes = Bytes::ZERO;
        }
        self.full_at = self.full_at.max(now) + rate.time_for(due);
        due < bytes
    }

    /// Puts back `bytes` of the latest [`Bucket::take`], which the rate paid for.
    pub fn put_back(&mut self, bytes: Bytes) {
        self.full_at = self.full_at - self.allowance.rate.time_for(bytes);
    }

    /// Adds `bytes` that were taken and never sent to the savings.
    pub fn save(&mut self, bytes: Bytes) {
        if self.full_at >= self.savings.paused_until {
            self.savings.bytes = self.savings.most.min(self.savings.bytes + bytes);
        }
    }

    /// `lost` was sent within the last `span`. Returns the part that spent savings account for,
    /// which tells that the bucket was empty, and nothing of the rate.
    pub fn on_loss(&mut self, now: Nanos, lost: Bytes, span: Nanos) -> Bytes {
        let savings = &mut self.savings;
        if savings.spent_at.take() >= Some(now - span) {
            (savings.at_fault, savings.at_fault_until) = (savings.most - savings.bytes, now + span);
            (savings.bytes, savings.paused_until) = (Bytes::ZERO, now + SAVING_PAUSE);
        }
        if now > savings.at_fault_until {
            return Bytes::ZERO;
        }
        let explained = lost.min(savings.at_fault);
        savings.at_fault = savings.at_fault - explained;
        explained
    }
}

fn usable(bucket: Bytes) -> Bytes {
    bucket - bucket / 4
}
