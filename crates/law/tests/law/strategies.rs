// SPDX-License-Identifier: GPL-2.0

//! Inputs for proptest, over the whole range that the module supports.

use estp_law::terms::{MAX_MSS, MAX_RATE, MIN_MSS};
use estp_law::units::{Bytes, Nanos, Rate};
use estp_law::Contract;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// So many cases, which are the same in every run.
pub fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Evenly spread over the orders of magnitude, with each end one time in ten.
pub fn spread(low: u64, high: u64) -> impl Strategy<Value = u64> + Clone {
    let ratio = (high as f64 + 1.0) / (low as f64 + 1.0);
    (-0.125..1.125).prop_map(move |power: f64| match power {
        ..0.0 => low,
        1.0.. => high,
        _ => (((low as f64 + 1.0) * ratio.powf(power)) as u64).clamp(low, high),
    })
}

pub fn rate() -> impl Strategy<Value = Rate> + Clone {
    spread(Rate::mbit(1).0, MAX_RATE.0).prop_map(Rate)
}

pub fn rtt() -> impl Strategy<Value = Nanos> + Clone {
    spread(10, 10_000_000).prop_map(Nanos::micros)
}

pub fn mss() -> impl Strategy<Value = Bytes> + Clone {
    spread(MIN_MSS.0, MAX_MSS.0).prop_map(Bytes)
}

pub fn contract() -> impl Strategy<Value = Contract> + Clone {
    (rate(), rate(), mss()).prop_map(|(first, second, mss)| {
        let mut terms = crate::contract::terms(0, 0);
        (terms.cir, terms.eir, terms.mss) = (first.min(second), first.max(second), mss);
        Contract::new(terms).unwrap()
    })
}
