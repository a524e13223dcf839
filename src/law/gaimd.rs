// SPDX-License-Identifier: GPL-2.0

//! `estp_gaimd`: general AIMD, `a` segments more each round trip, and β of the window at a loss.

use super::algorithm::{Algorithm, Clocked, Reduction};
use super::connection::Connection;
use super::growth::Growth;
use super::settings::Settings;
use super::units::Segments;
use core::ffi::CStr;

/// The state of `estp_gaimd`.
#[derive(Clone, Copy, Debug)]
pub struct Gaimd {
    growth: Growth,
    /// `a`, in 1/256.
    increase: u16,
    /// β, in 1/256.
    beta: u8,
}

/// a = 4(1 − β²)/3, with which `beta` takes as much as Reno does. Both are in 1/256.
pub fn friendly_increase(beta: u8) -> u16 {
    let beta = u32::from(beta);
    let one_less_square = 65_536_u32.saturating_sub(beta.saturating_mul(beta));
    (one_less_square.saturating_add(96) / 192) as u16
}

impl Algorithm for Gaimd {
    const NAME: &'static CStr = c"estp_gaimd";

    fn new(settings: &Settings) -> Self {
        let beta = settings.gaimd_beta;
        Self {
            growth: Growth::default(),
            increase: settings.gaimd_alpha.unwrap_or(friendly_increase(beta)),
            beta,
        }
    }

    fn on_loss(&mut self, connection: &impl Connection, _alpha: Segments) -> Reduction {
        self.growth.reset();
        let window = connection.window();
        if connection.in_slow_start() {
            return window.halved().into();
        }
        // Rounding must not turn the decrease of a small window into none.
        let most = window - Segments(1);
        let kept = window.times_256ths(self.beta);
        kept.within(Segments::MIN_WINDOW, most).into()
    }
}

impl Clocked for Gaimd {
    fn on_ack(&mut self, connection: &impl Connection, acked: Segments) -> Segments {
        self.growth.on_ack(connection, acked, self.increase)
    }
}
