// SPDX-License-Identifier: GPL-2.0

//! `estp_rap`: the rate law of the Rate Adaptation Protocol.
//!
//! ```text
//! each SRTT:     rate ← rate + 1 segment/SRTT
//! loss episode:  rate ← rate/2
//! gap between segments = (1 segment/rate) · (short RTT average/long RTT average)
//! ```

use super::algorithm::{Algorithm, Pace, Paced, Reduction};
use super::connection::{Ack, Connection};
use super::settings::Settings;
use super::terms::MAX_RATE;
use super::units::{mul_div, Nanos, Rate, Segments, Share};
use core::ffi::CStr;

/// The weight of a new sample in the short RTT average.
const SHORT_WEIGHT: Share = Share::percent(90);
/// The weight of a new sample in the long RTT average.
const LONG_WEIGHT: Share = Share::percent(1);

/// The state of `estp_rap`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rap {
    /// The rate of payload before the RTT scales it; zero until there is an RTT.
    rate: Rate,
    last_step: Nanos,
    /// The most segments in flight since the last step.
    used: Segments,
    short_rtt: Nanos,
    long_rtt: Nanos,
}

fn blend(average: Nanos, sample: Nanos, weight: Share) -> Nanos {
    match average {
        Nanos::ZERO => sample,
        _ => average * weight.rest() + sample * weight,
    }
}

impl Algorithm for Rap {
    const NAME: &'static CStr = c"estp_rap";

    fn new(_: &Settings) -> Self {
        Self::default()
    }

    fn on_loss(&mut self, connection: &impl Connection, _alpha: Segments) -> Reduction {
        self.rate = self.rate / 2;
        self.last_step = connection.now();
        let srtt = connection.smoothed_rtt().unwrap_or_default();
        let window = self.rate.window(srtt, connection.mss());
        window.max(Segments::MIN_WINDOW).into()
    }
}

impl Paced for Rap {
    fn on_ack(&mut self, connection: &impl Connection, ack: &Ack) -> Option<Pace> {
        let (srtt, mss, now) = (
            connection.smoothed_rtt()?,
            connection.mss(),
            connection.now(),
        );
        let step = Rate::of(mss, srtt);
        if self.rate == Rate::ZERO {
            // RAP has no slow start, so it goes on from the window that it finds.
            self.rate = step * connection.window().0;
            self.last_step = now;
        }
        if let Some(rtt) = ack.rtt {
            self.short_rtt = blend(self.short_rtt, rtt, SHORT_WEIGHT);
            self.long_rtt = blend(self.long_rtt, rtt, LONG_WEIGHT);
        }

        self.used = self.used.max(connection.in_flight() + ack.delivered);
        if now - self.last_step >= srtt {
            // A rate that the application doesn't use has not been tried, so it doesn't grow.
            if core::mem::take(&mut self.used) * 2 >= self.rate.window(srtt, mss) {
                self.rate += step;
            }
            // Steps keep their beat although ACKs come late, but none is owed for a pause.
            self.last_step = (self.last_step + srtt).max(now - srtt / 2);
        }
        self.rate = self.rate.within(step, MAX_RATE);

        let rate = match self.short_rtt {
            Nanos::ZERO => self.rate,
            short => Rate(mul_div(self.rate.0, self.long_rtt.0, short.0)),
        };
        let window = self.rate.window(srtt, mss).max(Segments(1));
        Some(Pace { rate, window })
    }
}
