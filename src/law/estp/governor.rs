// SPDX-License-Identifier: GPL-2.0

//! Sets the rate of a line.
//!
//! ```text
//!            ┌──────────── chance, or a longer path ────────────┐
//!            ▼                                                  │
//!  start ▶ Probe ⇄ Hold ── losses or a queue ──▶ Cut ──────▶ Trial
//!            ▲      ▲                        (by the table)     │
//!            │      └──── congestion, or a competitor ──────────┤
//!            └───────── Aside ◀── the floor is given up ────────┘
//! ```
//!
//! The governor runs about four times in each `lag`, the time that news of a segment takes.

use super::breaker::{is_far_below, Breaker, Trip};
use super::line::{Report, Schedule, Standing};
use super::sample::Sample;
use super::trial::{Symptom, Trial, Verdict, HEAVY_LOSS, MARGIN};
use super::watch::{LossWatch, QueueWatch};
use crate::law::contract::Contract;
use crate::law::info::{LastDecrease, Mode};
use crate::law::units::{Bytes, Nanos, Rate, Segments, Share};

/// The step beyond a known limit: large enough to show a policer, and less for a queue, which keeps
/// all that it is sent too much.
const STEP_OVER_POLICER: Share = Share::percent(10);
const STEP_OVER_QUEUE: Share = Share::percent(4);
/// How long that step lasts. A policer lets anything through until its bucket is empty, and would
/// else meet a rate many steps too high.
const DWELL: Nanos = Nanos::millis(1500);
/// The first step where no limit is known. Each step that passes doubles the next.
const BOLD_STEP: Share = Share::percent(25);
/// The largest step, which bounds the loss when a probe meets the limit.
const MAX_STEP: Share = Share::percent(50);

/// The loss beyond chance that a steady rate may meet without a trial.
const STEADY_ALLOWANCE: Share = Share(2_500);
/// The same in a probe, which would else stop for a long trial on every path with a little loss.
const PROBE_ALLOWANCE: Share = Share::percent(2);

/// A queue is what the RTT rises beyond this, two frames and 1/16: the sender's own port holds 2 ms.
const OWN_QUEUE: Nanos = Nanos::millis(2);
const TWO_FRAMES: Bytes = Bytes(3_036);

/// The rate of a queue is measured by the clock, and so less exactly than a policer's.
const QUEUE_MARGIN: Share = Share::percent(2);

/// Trials in a row, each at a lower rate, before heavy loss makes the line give up its floor.
const MAX_TRIALS: u8 = 3;

/// How long a verdict of chance holds, at least.
const CHANCE_LIFETIME: Nanos = Nanos::secs(10);
/// The longest that a line stands aside before it tries the path again.
const MAX_ASIDE: Nanos = Nanos::secs(30);
/// More frequent runs would tell nothing new.
const MIN_INTERVAL: Nanos = Nanos::micros(500);

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// Raises the rate by `step` each time that the path has carried the last step.
    Probe {
        step: Share,
        seen: Sample,
        not_before: Nanos,
    },
    /// Stays at the rate, and probes at `next_probe` if there is room.
    Hold { next_probe: Nanos },
    /// Spends one lag at the rate that the table gave.
    Cut(Inquiry),
    /// Runs the trial.
    Trial(Inquiry),
    /// Leaves the connections to Reno.
    Aside { calm_since: Nanos },
}

/// A trial, and what the line did before it.
#[derive(Clone, Copy, Debug)]
struct Inquiry {
    trial: Trial,
    trials: u8,
    began: Nanos,
    rate: Rate,
    /// The time of the next probe if the line was holding, and `None` if it was probing.
    next_probe: Option<Nanos>,
}

/// The state of a line.
#[derive(Clone, Copy, Debug)]
pub struct Governor {
    contract: Contract,
    breaker: Breaker,
    rate: Rate,
    phase: Phase,
    /// When the rate last changed.
    changed: Nanos,
    now: Nanos,
    lag: Nanos,

