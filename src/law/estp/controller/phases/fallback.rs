// SPDX-License-Identifier: GPL-2.0

//! The phase in which CUBIC decides, and the rate is only a bound.

use super::{Controller, Phase::Fallback, Sample, FULL_GAIN, FULL_PROBE};
use crate::law::units::{Nanos, Rate, Segments, Share};

/// The floor is tried again after this, and a policer is looked for again after that.
const RETRY_FLOOR: Nanos = Nanos::secs(20);
const RETRY_SEARCH: Nanos = Nanos::secs(60);
/// The floor is taken up at once when CUBIC has reached it without a queue for so long.
const CARRIED_FOR: Nanos = Nanos::secs(2);

impl Controller {
    pub(super) fn give_up(&mut self) {
        self.loss.severe = 0;
        self.breaker.open(self.now);
        self.retry_at = match self.contract.is_auto() {
            true => self.now + RETRY_SEARCH,
            false => self.now + RETRY_FLOOR,
        };
        // CUBIC takes over a window that was sized for our rate, so it is let loose slowly.
        self.enter(Fallback, self.recent.delivery_rate().min(self.rate) / 2);
    }

    pub(super) fn fall_back(&mut self, tick: &Sample) {
        let (cir, ceiling) = (self.contract.cir(), self.contract.ceiling());
        let has_floor = cir > Rate::ZERO;
        let rate = self.rate + self.rate * (FULL_GAIN * tick.span.share_of(self.delay));
        self.set_rate(rate.min(if has_floor { cir } else { ceiling }));
        let delivered = self.recent.delivery_rate().min(self.rate);
        // Without a floor, only a loss with no queue before it is a reason to leave CUBIC.
        let is_policed = tick.lost > Segments::ZERO && !self.queue.stands(self.delay);
        let is_clear = self.queue.absent > CARRIED_FOR.max(self.delay * 8);
        let is_carried = has_floor && is_clear && delivered >= cir * Share::percent(95);
        if is_carried || ((has_floor || is_policed) && self.now >= self.retry_at) {
            self.recent = Sample::default();
            self.enter(FULL_PROBE, delivered);
            self.skip_feedback();
        }
    }
}
