// SPDX-License-Identifier: GPL-2.0

//! A connection that holds whatever a test puts into it.

use estp_law::algorithm::{Algorithm, Clocked};
use estp_law::connection::{Recovery, Totals};
use estp_law::units::{Bytes, Counter, Nanos, Rate, Segments};
use estp_law::Connection;

#[derive(Clone, Copy, Debug, Default)]
pub struct Sender {
    pub now: Nanos,
    pub window: Segments,
    pub threshold: Segments,
    pub is_window_limited: bool,
    pub recovery: Recovery,
    pub in_flight: Segments,
    pub min_rtt: Option<Nanos>,
    pub smoothed_rtt: Option<Nanos>,
    pub mss: Bytes,
    pub headers: Bytes,
    pub max_rate: Option<Rate>,
    pub unsent: Bytes,
    pub to_resend: Segments,
    pub delivered: Counter,
    pub totals: Totals,
}

macro_rules! getters {
    ($($field:ident: $type:ty),+) => {
        $(fn $field(&self) -> $type { self.$field })+
    };
}

impl Connection for Sender {
    getters! {
        now: Nanos, window: Segments, threshold: Segments, is_window_limited: bool,
        recovery: Recovery, in_flight: Segments, min_rtt: Option<Nanos>,
        smoothed_rtt: Option<Nanos>, mss: Bytes, headers: Bytes, max_rate: Option<Rate>,
        unsent: Bytes, to_resend: Segments, delivered: Counter, totals: Totals
    }
}

impl Sender {
    /// A bulk sender in congestion avoidance, 100 ms from its peer.
    pub fn avoiding(window: u64) -> Self {
        let sender = Self {
            window: Segments(window),
            threshold: Segments(window),
            in_flight: Segments(window),
            is_window_limited: true,
            mss: Bytes(1448),
            headers: Bytes(52),
            ..Self::default()
        };
        sender.with_rtt(Nanos::millis(100))
    }

    /// A bulk sender in its first slow start.
    pub fn starting(window: u64) -> Self {
        Self {
            threshold: Segments(i32::MAX as u64),
            ..Self::avoiding(window)
        }
    }

    pub fn with_rtt(self, rtt: Nanos) -> Self {
        Self {
            min_rtt: Some(rtt),
            smoothed_rtt: Some(rtt),
            ..self
        }
    }

    /// Acknowledges `segments` one by one, and returns the window.
    pub fn ack(&mut self, algorithm: &mut impl Clocked, segments: u64) -> u64 {
        for _ in 0..segments {
            self.window = algorithm.on_ack(self, Segments(1));
        }
        self.window.0
    }

    /// Goes through a loss and its recovery, and returns the window.
    pub fn lose(&mut self, algorithm: &mut impl Algorithm, alpha: u64) -> u64 {
        self.window = algorithm.on_loss(self, Segments(alpha)).window;
        self.threshold = self.window;
        self.window.0
    }
}
