// SPDX-License-Identifier: GPL-2.0

//! What passes between a connection and the line that it shares.

use crate::law::contract::Contract;
use crate::law::info::{LastDecrease, Mode};
use crate::law::units::{Bytes, Nanos, Rate, Segments};

/// The state that the connections under one contract share. No method may wait for another CPU.
pub trait SharedLine {
    /// How the line sends now.
    fn schedule(&self) -> Schedule;

    /// Where the line stands in its contract.
    fn standing(&self) -> Standing;

    /// The time up to which the send clock is booked.
    fn booked_until(&self) -> Nanos;

    /// Books `length` of the send clock, from `earliest` at the earliest. Returns the start.
    fn book(&self, earliest: Nanos, length: Nanos) -> Nanos;

    /// The number of connections that wait for a slot.
    fn waiting(&self) -> u64;

    /// Counts a connection in or out of [`SharedLine::waiting`].
    fn set_waiting(&self, waiting: bool);

    /// Adds to what the governor will hear, and runs it if that is due.
    fn report(&self, now: Nanos, report: &Report);
}

/// The clock runs 1/512 under the rate. A policer's bucket then refills after a stray packet, and
/// the carrier's clock may be the slower one.
const CLOCK_MARGIN: u64 = 512;

/// A burst lasts as long as the stack's own paced bursts do.
const BURST_TIME: Nanos = Nanos::millis(1);

/// The frames of one of the stack's buffers, which holds 64 kB of payload.
pub(super) const FULL_BUFFER: Bytes = Bytes(69_500);

/// With many connections bursts shrink, so that each has its turn within this time.
const ROUND_OF_TURNS: Nanos = Nanos::millis(50);
/// Two frames cost little more than one and are acknowledged at once, so they may take this long.
const ROUND_OF_PAIRS: Nanos = Nanos::millis(100);

/// The clock makes up for a late timer, but for no more than this, which a shaper would queue.
const MAX_CATCH_UP: Nanos = Nanos::millis(4);

/// How a line sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// The rate of the send clock, in frame bytes.
    pub rate: Rate,
    /// The depth of the policer's bucket, as told or as assumed.
    pub bucket: Bytes,
    /// What the carrier counts beside each IP packet.
    pub overhead: Bytes,
    /// Whether the floor is given up, so that each connection must also heed a Reno window.
    pub reno: bool,
}

impl Schedule {
    /// The schedule for `rate` under `contract`.
    pub fn new(contract: &Contract, rate: Rate, reno: bool) -> Self {
        Self {
            rate: rate - rate / CLOCK_MARGIN,
            bucket: contract
                .cbs()
                .unwrap_or_else(|| contract.cir().bytes_in(BURST_TIME)),
            overhead: contract.overhead(),
            reno,
        }
    }

    /// The frames of size `frame` in one burst, while `waiting` connections take turns.
    pub fn burst(&self, frame: Bytes, waiting: u64) -> Segments {
        let paced = self
            .rate
            .bytes_in(BURST_TIME)
            .within(frame * 2, FULL_BUFFER);
        let within = |round| self.rate.bytes_in(round) / waiting;
        let turn = match within(ROUND_OF_TURNS) {
            turn if turn < frame * 2 => within(ROUND_OF_PAIRS).min(frame * 2),
            turn => turn,
        };
        let burst = paced.min(turn).min(self.bucket / 2);
        burst.segments(frame).max(Segments(1))
    }

    /// How far the clock may lag, so that making up for it, plus one `burst`, fits the bucket.
    ///
    /// A quarter of the bucket stays free for what the clock doesn't see coming, such as ACKs.
    pub fn catch_up(&self, burst: Bytes) -> Nanos {
        let spare = self.bucket - self.bucket / 4 - burst;
        self.rate.time_for(spare).min(MAX_CATCH_UP)
    }
}

/// Where a line stands in its contract.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    /// The floor in force.
    pub floor: Rate,
    /// The law's rate, W/RTT.
    pub rate: Rate,
    /// The ceiling.
    pub ceiling: Rate,
    /// The same in a word.
    pub mode: Mode,
    /// The line's latest decrease.
    pub last: LastDecrease,
}

/// What a connection saw since its last report, or a whole line since the governor last ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// Frame bytes sent.
    pub bytes: Bytes,
    /// Segments sent.
    pub sent: Segments,
    /// Segments sent again.
    pub retransmitted: Segments,
    /// Segments delivered.
    pub delivered: Segments,
    /// Segments lost.
    pub lost: Segments,
    /// Segments that were sent again, and had only been overtaken.
    pub overtaken: Segments,
    /// Segments whose ACK echoed an ECN mark.
    pub marked: Segments,
    /// The least that an RTT was above its connection's minimum.
    pub queue: Option<Nanos>,
    /// The longest that news of a segment takes to reach the governor.
    pub lag: Nanos,
}
