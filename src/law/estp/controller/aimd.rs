// SPDX-License-Identifier: GPL-2.0

//! The steps of the increase and the decrease.
//!
//! A host that has 1/N of the line's rate takes itself for one of N. Its relative increase g grows
//! with N, so a small share gains on a large one. Its margin m grows with √N: N hosts decrease at
//! different times, which keeps their sum as smooth as one host's rate, and larger steps need fewer
//! losses. A host that is alone takes small steps, since all that it gives up is wasted.

use crate::law::units::{Bytes, Nanos, Rate, Share};

/// All round trips up to this one increase alike, so it is the share that doesn't depend on them.
pub const BASE_PERIOD: Nanos = Nanos::millis(100);
/// A period also lasts this many frames, which bounds the share of them that is lost.
const FRAMES_IN_PERIOD: u64 = 55;

/// g in a period, and m, for a host that has the whole line.
const STEP: Share = Share(2500);
const MARGIN: Share = Share::percent(4);

/// The sawtooth of one host.
#[derive(Clone, Copy, Debug)]
pub struct Aimd {
    /// √N.
    root: Share,
    /// How many times m and g are those of a host that has the whole line.
    scale: Share,
    /// The time in which the rate grows by one step.
    pub period: Nanos,
}

impl Aimd {
    /// For a host that sends `rate` of `line`, in frames of `frame`.
    pub fn new(rate: Rate, line: Rate, frame: Bytes, delay: Nanos, is_shared: bool) -> Self {
        let (most_root, most_scale) = match is_shared {
            true => (Share::percent(800), Share::percent(400)),
            false => (Share::percent(400), Share::percent(200)),
        };
        let root = line.share_of(rate).sqrt().within(Share::ALL, most_root);
        let slow = rate
            .time_for(frame * FRAMES_IN_PERIOD)
            .share_of(BASE_PERIOD)
            .sqrt();
        Self {
            root,
            scale: root.min(most_scale),
            period: (BASE_PERIOD * slow).max(BASE_PERIOD).max(delay),
        }
    }

    /// g·dt.
    pub fn increase(&self, span: Nanos, is_owed: bool) -> Share {
        let steps = self.scale * (Share::ALL * 3 - (Share::ALL * 2).share_of(self.root));
        let steps = steps + Share::ALL * if is_owed { 3 } else { 0 };
        STEP * steps * span.share_of(self.period)
    }

    /// m, after the path lost `overload`, which the decrease takes off as well.
    pub fn margin(&self, overload: Share) -> Share {
        (MARGIN * self.scale - overload).max(MARGIN / 2)
    }

    /// After so long without a congestion signal, the limit has gone: about two sawteeth.
    pub fn patience(&self, delay: Nanos) -> Nanos {
        BASE_PERIOD.max(delay) * 30 * Share::ALL.share_of(self.root.min(Share::ALL * 2))
    }
}
