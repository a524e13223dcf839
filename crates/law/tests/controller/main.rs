// SPDX-License-Identifier: GPL-2.0

//! What the rate controller must do on any line, checked on seeded random ones.
//!
//! The bounds are for every line, so some are looser than the targets in `docs/performance.md`.
//! `ESTP_LINES=300 cargo test --release --test controller` tries more of them.

mod one_host;
mod several_hosts;
mod simulator;
mod wrong_contract;

use simulator::{Path, Simulator};
use std::ops::RangeInclusive;

/// A policed line, in Mbit/s, seconds and bytes.
#[derive(Clone, Copy, Debug)]
struct Line {
    seed: u64,
    rate: f64,
    rtt: f64,
    cbs: f64,
}

impl Line {
    fn path(&self) -> Path {
        Path::policed(self.rate, self.cbs)
    }

    fn simulate(&self, path: Path) -> Simulator {
        Simulator::new(path, self.seed)
    }

    /// `seconds`, or as many round trips as that is at 50 ms.
    fn time(&self, seconds: f64) -> f64 {
        seconds * (self.rtt / 0.05).max(1.0)
    }
}

/// The lines that carriers sell, from 5 Mbit/s.
const ANY_RATE: RangeInclusive<f64> = 5.0..=900.0;

/// Checks lines with one of `rates`, and reports every one that fails.
fn on_lines(rates: RangeInclusive<f64>, check: impl Fn(Line) -> Result<(), String>) {
    let count = std::env::var("ESTP_LINES").map_or(12, |count| count.parse().unwrap());
    let failures: Vec<String> = (0..count)
        .filter_map(|seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut between = |low: f64, high: f64| low * (high / low).powf(random.f64());
            let line = Line {
                seed,
                rate: between(*rates.start(), *rates.end()).round(),
                rtt: between(2.0, 250.0).round() / 1e3,
                cbs: between(3100.0, 500e3).round(),
            };
            check(line).err().map(|error| format!("{line:?}: {error}"))
        })
        .collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

/// Fails the line unless `value` compares so with `bound`.
macro_rules! need {
    ($value:expr, $comparison:tt $bound:expr) => {
        let (value, bound) = ($value, $bound);
        let holds = value $comparison bound;
        if !holds {
            let (name, comparison) = (stringify!($value), stringify!($comparison));
            return Err(format!("{name} is {value:.4?}, not {comparison} {bound:.4?}"));
        }
    };
}
use need;