    losses: LossWatch,
    queue: QueueWatch,
    /// The share that the path loses by chance, and until when that is believed.
    chance: (Share, Nanos),
    /// Delay beyond the connections' minimum RTT that has proved to be the path's own.
    detour: Nanos,
    /// How the path's limit last showed.
    limit_symptom: Symptom,
    /// Whether the latest news was of a queue.
    queued: bool,
    /// Queues in a row that rose although the line held its rate: from two, they are not its own.
    foreign_queues: u8,
    /// Until when a queue at the floor is not worth another trial.
    queue_excused_until: Nanos,
    /// How long the path must carry the CIR before the breaker closes.
    probation: Nanos,

    alpha: Segments,
    last: LastDecrease,
}

impl Governor {
    /// A line that starts at its CIR.
    pub fn new(contract: Contract) -> Self {
        Self {
            contract,
            breaker: Breaker::Closed,
            rate: contract.cir(),
            phase: probe(BOLD_STEP),
            changed: Nanos::ZERO,
            now: Nanos::ZERO,
            lag: Nanos::ZERO,
            losses: LossWatch::default(),
            queue: QueueWatch::default(),
            chance: (Share::ZERO, Nanos::ZERO),
            detour: Nanos::ZERO,
            limit_symptom: Symptom::Loss,
            queued: false,
            foreign_queues: 0,
            queue_excused_until: Nanos::ZERO,
            probation: Nanos::ZERO,
            alpha: Segments::ZERO,
            last: LastDecrease::default(),
        }
    }

    /// The line's contract.
    pub fn contract(&self) -> Contract {
        self.contract
    }

    /// How the line sends until the next run.
    pub fn schedule(&self) -> Schedule {
        match self.phase {
            Phase::Aside { .. } => Schedule::new(&self.contract, self.contract.cir(), true),
            _ => Schedule::new(&self.contract, self.rate, false),
        }
    }

    /// Where the line stands. A trial may pace it below the floor for a moment; W stays there.
    pub fn standing(&self) -> Standing {
        let (floor, ceiling) = (self.floor(), self.contract.ceiling());
        Standing {
            floor,
            rate: self.rate.max(floor),
            ceiling,
            mode: match self.breaker {
                Breaker::Closed | Breaker::Doubting => Mode::between(self.rate, floor, ceiling),
                Breaker::Lowered(_) => Mode::FloorLowered,
                Breaker::GivenUp(_) => Mode::FloorGivenUp,
            },
            last: self.last,
        }
    }

    /// When the governor should run next.
    pub fn next_run(&self) -> Nanos {
        self.now + MIN_INTERVAL.max(self.lag / 4)
    }

    /// Takes in all that was reported since the last run. Returns the reason if the breaker trips.
    pub fn run(&mut self, now: Nanos, report: &Report) -> Option<Trip> {
        let tick = Sample::new(now - self.now, report);
        self.now = now;
        self.lag = report.lag.max(self.lag - self.lag / 16);
        self.alpha += tick.delivered;
        if tick.span > Nanos::secs(1).max(self.lag * 4) {
            self.restart();
            return None;
        }
        if now >= self.chance.1 {
            self.chance.0 = Share::ZERO;
        }
        self.sense_queue(&tick);

        let was_tripped = self.breaker.is_tripped();
        match self.phase {
            Phase::Probe { .. } | Phase::Hold { .. } => self.cruise(&tick),
            Phase::Cut(inquiry) if now >= self.changed + self.lag => {
                self.enter(Phase::Trial(inquiry), inquiry.trial.rate());
            }
            Phase::Cut(_) => {}
            Phase::Trial(inquiry) => self.run_trial(inquiry, &tick),
            Phase::Aside { calm_since } => self.stand_aside(calm_since, &tick),
        }
        (self.breaker.is_tripped() && !was_tripped).then_some(Trip {
            contract: self.contract,
            breaker: self.breaker,
        })
    }

