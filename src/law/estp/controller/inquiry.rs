// SPDX-License-Identifier: GPL-2.0

//! What the controller does with the verdict of a trial.

use super::breaker::{is_far_below, Breaker};
use super::sample::Sample;
use super::trial::{Symptom, Trial, Verdict, MARGIN};
use super::{
    probe, Controller, Phase, BOLD_STEP, FOREIGN_QUEUES, STEP_OVER_POLICER, STEP_OVER_QUEUE,
};
use crate::law::units::{Nanos, Rate, Segments, Share};

/// The rate of a queue is measured by the clock, and so less exactly than a policer's.
const QUEUE_MARGIN: Share = Share::percent(2);

/// Trials in a row, each at a lower rate, before heavy loss makes the line give up its floor.
const MAX_TRIALS: u8 = 3;

/// How long a verdict of chance holds, at least.
const CHANCE_LIFETIME: Nanos = Nanos::secs(10);
/// The longest that a line stands aside before it tries the path again.
const MAX_ASIDE: Nanos = Nanos::secs(30);

/// A trial, and what the line did before it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Inquiry {
    pub(super) trial: Trial,
    pub(super) trials: u8,
    pub(super) began: Nanos,
    pub(super) rate: Rate,
    /// The time of the next probe if the line was holding, and `None` if it was probing.
    pub(super) next_probe: Option<Nanos>,
}

impl Controller {
    pub(super) fn run_trial(&mut self, mut inquiry: Inquiry, tick: &Sample) {
        if !self.is_news_of_this_rate(tick) {
            return;
        }
        if inquiry.trial.symptom == Symptom::Loss && self.reordering.explains_losses() {
            self.since_policed = None;
            return self.resume(&inquiry);
        }
        let verdict = inquiry
            .trial
            .observe(tick, self.delay.is_queue(), self.chance.0, self.lag);
        let Trial {
            symptom,
            before,
            after,
            ..
        } = inquiry.trial;
        let is_policed = verdict == Some(Verdict::Congestion) && symptom == Symptom::Loss;
        if verdict.is_some() && !is_policed {
            self.since_policed = None;
        }
        match verdict {
            None => self.phase = Phase::Trial(inquiry),
            Some(Verdict::Congestion) => self.settle(&inquiry),
            Some(Verdict::Chance(share)) => {
                self.chance = (share, self.now + CHANCE_LIFETIME.max(after.span * 16));
                self.resume(&inquiry);
            }
            Some(Verdict::LongerPath(detour)) => {
                self.delay.accept_detour(detour);
                self.resume(&inquiry);
            }
            Some(Verdict::Competitor) if before.fills(inquiry.rate) => self.give_way(&inquiry),
            Some(Verdict::Competitor) => {
                self.queue_excused_until = self.now + self.probe_interval() * 4;
                self.resume(&inquiry);
            }
            Some(Verdict::Inconclusive) if inquiry.trials < MAX_TRIALS => {
                inquiry.trial = Trial::new(Symptom::Loss, after, self.rate, self.chance.0);
                inquiry.trials = inquiry.trials.saturating_add(1);
                self.enter(Phase::Trial(inquiry), inquiry.trial.rate());
            }
            Some(Verdict::Inconclusive) => self.give_up(inquiry.trial.carried),
        }
    }

    /// Goes on as before the trial.
    fn resume(&mut self, inquiry: &Inquiry) {
        let phase = match inquiry.next_probe {
            Some(next_probe) => Phase::Hold { next_probe },
            None => probe(BOLD_STEP),
        };
        self.enter(phase, inquiry.rate);
    }

    /// The path has a limit: returns to just under it.
    fn settle(&mut self, inquiry: &Inquiry) {
        let (cir, trial) = (self.contract.cir(), &inquiry.trial);
        let (margin, step, interval) = match trial.symptom {
            // Holding too far under a policer would fill its bucket, and hide it from the probe.
            Symptom::Loss if trial.is_rough => (MARGIN, BOLD_STEP, Nanos::ZERO),
            Symptom::Loss => (MARGIN, STEP_OVER_POLICER, self.probe_interval()),
            Symptom::Queue => (QUEUE_MARGIN, STEP_OVER_QUEUE, self.probe_interval()),
        };
        let limit = trial.carried * margin.rest();
        self.next_step = step;
        self.foreign_queues = match (trial.symptom, inquiry.next_probe) {
            (Symptom::Queue, Some(_)) => self.foreign_queues.saturating_add(1),
            _ => 0,
        };
        if self.foreign_queues >= FOREIGN_QUEUES {
            return self.give_way(inquiry);
        }
        if inquiry.rate > cir || limit >= cir {
            // What fails above the CIR says nothing against the CIR itself.
            return self.hold(limit.max(cir), interval);
        }

        self.breaker = self.breaker.after_shortfall(limit);
        self.probation = self.least_probation();
        if self.breaker == Breaker::Doubting {
            self.probation = self.probation.max((self.now - inquiry.began) * 4);
            return self.enter(probe(BOLD_STEP), limit);
        }
        if is_far_below(limit, cir) {
            self.hold(limit, interval);
        } else {
            // A little too much takes long to show, since it first empties the bucket that the
            // margin has filled.
            self.probation = interval * 4;
            self.hold(limit, interval * 4);
        }
    }

    /// Someone else needs the path: keeps the floor if that is there, and else runs Reno.
    fn give_way(&mut self, inquiry: &Inquiry) {
        let (cir, carried) = (self.contract.cir(), inquiry.trial.carried);
        self.foreign_queues = FOREIGN_QUEUES;
        self.delay.take_movement();
        self.next_step = STEP_OVER_QUEUE;
        if inquiry.rate > cir || !is_far_below(carried, cir) {
            self.hold(self.rate.max(self.floor()), self.probe_interval());
        } else if self.breaker == Breaker::Closed {
            self.breaker = Breaker::Doubting;
            self.probation = self.least_probation();
            self.hold(cir, Nanos::ZERO);
        } else {
            self.give_up(carried);
        }
    }

    fn least_probation(&self) -> Nanos {
        Nanos::secs(1).max(self.lag * 8)
    }

    fn give_up(&mut self, carried: Rate) {
        self.breaker = Breaker::GivenUp(carried);
        let calm_since = self.now;
        self.enter(Phase::Aside { calm_since }, carried);
    }

    pub(super) fn stand_aside(&mut self, mut calm_since: Nanos, tick: &Sample) {
        if self.delay.is_queue() || tick.lost > Segments::ZERO {
            calm_since = self.now;
        }
        self.phase = Phase::Aside { calm_since };
        if self.now >= (calm_since + self.probe_interval()).min(self.changed + MAX_ASIDE) {
            self.breaker = Breaker::Lowered(self.rate);
            self.foreign_queues = 0;
            self.enter(probe(BOLD_STEP), self.rate);
        }
    }
}
