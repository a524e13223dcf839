// SPDX-License-Identifier: GPL-2.0

//! The phases without a congestion signal.

use super::{Controller, Phase::*, Sample, FIRST_PROBE, FULL_GAIN, FULL_PROBE};
use crate::law::estp::controller::aimd::BASE_PERIOD;
use crate::law::units::{Nanos, Rate, Share};

/// A floor that other hosts may have taken is tried again so often, and may then lose this much.
const RETRY: Nanos = Nanos::secs(10);
const FLOOR_BESIDE_HOSTS: Share = Share::percent(1);
/// A retry may lose much of what is in flight, so these many feedback delays pass between two.
const DELAYS_TO_RETRY_FLOOR: u64 = 400;
const DELAYS_TO_RETRY_BURST: u64 = 1000;

impl Controller {
    /// Grows by `share`, if the connections use what they have.
    fn grow(&mut self, share: Share) {
        if self.recent.is_busy() {
            self.set_rate(self.rate + self.rate * share);
        }
    }

    pub(super) fn probe(&mut self, gain: Share, tick: &Sample) {
        let period = BASE_PERIOD.max(self.delay);
        let full = FULL_GAIN * tick.span.min(self.delay).share_of(self.delay);
        let step = gain * tick.span.share_of(period);
        self.grow(step.min(full));
        if step >= full {
            self.phase = FULL_PROBE;
        } else if self.round.span >= period && self.recent.is_busy() {
            self.enter(Probe(gain * 2), self.rate);
        }
        let is_at_ceiling = self.rate >= self.contract.ceiling();
        if is_at_ceiling || self.rate > self.policer.rate * 2 {
            self.policer.forget_rate();
        }
        let is_stuck = is_at_ceiling || !self.recent.is_busy();
        if !is_stuck && self.phase == FULL_PROBE {
            self.round = Sample::default();
        } else if self.is_searching() && is_stuck && self.round.span > self.delay * 4 {
            self.give_up();
        } else if is_at_ceiling && !self.is_searching() {
            self.enter(Increase, self.rate);
        }
    }

    pub(super) fn increase(&mut self, tick: &Sample) {
        let (aimd, cir, ceiling) = (self.aimd(), self.contract.cir(), self.contract.ceiling());
        // Under a floor that is nearly there, the others are probably in their excess.
        let is_owed = |least| ceiling > cir && (least..cir).contains(&self.rate);
        let may_be_taken = is_owed(cir / 3) && self.policer.is_shared() && self.breaker.is_open();
        let step = aimd.increase(tick.span, is_owed(cir / 2));
        self.grow(step - self.withheld);
        self.withheld = self.withheld - step;

        let has_limit = self.policer.rate > Rate::ZERO || self.rate < ceiling;
        let has_gone = self.policer.has_gone(&self.calm, aimd.patience(self.delay));
        if has_limit && has_gone && self.recent.is_busy() {
            self.enter(FIRST_PROBE, self.rate);
        } else if may_be_taken && self.now >= self.retry_at {
            self.retry_at = self.now + RETRY.max(self.delay * DELAYS_TO_RETRY_FLOOR);
            self.breaker.half_open(FLOOR_BESIDE_HOSTS);
            self.set_rate(cir);
        } else if self.now >= self.stale_until && self.policer.is_probe_due(self.rate, self.now) {
            self.enter(ProbeBurst, self.rate);
        }
    }

    pub(super) fn probe_burst(&mut self, is_lossy: bool) {
        if is_lossy {
            self.policer.next_probe = self.now + RETRY.max(self.delay * DELAYS_TO_RETRY_BURST);
            self.skip_feedback();
        } else if self.round.span < self.delay * 3 {
            return;
        } else if self.round.bytes >= self.policer.next_depth() * 8 {
            self.policer.depth = self.policer.next_depth();
        } else {
            // Too little was sent to tell.
            self.policer.next_probe = self.now + RETRY / 10;
        }
        self.enter(Increase, self.rate);
    }
}
