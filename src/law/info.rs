// SPDX-License-Identifier: GPL-2.0

//! What a user can read of a connection's algorithm.

use super::units::Segments;

/// The bounds of a window: CIR·RTT and EIR·RTT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clamps {
    /// CWND_MIN.
    pub floor: Segments,
    /// CWND_MAX.
    pub ceiling: Segments,
}

/// The latest decrease.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LastDecrease {
    /// The segments delivered between it and the one before.
    pub alpha: u32,
    /// The row of the table that it took.
    pub index: u16,
    /// How many there were so far, modulo 256, so that a sampler can tell that it missed none.
    pub count: u8,
}

impl LastDecrease {
    /// Records another decrease.
    pub fn record(&mut self, alpha: Segments, index: u16) {
        *self = Self {
            alpha: alpha.to_u32(),
            index,
            count: self.count.wrapping_add(1),
        };
    }
}

/// Where a window stands in its contract. The numbers are part of the interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// No contract covers the connection.
    #[default]
    NoContract = 0,
    /// At the committed rate.
    Floor = 1,
    /// Between the clamps.
    Excess = 2,
    /// At a ceiling that is above the committed rate.
    Ceiling = 3,
    /// The circuit breaker lowered the floor to what the path carries.
    FloorLowered = 4,
    /// The circuit breaker gave the floor up, and the connections run CUBIC.
    FloorGivenUp = 5,
}

impl Mode {
    /// Where `value` stands between `floor` and `ceiling`.
    pub fn between<T: Ord>(value: T, floor: T, ceiling: T) -> Self {
        if value <= floor {
            Self::Floor
        } else if value < ceiling {
            Self::Excess
        } else {
            Self::Ceiling
        }
    }

    /// The inverse of `mode as u8`.
    pub fn from_number(number: u8) -> Self {
        match number {
            1 => Self::Floor,
            2 => Self::Excess,
            3 => Self::Ceiling,
            4 => Self::FloorLowered,
            5 => Self::FloorGivenUp,
            _ => Self::NoContract,
        }
    }
}

/// The content of `TCP_CC_INFO`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Info {
    /// The latest decrease.
    pub last: LastDecrease,
    /// The clamps, or zeros without a contract.
    pub clamps: Clamps,
    /// A paced algorithm's window now; an ACK-clocked one's just before the latest decrease.
    pub window: Segments,
    /// Where the window stands.
    pub mode: Mode,
}

impl Info {
    /// The 20 bytes that `docs/research-algorithms.md` describes, as words in the host's order.
    pub fn to_words(self) -> [u32; 5] {
        let [first, second] = self.last.index.to_ne_bytes();
        [
            self.last.alpha,
            self.clamps.floor.to_u32(),
            self.clamps.ceiling.to_u32(),
            self.window.to_u32(),
            u32::from_ne_bytes([first, second, self.last.count, self.mode as u8]),
        ]
    }
}
