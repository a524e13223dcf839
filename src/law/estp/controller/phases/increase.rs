// SPDX-License-Identifier: GPL-2.0

//! The phases without a congestion signal.

use super::{Controller, Phase::*, Sample, FIRST_PROBE, FULL_GAIN, FULL_PROBE};
use crate::law::estp::controller::aimd::BASE_PERIOD;
use crate::law::units::{Nanos, Rate, Share};

/// Hosts that give way never lose this much for long.
const UNYIELDING: Share = Share(12_500);
/// What a floor may lose that is taken back from such hosts, and from others. Half of a line on top
/// of a sender that fills it loses a third, until that one notices.
const FLOOR_BESIDE_HOSTS: Share = Share::percent(1);
const FLOOR_BESIDE_UNYIELDING: Share = Share::percent(40);
/// Longer bursts are tried again after this time and so many delays, so that few are lost.
const RETRY: Nanos = Nanos::secs(10);
const RETRY_DELAYS: u64 = 1000;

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
        let is_owed = ceiling > cir && (cir / 2..cir).contains(&self.rate);
        let step = aimd.increase(tick.span, is_owed);
        self.grow(step - self.withheld);
        self.withheld = self.withheld - step;

        let has_limit = self.policer.rate > Rate::ZERO || self.rate < ceiling;
        // A shortfall that has not tripped the breaker may have been a passing fault.
        let is_untripped = self.breaker.is_open() && self.breaker.lowered_floor().is_none();
        let is_passing = is_untripped && self.rate < cir;
        let patience = aimd.patience(self.delay) / if is_passing { 3 } else { 1 };
        let has_gone = self.policer.has_gone(&self.calm, patience);
        if has_limit && has_gone && self.recent.is_busy() {
            self.enter(FIRST_PROBE, self.rate);
        } else if (self.claim()).is_some_and(|it| self.breaker.retry(it, self.now, self.delay)) {
            self.set_rate(cir);
        } else if self.now >= self.stale_until && self.policer.is_probe_due(self.rate, self.now) {
            self.enter(ProbeBurst, self.rate);
        }
    }

    /// What the floor may lose if it is taken back now, if other senders seem to have taken it.
    fn claim(&self) -> Option<Share> {
        // Several hosts may each have been told the whole line. That is likely if there is no
        // excess. If this one has not lately been near its floor, it takes more loss to tell.
        let cir = self.contract.cir();
        let unyielding = UNYIELDING * if self.loss.peak >= cir / 3 { 1 } else { 2 };
        if self.contract.ceiling() == cir || self.rate >= cir || !self.policer.is_shared() {
            None
        } else if self.breaker.keeps_losing(unyielding + self.loss.random) {
            Some(FLOOR_BESIDE_UNYIELDING)
        } else {
            (self.rate >= cir / 3).then_some(FLOOR_BESIDE_HOSTS)
        }
    }

    pub(super) fn probe_burst(&mut self, is_lossy: bool) {
        if is_lossy {
            self.policer.next_probe = self.now + RETRY.max(self.delay * RETRY_DELAYS);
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
