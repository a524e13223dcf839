// SPDX-License-Identifier: GPL-2.0

//! `estp_reno`: one segment more each round trip, and half at a loss.

use super::algorithm::{Algorithm, Clocked, Reduction};
use super::connection::Connection;
use super::growth::{Growth, ONE_SEGMENT};
use super::settings::Settings;
use super::units::Segments;
use core::ffi::CStr;

/// The state of `estp_reno`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reno {
    growth: Growth,
}

impl Algorithm for Reno {
    const NAME: &'static CStr = c"estp_reno";

    fn new(_: &Settings) -> Self {
        Self::default()
    }

    fn on_loss(&mut self, connection: &impl Connection, _alpha: Segments) -> Reduction {
        self.growth.reset();
        connection.window().halved().into()
    }
}

impl Clocked for Reno {
    fn on_ack(&mut self, connection: &impl Connection, acked: Segments) -> Segments {
        self.growth.on_ack(connection, acked, ONE_SEGMENT)
    }
}
