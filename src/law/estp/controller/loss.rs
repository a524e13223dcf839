// SPDX-License-Identifier: GPL-2.0

//! Tells congestion from random loss, by cumulative sums (Page, 1954).

use super::sample::Sample;
use crate::law::units::{Nanos, Rate, Segments, Share};

/// Any path may lose this much at random without being measured.
const ASSUMED_RANDOM: Share = Share(1000);

/// The threshold of a signal is 2 + √(the rate over this) losses, and at most 10.
const RATE_FOR_ONE_MORE: Rate = Rate::mbit(16);

/// So many losses give their share within a quarter. A failed measurement makes the next one wait
/// for twice as many, up to four times.
const LOSSES_TO_MEASURE: Segments = Segments(16);
const MAX_BACKOFF: u8 = 4;

/// The losses beyond a tolerated share, in millionths of a segment. It never falls under zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cusum(Share);

impl Cusum {
    /// Adds `gain` and takes off `drift`. Returns true, and starts again, at `threshold` segments.
    pub fn reaches(&mut self, threshold: Share, gain: Share, drift: Share) -> bool {
        self.0 = self.0 + gain - drift;
        let has_reached = self.0 >= threshold;
        if has_reached {
            *self = Self::default();
        }
        has_reached
    }

    /// The same for the losses of `tick` beyond the share `tolerance`.
    pub fn exceeds(&mut self, threshold: Share, tick: &Sample, tolerance: Share) -> bool {
        let lost = Share::ALL * tick.lost.0;
        self.reaches(threshold, lost, tolerance * tick.resolved().0)
    }
}

/// What is known of the path's losses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Loss {
    /// The share that is lost at any rate, or zero if none was measured.
    pub random: Share,
    /// Losses beyond `random`, and losses that `random` promised and that didn't come.
    pub surplus: Cusum,
    shortfall: Cusum,
    /// The rate from which the controller is falling, and all that it saw on the way down.
    pub peak: Rate,
    pub descent: Sample,
    /// What it saw at a rate that no policer would drop.
    pub test: Sample,
    /// How many of the latest decreases left the loss severe.
    pub severe: u8,
    failures: u8,
}

impl Loss {
    /// The share that is no congestion signal.
    pub fn tolerance(&self) -> Share {
        self.random.max(ASSUMED_RANDOM) * 3 / 2
    }

    /// Takes in a tick. Returns whether it is a congestion signal. `slack` is tolerated too.
    pub fn observe(&mut self, tick: &Sample, rate: Rate, slack: Share) -> bool {
        // False signals become rarer by e^threshold, and a faster line has more chances of one.
        let mut threshold =
            Share::ALL * 2 + rate.share_of(RATE_FOR_ONE_MORE).sqrt().min(Share::ALL * 8);
        if self.random > Share::ZERO || slack > Share::ZERO {
            threshold += Share::ALL * 4;
        }
        let (expected, lost) = (self.random * tick.resolved().0, Share::ALL * tick.lost.0);
        if self.shortfall.reaches(threshold, expected / 2, lost) {
            self.doubt();
        }
        let tolerance = self.tolerance() + slack;
        self.surplus.exceeds(threshold, tick, tolerance)
    }

    /// The share of `sample` that was lost for sending too fast. The losses that gave the signal
    /// chose the sample, so they don't count in full.
    pub fn overload(&self, sample: &Sample) -> Share {
        (sample.lost - Segments(2)).share_of(sample.resolved()) - self.random
    }

    /// Halves `random`: the loss has gone, or may be what other hosts cause.
    pub fn doubt(&mut self) {
        let half = self.random / 2;
        self.random = if half > ASSUMED_RANDOM {
            half
        } else {
            Share::ZERO
        };
    }

    /// Starts a descent from `peak`.
    pub fn descend_from(&mut self, peak: Rate) {
        (self.peak, self.descent) = (peak, Sample::default());
    }

    /// Whether a lower rate has not yet cured the losses, and no two tests have blamed the rate.
    pub fn may_be_random(&self) -> bool {
        let is_young = self.descent.span > Nanos::ZERO && self.descent.span < Nanos::secs(1);
        self.failures < 2 && (is_young || self.descent.loss() > self.tolerance())
    }

    /// Whether enough was lost on the way down to be worth a test.
    pub fn is_persistent(&self) -> bool {
        self.descent.lost >= LOSSES_TO_MEASURE * self.backoff()
            && self.descent.loss() > self.tolerance()
    }

    /// Whether little more than the tolerance was lost on the way down.
    pub fn is_slight(&self) -> bool {
        self.descent.loss() < self.tolerance() * 2
    }

    /// 1, and twice as much after each test that found no random loss.
    pub fn backoff(&self) -> u64 {
        1_u64.wrapping_shl(self.failures.into())
    }

    /// How many segments a test takes.
    pub fn segments_to_test(&self) -> Segments {
        self.descent.resolved() * (LOSSES_TO_MEASURE / 2).share_of(self.descent.lost)
    }

    /// Whether the test lost as the descent did, once it can tell.
    pub fn is_random(&self) -> Option<bool> {
        let expected = self.test.resolved() * self.descent.loss();
        if self.test.lost >= LOSSES_TO_MEASURE / 2 {
            Some(self.test.loss() <= self.descent.loss() * 2)
        } else {
            (expected >= self.test.lost * 2 + Segments(6)).then_some(false)
        }
    }

    /// Ends a test.
    pub fn conclude(&mut self, is_random: bool) {
        self.descent.extend(&self.test);
        let (random, failures) = match is_random {
            // One standard error more, since an estimate that is too low is never mended.
            true => (self.descent.loss() * 6 / 5, 0),
            false => (
                self.random,
                self.failures.saturating_add(1).min(MAX_BACKOFF),
            ),
        };
        *self = Self {
            random,
            failures,
            peak: self.peak,
            ..Self::default()
        };
    }
}
