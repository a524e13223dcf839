// SPDX-License-Identifier: GPL-2.0

//! Seeded random inputs, over the whole range that the module supports.

use estp_law::terms::{MAX_MSS, MAX_RATE, MIN_MSS};
use estp_law::units::{Bytes, Nanos, Rate, Segments};
use estp_law::Contract;
use std::panic::{catch_unwind, AssertUnwindSafe};

pub struct Random(pub fastrand::Rng);

/// Checks `property` with each seed below `seeds`, and names the first that fails.
pub fn for_seeds(seeds: u64, property: impl Fn(&mut Random)) {
    for seed in 0..seeds {
        let check = || property(&mut Random(fastrand::Rng::with_seed(seed)));
        assert!(catch_unwind(AssertUnwindSafe(check)).is_ok(), "seed {seed}");
    }
}

impl Random {
    /// Evenly spread over the orders of magnitude, with each end one time in ten.
    pub fn spread(&mut self, low: u64, high: u64) -> u64 {
        let ratio = (high as f64 + 1.0) / (low as f64 + 1.0);
        match self.0.u8(..10) {
            0 => low,
            1 => high,
            _ => (((low as f64 + 1.0) * ratio.powf(self.0.f64())) as u64).clamp(low, high),
        }
    }

    pub fn rate(&mut self) -> Rate {
        Rate(self.spread(Rate::mbit(1).0, MAX_RATE.0))
    }

    pub fn rtt(&mut self) -> Nanos {
        Nanos::micros(self.spread(10, 10_000_000))
    }

    pub fn mss(&mut self) -> Bytes {
        Bytes(self.spread(MIN_MSS.0, MAX_MSS.0))
    }

    /// Any that the stack can hold.
    pub fn window(&mut self) -> Segments {
        Segments(self.spread(1, i32::MAX as u64))
    }

    /// Up to twice the largest critical alpha.
    pub fn alpha(&mut self) -> Segments {
        Segments(self.spread(0, 200_000_000_000))
    }

    pub fn contract(&mut self) -> Contract {
        let (first, second) = (self.rate(), self.rate());
        let mut terms = crate::contract::terms(0, 0);
        (terms.cir, terms.eir, terms.mss) = (first.min(second), first.max(second), self.mss());
        Contract::new(terms).unwrap()
    }
}