    fn floor(&self) -> Rate {
        self.breaker.floor(self.contract.cir())
    }

    /// The highest rate to probe for: no excess is sought while the CIR is in doubt.
    fn top(&self) -> Rate {
        match self.breaker {
            Breaker::Closed => self.contract.ceiling(),
            _ => self.contract.cir(),
        }
    }

    /// Whether all of `tick` is news of the present rate.
    fn is_news_of_this_rate(&self, tick: &Sample) -> bool {
        self.now - tick.span >= self.changed + self.lag
    }

    /// The time between probes of the excess.
    fn probe_interval(&self) -> Nanos {
        Nanos::secs(2).max(self.lag * 28)
    }

    fn enter(&mut self, phase: Phase, rate: Rate) {
        self.phase = phase;
        self.rate = rate.min(self.contract.ceiling());
        self.changed = self.now;
    }

    fn hold(&mut self, rate: Rate, time: Nanos) {
        let next_probe = self.now + time;
        self.enter(Phase::Hold { next_probe }, rate);
    }

    fn forget_symptoms(&mut self) {
        self.losses = LossWatch::default();
        self.queue = QueueWatch::default();
    }

    /// After a pause or a blackout nothing is known of the excess, so the line starts at its floor.
    fn restart(&mut self) {
        self.forget_symptoms();
        self.queued = false;
        self.foreign_queues = 0;
        if !matches!(self.phase, Phase::Aside { .. }) {
            self.enter(probe(BOLD_STEP), self.floor());
        }
    }

    fn sense_queue(&mut self, tick: &Sample) {
        if let Some(queue) = tick.queue {
            self.detour = self.detour.min(queue);
            let queue = queue - self.detour;
            let mut noise = OWN_QUEUE + self.rate.time_for(TWO_FRAMES) + (self.lag - queue) / 16;
            if self.queued {
                noise = noise / 2;
            }
            self.queued = queue > noise;
        }
        self.queued |= tick.marked;
    }

    /// The law's decrease: only the rate above the floor shrinks, and by the table.
    fn decreased(&mut self) -> Rate {
        let alpha = core::mem::take(&mut self.alpha);
        let decrease = self.contract.table().decrease(alpha);
        self.last.record(alpha, decrease.index());
        let floor = self.floor().min(self.rate);
        floor + Rate(decrease.apply((self.rate - floor).0))
    }

    /// Probes or holds, until a symptom lasts.
    fn cruise(&mut self, tick: &Sample) {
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
        let trial = Trial::new(symptom, sample, sent_at, self.chance.0);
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
        let extra = if holding {
            STEADY_ALLOWANCE
        } else {
            PROBE_ALLOWANCE
        };
        let lossy = self
            .losses
            .observe(tick, chance + chance / 2 + extra, self.lag)
            // A line that is far from full can't be losing a little because of its rate.
            .filter(|sample| sample.fills(self.rate) || sample.loss() > HEAVY_LOSS);
        let queued = self
            .queue
            .observe(tick, self.queued, self.lag)
            .or(lossy.filter(|_| self.queued))
            .filter(|sample| self.must_answer_for_queue(sample));
        (queued.map(|sample| (Symptom::Queue, sample)))
            .or(lossy.map(|sample| (Symptom::Loss, sample)))
    }

    /// The floor is paid for, so a queue there matters only if the floor doesn't get through.
    fn must_answer_for_queue(&self, sample: &Sample) -> bool {
        let (cir, floor) = (self.contract.cir(), self.floor());
        let delivered = sample.delivery_rate();
        if !sample.fills(self.rate) {
            // Connections that their own buffers hold back can still fill a deep queue.
            return self.now >= self.queue_excused_until && delivered > self.rate / 16;
        }
        if self.rate > floor {
            return !self.is_giving_way();
        }
        is_far_below(delivered.min(floor), cir)
    }

