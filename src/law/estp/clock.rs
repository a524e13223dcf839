// SPDX-License-Identifier: GPL-2.0

//! The shared clock, which hands out departure times to the connections of one aggregate.
//!
//! It may read the controller's [`Allowance`], and knows nothing of any one connection.

use super::controller::{Allowance, OperatingPoint, Report};
use crate::law::units::{Bytes, Nanos, Segments};

/// An aggregate, as its connections see it. No method may wait for another CPU.
pub trait SharedClock {
    /// What the aggregate may send now.
    fn allowance(&self) -> Allowance;

    /// Where the aggregate stands in its contract.
    fn operating_point(&self) -> OperatingPoint;

    /// The time up to which the clock is reserved.
    fn horizon(&self) -> Nanos;

    /// Reserves `length` of the clock, from `earliest` at the earliest. Returns the start.
    fn reserve(&self, earliest: Nanos, length: Nanos) -> Nanos;

    /// The number of connections that wait for a departure.
    fn waiting(&self) -> u64;

    /// Counts a connection in or out of [`SharedClock::waiting`].
    fn set_waiting(&self, waiting: bool);

    /// Adds to what the rate controller will hear, and runs it if that is due.
    fn report(&self, now: Nanos, report: &Report);
}

/// A burst lasts as long as the stack's own paced bursts do.
const BURST_TIME: Nanos = Nanos::millis(1);

/// The frames of one of the stack's buffers, which holds 64 kB of payload.
pub(super) const FULL_BUFFER: Bytes = Bytes(69_500);

/// With many connections bursts shrink, so that each sends one within this time.
const ROUND_OF_BURSTS: Nanos = Nanos::millis(50);
/// Two frames cost little more than one and are acknowledged at once, so they may take this long.
const ROUND_OF_PAIRS: Nanos = Nanos::millis(100);

/// The clock makes up for a late timer, but for no more than this, which a shaper would queue.
const MAX_CATCH_UP: Nanos = Nanos::millis(4);

impl Allowance {
    /// The frames of size `frame` in one burst, while `waiting` connections share the clock.
    pub fn burst(&self, frame: Bytes, waiting: u64) -> Segments {
        let paced = self
            .rate
            .bytes_in(BURST_TIME)
            .within(frame * 2, FULL_BUFFER);
        let within = |round| self.rate.bytes_in(round) / waiting;
        let share = match within(ROUND_OF_BURSTS) {
            share if share < frame * 2 => within(ROUND_OF_PAIRS).min(frame * 2),
            share => share,
        };
        let burst = paced.min(share).min(self.bucket / 2);
        burst.segments(frame).max(Segments(1))
    }

    /// How far the clock may fall behind, so that catching up, plus one `burst`, fits the bucket.
    ///
    /// A quarter of the bucket stays free for what the clock doesn't see coming, such as ACKs.
    pub fn catch_up(&self, burst: Bytes) -> Nanos {
        let spare = self.bucket - self.bucket / 4 - burst;
        self.rate.time_for(spare).min(MAX_CATCH_UP)
    }
}
