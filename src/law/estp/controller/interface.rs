// SPDX-License-Identifier: GPL-2.0

//! All that crosses the rate controller's boundary: reports go in, and an allowance comes out.

use crate::law::info::{LastDecrease, Mode};
use crate::law::terms::Contract;
use crate::law::units::{Bytes, Nanos, Rate, Segments};

/// The clock runs 1/512 under the rate. A policer's bucket then refills after a stray packet, and
/// the carrier's clock may be the slower one.
const CLOCK_MARGIN: u64 = 512;

/// What the shared clock may send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allowance {
    /// The rate of the clock, in frame bytes.
    pub rate: Rate,
    /// The depth of the policer's bucket, as far as this host may count on it.
    pub bucket: Bytes,
    /// What the carrier counts beside each IP packet.
    pub overhead: Bytes,
    /// Whether the floor is given up, so that each connection must also heed the fallback's window.
    pub fallback: bool,
}

impl Allowance {
    /// The allowance for `rate` under `contract`.
    pub fn new(contract: &Contract, rate: Rate, bucket: Bytes, fallback: bool) -> Self {
        Self {
            rate: rate - rate / CLOCK_MARGIN,
            bucket,
            overhead: contract.overhead(),
            fallback,
        }
    }
}

/// Where an aggregate stands in its contract.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OperatingPoint {
    /// The floor in force.
    pub floor: Rate,
    /// The law's rate, W/RTT.
    pub rate: Rate,
    /// The ceiling.
    pub ceiling: Rate,
    /// The same in a word.
    pub mode: Mode,
    /// The aggregate's latest decrease.
    pub last: LastDecrease,
    /// The policer's rate as it was measured, or zero.
    pub learned_rate: Rate,
    /// The depth of the policer's bucket as it was measured, or zero.
    pub learned_burst: Bytes,
    /// Whether another sender is behind the policer.
    pub is_shared: bool,
}

/// What a connection saw since its last report, or a whole aggregate since the controller last ran.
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
    /// The longest that the fate of a segment takes to reach the controller.
    pub feedback_delay: Nanos,
}
