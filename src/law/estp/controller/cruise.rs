// SPDX-License-Identifier: GPL-2.0

//! The controller between trials: it probes for more, or holds, and watches for symptoms.

use super::breaker::{is_far_below, Breaker};
use super::sample::Sample;
use super::trial::{Symptom, Trial, HEAVY_LOSS};
use super::{probe, Controller, Inquiry, Phase, BOLD_STEP, FOREIGN_QUEUES};
use crate::law::units::{Nanos, Segments, Share};

/// How long the step beyond a known limit lasts. A policer lets anything through until its bucket
/// is empty, and would else meet a rate many steps too high.
const DWELL: Nanos = Nanos::millis(1500);
/// The largest step, which bounds the loss when a probe meets the limit.
const MAX_STEP: Share = Share::percent(50);

/// The loss beyond chance that a steady rate may meet without a trial.
const STEADY_ALLOWANCE: Share = Share(2_500);
/// The same in a probe, or in someone else's queue. The less the loss, the longer its trial: a slow
/// line would else go without its excess for minutes.
const WIDE_ALLOWANCE: Share = Share::percent(2);

/// A queue may grow by a round trip, or by this much, before a shortfall at the floor counts. It is
/// more than a competitor's slow start adds before HyStart ends it.
const PASSING_QUEUE: Nanos = Nanos::millis(25);

impl Controller {
    /// Probes or holds, until a symptom lasts.
    pub(super) fn cruise(&mut self, tick: &Sample) {
        let next_probe = match self.phase {
            Phase::Hold { next_probe } => Some(next_probe),
            _ => None,
        };
        let Some((symptom, sample)) = self.diagnose(tick, next_probe.is_some()) else {
            return self.advance(tick);
        };
        let sent_at = if self.is_news_of_this_rate(&sample) {
            self.rate
        } else {
            self.rate.min(sample.sending_rate())
        };
        let mut trial = Trial::new(symptom, sample, sent_at, self.chance.0);
        // The bucket was empty at both ends of this stretch, so the policer allows at least its
        // mean rate, however deep the bucket. That is no news of a line that shrank while it held.
        let since_policed = self.since_policed.replace(Sample::default());
        if let (Some(stretch), None, Symptom::Loss) = (since_policed, next_probe, symptom) {
            trial.carried_at_least(stretch.delivery_rate().min(sent_at));
        }
        let inquiry = Inquiry {
            trial,
            trials: 1,
            began: self.now - sample.span,
            rate: self.rate,
            next_probe,
        };
        self.forget_symptoms();
        if self.rate > self.floor() {
            let cut = self.decreased().min(trial.rate());
            self.enter(Phase::Cut(inquiry), cut);
        } else {
            self.enter(Phase::Trial(inquiry), trial.rate());
        }
    }

    fn diagnose(&mut self, tick: &Sample, holding: bool) -> Option<(Symptom, Sample)> {
        let chance = self.chance.0;
        let in_foreign_queue = self.is_giving_way() && self.delay.is_queue();
        let extra = if holding && !in_foreign_queue {
            STEADY_ALLOWANCE
        } else {
            WIDE_ALLOWANCE
        };
        let lossy = self
            .losses
            .observe(tick, chance + chance / 2 + extra, self.lag)
            // A line that is far from full can't be losing a little because of its rate.
            .filter(|sample| sample.fills(self.rate) || sample.loss() > HEAVY_LOSS);
        let queued = self
            .queue
            .observe(tick, self.delay.is_queue(), self.lag)
            .or(lossy.filter(|_| self.delay.is_queue()))
            .filter(|sample| self.must_answer_for_queue(sample, tick));
        (queued.map(|sample| (Symptom::Queue, sample)))
            .or(lossy.map(|sample| (Symptom::Loss, sample)))
    }

    /// The floor is paid for, so a queue there matters only if the floor doesn't get through.
    fn must_answer_for_queue(&mut self, sample: &Sample, last: &Sample) -> bool {
        let (cir, floor) = (self.contract.cir(), self.floor());
        let delivered = sample.delivery_rate();
        if !sample.fills(self.rate) {
            // Connections that their own buffers hold back can still fill a deep queue.
            return self.now >= self.queue_excused_until && delivered > self.rate / 16;
        }
        if self.rate > floor {
            return !self.is_giving_way();
        }
        if is_far_below(floor, cir) {
            return true;
        }
        if !is_far_below(delivered, self.rate) {
            self.tolerated_queue = None;
            return false;
        }
        // Deliveries also fall short while someone else's queue grows, and for a round trip after
        // the connections have sent less. Only a path that is too slow goes on until it overflows.
        let start = sample.queue.unwrap_or_default();
        let tolerated = *(self.tolerated_queue).get_or_insert(start + self.lag.max(PASSING_QUEUE));
        sample.marked || sample.loss() > HEAVY_LOSS || last.queue > Some(tolerated)
    }

    fn is_giving_way(&self) -> bool {
        self.foreign_queues >= FOREIGN_QUEUES && matches!(self.phase, Phase::Hold { .. })
    }

    /// Moves on, where no symptom calls for a trial.
    fn advance(&mut self, tick: &Sample) {
        let is_news = self.is_news_of_this_rate(tick);
        match self.phase {
            Phase::Probe { .. } if self.rate >= self.top() => {
                self.phase = Phase::Hold {
                    next_probe: self.now,
                };
            }
            Phase::Probe {
                step,
                ref mut seen,
                not_before,
            } if is_news && self.now >= not_before => {
                seen.extend(tick);
                let seen = *seen;
                // A step shows as a loss only in enough segments.
                if seen.resolved() * step < Segments(2) || self.losses.is_suspicious() {
                    return;
                }
                if !seen.fills(self.rate) {
                    self.phase = probe(step);
                } else if !self.delay.is_queue() || self.rate < self.floor() {
                    self.step_up(step);
                } else if self.rate == self.floor() {
                    self.hold(self.rate, self.probe_interval());
                }
            }
            Phase::Hold { .. }
                if self.delay.is_queue()
                    && self.is_giving_way()
                    && self.rate > self.floor()
                    && self.now >= self.changed + self.lag =>
            {
                let rate = self.decreased();
                self.hold(rate, self.probe_interval());
            }
            Phase::Hold { next_probe } if !self.losses.is_suspicious() => {
                self.review_hold(next_probe)
            }
            _ => {}
        }
    }

    fn step_up(&mut self, step: Share) {
        let rate = (self.rate + self.rate * step).min(self.top());
        self.enter(probe((step * 2).min(MAX_STEP)), rate);
    }

    fn review_hold(&mut self, next_probe: Nanos) {
        if self.breaker != Breaker::Closed && self.rate >= self.contract.cir() {
            if self.now >= self.changed + self.probation {
                self.breaker = Breaker::Closed;
                self.enter(probe(BOLD_STEP), self.rate);
            }
        } else if self.rate < self.top() && self.now >= next_probe {
            if !self.delay.is_queue() {
                self.foreign_queues = 0;
                self.step_over_limit();
            } else if self.now >= next_probe + self.probe_interval() * 4 {
                if self.delay.take_movement() {
                    self.phase = Phase::Hold {
                        next_probe: self.now,
                    };
                } else {
                    // Only a trial can tell whether a steady delay is still a queue.
                    self.step_over_limit();
                }
            }
        }
    }

    fn step_over_limit(&mut self) {
        self.step_up(self.next_step);
        if let Phase::Probe { not_before, .. } = &mut self.phase {
            *not_before = self.now + DWELL;
        }
    }
}