    fn is_giving_way(&self) -> bool {
        self.foreign_queues >= 2 && matches!(self.phase, Phase::Hold { .. })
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
                } else if self.queued {
                    if self.rate <= self.floor() {
                        self.hold(self.rate, self.probe_interval());
                    }
                } else {
                    self.step_up(step);
                }
            }
            Phase::Hold { .. }
                if self.queued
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
            if !self.queued {
                self.foreign_queues = 0;
                self.step_over_limit();
            } else if self.now >= next_probe + self.probe_interval() * 4 {
                // Only a trial can tell whether the delay is still a queue.
                self.step_over_limit();
            }
        }
    }

    fn step_over_limit(&mut self) {
        let step = match self.limit_symptom {
            Symptom::Loss => STEP_OVER_POLICER,
            Symptom::Queue => STEP_OVER_QUEUE,
        };
        self.step_up(step);
        if let Phase::Probe { not_before, .. } = &mut self.phase {
            *not_before = self.now + DWELL;
        }
    }

    fn run_trial(&mut self, mut inquiry: Inquiry, tick: &Sample) {
        if !self.is_news_of_this_rate(tick) {
            return;
        }
        let verdict = inquiry
            .trial
            .observe(tick, self.queued, self.chance.0, self.lag);
        let Trial { before, after, .. } = inquiry.trial;
        match verdict {
            None => self.phase = Phase::Trial(inquiry),
            Some(Verdict::Congestion) => self.settle(&inquiry),
            Some(Verdict::Chance(share)) => {
                self.chance = (share, self.now + CHANCE_LIFETIME.max(after.span * 16));
                self.resume(&inquiry);
            }
            Some(Verdict::LongerPath(detour)) => {
                self.detour = detour;
                self.queued = false;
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
        self.limit_symptom = trial.symptom;
        let limit = match trial.symptom {
            Symptom::Loss => trial.carried * MARGIN.rest(),
            Symptom::Queue => trial.carried * QUEUE_MARGIN.rest(),
        };
        self.foreign_queues = match (trial.symptom, inquiry.next_probe) {
            (Symptom::Queue, Some(_)) => self.foreign_queues.saturating_add(1),
            _ => 0,
        };
        if self.foreign_queues >= 2 {
            return self.give_way(inquiry);
        }
        if inquiry.rate > cir || limit >= cir {
            // What fails above the CIR says nothing against the CIR itself.
            return self.hold(limit.max(cir), self.probe_interval());
        }

        self.breaker = self.breaker.after_shortfall(limit);
        self.probation = Nanos::secs(1).max(self.lag * 8);
        if self.breaker == Breaker::Doubting {
            self.probation = self.probation.max((self.now - inquiry.began) * 4);
            return self.enter(probe(BOLD_STEP), limit);
        }
        let interval = self.probe_interval();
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
        self.foreign_queues = 2;
        self.limit_symptom = Symptom::Queue;
        if inquiry.rate > cir || !is_far_below(carried, cir) {
            self.hold(self.rate.max(self.floor()), self.probe_interval());
        } else if self.breaker == Breaker::Closed {
            self.breaker = Breaker::Doubting;
            self.probation = Nanos::secs(1).max(self.lag * 8);
            self.hold(cir, Nanos::ZERO);
        } else {
            self.give_up(carried);
        }
    }

    fn give_up(&mut self, carried: Rate) {
        self.breaker = Breaker::GivenUp(carried);
        let calm_since = self.now;
        self.enter(Phase::Aside { calm_since }, carried);
    }

    fn stand_aside(&mut self, mut calm_since: Nanos, tick: &Sample) {
        if self.queued || tick.lost > Segments::ZERO {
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

fn probe(step: Share) -> Phase {
    Phase::Probe {
        step,
        seen: Sample::default(),
        not_before: Nanos::ZERO,
    }
}
