// SPDX-License-Identifier: GPL-2.0

//! The rate and the depth of the policer's bucket, as far as they were measured.

use super::sample::Sample;
use crate::law::terms::Contract;
use crate::law::units::{Bytes, Nanos, Rate, Segments, Share};

/// A bucket that nobody states is assumed to hold this much of the rate, until it drops a burst.
const ASSUMED_BUCKET: Nanos = Nanos::millis(1);
/// Any policer passes two full frames. The search for the depth starts there, and doubles.
const MIN_DEPTH: Bytes = Bytes(2 * 1522);
/// The clock sends no longer burst than these, so no deeper bucket can be measured.
const MAX_BURST: Bytes = Bytes(65_536);
const MAX_BURST_TIME: Nanos = Nanos::millis(2);

/// A policer delivers the same within this, each time. Where more than `SHARED` of the latest
/// measurements don't agree, another sender takes a changing part of it.
const STEADY: Share = Share::percent(3);
const SHARED: Share = Share::percent(22);

/// The rate that is shown is a mean over about this time.
const MEMORY: Nanos = Nanos::secs(8);
/// A limit has gone only after so many segments without a signal, or more beside other senders.
const CALM: Segments = Segments(250);

/// What is known of the policer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Policer {
    /// What it delivers to this host, or zero.
    pub rate: Rate,
    /// The longest burst that it has passed whole, or zero.
    pub depth: Bytes,
    /// When a longer burst may be tried.
    pub next_probe: Nanos,
    /// Whether it has lately seemed shared. The operator is told this, which doesn't flicker.
    pub was_shared: bool,
    unsteady: Share,
    /// The latest stretches from one loss to the next.
    between_losses: Sample,
}

impl Policer {
    /// The policer dropped what exceeded `delivered`. Returns whether that is as it was.
    pub fn measure(&mut self, delivered: Rate) -> bool {
        let error = delivered.max(self.rate) - delivered.min(self.rate);
        self.unsteady = self.unsteady - self.unsteady / 16;
        let is_steady = error <= self.rate * STEADY;
        if is_steady {
            self.rate = (self.rate * 3 + delivered) / 4;
        } else {
            self.unsteady += Share::ALL / 16;
            (self.rate, self.between_losses) = (delivered, Sample::default());
        }
        self.was_shared = self.is_shared() || (self.was_shared && self.unsteady > SHARED / 8);
        is_steady
    }

    /// A loss has ended `calm`, which began with one.
    pub fn on_loss(&mut self, calm: &Sample) {
        if self.rate > Rate::ZERO && calm.is_busy() {
            self.between_losses.age(MEMORY);
            self.between_losses.extend(calm);
        }
    }

    /// The rate to show. Losses begin only when the bucket has run dry, which is above its rate.
    /// Between two losses it can't have passed more than that rate.
    pub fn learned_rate(&self) -> Rate {
        match self.between_losses.span > MEMORY / 8 {
            true => self.rate.min(self.between_losses.delivery_rate()),
            false => self.rate,
        }
    }

    /// What seemed its rate limits us no longer.
    pub fn forget_rate(&mut self) {
        (self.rate, self.unsteady, self.was_shared) = Default::default();
    }

    /// Whether the rate limits us no longer, after `calm` without a congestion signal.
    pub fn has_gone(&self, calm: &Sample, patience: Nanos) -> bool {
        // The bucket was empty at the last signal, so however deep, it can't have passed more than
        // its rate. Pauses spoil that mean, so it is not waited for without end.
        let needed = CALM * if self.is_shared() { 4 } else { 1 };
        let is_shown = calm.delivery_rate() > self.rate && calm.delivered >= needed;
        calm.span >= if is_shown { patience } else { patience * 4 }
    }

    /// Whether another sender is behind it.
    pub fn is_shared(&self) -> bool {
        self.unsteady > SHARED
    }

    /// Goes back to single frames, if the bursts may be what is dropped. Returns whether it did.
    pub fn shrink_bursts(&mut self, contract: &Contract) -> bool {
        let may_be_shallow = contract.cbs().is_none() && self.depth != MIN_DEPTH;
        if may_be_shallow {
            (self.depth, self.next_probe) = (MIN_DEPTH, Nanos::ZERO);
        }
        may_be_shallow
    }

    /// The burst to try next.
    pub fn next_depth(&self) -> Bytes {
        self.depth * 2
    }

    /// Whether to try it now. It says something only while the bucket is filling.
    pub fn is_probe_due(&self, rate: Rate, now: Nanos) -> bool {
        let longest = MAX_BURST.min(rate.bytes_in(MAX_BURST_TIME));
        let is_filling = self.rate == Rate::ZERO || rate < self.rate;
        (MIN_DEPTH..=longest / 2).contains(&self.depth)
            && is_filling
            && !self.is_shared()
            && now >= self.next_probe
    }

    /// The bucket that a host may count on at `rate`.
    pub fn bucket(&self, contract: &Contract, rate: Rate, now: Nanos) -> Bytes {
        let whole = match (contract.cbs(), self.depth) {
            (Some(cbs), _) => cbs,
            (None, Bytes::ZERO) => rate.bytes_in(ASSUMED_BUCKET),
            (None, depth) => depth,
        };
        if self.rate == Rate::ZERO {
            return whole;
        }
        // At its limit the bucket is often empty, and may be everyone's. Bursts of equal length
        // would lock in phase, and the same host would always be the one that is dropped.
        let jitter = now.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56;
        let line = if contract.is_auto() {
            rate
        } else {
            contract.ceiling()
        };
        let most = (whole * rate.share_of(line)).min(rate.bytes_in(MAX_BURST_TIME * 2));
        most - most * jitter / 512
    }
}
