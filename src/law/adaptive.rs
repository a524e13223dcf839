// SPDX-License-Identifier: GPL-2.0

//! `estp_adaptive`: Bravo's (2016) ESTP, which needs no contract.
//!
//! ```text
//! loss:  cwnd ← cwnd/map(α)       map(α) = 1 + exp(−(α − 1)/τ)
//! ```
//!
//! τ is fixed, or the mean of α since the last timeout, this loss included. 1/map(α) is read from
//! a table at ⌊100(α − 1)/τ⌋.

use super::algorithm::{Algorithm, Clocked, Reduction};
use super::connection::Connection;
use super::growth::{Growth, ONE_SEGMENT};
use super::settings::Settings;
use super::table::adaptive_factor;
use super::units::{mul_div, Segments};
use core::ffi::CStr;

/// The table's rows for each τ of distance.
const ROWS_PER_TAU: u64 = 100;

/// The state of `estp_adaptive`.
#[derive(Clone, Copy, Debug)]
pub struct Adaptive {
    growth: Growth,
    tau: Tau,
}

#[derive(Clone, Copy, Debug)]
enum Tau {
    Fixed(Segments),
    Mean { sum: Segments, losses: u64 },
}

impl Tau {
    const UNKNOWN: Self = Self::Mean {
        sum: Segments::ZERO,
        losses: 0,
    };

    /// Takes in `alpha`, and returns ⌊100(α − 1)/τ⌋.
    fn row_for(&mut self, alpha: Segments) -> u64 {
        let distance = (alpha - Segments(1)) * ROWS_PER_TAU;
        match self {
            Self::Fixed(tau) => (distance / tau.0).0,
            Self::Mean { sum, losses } => {
                *sum += alpha;
                *losses = losses.saturating_add(1);
                mul_div(distance.0, *losses, sum.0)
            }
        }
    }
}

impl Algorithm for Adaptive {
    const NAME: &'static CStr = c"estp_adaptive";

    fn new(settings: &Settings) -> Self {
        Self {
            growth: Growth::default(),
            tau: settings.tau.map_or(Tau::UNKNOWN, Tau::Fixed),
        }
    }

    fn on_loss(&mut self, connection: &impl Connection, alpha: Segments) -> Reduction {
        self.growth.reset();
        let window = connection.window();
        // Slow start's α measures its own overshoot and not the path, so it stays out of τ.
        if connection.in_slow_start() {
            return window.halved().into();
        }
        let (index, factor) = adaptive_factor(self.tau.row_for(alpha));
        Reduction {
            window: window.times_256ths(factor).max(Segments::MIN_WINDOW),
            index,
        }
    }

    fn on_timeout(&mut self) {
        if let Tau::Mean { .. } = self.tau {
            self.tau = Tau::UNKNOWN;
        }
    }
}

impl Clocked for Adaptive {
    fn on_ack(&mut self, connection: &impl Connection, acked: Segments) -> Segments {
        self.growth.on_ack(connection, acked, ONE_SEGMENT)
    }
}
