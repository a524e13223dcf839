//! What the connections under a contract did together in an interval.

use crate::kernel::module::Aggregate;
use estp_protocol::definition::Key;

/// A line that sends this share of what it is allowed is full.
const FULL: f64 = 0.98;
/// Bytes are counted burst by burst, so an interval may miss this many, or this many seconds' worth.
const UNCOUNTED_BYTES: f64 = 4.0 * 1518.0;
const UNCOUNTED_SECONDS: f64 = 0.002;

/// An aggregate, and what it did in the interval.
#[derive(Clone, Copy)]
pub struct Usage {
    pub aggregate: Aggregate,
    /// In bit/s of frames.
    pub rate: f64,
    pub retransmitted: f64,
    pub is_full: bool,
    /// The contract that it is within, if that is full and this one, by its own terms, is not.
    pub held_by: Option<Key>,
}

pub(super) fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(part).max(1) as f64
}

impl Usage {
    pub(super) fn new(before: Option<&Aggregate>, now: &Aggregate, seconds: f64) -> Self {
        // Counters that went back are those of a contract that was removed and set again.
        let before = before.filter(|before| before.bytes <= now.bytes);
        let gained = |of: fn(&Aggregate) -> u64| of(now).saturating_sub(before.map_or(0, of));
        let rate = 8.0 * gained(|it| it.bytes) as f64 / seconds;
        let allowed = now.allowed.min(before.unwrap_or(now).allowed) as f64;
        let uncounted = (8.0 * UNCOUNTED_BYTES + allowed * UNCOUNTED_SECONDS) / seconds;
        Self {
            aggregate: *now,
            rate,
            retransmitted: share(gained(|it| it.retransmitted), gained(|it| it.sent)),
            is_full: rate > 0.0 && rate + uncounted >= FULL * allowed,
            held_by: None,
        }
    }

    /// The most that it can be expected to send, in bit/s.
    pub fn top_rate(&self) -> f64 {
        let contract = self.aggregate.contract;
        match contract.is_auto() {
            true => (self.aggregate.learned_rate as f64).max(self.rate).max(1.0),
            false => contract.ceiling().0 as f64,
        }
    }
}
