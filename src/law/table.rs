// SPDX-License-Identifier: GPL-2.0

//! The decrease tables, from the constants that `tables/` generates.
//!
//! ```text
//! critical[i] = round(1 − τ·ln(1 − i/33))     τ = CIR [Mbit/s] × MSS [bytes]
//! md[i]       = 128 − 4·i                     in 1/256
//! index       = the first i with α < critical[i], else 32
//! ```

use super::units::{mul_div, Bytes, Rate, Segments};

include!(concat!(env!("ESTP_GENERATED"), "/tables.rs"));

const LAST_STEP: u8 = STEPS as u8 - 1;

/// The critical alphas of one CIR and MSS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    /// One of the published tables, for 10, 20, … 1000 Mbit/s at MSS 1460.
    Generated(&'static [u32; STEPS]),
    /// Any other: the table for τ = 1, scaled.
    Scaled {
        /// τ in thousandths, since a CIR need not be whole Mbit/s.
        milli_tau: u64,
    },
}

impl Table {
    /// The table for `cir` and `mss`.
    pub fn new(cir: Rate, mss: Bytes) -> Self {
        let spacing = Rate::mbit(GRID_STEP_MBIT).0;
        let on_grid = mss.0 == GRID_MSS && cir.0.checked_rem(spacing) == Some(0);
        let row = ((cir / spacing).0 as usize).wrapping_sub(1);
        match GRID.get(row) {
            Some(alphas) if on_grid => Self::Generated(alphas),
            _ => Self::Scaled {
                milli_tau: mul_div(cir.0, mss.0, 1000),
            },
        }
    }

    /// The critical alpha at `index`, or `None` past the end.
    pub fn critical(&self, index: u8) -> Option<Segments> {
        let index = usize::from(index);
        match *self {
            Self::Generated(alphas) => alphas.get(index).map(|&alpha| Segments(alpha.into())),
            Self::Scaled { milli_tau } => UNIT_DISTANCES.get(index).map(|&distance| {
                let product = u128::from(milli_tau).wrapping_mul(distance.into());
                let thousandths = Segments((product >> FRACTION_BITS) as u64);
                Segments(1) + (thousandths + Segments(500)) / 1000
            }),
        }
    }

    /// The decrease for a loss `alpha` segments after the last one.
    pub fn decrease(&self, alpha: Segments) -> Decrease {
        let index = (0..LAST_STEP).find(|&index| Some(alpha) < self.critical(index));
        Decrease(index.unwrap_or(LAST_STEP))
    }
}

/// A row of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decrease(u8);

impl Decrease {
    /// The index of the row, 0 to 32.
    pub fn index(self) -> u16 {
        self.0.into()
    }

    /// What is left of `excess`, a window or a rate above the floor.
    pub fn apply(self, excess: u64) -> u64 {
        let kept = u64::from(self.0).saturating_mul(4).saturating_add(128);
        mul_div(excess, kept, 256)
    }
}

/// Reads the table of `estp_adaptive` at `index`, or at its end if that is past it.
///
/// Returns the index read, and the part of the window to keep in 1/256.
pub fn adaptive_factor(index: u64) -> (u16, u8) {
    let last = ADAPTIVE_FACTORS.len().saturating_sub(1);
    let index = usize::try_from(index).map_or(last, |index| index.min(last));
    let factor = ADAPTIVE_FACTORS.get(index).copied().unwrap_or(u8::MAX);
    (index as u16, factor)
}
