// SPDX-License-Identifier: GPL-2.0

//! The phases after a loss.

use super::{Controller, Phase::*, FULL_PROBE};
use crate::law::terms::MIN_RATE;
use crate::law::units::{Rate, Share};

/// More loss than this is no sawtooth's. If it outlasts so many decreases, no rate is safe.
const SEVERE: Share = Share::percent(12);
const SEVERE_DECREASES: u8 = 7;
/// Many hosts that start together lose as much for a while. Their shares are larger than this part.
const MOST_HOSTS: u64 = 64;
/// One decrease divides the rate by at most this.
const MAX_DIVISOR: u64 = 16;
/// The least step of the line's rate that shows in its loss.
const MIN_STEP: Share = Share::percent(3);
/// The most that all hosts together increase in a period, as a share of the line.
const OTHERS_INCREASE: Share = Share(25_000);

impl Controller {
    pub(super) fn on_loss(&mut self) {
        // What was lost since the last decrease tells whether that one helped.
        self.loss.severe = match self.calm.loss() > SEVERE {
            true => self.loss.severe.saturating_add(1),
            false => self.loss.severe / 2,
        };
        self.policer.on_loss(&self.calm);
        self.record_signal();
        let from = self.rate;
        let rate = self.decreased(from, self.aimd().margin(Share::ZERO));
        self.enter(Recover { from }, rate);
    }

    pub(super) fn recover(&mut self, from: Rate) {
        let overload = self.loss.overload(&self.round);
        let mut limit = from * overload.rest();
        if overload > SEVERE {
            // The connections may not have reached `from`, or it was still rising.
            let delivered = self.round.delivery_rate() * Share::percent(110);
            // They may also have stalled, so a large decrease needs many losses.
            let most = (self.round.lost / 4).0;
            limit = limit
                .min(delivered.max(from / most))
                .max(from / MAX_DIVISOR);
        }
        let margin = self.aimd().margin(overload);
        if self.round.span >= self.delay / 2 {
            self.set_rate(self.decreased(limit, margin));
        }
        if self.round.span < self.delay {
            return;
        }
        let may_be_bursts = overload > SEVERE || self.loss.is_persistent();
        if may_be_bursts && self.policer.shrink_bursts(&self.contract) {
            self.loss.descend_from(from);
            match self.is_searching() {
                true => self.enter(FULL_PROBE, from),
                false => self.enter(Increase, from),
            }
            return self.skip_feedback();
        }
        let withheld = self.rate - limit * margin.rest();
        self.withheld = withheld.share_of(self.rate).min(margin);
        let is_limited = self.rate < from && limit >= self.floor();
        let is_steady = is_limited && self.policer.measure(limit);
        if self.policer.is_shared() {
            self.loss.doubt();
        }
        if overload > MIN_STEP {
            self.skip_feedback();
        }
        if overload > SEVERE {
            self.loss.descend_from(limit);
        } else if from > self.loss.peak * Share::percent(98) {
            self.loss.descend_from(from);
        }
        self.enter(Increase, self.rate);
        let cir = self.contract.cir();
        let is_no_share = cir == Rate::ZERO || self.rate <= (cir / MOST_HOSTS).max(MIN_RATE * 4);
        if self.loss.severe >= SEVERE_DECREASES && is_no_share {
            self.give_up();
        } else if self.loss.is_persistent() && is_steady && self.loss.is_slight() {
            // The sawtooth's own losses, on top of a few random ones, are not worth a test.
            self.loss.descend_from(from);
        } else if self.loss.is_persistent() {
            self.phase = ProbeLoss { from: self.rate };
            self.probe_loss(self.rate);
            self.skip_feedback();
        }
    }

    /// Sends so much less than `from` that a policer would stop dropping, and less again as fast as
    /// other hosts could take what is left. Losses that go on are random.
    pub(super) fn probe_loss(&mut self, from: Rate) {
        let (cir, ceiling) = (self.contract.cir(), self.contract.ceiling());
        let (peak, period) = (self.loss.peak, self.aimd().period);
        let (loss, line) = (self.loss.descent.loss(), cir.max(peak));
        let others = line.min((ceiling - peak) * 2);
        let taken = others * OTHERS_INCREASE * self.round.span.share_of(period);
        let step = line * (loss * 2).max(MIN_STEP) + taken;
        // Where there may be other hosts, a test that would take long is not begun.
        let time = from.time_for(self.loss.segments_to_test().bytes(self.recent.frame()));
        let is_alone = others < line / 8;
        let has_room = step < from / 2 && (is_alone || time < period * 5 * self.loss.backoff());
        let verdict = self.loss.is_random();
        if verdict.is_none() && has_room {
            return self.set_rate(from - step);
        }
        // A slow test may have been misled by other hosts, which lose little if no probe follows.
        let is_sure = is_alone || self.round.span < period * 3 + self.delay;
        self.loss.conclude(verdict == Some(true) && loss <= SEVERE);
        self.enter(Increase, from);
        match verdict {
            Some(true) if loss > SEVERE && self.breaker.is_open() => self.give_up(),
            Some(true) if loss <= SEVERE => {
                self.policer.forget_rate();
                self.breaker.excuse();
                if is_sure {
                    self.enter(FULL_PROBE, peak.max(from));
                }
            }
            _ => {}
        }
    }
}
